from .support.detector_base import KernelAlgorithm


class Srx(KernelAlgorithm):
    ID = "srx"
    NAME = "Subsampled kernel RX (SRX)"
    TAGS = "srx,kernel,nonlinear,outlier,sample"
    RANK_LABEL = "Pixels to learn from (r)"
    HELP = """Runs exact kernel RX on a few random pixels, and scores all against those.

    Choose it as the simplest approximation to compare others with. NRX is usually more accurate in
    less time, because it learns its statistics from many more pixels."""
