from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar

from ..core import Monitor
from ..core.jobs.detect import DetectSettings, detect
from ..core.objects.thresholds import DEFAULT_TOP_PERCENT
from ..core.reports.anomalies import write_report
from .support import base, parameter_types, parameters, styles
from .support.inputs import Inputs
from .support.outputs import Outputs
from .support.parameter_types import Parameter, advanced


class Detect(base.Algorithm):
    ID = "detect"
    NAME = "Detect anomalies"
    GROUP = base.ONE_STEP
    ICON = "detect"
    TAGS = "find,target,ship,vehicle,hot spot,roof,outlier,report"
    NUMBERS: ClassVar[dict[str, str]] = {**parameters.COUNT, **parameters.VALID_PIXELS}
    HELP = """Finds what does not belong in an image, such as ships, vehicles, hot spots or roofs.
    Start here: it needs no labels and no tuning.

    You get a score map, ranked polygons, and a report that shows each top object and the bands
    that set it apart.

    Anomalies wider than the largest target are removed, and shorelines and roads are subdued.
    Raise that size for larger targets, or set it to 0 to keep all."""

    def declare_parameters(self) -> Iterator[Parameter]:
        yield parameters.image()
        yield parameters.target_size(may_be_off=True)
        yield parameter_types.real(
            "TOP_PERCENT",
            "Percent of pixels to outline",
            "The highest-scoring share of the valid pixels becomes objects. Lower it on a large "
            "image for a shorter list. The scores do not depend on it.",
            DEFAULT_TOP_PERCENT,
            0,
            100,
            decimals=4,
        )
        yield from advanced(
            parameters.bands(), *parameters.pixel_choices(), parameters.background()
        )
        yield from advanced(parameters.standardize(), parameters.seed())
        yield parameters.score_output()
        yield parameters.objects_output()
        yield parameters.report_output(
            "A map of the top objects, with a chip and spectrum of each."
        )

    def work(self, inputs: Inputs, outputs: Outputs, monitor: Monitor) -> dict[str, Any]:
        settings = DetectSettings(
            target_size=inputs.integer("TARGET_SIZE"),
            top_percent=inputs.real("TOP_PERCENT"),
            standardize=inputs.switch("STANDARDIZE"),
            seed=inputs.integer("SEED"),
        )
        scene, within = inputs.scene(), inputs.shapes("BACKGROUND")
        detection = detect(
            scene,
            settings,
            outputs.raster(scene.grid),
            outputs.staging,
            monitor,
            within=within,
            polygons=outputs.polygons(),
            reports=outputs.reports(page=write_report),
        )
        outputs.present("Anomaly scores", styles.scores(detection.scores))
        return {"COUNT": detection.ranking.count, "VALID_PIXELS": detection.scores.valid_pixels}
