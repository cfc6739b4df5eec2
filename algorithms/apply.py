from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from qgis.core import QgsProcessingParameterFile

from ..core import Monitor
from ..core.formats.bands import band_ranges
from ..core.jobs import background_file as model_file
from ..core.jobs.background import fit_scene
from ..core.jobs.score import score_with
from .support import base, styles
from .support import parameter_types as define
from .support import parameters as shared
from .support.detector_base import MODEL_FILES
from .support.inputs import Inputs
from .support.outputs import Outputs
from .support.parameter_types import Parameter


class Apply(base.Algorithm):
    ID = "apply"
    NAME = "Apply saved background"
    GROUP = base.DETECTORS
    ICON = "apply"
    TAGS = "model,background,monitoring,time series,reuse"
    NUMBERS = shared.VALID_PIXELS
    HELP = """Scores an image against a background that a detector saved earlier.

    Choose it to monitor an area: learn once from a clear scene, and score every new one on the
    same scale. The image must have the same bands, in the same units. One that does not is
    refused."""

    def parameters(self) -> Iterator[Parameter]:
        yield shared.image()
        yield define.described(
            QgsProcessingParameterFile("MODEL", "Background model", fileFilter=MODEL_FILES),
            "The .npz file that a detector wrote as OUTPUT_MODEL.",
        )
        yield from define.advanced(*shared.pixel_choices())
        yield shared.score_output()

    def work(self, inputs: Inputs, outputs: Outputs, monitor: Monitor) -> dict[str, Any]:
        scene, background = inputs.scene(), model_file.load(inputs.file("MODEL"))
        output, provenance = outputs.raster(scene.grid), background.model.provenance
        monitor.info(
            f"The background is {provenance.label}, learnt from {provenance.count:,} pixels in "
            f"bands {band_ranges(background.bands)}."
        )
        scene = fit_scene(background, scene, monitor.part(0, 0.2))
        scores = score_with(background.model, scene, output, monitor.part(0.2, 1))
        outputs.present(f"Saved {provenance.label} scores", styles.scores(scores))
        return {"VALID_PIXELS": scores.valid_pixels}
