"""What "Detect anomalies" and "Find more like these" share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Callable, ClassVar

from ...core import Monitor
from ...core.reports.anomalies import write_report
from ...core.search.ranking import Detection, SearchOutputs
from ...core.search.settings import DetectSettings
from . import base, parameter_types, parameters, styles
from .inputs import Inputs
from .outputs import Outputs
from .parameter_types import Parameter, added, advanced


class SearchAlgorithm(base.Algorithm):
    """`LABELS` start the names of the score layer and of the polygon layer."""

    GROUP = base.ONE_STEP
    NUMBERS: ClassVar[dict[str, str]] = {**parameters.COUNT, **parameters.VALID_PIXELS}
    LABELS: ClassVar[tuple[str, str]]
    # What a higher score means.
    HIGHER: ClassVar[str] = "anomalous"

    def job(self, inputs: Inputs) -> Callable[..., Detection]:
        """One that takes the arguments of `detect`."""
        raise NotImplementedError

    def shared_parameters(self) -> Iterator[Parameter]:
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
        yield parameters.score_output(self.LABELS[0], meaning=self.HIGHER)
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
        scene, within, job = inputs.scene(), inputs.shapes("BACKGROUND"), self.job(inputs)
        targets = SearchOutputs(
            outputs.staging,
            outputs.raster(scene.grid),
            outputs.polygons(self.LABELS[1]),
            outputs.reports(page=write_report),
        )
        found = job(scene, settings=settings, outputs=targets, monitor=monitor, within=within)
        outputs.present(self.LABELS[0], styles.scores(found.scores))
        return {"COUNT": found.ranking.count, "VALID_PIXELS": found.scores.valid_pixels}
