"""A download that is dropped on QGIS opens as one layer."""

from __future__ import annotations

from html import escape
from typing import Any

from qgis.core import (
    Qgis,
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsRasterLayer,
)
from qgis.gui import QgsCustomDropHandler

from ..algorithms.support.provider_base import PROVIDER_ID
from ..core.formats.opening import title_of
from ..core.formats.products.finding import looks_like_a_download
from .layers import add_to_project


class DownloadDrops(QgsCustomDropHandler):
    """Every other file is left to QGIS."""

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self._iface, self._running = iface, list[Any]()

    def handleFileDrop(self, file: str) -> bool:
        if not looks_like_a_download(file):
            return False
        warnings: list[str] = []
        context, feedback = QgsProcessingContext(), Feedback(warnings)
        output = QgsProcessingUtils.generateTempFilename("product.vrt")
        algorithm = QgsApplication.processingRegistry().algorithmById(f"{PROVIDER_ID}:open")
        values = {"PRODUCT": file, "OUTPUT": output}
        task = QgsProcessingAlgRunnerTask(algorithm, values, context, feedback)
        # The task only refers to these, and Python would free them.
        task.needed = (context, feedback)
        self._running.append(task)

        def ended(succeeded: bool, _results: Any) -> None:
            self._running.remove(task)
            if succeeded:
                add_to_project(layer := QgsRasterLayer(output, title_of(file)), shown=True)
                self._iface.setActiveLayer(layer)
            if text := " ".join([*feedback.errors, *warnings]):
                self._iface.messageBar().pushMessage(escape(text), Qgis.MessageLevel.Warning, 0)

        task.executed.connect(ended)
        QgsApplication.taskManager().addTask(task)
        return True


class Feedback(QgsProcessingFeedback):
    """Gathers what an algorithm has to say."""

    def __init__(self, warnings: list[str]) -> None:
        super().__init__()
        self.errors: list[str] = []
        self._warnings = warnings

    def pushWarning(self, warning: str) -> None:
        self._warnings.append(warning)

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.errors.append(error)
