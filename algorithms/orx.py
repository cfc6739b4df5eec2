from .support.detector_base import KernelAlgorithm


class Orx(KernelAlgorithm):
    ID = "orx"
    NAME = "Orthogonal random RX (ORX)"
    TAGS = "orx,kernel,nonlinear,outlier,random features"
    RANK_LABEL = "Random frequencies (D)"
    HELP = """Runs linear RX on random Fourier features whose frequencies are orthogonal.

    Choose it in place of RRX when you keep few frequencies: it follows the RBF kernel more closely
    at the same cost."""
