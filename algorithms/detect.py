from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar

from ..core import Monitor
from ..core.jobs.detect import detect
from ..core.objects.ranking import ranking_of
from ..core.objects.thresholds import DEFAULT_TOP_PERCENT, check_percent, for_top_percent
from ..core.reports.anomalies import write_report
from .support import base, styles
from .support import parameter_types as define
from .support import parameters as shared
from .support.inputs import Inputs
from .support.outputs import Outputs
from .support.parameter_types import Parameter


class Detect(base.Algorithm):
    ID = "detect"
    NAME = "Detect anomalies"
    GROUP = base.ONE_STEP
    ICON = "detect"
    TAGS = "find,target,ship,vehicle,hot spot,roof,outlier,report"
    NUMBERS: ClassVar[dict[str, str]] = {**shared.COUNT, **shared.VALID_PIXELS}
    HELP = """Finds what does not belong in an image, such as ships, vehicles, hot spots or roofs.
    Start here: it needs no labels and no tuning.

    You get a score map, ranked polygons, and a report that shows each top object and the bands
    that set it apart.

    Anomalies wider than the largest target are removed, and shorelines and roads are subdued.
    Raise that size for larger targets, or set it to 0 to keep all."""

    def parameters(self) -> Iterator[Parameter]:
        yield shared.image()
        yield shared.target_size(may_be_off=True)
        yield define.real(
            "TOP_PERCENT",
            "Percent of pixels to outline",
            "The highest-scoring share of the valid pixels becomes objects. Lower it on a large "
            "image for a shorter list. The scores do not depend on it.",
            DEFAULT_TOP_PERCENT,
            0,
            100,
            decimals=4,
        )
        yield from define.advanced(shared.bands(), *shared.pixel_choices(), shared.background())
        yield from define.advanced(shared.standardize(), shared.seed())
        yield shared.score_output()
        yield shared.objects_output()
        yield shared.report_output("A map of the top objects, with a chip and spectrum of each.")

    def work(self, inputs: Inputs, outputs: Outputs, monitor: Monitor) -> dict[str, Any]:
        percent, scene = check_percent("TOP_PERCENT", inputs.real("TOP_PERCENT")), inputs.scene()
        within = inputs.shapes("BACKGROUND")
        output, polygons = outputs.raster(scene.grid), outputs.polygons()
        report = outputs.file("OUTPUT_HTML")

        detection = detect(
            scene,
            output,
            outputs.staging,
            monitor.part(0, 0.75),
            background=within,
            target_size=inputs.integer("TARGET_SIZE"),
            standardize=inputs.switch("STANDARDIZE"),
            seed=inputs.integer("SEED"),
        )
        outputs.present("Anomaly scores", styles.scores(detection.scores))
        scores = scene.output_view(output.read_back())
        threshold = for_top_percent(scores, percent, monitor.part(0.75, 0.8))
        with ranking_of(scores, threshold, outputs.staging) as ranking:
            ranking.search(monitor.part(0.8, 0.85), outlined=bool(polygons or report))
            if report:
                write_report(detection, ranking, inputs.title, report, monitor.part(0.85, 0.92))
            if polygons:
                outputs.write_polygons(polygons, ranking, monitor.part(0.92, 1))
        return {"COUNT": ranking.count, "VALID_PIXELS": detection.scores.valid_pixels}
