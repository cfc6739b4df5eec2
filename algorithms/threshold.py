from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar

from ..core import Monitor
from ..core.objects import thresholds
from ..core.objects.ranking import ranking_of
from .support import base, styles
from .support import parameter_types as define
from .support import parameters as shared
from .support.inputs import Inputs
from .support.outputs import Outputs
from .support.parameter_types import Parameter


class Threshold(base.Algorithm):
    ID = "threshold"
    NAME = "Threshold scores"
    GROUP = base.SCORE_TOOLS
    ICON = "threshold"
    TAGS = "mask,polygons,objects,rank,false alarm,cfar,percentile"
    NUMBERS: ClassVar[dict[str, str]] = {"THRESHOLD": "Lowest flagged score", **shared.COUNT}
    HELP = f"""Turns a score map into a mask and ranked objects. A pixel is flagged if its score is
    at least the threshold. With no value set, the top {thresholds.DEFAULT_TOP_PERCENT} percent are.

    Choose top percent for a first look, and a score to treat several maps alike or to use the best
    threshold from Evaluate scores.

    A false-alarm probability works only on the RXD scores of Linear RX. It assumes a Gaussian
    background, so real images give more false alarms than it promises."""

    def parameters(self) -> Iterator[Parameter]:
        yield shared.scores()
        yield define.choice(
            "METHOD",
            "Threshold by",
            "What VALUE means.",
            ("Top percent", "Score", "False-alarm probability"),
        )
        yield define.real(
            "VALUE",
            "Percent, score or probability",
            f"If not set, the top {thresholds.DEFAULT_TOP_PERCENT} percent, or a probability of "
            f"{thresholds.DEFAULT_PROBABILITY}. A score has to be given.",
            None,
            decimals=9,
        )
        yield define.integer(
            "MIN_PIXELS",
            "Smallest object, in pixels",
            "Smaller objects are left out of the mask and the polygons.",
            1,
        )
        yield define.raster_output(
            "Anomaly mask", "1 for anomalies, 0 for background and 255 for nodata.", optional=True
        )
        yield shared.objects_output()

    def work(self, inputs: Inputs, outputs: Outputs, monitor: Monitor) -> dict[str, Any]:
        scene, min_pixels = inputs.scores(), inputs.integer("MIN_PIXELS")
        mask, polygons = outputs.optional_raster(scene.grid, mask=True), outputs.polygons()
        method, value = inputs.choice("METHOD", thresholds.METHODS), inputs.optional_real("VALUE")

        threshold = thresholds.choose(scene, method, value, monitor.part(0, 0.3))
        with ranking_of(scene, threshold, outputs.staging, min_pixels=min_pixels) as ranking:
            ranking.search(monitor.part(0.3, 0.55), outlined=bool(polygons))
            if mask:
                ranking.write_mask(mask, monitor.part(0.55, 0.75))
                outputs.present("Anomaly mask", styles.MASK)
            if polygons:
                outputs.write_polygons(polygons, ranking, monitor.part(0.75, 1))
        return {"THRESHOLD": threshold, "COUNT": ranking.count}
