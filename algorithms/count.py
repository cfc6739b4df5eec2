from __future__ import annotations

from typing import ClassVar

from ..core.jobs.count import count
from .support import base, parameter_types, parameters
from .support.base import Inputs, LayerOutputs, Monitor, Parameters, Results


class Count(base.Algorithm):
    ID = "count"
    NAME = "Count with a margin"
    GROUP = base.SCORE_TOOLS
    ICON = "count"
    GUIDE = "tasks/counting"
    TAGS = "audit,survey,report,count,census,total,estimate,interval"
    NUMBERS: ClassVar[dict[str, str]] = {
        "CONFIRMED": "Confirmed objects",
        "ESTIMATE": "Estimate of the total",
        "LOW": "Lower end of its 95 % interval",
        "HIGH": "Upper end of its 95 % interval",
    }
    HELP = """Gives the total with a 95 % interval, and a survey report to hand over. Choose it
    after you have reviewed a list and checked its cells.

    The total includes what the search missed. Without checked cells there is no estimate, and the
    report says so."""

    def declare_parameters(self) -> Parameters:
        yield parameters.reviewed_objects()
        yield parameter_types.features(
            "CHECKED",
            "Checked cells",
            "Those of Draw cells to check, or of the review panel's audit, with found filled in.",
        )
        yield parameters.report_output("How many and where, what was searched, by whom and how.")

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        cells = None if inputs.raw("CHECKED") is None else inputs.catalog("CHECKED")
        given = (inputs.catalog("OBJECTS"), cells, inputs.title, inputs.finder())
        return dict(zip(self.NUMBERS, count(*given, outputs, monitor)))
