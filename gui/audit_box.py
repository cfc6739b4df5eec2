"""The audit: the map steps from cell to cell, and the user adds what the list has missed."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProcessingUtils, QgsVectorLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from ..algorithms.support.open_layers import file_and_table
from ..core import RxError
from ..core.count.audit import DEFAULT_CELLS, Audit
from ..core.review.checking import Checking, cells_beside
from .canvas import Spotlight
from .drawing import Drawing
from .layers import lasting_file
from .review_box import ReviewBox
from .widgets import KeyFilter, command_buttons, plain_label
from .worker import Worker

_BUTTONS = {"enter": "This cell is done (Enter)", "undo": "Undo (U)"}
_HOW = (
    "Click or drag round each target in the bright cell that has no green outline, even one that "
    "the edge cuts. Blue outlines are hints. Esc leaves.\n\n"
    "Keys 1 to 9 choose the category (now: {})."
)
_TEMPORARY = "rx_anomaly/cells"


def cells_file(layer: QgsVectorLayer) -> Path:
    """Beside its file, or else a temporary one."""
    if file := lasting_file(layer):
        return cells_beside(file, file_and_table(layer)[1])
    if not layer.customProperty(_TEMPORARY):
        layer.setCustomProperty(_TEMPORARY, QgsProcessingUtils.generateTempFilename("cells.gpkg"))
    return Path(layer.customProperty(_TEMPORARY))


class AuditBox(QWidget):
    """It leads the map while it is shown. `summary` has the estimate, or why there is none.

    `is_waiting` says whether the map may not show the cell yet.
    """

    changed = pyqtSignal()
    opened = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas, review: ReviewBox, drawing: Drawing) -> None:
        super().__init__()
        self._review, self._drawing = review, drawing
        self._spotlight, self.worker = Spotlight(canvas), Worker(self)
        self.checking: Checking | None = None
        self.is_waiting: Callable[[], bool] = bool
        self.summary, self._has_looked = "", False
        # How many commands of the review could be undone when each cell was done, by its order.
        self._depths: dict[int, int] = {}
        self.progress, self.label, self._how = plain_label(), plain_label(), plain_label()
        self.label.setStyleSheet("font-size: 12pt; font-weight: bold")
        row, layout = QHBoxLayout(), QVBoxLayout(self)
        self.buttons = command_buttons(_BUTTONS, row, self._obey)
        for widget in (self.label, self.progress):
            layout.addWidget(widget)
        layout.addLayout(row)
        layout.addWidget(self._how)
        layout.addStretch()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        KeyFilter(self, self._obey)
        review.reread.connect(self._forget)
        review.changed.connect(self._follow)

    def _forget(self) -> None:
        self.worker.cancel()
        self.checking, self.summary, self._has_looked, self._depths = None, "", False, {}
        self._spotlight.clear()

    def load(self, *, opens: bool = False) -> None:
        """The audit that is kept with the list, if there is one. A filter would falsify it."""
        review, self._has_looked = self._review, True
        if review.queue is None or review.layer.subsetString():
            return

        def take(checking: Checking) -> None:
            self.checking = checking
            self._follow()
            if opens:
                self.opened.emit()
                self._show_cell()

        def failed(message: str) -> None:
            self.summary = f"The audit in {path.name} cannot be used. {message}"
            self.changed.emit()

        if (path := cells_file(review.layer)).is_file():
            self.worker.start(partial(Checking, path, review.queue.objects()), take, failed)

    def _follow(self) -> None:
        if not self._has_looked and self._review.queue is not None:
            self.load()
        if self.checking and (queue := self._review.queue):
            objects = queue.objects(queue.labels > 0)
            try:
                self.checking.follow(objects)
            except RxError as error:
                self._review.problem.emit(str(error))
            audit = self.checking.audit
            self.summary = audit.in_words(audit.estimate(objects))
            self.label.setText(self.summary)
            self._how.setText(_HOW.format(self._review.categories.last or "none"))
            self.progress.setText(self._progress_of(audit))
            self.buttons["enter"].setEnabled(self.checking.cell is not None)
            self.changed.emit()

    def _progress_of(self, audit: Audit) -> str:
        done, total = len(audit.found), len(audit.design.order)
        text = f"{done:,} of {total:,} cells are checked: {audit.share_checked:.0%} of the ground."
        if audit.is_sweep:
            return f"{text} Export ▸ Survey report hands the count over."
        if done == len(audit.cells):
            return f"{text} Press Audit to draw more."
        if done < min(DEFAULT_CELLS, total):
            return f"{text} Aim for {min(DEFAULT_CELLS, total)}, though you may stop at any time."
        return f"{text} You may stop here. Further cells narrow the interval."

    def showEvent(self, event: Any) -> None:
        self._show_cell()

    def hideEvent(self, event: Any) -> None:
        if self._review.place and not event.spontaneous():
            self._leave()

    def _leave(self) -> None:
        self._spotlight.clear()
        self._drawing.stop()
        self._review.visit(None)

    def _show_cell(self) -> None:
        if not (self.checking and self.isVisible() and (queue := self._review.queue)):
            return
        # Undo must not reach back to verdicts from before the audit.
        self._depths.setdefault(len(self.checking.audit.found), queue.depth)
        if (cell := self.checking.cell) is None:
            self._leave()
            return
        design = self.checking.audit.design
        self._review.visit(cell)
        cell = cell.updated(pixels=design.areas[cell["order"] - 1])
        self._spotlight.dim_around(self._review.layer, cell, design.size)
        self._drawing.start("add")

    def _obey(self, command: str) -> None:
        review, queue, checking = self._review, self._review.queue, self.checking
        if not (queue and checking):
            return
        if command in _BUTTONS and self._drawing.worker.is_busy:
            # The last click belongs to this cell.
            QTimer.singleShot(20, partial(self._obey, command))
            return
        done = len(checking.audit.found)
        try:
            if command == "enter" and checking.cell and not self.is_waiting():
                if review.rasters.image is None:
                    raise RxError("This cell's image is missing. Add it, and choose it above.")
                checking.check(queue.objects(queue.labels > 0), review.reviewer.text())
                self._depths[done + 1] = queue.depth
            elif command == "undo" and queue.depth > self._depths.get(done, queue.depth):
                review.obey(command)
            elif command == "undo" and done:
                checking.uncheck()
            elif command.isdigit():
                review.verdict_of(command)
                self._follow()
            elif command in ("flip", "escape"):
                review.commanded.emit("list" if command == "escape" else command)
        except RxError as error:
            review.problem.emit(str(error))
        if len(checking.audit.found) != done or command == "add":
            self._follow()
            self._show_cell()
        self.setFocus()

    def shut_down(self) -> None:
        self._spotlight.remove()
