from __future__ import annotations

from typing import ClassVar

from ..core.jobs.scores import threshold_scores
from ..core.scores import thresholds
from .support import base, parameter_types, parameters, styles
from .support.base import Inputs, LayerOutputs, Monitor, Parameters, Results
from .support.parameter_types import advanced


class Threshold(base.Algorithm):
    ID = "threshold"
    NAME = "Threshold scores"
    GROUP = base.SCORE_TOOLS
    ICON = "threshold"
    TAGS = "mask,polygons,objects,rank,false alarm,cfar,percentile"
    NUMBERS: ClassVar[dict[str, str]] = {"THRESHOLD": "Lowest flagged score", **parameters.COUNT}
    HELP = f"""Turns a score map into a mask and ranked objects. A pixel is flagged if its score is
    at least the threshold. With no value set, the top {thresholds.DEFAULT_TOP_PERCENT} percent are.

    Choose top percent for a first look, and a score to treat several maps alike or to use the best
    threshold from Evaluate scores.

    A false-alarm probability works only on the RXD scores of Linear RX. It assumes a Gaussian
    background, so real images give more false alarms than it promises."""

    def declare_parameters(self) -> Parameters:
        yield parameters.scores()
        yield parameter_types.choice(
            "METHOD",
            "Threshold by",
            "What VALUE means.",
            ("Top percent", "Score", "False-alarm probability"),
        )
        yield parameter_types.real(
            "VALUE",
            "Percent, score or probability",
            f"If not set, the top {thresholds.DEFAULT_TOP_PERCENT} percent, or a probability of "
            f"{thresholds.DEFAULT_PROBABILITY}. A score has to be given.",
            None,
            decimals=9,
        )
        yield from advanced(parameters.min_pixels(), parameters.max_objects(0))
        yield parameter_types.raster_output(
            "Anomaly mask", "1 for anomalies, 0 for background and 255 for nodata.", optional=True
        )
        yield parameters.objects_output()

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        threshold, count = threshold_scores(
            inputs.image(),
            inputs.choice("METHOD", thresholds.METHODS),
            inputs.optional_real("VALUE"),
            outputs,
            monitor,
            min_pixels=inputs.integer("MIN_PIXELS"),
            max_objects=inputs.integer("MAX_OBJECTS"),
        )
        outputs.present("Anomaly mask", styles.MASK)
        outputs.present("Ranked anomalies", styles.OBJECTS, "OUTPUT_POLYGONS")
        return {"THRESHOLD": threshold, "COUNT": count}
