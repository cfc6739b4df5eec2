"""RX anomaly detectors without QGIS.

The public interface is the names below, which need numpy and scipy, and those in `core.files`,
which need GDAL too. Every other module is internal and may change. See docs/reference/library.md.
"""

from .detectors.exact import KernelRX, SubsampledRX
from .detectors.fourier import OrthogonalRX, RandomFourierRX
from .detectors.linear import LinearRX
from .detectors.local_rx import LocalRX
from .detectors.model import Model
from .detectors.nystroem import NystroemRX
from .numerics.moments import Moments
from .runtime.monitor import Cancelled, Monitor, RxError
from .runtime.version import __version__

__all__ = [
    "Cancelled",
    "KernelRX",
    "LinearRX",
    "LocalRX",
    "Model",
    "Moments",
    "Monitor",
    "NystroemRX",
    "OrthogonalRX",
    "RandomFourierRX",
    "RxError",
    "SubsampledRX",
    "__version__",
]
