from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar

from ..core import Monitor
from ..core.jobs.detect import DetectSettings, detect
from ..core.reports.anomalies import write_report
from .support import base, parameter_types, parameters, styles
from .support.inputs import Inputs
from .support.outputs import Outputs
from .support.parameter_types import Parameter, added, advanced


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

    It looks for targets of any size. If you know how large yours are, say so: a rough size
    sharpens the result."""

    def declare_parameters(self) -> Iterator[Parameter]:
        yield parameters.image()
        yield parameter_types.integer(
            "TARGET_SIZE",
            "Largest target, in pixels across (0 = any size)",
            "A hint. Anomalies of about this size are favoured, and far larger ones subdued.",
            0,
        )
        yield added(
            parameter_types.real(
                "TARGET_METRES",
                "Or in metres (0 = any size)",
                "The same hint for a georeferenced image. Give one of the two.",
                0.0,
                0,
                decimals=2,
            )
        )
        yield parameters.surface()
        yield added(parameters.max_objects(DetectSettings.max_objects))
        yield from advanced(
            added(parameters.min_pixels()),
            parameter_types.real(
                "TOP_PERCENT",
                "Most pixels to outline, in percent",
                "Objects are cut from the highest-scoring share of the valid pixels. Lower it for "
                "tighter outlines, and raise it if large objects fall apart. The scores do not "
                "depend on it.",
                DetectSettings.top_percent,
                0,
                100,
                decimals=4,
            ),
        )
        yield from advanced(
            parameters.bands(),
            *parameters.pixel_choices(with_surface=False),
            parameters.background(),
        )
        yield from advanced(parameters.seed())
        yield parameter_types.hidden(
            parameter_types.switch(
                "STANDARDIZE",
                "Scale each band",
                "No effect: the units of a band never matter here.",
            )
        )
        yield parameter_types.hidden(
            added(
                parameter_types.switch(
                    "EXACT",
                    "Full formula for every pixel",
                    "No effect: here every pixel gets it anyway.",
                )
            )
        )
        yield parameters.score_output()
        yield parameters.objects_output()
        yield parameters.report_output(
            "A map of the top objects, with a chip and spectrum of each."
        )

    def work(self, inputs: Inputs, outputs: Outputs, monitor: Monitor) -> dict[str, Any]:
        settings = DetectSettings(
            target_size=inputs.integer("TARGET_SIZE"),
            top_percent=inputs.real("TOP_PERCENT"),
            target_metres=inputs.real("TARGET_METRES"),
            max_objects=inputs.integer("MAX_OBJECTS"),
            min_pixels=inputs.integer("MIN_PIXELS"),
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
