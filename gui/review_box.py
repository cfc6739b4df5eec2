"""Going through one layer's objects: the close-up, the list, verdicts and notes."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

from qgis.core import QgsFeatureRequest, QgsVectorLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QHBoxLayout, QLineEdit, QPushButton, QVBoxLayout, QWidget

from ..core import Monitor, RxError
from ..core.objects.verdicts import CONFIRMED, REJECTED
from ..core.review.queue import Entry, ReviewQueue
from ..core.review.rasters import SPOT_CHECKS
from ..core.review.records import Origin, Record
from . import layers
from .canvas_marks import Spotlight
from .close_up import CloseUpView
from .notices import plain_label
from .object_table import ObjectTable
from .raster_choice import RasterChoice
from .worker import Worker

_BUTTONS = {"confirm": "Confirm (Y)", "reject": "Reject (N)", "undo": "Undo (U)"}


class ReviewBox(QWidget):
    """`queue` is None while there is no layer, or it is being read.

    `problem` has what went wrong with the last command, or nothing.
    """

    changed = pyqtSignal()
    problem = pyqtSignal(str)

    def __init__(
        self, canvas: QgsMapCanvas, rasters: RasterChoice, is_held: Callable[[], bool]
    ) -> None:
        super().__init__()
        self.layer: Any = None
        self.queue: ReviewQueue | None = None
        self._rasters, self._is_held, self._spotlight = rasters, is_held, Spotlight(canvas)
        # The row that the note field shows, and the feature to go back to after reading again.
        self._row: int | None = None
        self._key: int | None = None
        self._file: int | None = None
        self._is_saving, self._zooms = False, True
        self.worker, self._reload = Worker(self), QTimer(self)
        self._reload.setSingleShot(True)
        self._reload.timeout.connect(self._read)
        self.close_up, self.list, self.counts = CloseUpView(), ObjectTable(), plain_label()
        self.note = QLineEdit(placeholderText="Note (Enter)")
        self.buttons = {command: QPushButton(text) for command, text in _BUTTONS.items()}
        row, layout = QHBoxLayout(), QVBoxLayout(self)
        for command, button in self.buttons.items():
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            button.clicked.connect(lambda _=False, command=command: self._obey(command))
            row.addWidget(button)
        layout.addWidget(self.close_up)
        layout.addLayout(row)
        layout.addWidget(self.note)
        layout.addWidget(self.list, 1)
        layout.addWidget(self.counts)
        self.list.commanded.connect(self._obey)
        self.list.chosen.connect(self._show_chosen)
        self.list.clicked.connect(self._show_chosen)
        self.note.editingFinished.connect(self.save_note)
        self.note.returnPressed.connect(self.list.setFocus)
        rasters.changed.connect(self._look)
        rasters.guessed.connect(self._look_unless_shown)
        self._take(None)

    @property
    def is_busy(self) -> bool:
        workers = (self.worker, self.close_up.worker, self._rasters.worker)
        return bool(self._reload.isActive()) or any(worker.is_busy for worker in workers)

    def use(self, layer: QgsVectorLayer | None) -> None:
        self.save_note()
        for signal in _changes(self.layer):
            signal.disconnect(self._layer_changed)
        self.layer, self._key = layer, None
        for signal in _changes(layer):
            signal.connect(self._layer_changed)
        self._layer_changed()
        self._rasters.clear()

    def _layer_changed(self) -> None:
        if not self._is_saving:
            self.worker.cancel()
            self._take(None)
            self._reload.start()

    def _read(self) -> None:
        if self.layer is not None and self.layer.isValid():
            self._file = layers.file_identity(self.layer)
            self.worker.start(layers.entries_reader(self.layer), self._take, self.problem.emit)
        elif self.layer is not None:
            self.close_up.say("This layer's file cannot be read. Repair its data source.")

    def _take(self, entries: list[Entry] | None) -> None:
        queue = self.queue = None if entries is None else ReviewQueue(entries, self._save)
        self._row = None
        self.note.clear()
        self.list.list_entries(queue.entries if queue else [])
        self._spotlight.clear()
        if queue and queue.entries:
            if any(entry.verdict for entry in queue.entries):
                layers.show_verdicts(self.layer)
            same = (row for row, entry in enumerate(queue.entries) if entry.key == self._key)
            row = next(same, None)
            # After an edit the map stays where it is.
            self._zooms = row is None
            row = (queue.next_open() or 0) if row is None else row
            self._rasters.turn_to(queue.origin_of(queue.entries[row]))
            self.find_rasters()
            self.list.go_to(row)
            self._zooms = True
        elif self.layer is None:
            self.close_up.say("Run Detect anomalies, or choose a polygon layer above.")
        else:
            self.close_up.say("This layer has no objects." if queue else "Reading…")
        self._update()

    def find_rasters(self) -> None:
        """From objects all through the list, as its ends may come from an earlier search."""
        queue, rasters = self.queue, self._rasters
        if queue is None or (rasters.image and rasters.scores):
            return
        # An object that names no image could be from any of several.
        if any(rasters.origin) or not queue.has_several_images:
            own = [e for e in queue.entries if Origin.of(e.source, e.path) == rasters.origin]
            records = self._records(own[:: len(own) // SPOT_CHECKS + 1])
            rasters.guess(rasters.finder(self.layer, queue), records)

    def _records(self, entries: list[Entry]) -> list[Record]:
        request = QgsFeatureRequest().setFilterFids([entry.key for entry in entries])
        return layers.records_reader(self.layer, request)(Monitor())

    def _show_chosen(self) -> None:
        if not self.save_note():
            # Moving on would lose the note.
            QTimer.singleShot(0, self._stay)
            return
        self._row = self.list.row
        if self.queue is None or self._row is None:
            return
        entry = self.queue.entries[self._row]
        self._key = entry.key
        self.note.setText(str(entry.note or ""))
        if self._rasters.turn_to(self.queue.origin_of(entry)):
            self.find_rasters()
        if self._zooms:
            feature = self.layer.getFeature(entry.key)
            pixels = next((record.number("pixels") for record in self._records([entry])), None)
            self._spotlight.move_to(self.layer, feature, pixels)
        self._look()

    def _stay(self) -> None:
        if self._row is not None:
            self.list.go_to(self._row)

    def _look_unless_shown(self) -> None:
        if self._rasters.image is None:
            self._look()

    def _look(self) -> None:
        if self.queue is None or self._row is None:
            return
        records, rasters = self._records([self.queue.entries[self._row]]), self._rasters
        if records and rasters.image:
            self.close_up.look_at(records[0], rasters.image, rasters.scores)
        elif rasters.worker.is_busy:
            self.close_up.say("Reading…")
        else:
            name = f' "{rasters.origin.source}"' * bool(rasters.origin.source)
            self.close_up.say(
                f"To see each object here, add its image{name} to the project and choose it above."
            )

    def _obey(self, command: str) -> None:
        queue, row = self.queue, self._row
        if queue is None or row is None:
            return
        if command == "note":
            self.note.setFocus()
            return
        self.list.setFocus()
        if not self.save_note():
            return
        if command == "undo":
            step = queue.undo if queue.can_undo else lambda: row
        else:
            step = partial(queue.judge, row, CONFIRMED if command == "confirm" else REJECTED)
        self._attempt(lambda: self._go_to(step()))

    def _go_to(self, row: int) -> None:
        if self.queue is not None and row == self._row:
            self.note.setText(str(self.queue.entries[row].note or ""))
        self.list.go_to(row)

    def save_note(self) -> bool:
        """Whether the note field holds nothing that is not saved."""
        if self.queue is None or self._row is None or not self.note.isModified():
            return True
        saved = self._attempt(partial(self.queue.annotate, self._row, self.note.text()))
        self.note.setModified(not saved)
        return saved

    def _attempt(self, change: Callable[[], None]) -> bool:
        try:
            change()
        except RxError as error:
            self.problem.emit(str(error))
            return False
        self.problem.emit("")
        self._update()
        return True

    def _save(self, key: int, field: str, text: str) -> None:
        if self._is_held():
            raise RxError("The layer is being copied. Try again in a moment.")
        # QGIS would go on writing to the old file, which nobody can open again.
        if layers.file_identity(self.layer) != self._file:
            raise RxError(
                "Another program has replaced or deleted this layer's file. Remove the layer, and "
                "add the file again."
            )
        self._is_saving = True
        try:
            layers.save_text(self.layer, key, field, text)
        finally:
            self._file = layers.file_identity(self.layer)
            self._is_saving = False

    def _update(self) -> None:
        queue = self.queue
        for widget in (self.note, self.buttons["confirm"], self.buttons["reject"]):
            widget.setEnabled(bool(queue and queue.entries))
        self.buttons["undo"].setEnabled(bool(queue and queue.can_undo))
        self.counts.setText(queue.summary if queue else "")
        self.list.redraw()
        self.changed.emit()

    def rest(self) -> None:
        """While the panel is closed, the canvas is clear and the image is not held open."""
        self.save_note()
        self._spotlight.clear()
        self.close_up.say("")

    def resume(self) -> None:
        if self._row is None:
            self._layer_changed()
        else:
            self._show_chosen()

    def shut_down(self) -> None:
        self.use(None)
        self._reload.stop()
        self.worker.shut_down()
        self.close_up.worker.shut_down()
        self._spotlight.remove()


def _changes(layer: QgsVectorLayer | None) -> list[Any]:
    if layer is None:
        return []
    return [
        layer.dataChanged,
        layer.dataSourceChanged,
        layer.subsetStringChanged,
        layer.editingStopped,
    ]
