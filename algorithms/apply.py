from __future__ import annotations

from qgis.core import QgsProcessingParameterFile

from ..core.background.background_file import load_background
from ..core.jobs.detectors import apply_background
from .support import base, parameters, styles
from .support.base import Inputs, LayerOutputs, Monitor, Parameters, Results
from .support.detector_base import MODEL_FILES
from .support.parameter_types import advanced, described


class Apply(base.Algorithm):
    ID = "apply"
    NAME = "Apply saved background"
    GROUP = base.DETECTORS
    ICON = "apply"
    TAGS = "model,background,monitoring,time series,reuse"
    NUMBERS = parameters.VALID_PIXELS
    HELP = """Scores an image against a background that a detector saved earlier.

    Choose it to monitor an area: learn once from a clear scene, and score every new one on the
    same scale. The image must have the same bands, in the same units. One that does not is
    refused."""

    def declare_parameters(self) -> Parameters:
        yield parameters.image()
        yield described(
            QgsProcessingParameterFile("MODEL", "Background model", fileFilter=MODEL_FILES),
            "The .npz file that a detector wrote as OUTPUT_MODEL.",
        )
        yield from advanced(*parameters.pixel_choices(), parameters.exact())
        yield parameters.score_output()

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        background = load_background(inputs.file("MODEL"))
        image, selection, exact = inputs.image(), inputs.selection(), inputs.switch("EXACT")
        scores = apply_background(image, selection, background, outputs, monitor, exact=exact)
        outputs.present(f"Saved {background.model.provenance.label} scores", styles.scores(scores))
        return {"VALID_PIXELS": scores.valid_pixels}
