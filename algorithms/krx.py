from ..core.detectors.exact import MAX_KRX_PIXELS
from .support.detector_base import KernelAlgorithm


class Krx(KernelAlgorithm):
    ID = "krx"
    NAME = "Kernel RX, exact (KRX)"
    TAGS = "krx,kernel,nonlinear,outlier"
    HELP = f"""Scores each pixel against every background pixel through a kernel, with no
    approximation.

    Choose it as a reference on a small image. It learns from at most {MAX_KRX_PIXELS:,} pixels,
    which take {8 * MAX_KRX_PIXELS**2 / 1e9:.1f} GB of memory and a minute or so. On a larger image
    choose a small extent or background area, or use NRX, which gives nearly the same map."""
