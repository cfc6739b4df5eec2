from __future__ import annotations

from typing import ClassVar

from ..core.jobs.rerank import rerank
from ..core.search.saved_search import ENDING
from .support import base, parameter_types, parameters, styles
from .support.base import Inputs, LayerOutputs, Monitor, Parameters, Results


class Rerank(base.Algorithm):
    ID = "rerank"
    NAME = "Rank again from verdicts"
    GROUP = base.SCORE_TOOLS
    ICON = "review"
    GUIDE = "reference/review"
    TAGS = "learn,review,verdict,feedback,active learning,saved search"
    NUMBERS: ClassVar[dict[str, str]] = parameters.COUNT
    HELP = """Learns from the objects that you confirmed or rejected, and ranks the rest again.
    Choose it in scripts and models: the review panel does the same after every verdict.

    It needs only the layer, with "confirmed" or "rejected" in the field status of some objects.

    It can save what it learnt as a search. Detect anomalies then ranks another image of the same
    sensor by your verdicts on this one."""

    def declare_parameters(self) -> Parameters:
        yield parameters.reviewed_objects()
        yield parameter_types.polygon_output(
            "OUTPUT_POLYGONS",
            "Ranked again",
            "The same objects and fields, with a new rank and confidence. Confirmed ones come "
            "first, with a confidence of 1, and rejected ones last, with 0.",
        )
        yield parameter_types.file_output(
            "OUTPUT_SEARCH",
            "Saved search",
            "What was learnt, with the bands, ground and size of the search. Give it as SEARCH.",
            f"Saved searches (*{ENDING})",
            by_default=False,
        )

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        objects = rerank(inputs.catalog("OBJECTS"), outputs, monitor)
        outputs.present("Ranked again", styles.OBJECTS, "OUTPUT_POLYGONS")
        return {"COUNT": len(objects)}
