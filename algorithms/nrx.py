from .support.detector_base import KernelAlgorithm


class Nrx(KernelAlgorithm):
    ID = "nrx"
    NAME = "Nyström / low-rank RX (NRX, LRX)"
    TAGS = "nrx,lrx,nystrom,nystroem,kernel,nonlinear,outlier"
    RANK_LABEL = "Landmark pixels (r)"
    HELP = """Approximates kernel RX through a few hundred landmark pixels. The paper's low-rank RX
    (LRX) is the same detector.

    Choose it for a nonlinear map of mixed land cover, at any image size. It follows exact KRX most
    closely, takes any of the four kernels, and keeps anomalies of any size. For small targets,
    Detect anomalies is more accurate still."""
