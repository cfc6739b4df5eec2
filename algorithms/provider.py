"""The Processing provider."""

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..core import __version__
from .apply import Apply
from .compare import Compare
from .detect import Detect
from .enhance import Enhance
from .evaluate import Evaluate
from .krx import Krx
from .localrx import LocalRx
from .nrx import Nrx
from .open import Open
from .orx import Orx
from .rrx import Rrx
from .rx import Rx
from .similar import Similar
from .srx import Srx
from .support.base import ICONS
from .threshold import Threshold
from .tune import Tune

PROVIDER_ID = "rxanomaly"
ALGORITHMS = (
    *(Detect, Similar, Open, Rx, Krx, Srx, Rrx, Orx, Nrx, LocalRx, Apply),
    *(Enhance, Threshold, Evaluate, Tune, Compare),
)


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return PROVIDER_ID

    def name(self) -> str:
        return "RX Anomaly Detection"

    def versionInfo(self) -> str:
        return __version__

    def svgIconPath(self) -> str:
        return str(ICONS / "detect.svg")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        """Those that can hold float32, nodata and georeferencing."""
        return ["tif", "tiff", "img", "dat", "nc"]

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())
