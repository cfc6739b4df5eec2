"""What every algorithm shares: its description, parameter checks, and errors as messages."""

from __future__ import annotations

import re
import time
from collections.abc import Iterable
from html import escape
from typing import Any, ClassVar

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
)
from qgis.PyQt.QtGui import QIcon

from ...core import Monitor, RxError
from ...core.runtime.staging import Staging
from .inputs import Inputs
from .outputs import Outputs
from .parameter_types import Parameter, fault_in
from .provider_base import ICONS
from .running import let_a_batch_end, under_way

# The Toolbox sorts groups by name, which puts the first one first.
ONE_STEP = ("onestep", "Anomalies in one step")
DETECTORS = ("detectors", "Detectors")
TRUTH_TOOLS = ("truth", "Ground truth")
SCORE_TOOLS = ("scores", "Score tools")


class Algorithm(QgsProcessingAlgorithm):
    """`HELP` is plain text, with blank lines between paragraphs. `NUMBERS` are the results."""

    ID: ClassVar[str]
    NAME: ClassVar[str]
    GROUP: ClassVar[tuple[str, str]]
    ICON: ClassVar[str]
    TAGS: ClassVar[str]
    HELP: ClassVar[str]
    NUMBERS: ClassVar[dict[str, str]] = {}

    def declare_parameters(self) -> Iterable[Parameter]:
        raise NotImplementedError

    def work(self, inputs: Inputs, outputs: Outputs, monitor: Monitor) -> dict[str, Any]:
        """Write the outputs, and return the values of `NUMBERS`."""
        raise NotImplementedError

    def createInstance(self) -> Algorithm:
        return type(self)()

    def name(self) -> str:
        return self.ID

    def displayName(self) -> str:
        return self.NAME

    def groupId(self) -> str:
        return self.GROUP[0]

    def group(self) -> str:
        return self.GROUP[1]

    def tags(self) -> list[str]:
        return f"anomaly,anomalies,rx,hyperspectral,multispectral,{self.TAGS}".split(",")

    def svgIconPath(self) -> str:
        return str(ICONS / f"{self.ICON}.svg")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def paragraphs(self) -> list[str]:
        return [" ".join(paragraph.split()) for paragraph in self.HELP.split("\n\n")]

    def shortDescription(self) -> str:
        return self.paragraphs()[0].split(". ")[0].rstrip(".") + "."

    def shortHelpString(self) -> str:
        return "\n".join(escape(paragraph, quote=False) for paragraph in self.paragraphs())

    def initAlgorithm(self, configuration: Any = None) -> None:
        for parameter in self.declare_parameters():
            self.addParameter(parameter)
        for name, description in self.NUMBERS.items():
            self.addOutput(QgsProcessingOutputNumber(name, description))

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        for definition in self.parameterDefinitions():
            fault = fault_in(definition, parameters.get(definition.name()), context)
            if fault:
                return False, fault
        return True, ""

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback | None,
    ) -> dict[str, Any]:
        feedback = feedback or QgsProcessingFeedback()
        try:
            with under_way(feedback):
                return self._run(parameters, context, self._monitor_for(feedback))
        except RxError as error:
            # Its traceback would keep GDAL objects alive, perhaps until after GDAL has shut down.
            message = str(error.with_traceback(None))
        except MemoryError:
            message = "Out of memory. Close other programs, lower RANK, or learn from fewer pixels."
        let_a_batch_end()
        raise QgsProcessingException(self._with_labels(message))

    def _monitor_for(self, feedback: QgsProcessingFeedback) -> Monitor:
        def progress(fraction: float) -> bool:
            feedback.setProgress(100 * fraction)
            return not feedback.isCanceled()

        def warn(message: str) -> None:
            feedback.pushWarning(self._with_labels(message))

        return Monitor(progress=progress, info=feedback.pushInfo, warn=warn)

    def _with_labels(self, message: str) -> str:
        """Add the dialog's label of each advanced parameter that the message names."""
        words = re.findall(r"\w+", message)
        labels = [
            f'{definition.name()} is "{definition.description().split(" (")[0]}"'
            for definition in self.parameterDefinitions()
            if definition.name() in words and definition.flags() & Parameter.Flag.FlagAdvanced
        ]
        return f"{message}\nUnder Advanced Parameters, {'; '.join(labels)}." if labels else message

    def _run(
        self, parameters: dict[str, Any], context: QgsProcessingContext, monitor: Monitor
    ) -> dict[str, Any]:
        start = time.perf_counter()
        # Models skip this check, and QGIS would put a default in place of a bad value.
        acceptable, fault = self.checkParameterValues(parameters, context)
        if not acceptable:
            raise RxError(fault)
        with Staging() as staging:
            inputs = Inputs(self, parameters, context, staging, monitor)
            outputs = Outputs(inputs, staging)
            numbers = self.work(inputs, outputs, monitor)
            outputs.write_styles()
            outputs.refresh_open_layers()
            monitor.advance(1)
        outputs.load_styled()
        scored = f": {numbers['VALID_PIXELS']:,} pixels scored" if "VALID_PIXELS" in numbers else ""
        monitor.info(f"Done in {time.perf_counter() - start:.1f} s{scored}.")
        return {**outputs.destinations, **numbers}
