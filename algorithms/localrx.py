from __future__ import annotations

from ..core import LocalRX
from ..core.detectors.local_rx import COVARIANCES, MAX_WINDOW
from ..core.jobs.detectors import score_locally
from .support import base, parameter_types, parameters, styles
from .support.base import Inputs, LayerOutputs, Monitor, Parameters, Results
from .support.parameter_types import advanced


class LocalRx(base.Algorithm):
    ID = "localrx"
    NAME = "Local RX (moving window)"
    GROUP = base.DETECTORS
    ICON = "local"
    TAGS = "local,dual window,moving window,neighbourhood,otb,outlier"
    NUMBERS = parameters.VALID_PIXELS
    HELP = """Scores each pixel against the ring between an inner and an outer window around it.

    Choose it for targets that are ordinary in the image but odd where they are, such as a roof in
    a forest. Make the inner window larger than the target. With many bands it is far slower than
    the other detectors, unless the covariance is global.

    The windows stay centred at borders: what lies outside the image or on nodata is left out of
    the ring. A ring with fewer than three pixels a band is regularised with the whole image's
    covariance, and the log says so."""

    def declare_parameters(self) -> Parameters:
        default = LocalRX()
        yield parameters.image()
        yield parameter_types.integer(
            "INNER",
            "Inner window (odd width in pixels)",
            "Keeps the target out of its own background, so make it wider than the target.",
            default.inner,
            1,
            MAX_WINDOW - 2,
        )
        yield parameter_types.integer(
            "OUTER",
            "Outer window (odd width in pixels)",
            f"The outer edge of the background ring. Larger than INNER, and at most {MAX_WINDOW}.",
            default.outer,
            3,
            MAX_WINDOW,
        )
        covariance = parameter_types.choice(
            "COVARIANCE",
            "Covariance",
            "The mean is always the ring's. A global covariance is the whole image's, and is far "
            "faster with many bands.",
            ("Local", "Global"),
        )
        yield from advanced(covariance, parameters.bands(), *parameters.pixel_choices())
        yield parameters.score_output()

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        detector = LocalRX(
            inner=inputs.integer("INNER"),
            outer=inputs.integer("OUTER"),
            covariance=inputs.choice("COVARIANCE", COVARIANCES),
        )
        scores = score_locally(inputs.image(), inputs.selection(), detector, outputs, monitor)
        outputs.present("Local RX scores", styles.scores(scores))
        return {"VALID_PIXELS": scores.valid_pixels}
