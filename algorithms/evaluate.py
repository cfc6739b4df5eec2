from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar

from ..core import Monitor
from ..core.evaluation.roc import FALSE_ALARM_RATES
from ..core.jobs.evaluate import evaluate
from ..core.reports.evaluation import write_report, write_table
from .support import base, parameters
from .support.inputs import Inputs
from .support.outputs import Outputs
from .support.parameter_types import Parameter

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
    }
    HELP = """Measures how well a score map separates known anomalies from the background.

    Choose it when you have ground truth, to judge a map or to find a threshold. The best threshold
    has the largest gap between detection and false-alarm rate, and can be passed to Threshold
    scores. Nodata in either input is left out."""

    def declare_parameters(self) -> Iterator[Parameter]:
        yield parameters.scores()
        yield from parameters.truth()
        yield parameters.table_output("The ROC curve: threshold, both rates and precision.")
        yield parameters.report_output("The figures, and the curve on linear and logarithmic axes.")

    def work(self, inputs: Inputs, outputs: Outputs, monitor: Monitor) -> dict[str, Any]:
        scene = inputs.scores()
        truth = inputs.truth(scene)
        roc = evaluate(scene, truth, outputs.reports(table=write_table, page=write_report), monitor)
        return {
            "AUC": roc.auc,
            "AVERAGE_PRECISION": roc.average_precision,
            "BEST_THRESHOLD": float(roc.thresholds[roc.best]),
            **{name: roc.detection_rate_at(rate) for name, rate in _RATES.items()},
        }
