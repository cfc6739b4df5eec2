from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ..core import Monitor
from ..core.jobs.enhance import enhance
from ..core.spatial.tophat import TopHat
from .support import base, parameters, styles
from .support.inputs import Inputs
from .support.outputs import Outputs
from .support.parameter_types import Parameter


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

    def declare_parameters(self) -> Iterator[Parameter]:
        yield parameters.scores()
        yield parameters.target_size(may_be_off=False)
        yield parameters.score_output("Enhanced scores")

    def work(self, inputs: Inputs, outputs: Outputs, monitor: Monitor) -> dict[str, Any]:
        top_hat, scene = TopHat(inputs.integer("TARGET_SIZE")), inputs.scores()
        scores = enhance(scene, top_hat, outputs.raster(scene.grid), monitor)
        outputs.present("Enhanced", styles.scores(scores))
        return {}
