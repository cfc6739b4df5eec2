from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar

from ..core import Monitor
from ..core.detectors.base import FORMULAS
from ..core.detectors.catalogue import configured
from ..core.evaluation import tuning
from ..core.evaluation.labelled import sample_labelled
from ..core.jobs.learn import fit, survey_for
from ..core.jobs.score import score_with
from ..core.reports.tuning import write_report
from .support import base, styles
from .support import parameter_types as define
from .support import parameters as shared
from .support.inputs import Inputs
from .support.outputs import Outputs
from .support.parameter_types import Parameter


class Tune(base.Algorithm):
    ID = "tune"
    NAME = "Tune a detector"
    GROUP = base.TRUTH_TOOLS
    ICON = "tune"
    TAGS = "cross-validation,optimise,optimize,sigma,rank,ground truth"
    NUMBERS: ClassVar[dict[str, str]] = {
        "SIGMA": "Best σ",
        "RANK": "Best rank",
        "FORMULA": "Best formula",
        "REGULARIZATION": "Best regularisation",
        "AUC": "Held-out AUC",
    }
    HELP = """Finds the σ, rank, formula and regularisation that suit your ground truth best, by
    cross-validation.

    Choose it when you have marked a few objects and will process similar images. In a model, its
    numbers plug into the detector's parameters of the same names.

    The reported AUC is measured on objects that had no part in the choice, so it needs at least
    two. Large images are sampled."""

    def parameters(self) -> Iterator[Parameter]:
        yield shared.image()
        yield from shared.truth()
        methods = [method.upper() for method in tuning.METHODS]
        yield define.choice("METHOD", "Detector", "The detector to tune.", methods)
        yield from define.advanced(
            define.integer(
                "FOLDS",
                "Folds",
                "Whole objects are dealt to this many folds, or fewer if there are fewer objects.",
                tuning.DEFAULT_FOLDS,
                2,
                tuning.MAX_FOLDS,
            )
        )
        yield from define.advanced(shared.bands(), *shared.pixel_choices())
        yield from define.advanced(shared.standardize(), shared.seed())
        yield shared.score_output("Tuned scores", optional=True)
        yield shared.report_output("The chosen settings, each fold's result, and the whole search.")

    def work(self, inputs: Inputs, outputs: Outputs, monitor: Monitor) -> dict[str, Any]:
        scene, method = inputs.scene(), inputs.choice("METHOD", tuning.METHODS)
        truth = inputs.truth(scene)
        output, report = outputs.optional_raster(scene.grid), outputs.file("OUTPUT_HTML")
        fixed = {"standardize": inputs.switch("STANDARDIZE"), "seed": inputs.integer("SEED")}

        # Only KRX's map has a limit on pixels. Its search is on a sample, like the others'.
        found = survey_for(
            scene, configured(method if output else "nrx", **fixed), monitor.part(0, 0.05)
        )
        labelled = sample_labelled(found, truth, monitor.part(0.05, 0.1))
        folds = inputs.integer("FOLDS")
        result = tuning.tune(found, labelled, method, folds, monitor.part(0.1, 0.85), **fixed)
        best = result.best.detector
        if output:
            model = fit(found, best, monitor.part(0.85, 0.9))
            scores = score_with(model, found.scene, output, monitor.part(0.9, 1))
            outputs.present(f"Tuned {model.provenance.label} scores", styles.scores(scores))
        if report:
            write_report(result, inputs.title, report, monitor)
        return {
            "SIGMA": best.sigma,
            "RANK": getattr(best, "rank", found.count),
            "FORMULA": FORMULAS.index(best.formula),
            "REGULARIZATION": best.regularization,
            "AUC": result.held_out_auc,
        }
