from .support.detector_base import KernelAlgorithm


class Rrx(KernelAlgorithm):
    ID = "rrx"
    NAME = "Random Fourier RX (RRX)"
    TAGS = "rrx,kernel,nonlinear,outlier,random features"
    RANK_LABEL = "Random frequencies (D)"
    HELP = """Runs linear RX on random Fourier features, which stand in for the RBF kernel.

    Choose it for a fast nonlinear map of mixed land cover, at any image size. Its features do not
    depend on which pixels were drawn. Scores level off for very distant pixels, so it tells
    anomalies from background better than it ranks the strongest among themselves."""
