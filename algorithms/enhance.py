from __future__ import annotations

from ..core.jobs.scores import enhance
from ..core.spatial.tophat import DEFAULT_TARGET_SIZE, MAX_TARGET_SIZE, TopHat
from .support import base, parameter_types, parameters, styles
from .support.base import Inputs, LayerOutputs, Monitor, Parameters, Results


class Enhance(base.Algorithm):
    ID = "enhance"
    NAME = "Enhance small targets"
    GROUP = base.SCORE_TOOLS
    ICON = "enhance"
    TAGS = "top-hat,tophat,morphology,filter,shoreline"
    HELP = """Keeps small targets in a score map, and suppresses broad features such as shorelines
    and roads. Anomalies larger than the target size are removed.

    Choose it after any detector when you know that your targets are small. The result says how far
    the logarithm of the score rises above its surroundings."""

    def declare_parameters(self) -> Parameters:
        yield parameters.scores()
        yield parameter_types.integer(
            "TARGET_SIZE",
            "Largest target, in pixels across",
            "Anomalies wider than this are removed, and shorelines and roads are subdued. At "
            f"most {MAX_TARGET_SIZE}.",
            DEFAULT_TARGET_SIZE,
            1,
            MAX_TARGET_SIZE,
        )
        yield parameters.score_output("Enhanced scores")

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        scores = enhance(inputs.image(), TopHat(inputs.integer("TARGET_SIZE")), outputs, monitor)
        outputs.present("Enhanced", styles.scores(scores))
        return {}
