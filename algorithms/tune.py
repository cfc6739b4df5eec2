from __future__ import annotations

from typing import ClassVar

from ..core.detectors.base import FORMULAS
from ..core.evaluation import tuning
from ..core.jobs.truth import tune
from .support import base, parameter_types, parameters, styles
from .support.base import Inputs, LayerOutputs, Monitor, Parameters, Results
from .support.parameter_types import advanced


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
        "AUC": "AUC of these settings with other seeds",
        "HELD_OUT_AUC": "AUC of tuning on objects that had no part in it",
    }
    HELP = """Finds the σ, rank, formula and regularisation that suit your ground truth best,
    whatever the seed. The defaults stay unless they are really beaten.

    Choose it when you have marked a few objects and will process similar images. In a model, its
    numbers plug into the detector's parameters of the same names.

    The AUC is measured with seeds that had no part in the choice, and the held-out AUC on objects
    that had none. Mark at least two objects. Large images are sampled."""

    def declare_parameters(self) -> Parameters:
        yield parameters.image()
        yield from parameters.truth()
        methods = [method.upper() for method in tuning.METHODS]
        yield parameter_types.choice("METHOD", "Detector", "The detector to tune.", methods)
        yield from advanced(
            parameter_types.integer(
                "FOLDS",
                "Folds",
                "Whole objects are dealt to this many folds, or fewer if there are fewer objects.",
                tuning.DEFAULT_FOLDS,
                2,
                tuning.MAX_FOLDS,
            )
        )
        yield from advanced(parameters.bands(), *parameters.pixel_choices())
        yield from advanced(parameters.standardize(), parameters.seed())
        yield parameters.score_output("Tuned scores", optional=True)
        yield parameters.report_output("The chosen settings, each fold's result, and the search.")

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        method = inputs.choice("METHOD", tuning.METHODS)
        result, scores = tune(
            inputs.image(),
            inputs.truth(),
            inputs.selection(),
            outputs,
            monitor,
            method=method,
            folds=inputs.integer("FOLDS"),
            standardize=inputs.switch("STANDARDIZE"),
            seed=inputs.integer("SEED"),
        )
        if scores:
            outputs.present(f"Tuned {method.upper()} scores", styles.scores(scores))
        best = result.best.detector
        return {
            "SIGMA": best.sigma,
            "RANK": getattr(best, "rank", result.pixels),
            "FORMULA": FORMULAS.index(best.formula),
            "REGULARIZATION": best.regularization,
            "AUC": result.best.auc if result.folds else None,
            "HELD_OUT_AUC": result.held_out_auc,
        }
