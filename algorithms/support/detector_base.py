"""What the global detectors' algorithms share. Their parameters follow the detector's settings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar

from ...core import Monitor
from ...core.detectors.base import FORMULAS, Detector
from ...core.detectors.catalogue import DETECTORS, defaults
from ...core.detectors.features import KERNELS
from ...core.detectors.linear import STATISTICS
from ...core.jobs import background_file as model_file
from ...core.jobs.learn import learn
from ...core.jobs.score import score_with
from . import base, styles
from . import parameter_types as define
from . import parameters as shared
from .inputs import Inputs
from .outputs import Outputs
from .parameter_types import Parameter

MODEL_FILES = "Background models (*.npz)"
_CHOICES = {"statistic": STATISTICS, "kernel": KERNELS, "formula": FORMULAS}


class GlobalDetector(base.Algorithm):
    GROUP = base.DETECTORS
    NUMBERS = shared.VALID_PIXELS

    @property
    def settings(self) -> dict[str, Any]:
        """The detector's settings and their defaults. Each is a parameter, in capitals."""
        return defaults(DETECTORS[self.ID])

    def own_parameters(self) -> Iterator[Parameter]:
        raise NotImplementedError

    def parameters(self) -> Iterator[Parameter]:
        yield shared.image()
        yield from define.advanced(shared.bands(), *shared.pixel_choices(), shared.background())
        yield from define.advanced(*self.own_parameters())
        if "sample_size" in self.settings:
            yield from define.advanced(
                define.integer(
                    "SAMPLE_SIZE",
                    "Pixels to learn from (0 = all)",
                    "The size of the random sample that the background is learnt from. Every "
                    "pixel is scored regardless. Above 30,000 the size is approximate.",
                    self.settings["sample_size"],
                )
            )
        yield from define.advanced(shared.seed())
        yield shared.score_output()
        yield define.file_output(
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

    def work(self, inputs: Inputs, outputs: Outputs, monitor: Monitor) -> dict[str, Any]:
        detector, scene = self._detector(inputs), inputs.scene()
        within = inputs.shapes("BACKGROUND")
        output, model_path = outputs.raster(scene.grid), outputs.file("OUTPUT_MODEL")

        learning = 0.1 if detector.sample_size else 0.5
        background, scene = learn(scene, detector, monitor.part(0, learning), within)
        model = background.model
        if model_path:
            model_file.save(background, model_path)
        scores = score_with(model, scene, output, monitor.part(learning, 1))
        outputs.present(f"{model.provenance.label} scores", styles.scores(scores))
        sigma = {"SIGMA": model.sigma} if model.sigma else {}
        return {"VALID_PIXELS": scores.valid_pixels, **sigma}


class KernelDetector(GlobalDetector):
    ICON = "kernel"
    NUMBERS: ClassVar[dict[str, str]] = {**shared.VALID_PIXELS, "SIGMA": "Kernel width σ used"}
    # What RANK counts, for detectors that have it.
    RANK_LABEL: ClassVar[str]

    def own_parameters(self) -> Iterator[Parameter]:
        settings, kind = self.settings, DETECTORS[self.ID]
        if "rank" in settings:
            lowest, highest = kind.rank_limits
            yield define.integer(
                "RANK",
                self.RANK_LABEL,
                f"More is closer to exact KRX. Time grows with its square. At most {highest}.",
                settings["rank"],
                lowest,
                highest,
            )
        if "kernel" in settings:
            yield define.choice(
                "KERNEL",
                "Kernel",
                "RBF suits most images. The Laplacian falls off more slowly. The spectral angle "
                "ignores brightness, such as shadow. The polynomial is of degree 2.",
                ("RBF", "Laplacian", "Spectral angle", "Polynomial"),
            )
        yield define.real(
            "SIGMA",
            "Kernel width σ (0 = automatic)",
            "In the units of the bands, after any scaling. Automatic is the median distance "
            "between pixels, or 16 times that for the published KRX, SRX and NRX.",
            settings["sigma"],
            0,
            decimals=8,
        )
        yield shared.formula()
        yield define.real(
            "REGULARIZATION",
            "Regularisation",
            "The ridge, as a share of the total variance in feature space. Smaller values heed "
            "fainter differences, and more noise. The published formula ignores it.",
            settings["regularization"],
            0,
            decimals=8,
        )
        yield shared.standardize()
