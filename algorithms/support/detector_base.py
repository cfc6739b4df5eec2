"""What the global detectors' algorithms share. Their parameters follow the detector's settings."""

from __future__ import annotations

from typing import Any, ClassVar

from ...core.detectors.base import FORMULAS, Detector
from ...core.detectors.catalogue import DETECTORS, defaults
from ...core.detectors.features import KERNELS
from ...core.detectors.linear import STATISTICS
from ...core.jobs.detectors import learn_and_score
from . import base, parameter_types, parameters, styles
from .base import Inputs, LayerOutputs, Monitor, Parameters, Results
from .parameter_types import advanced

MODEL_FILES = "Background models (*.npz)"
_CHOICES = {"statistic": STATISTICS, "kernel": KERNELS, "formula": FORMULAS}


class DetectorAlgorithm(base.Algorithm):
    GROUP = base.DETECTORS
    NUMBERS = parameters.VALID_PIXELS

    @property
    def settings(self) -> dict[str, Any]:
        """The detector's settings and their defaults. Each is a parameter, in capitals."""
        return defaults(DETECTORS[self.ID])

    def own_parameters(self) -> Parameters:
        raise NotImplementedError

    def declare_parameters(self) -> Parameters:
        yield parameters.image()
        yield from advanced(parameters.bands(), *parameters.pixel_choices())
        yield from advanced(parameters.background(), *self.own_parameters())
        if "sample_size" in self.settings:
            yield from advanced(
                parameter_types.integer(
                    "SAMPLE_SIZE",
                    "Pixels to learn from (0 = all)",
                    "The size of the random sample that the background is learnt from. Every "
                    "pixel is scored regardless. Above 30,000 the size is approximate.",
                    self.settings["sample_size"],
                )
            )
        yield from advanced(parameters.seed())
        if "formula" in self.settings:
            yield from advanced(parameters.exact())
        yield parameters.score_output()
        yield parameter_types.file_output(
            "OUTPUT_MODEL",
            "Background model",
            "Saves what was learnt, to score other images with Apply saved background.",
            MODEL_FILES,
            by_default=False,
        )

    def _detector(self, inputs: Inputs) -> Detector:
        readers = {int: inputs.integer, float: inputs.real, bool: inputs.switch}
        settings: dict[str, Any] = {
            name: inputs.choice(name.upper(), _CHOICES[name])
            if name in _CHOICES
            else readers[type(default)](name.upper())
            for name, default in self.settings.items()
        }
        return DETECTORS[self.ID](**settings)

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        detector = self._detector(inputs)
        exact = "formula" not in self.settings or inputs.switch("EXACT")
        image, selection = inputs.image(), inputs.selection()
        model, scores = learn_and_score(image, selection, detector, outputs, monitor, exact=exact)
        outputs.present(f"{model.provenance.label} scores", styles.scores(scores))
        sigma = {"SIGMA": model.sigma} if model.sigma else {}
        return {"VALID_PIXELS": scores.valid_pixels, **sigma}


class KernelAlgorithm(DetectorAlgorithm):
    ICON = "kernel"
    NUMBERS: ClassVar[dict[str, str]] = {**parameters.VALID_PIXELS, "SIGMA": "Kernel width σ used"}
    # What RANK counts, for detectors that have it.
    RANK_LABEL: ClassVar[str]

    def own_parameters(self) -> Parameters:
        settings, kind = self.settings, DETECTORS[self.ID]
        if "rank" in settings:
            lowest, highest = kind.rank_limits
            yield parameter_types.integer(
                "RANK",
                self.RANK_LABEL,
                f"More is closer to exact KRX. Time grows with its square. At most {highest}.",
                settings["rank"],
                lowest,
                highest,
            )
        if "kernel" in settings:
            yield parameter_types.choice(
                "KERNEL",
                "Kernel",
                "RBF suits most images. The Laplacian falls off more slowly. The spectral angle "
                "ignores brightness, such as shadow. The polynomial is of degree 2.",
                ("RBF", "Laplacian", "Spectral angle", "Polynomial"),
            )
        yield parameter_types.real(
            "SIGMA",
            "Kernel width σ (0 = automatic)",
            "In the units of the bands, after any scaling. Automatic is the median distance "
            "between pixels, or 16 times that for the published KRX, SRX and NRX.",
            settings["sigma"],
            0,
            decimals=8,
        )
        yield parameters.formula()
        yield parameter_types.real(
            "REGULARIZATION",
            "Regularisation",
            "The ridge, as a share of the total variance in feature space. Smaller values heed "
            "fainter differences, and more noise. The published formula ignores it.",
            settings["regularization"],
            0,
            decimals=8,
        )
        yield parameters.standardize()
