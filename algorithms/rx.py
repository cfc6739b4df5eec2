from .support import parameter_types
from .support.base import Parameters
from .support.detector_base import DetectorAlgorithm


class Rx(DetectorAlgorithm):
    ID = "rx"
    NAME = "Linear RX"
    ICON = "linear"
    TAGS = "reed-xiaoli,rxd,utd,mahalanobis,outlier,envi"
    HELP = """Scores each pixel by its Mahalanobis distance from the mean spectrum. This is the
    classic Reed–Xiaoli detector, ENVI's RXD.

    Choose it for a uniform background such as open sea, for the fastest result, or to threshold by
    a false-alarm probability. On mixed land cover NRX or Detect anomalies is more accurate.

    RXD does not depend on the units of the bands, but UTD and RXD − UTD do: they compare with a
    spectrum of ones, which suits reflectance from 0 to 1."""

    def own_parameters(self) -> Parameters:
        yield parameter_types.choice(
            "STATISTIC",
            "Statistic",
            "RXD is (x − μ)ᵀ Σ⁻¹ (x − μ). UTD is (1 − μ)ᵀ Σ⁻¹ (x − μ), which depends on the "
            "data's units and responds to the background. RXD − UTD subtracts that response.",
            ("RXD", "UTD", "RXD − UTD"),
        )
