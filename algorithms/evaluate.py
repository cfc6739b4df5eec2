from __future__ import annotations

from typing import ClassVar

from ..core.evaluation.roc import FALSE_ALARM_RATES
from ..core.jobs.truth import evaluate
from .support import base, parameter_types, parameters
from .support.base import Inputs, LayerOutputs, Monitor, Parameters, Results

_RATES = {f"DETECTION_RATE_{rate:g}".replace(".", "_"): rate for rate in FALSE_ALARM_RATES}


class Evaluate(base.Algorithm):
    ID = "evaluate"
    NAME = "Evaluate scores (ROC)"
    GROUP = base.TRUTH_TOOLS
    ICON = "evaluate"
    TAGS = "roc,auc,accuracy,precision,validation,ground truth"
    NUMBERS: ClassVar[dict[str, str]] = {
        "AUC": "Area under the ROC curve",
        "AVERAGE_PRECISION": "Average precision",
        "BEST_THRESHOLD": "Best threshold",
        **{name: f"Detection rate at a false-alarm rate of {r:g}" for name, r in _RATES.items()},
        "OBJECT_AP": "Average precision of the ranked objects",
        "TARGETS_FOUND": "Labelled targets that the objects find",
        "TARGETS": "Labelled targets",
        "FALSE_OBJECTS": "Objects that find no new target",
        "OVERLAP": "Median overlap of the first objects with their targets, from 0 to 1",
        "BOX_AP": "Average precision of the ranked objects, which must have their targets' boxes",
    }
    HELP = """Measures how well a score map separates known anomalies from the background, and
    how far down a ranked list of objects the real targets are.

    Choose it when you have ground truth, to judge a map or to find a threshold. The best threshold
    has the largest gap between detection and false-alarm rate, and can be passed to Threshold
    scores. Nodata in either input is left out."""

    def declare_parameters(self) -> Parameters:
        yield parameters.scores()
        yield from parameters.truth()
        yield parameter_types.features(
            "OBJECTS",
            "Ranked objects",
            'Polygons with a field "rank", such as those of Detect anomalies. If not set, the '
            "scores are outlined as Threshold scores does by default.",
        )
        yield parameters.table_output("The ROC curve: threshold, both rates and precision.")
        yield parameters.report_output("The figures, the targets found, and the ROC curve.")

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        objects = None if inputs.raw("OBJECTS") is None else inputs.catalog("OBJECTS")
        roc, hits = evaluate(inputs.image(), inputs.truth(), objects, outputs, monitor)
        return {
            "AUC": roc.auc,
            "AVERAGE_PRECISION": roc.average_precision,
            "BEST_THRESHOLD": float(roc.thresholds[roc.best]),
            **{name: roc.detection_rate_at(rate) for name, rate in _RATES.items()},
            "OBJECT_AP": hits and hits.average_precision,
            "TARGETS_FOUND": hits and hits.found,
            "TARGETS": hits and hits.targets,
            "FALSE_OBJECTS": hits and hits.false_objects,
            "OVERLAP": hits and hits.overlap,
            "BOX_AP": hits and hits.box_ap,
        }
