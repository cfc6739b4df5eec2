"""Going through one layer's objects: the close-up, the list, verdicts and notes."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, Callable

from qgis.core import QgsApplication, QgsPointXY, QgsSettings, QgsVectorLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QHBoxLayout, QLineEdit, QToolButton, QVBoxLayout, QWidget

from ..algorithms.support.layer_settings import forget_undefined_crs
from ..core import RxError
from ..core.catalog.catalog import Catalog, Origin, Record
from ..core.catalog.fields import CONFIRMED, REJECTED, UNSURE
from ..core.catalog.images import RasterFinder
from ..core.review.queue import ReviewQueue
from . import layers
from .canvas import Picker, Spotlight
from .categories import Categories
from .close_up import CloseUpView
from .layer_store import LayerStore
from .object_table import ObjectTable
from .raster_choice import RasterChoice
from .widgets import KeyFilter, command_buttons
from .worker import Worker

_VERDICTS = {"confirm": CONFIRMED, "reject": REJECTED, "unsure": UNSURE}
_BUTTONS = {
    "confirm": "Confirm (Y): Keys 1 to 9 confirm with a category.",
    "reject": "Reject (N)",
    "unsure": "Unsure (M): Maybe. It is not counted, and teaches nothing.",
    "undo": "Undo (U)",
}
_TOOLS = {
    "add": "Add: Add a missed object with a click on the map (A)",
    "redraw": "Redraw: Draw this object's outline again (R)",
    "split": "Split: Cut this object in two (S)",
    "join": "Join: Join other pieces to this object (J)",
    "same": "Same: Mark this entry as a duplicate of another, in any image (D)",
}
_REVIEWER = "rx_anomaly/reviewer"
# A drawn object gets its traits on the scale of so many listed ones.
_REFERENCES = 40


class ReviewBox(QWidget):
    """`queue` is None while there is no layer, or it is being read again, which `reread` announces.

    `problem` has what went wrong with the last command, or nothing. All commands go to `commanded`.
    `shown_rows` must not move while the user looks at them. `looked` has the record that is shown,
    whenever that or its image changes. During an audit, that is the `place` that the map stays at.
    """

    changed = pyqtSignal()
    reread = pyqtSignal()
    looked = pyqtSignal(object)
    problem = pyqtSignal(str)
    commanded = pyqtSignal(str)

    def __init__(
        self, canvas: QgsMapCanvas, rasters: RasterChoice, is_held: Callable[[], bool]
    ) -> None:
        super().__init__()
        self.layer: Any = None
        self.queue: ReviewQueue | None = None
        self.store: LayerStore | None = None
        self.rasters, self.learns, self._is_held = rasters, True, is_held
        self.place: Record | None = None
        self.categories = Categories()
        usual = QgsApplication.userFullName() or QgsApplication.userLoginName()
        self.reviewer = QLineEdit(QgsSettings().value(_REVIEWER, usual, str))
        self.reviewer.textEdited.connect(lambda name: QgsSettings().setValue(_REVIEWER, name))
        self.shown_rows: Callable[[], list[int]] = list
        self._spotlight, self._picker = Spotlight(canvas), Picker(canvas, self)
        # The row that the note field shows, and the feature to go back to after reading again.
        self._row: int | None = None
        self._key: int | None = None
        self._zooms, self._rests, self._is_turning = True, False, False
        self.worker, self._reload = Worker(self), QTimer(self, singleShot=True, timeout=self._read)
        self.close_up, self.list = CloseUpView(), ObjectTable()
        self.note = QLineEdit(placeholderText="Note (Enter)")
        self._lay_out()
        KeyFilter(self.list, self.obey)
        self.list.chosen.connect(self._show_chosen)
        self.list.clicked.connect(self._show_chosen)
        self.note.editingFinished.connect(self.save_note)
        self.note.returnPressed.connect(self.list.setFocus)
        self._picker.clicked.connect(self._pick)
        rasters.changed.connect(self._look)
        rasters.restyled.connect(self._look)
        rasters.guessed.connect(self._look_unless_shown)
        self._take(None)

    def _lay_out(self) -> None:
        verdicts, tools, layout = QHBoxLayout(), QHBoxLayout(), QVBoxLayout(self)
        tools.addWidget(self.note)
        self.buttons = command_buttons(_BUTTONS, verdicts, self.obey)
        self.buttons |= command_buttons(_TOOLS, tools, self.obey, QToolButton)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.setSpacing(3)
        layout.addWidget(self.close_up)
        layout.addLayout(verdicts)
        layout.addLayout(tools)
        layout.addWidget(self.list, 1)

    @property
    def is_busy(self) -> bool:
        workers = (self.worker, self.close_up.chips.worker, self.rasters.worker)
        return bool(self._reload.isActive()) or any(worker.is_busy for worker in workers)

    @property
    def is_seeking(self) -> bool:
        """Whether the chosen object's image may yet be found."""
        return bool(self.rasters.worker.is_busy or self._is_turning)

    @property
    def chosen(self) -> Record | None:
        return None if self.queue is None or self._row is None else self.queue.record(self._row)

    def references(self, queue: ReviewQueue) -> Catalog:
        """The first objects in the chosen one's image."""
        objects = queue.in_image(self.rasters.origin)
        return objects.take(objects.has_value("traits")).by_rank().first(_REFERENCES)

    def finder(self) -> RasterFinder:
        return RasterFinder() if self.layer is None else self.rasters.finder(self.layer, self.queue)

    def take_focus(self) -> None:
        self.commanded.emit("focus")

    def use(self, layer: QgsVectorLayer | None) -> None:
        self.save_note()
        for signal in _changes(self.layer):
            signal.disconnect(self._layer_changed)
        self.layer, self._key = layer, None
        for signal in _changes(layer):
            signal.connect(self._layer_changed)
        self._layer_changed()
        self.rasters.clear()

    def _layer_changed(self) -> None:
        if not (self.store and self.store.is_writing):
            self.worker.cancel()
            self._take(None)
            self.reread.emit()
            self._reload.start()

    def _read(self) -> None:
        if self.layer is not None and self.layer.isValid():
            forget_undefined_crs(self.layer)
            self.store = LayerStore(self.layer, self._is_held)
            self.worker.start(layers.reader_of(self.layer), self._take, self.problem.emit)
        elif self.layer is not None:
            self.close_up.say("This layer's file cannot be read. Repair its data source.")

    def _take(self, objects: Catalog | None) -> None:
        self.queue = self._row = self.place = None
        if objects is not None and self.store:
            self.queue = ReviewQueue(objects, self.store, learns=self.learns)
            self.categories = Categories(self.layer, objects)
        self.note.clear()
        self.list.list_entries(queue := self.queue)
        self._spotlight.clear()
        if queue and queue.count:
            if queue.labels.any():
                layers.show_verdicts(self.layer)
            same = queue.row_of(self._key)
            row = int(next(iter(queue.open_rows()), 0)) if same is None else same
            self.rasters.turn_to(queue.origin_of(queue.record(row)))
            self.find_rasters()
            # After an edit the map stays where it is.
            self._go_to(row, zooms=same is None)
        elif self.layer is None:
            self.close_up.say("Run Detect anomalies, or choose a polygon layer above.")
        else:
            self.close_up.say("This layer has no objects." if queue else "Reading…")
        self._update()

    def verdict_of(self, command: str) -> tuple[str, str]:
        """With its category. Both are empty for any other command."""
        category = self.categories.of_key(command, self) if command.isdigit() else ""
        self.take_focus()
        return CONFIRMED if category else _VERDICTS.get(command, ""), category

    def visit(self, place: Record | None) -> None:
        """Turn to the image of a cell, or back to the chosen object."""
        self.place = place
        if place is None or self.queue is None:
            self._show_chosen()
            return
        self._spotlight.clear()
        self._turn_to(place.origin if place.file else self.queue.origin_named(place["source"]))
        self._look()

    def _turn_to(self, origin: Origin) -> None:
        # The images that are open stay open while the next is sought.
        self._is_turning = True
        if self.rasters.turn_to(origin):
            self.find_rasters()
        self._is_turning = False

    def find_rasters(self) -> None:
        """From objects all through the list, as its ends may come from an earlier search."""
        queue, rasters = self.queue, self.rasters
        if queue is None or (rasters.image and (rasters.scores or rasters.origin.file)):
            return
        if self.place and self.place.file:
            rasters.guess(self.finder(), Catalog.of([self.place], {}, ""))
        # An object that names no image could be from any of several.
        elif any(rasters.origin) or not queue.has_several_images:
            objects = queue.in_image(rasters.origin)
            named = objects.take([origin == rasters.origin for origin in objects.origins])
            rasters.guess(self.finder(), named)

    def _pick(self, point: QgsPointXY) -> None:
        if self.queue is not None and not (self._rests or self.place):
            row = self.queue.row_of(self._picker.object_at(self.layer, point))
            if row is not None and self.save_note():
                self._go_to(row, zooms=False)
                self.commanded.emit("list")
                self.commanded.emit("picked")

    def _show_chosen(self) -> None:
        if not self.save_note():
            # Moving on would lose the note.
            QTimer.singleShot(0, self._stay)
            return
        self._row = self.list.row
        if self.queue is None or (record := self.chosen) is None:
            self._spotlight.clear()
            self.close_up.say("")
            return
        self._key = record.id
        self.note.setText(record.text("note"))
        if not (self.place or self._rests):
            self._turn_to(self.queue.origin_of(record))
            self._spotlight.move_to(self.layer, record, self._zooms)
            self._look()

    def _stay(self) -> None:
        if self._row is not None:
            self.list.go_to(self._row)

    def _look_unless_shown(self) -> None:
        if self.rasters.image is None:
            self._look()

    def _look(self) -> None:
        if (record := self.place or self.chosen) is None or self._rests:
            return
        rasters = self.rasters
        self.looked.emit(record)
        if self.place:
            self.close_up.say("")
        elif rasters.image:
            has_others = record.file or record.before
            self.close_up.look_at(record, rasters.rasters, self.finder() if has_others else None)
        elif self.is_seeking:
            self.close_up.wait()
        else:
            name = f' "{rasters.origin.source}"' if rasters.origin.source else ""
            self.close_up.say(
                f"To see each object here, add its image{name} to the project and choose it above."
            )

    def obey(self, command: str) -> None:
        queue, row = self.queue, self._row
        if command == "enter":
            self.note.setFocus()
            return
        self.commanded.emit(command)
        verdict, category = self.verdict_of(command)
        if queue and row is not None and command == "undo":
            zooms = not self.buttons["add"].isChecked()
            self._command(lambda: queue.undo() if queue.depth else row, zooms=zooms)
        # The list may have been read again while a category was asked for.
        elif row is not None and verdict and queue is self.queue:
            self.judge({row: verdict}, category)

    def judge(self, verdicts: Mapping[int, str], category: str = "") -> None:
        self.categories.last = category if CONFIRMED in verdicts.values() else self.categories.last
        if self.queue is not None:
            self._command(partial(self.queue.judge, verdicts, category))

    def merge(self, key: int, other: int, drawn: Catalog | None = None) -> None:
        row, other_row = (self.queue.row_of(each) if self.queue else None for each in (key, other))
        if self.queue and row is not None and other_row is not None:
            self._command(partial(self.queue.merge, row, other_row, drawn), zooms=drawn is None)

    def confirm_in_place(self, row: int) -> None:
        """The map stays where it is, for the next click."""

        def confirm(queue: ReviewQueue) -> int:
            key = queue.record(row).id
            queue.judge({row: CONFIRMED}, self.categories.last)
            return queue.row_of(key) or 0

        if self.queue is not None:
            self._command(partial(confirm, self.queue), zooms=False)

    def add(self, drawn: Catalog) -> None:
        if self.queue is not None:
            self._command(partial(self.queue.add, drawn, self._row or 0), zooms=False)

    def replace(self, key: int, drawn: Catalog, *, keeps_verdict: bool) -> None:
        """The object may have been judged or annotated since the new ones were `drawn`."""
        if self.save_note() and self.queue and (row := self.queue.row_of(key)) is not None:
            drawn = self.queue.with_review_of(row, drawn)
            drawn = drawn if keeps_verdict else drawn.updated(status="")
            self._command(partial(self.queue.replace, row, drawn), zooms=False)

    def set_learning(self, learns: bool) -> None:
        self.learns = learns
        if (queue := self.queue) is not None and self.save_note():
            queue.set_learning(learns)
            self._go_to(queue.row_of(self._key) or 0, zooms=False)
        self._update()

    def learn(self, change: Callable[[list[int]], None]) -> None:
        """For what was worked out in the background. The chosen object stays the chosen one."""
        change([*self.shown_rows(), *([] if self._row is None else [self._row])])
        self._update()

    def _command(self, step: Callable[[], int], *, zooms: bool = True) -> None:
        if self.save_note():
            self._attempt(lambda: self._go_to(step(), zooms=zooms))

    def _go_to(self, row: int, *, zooms: bool) -> None:
        """Another object may have come to the same row."""
        self._row, self._zooms = None, zooms
        self.list.refresh()
        self.list.go_to(row)
        if self._row is None:
            self._show_chosen()
        self._zooms = True

    def save_note(self) -> bool:
        """Whether the note field holds nothing that is not saved."""
        if self.queue is None or self._row is None or not self.note.isModified():
            return True
        saved = self._attempt(partial(self.queue.annotate, self._row, self.note.text()))
        self.note.setModified(not saved)
        return saved

    def _attempt(self, change: Callable[[], None]) -> bool:
        if self.queue is not None:
            self.queue.reviewer = self.reviewer.text()
        try:
            change()
        except RxError as error:
            self.problem.emit(str(error))
            return False
        self.problem.emit("")
        self._update()
        return True

    def _update(self) -> None:
        queue = self.queue
        for widget in (self.note, *self.buttons.values()):
            widget.setEnabled(bool(queue and queue.count))
        self.buttons["add"].setEnabled(queue is not None)
        self.buttons["undo"].setEnabled(bool(queue and queue.depth))
        self.list.refresh()
        self.changed.emit()

    def rest(self) -> None:
        """While the panel is closed, the canvas is clear and the image is not held open."""
        self.save_note()
        self._rests = True
        self._spotlight.clear()
        self.close_up.say("")

    def resume(self) -> None:
        self._rests = False
        if self._row is None:
            self._layer_changed()
        else:
            self.visit(self.place)

    def shut_down(self) -> None:
        self.use(None)
        self._reload.stop()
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
