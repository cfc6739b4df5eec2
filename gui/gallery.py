"""The next objects as a page of chips, to confirm or reject many at once."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QRectF, QSize, Qt, QTimer
from qgis.PyQt.QtGui import QColor, QPainter, QPen
from qgis.PyQt.QtWidgets import (
    QAbstractItemView,
    QHBoxLayout,
    QListView,
    QListWidget,
    QStyle,
    QStyledItemDelegate,
    QVBoxLayout,
    QWidget,
)

from ..core import Monitor, RxError
from ..core.catalog.catalog import Catalog
from ..core.catalog.close_ups import CloseUp
from ..core.catalog.fields import CONFIRMED, FIELDS_OF_CHANGE, REJECTED
from .close_up import Chips, Look, draw_chip
from .layers import further_fields_of
from .review_box import ReviewBox
from .widgets import KeyFilter, command_buttons, ink_of, plain_label

_BUTTONS = {
    "confirm": "Confirm (Y): Confirm the marked chips. Keys 1 to 9 give them a category too.",
    "reject": "Reject (N): Reject the marked chips.",
    "enter": "Only these (Enter): Confirm the marked chips, and reject the rest of this page.",
}
_MARK = QColor("#ffd600")
# A chip is about this many lines of text high.
_LINES = 5


class _ChipPainter(QStyledItemDelegate):
    close_ups: list[CloseUp | None]

    def sizeHint(self, option: Any, index: Any) -> QSize:
        return self.parent().gridSize()

    def paint(self, painter: QPainter, option: Any, index: Any) -> None:
        box, close_up = QRectF(option.rect).adjusted(3, 3, -3, -3), self.close_ups[index.row()]
        painter.save()
        painter.fillRect(box, QColor(128, 128, 128, 90))
        if close_up is not None:
            width = box.width() / len(shown := close_up.side_by_side)
            for place, each_date in enumerate(shown):
                part = QRectF(box.left() + place * width, box.top(), width, box.height())
                draw_chip(painter, part, each_date)
        if option.state & QStyle.StateFlag.State_Selected:
            painter.setPen(QPen(_MARK, 4))
            painter.drawRect(box.adjusted(1, 1, -1, -1))
        if index == self.parent().currentIndex():
            painter.setPen(QPen(ink_of(self.parent()), 2, Qt.PenStyle.DotLine))
            painter.drawRect(box.adjusted(-2, -2, 2, 2))
        painter.restore()


class Gallery(QWidget):
    """It reads its chips only while it is shown. `keys` are those of the objects on the page.

    While any chip is marked, the page keeps its objects, and only their size follows the window.
    """

    def __init__(self, review: ReviewBox) -> None:
        super().__init__()
        self._review, self.chips, self.keys = review, Chips(self), list[int]()
        self._needs_pictures = True
        self.view, self.hint = QListWidget(), plain_label()
        self.painter = _ChipPainter(self.view)
        self.painter.close_ups = []
        self.view.setItemDelegate(self.painter)
        self.view.setViewMode(QListView.ViewMode.IconMode)
        self.view.setMovement(QListView.Movement.Static)
        self.view.setResizeMode(QListView.ResizeMode.Adjust)
        self.view.setSelectionMode(QAbstractItemView.SelectionMode.MultiSelection)
        self.view.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.view.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.view.currentRowChanged.connect(self._point_out)
        KeyFilter(self.view, self._obey)
        self._refill = QTimer(self, singleShot=True, timeout=self._fill)
        row, layout = QHBoxLayout(), QVBoxLayout(self)
        self.buttons = command_buttons(_BUTTONS, row, self._obey)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.setSpacing(3)
        layout.addWidget(self.view, 1)
        layout.addLayout(row)
        layout.addWidget(self.hint)
        self.hint.setText("Mark chips with a click or Space. U undoes, G leaves.")
        review.changed.connect(self._refill.start)
        review.reread.connect(self._forget)
        review.rasters.restyled.connect(self._start_over)

    @property
    def is_busy(self) -> bool:
        return bool(self._refill.isActive()) or self.chips.worker.is_busy

    @property
    def rows(self) -> list[int]:
        """Those of the review's list that are on the page."""
        return list(self._rows_by_key().values()) if self.isVisible() else []

    def _rows_by_key(self) -> dict[int, int]:
        queue = self._review.queue
        rows = zip(self.keys, map(queue.row_of, self.keys)) if queue else ()
        return {key: row for key, row in rows if row is not None}

    @property
    def _marked(self) -> set[int]:
        return {self.keys[index.row()] for index in self.view.selectedIndexes()}

    def showEvent(self, event: Any) -> None:
        self._start_over()

    def hideEvent(self, event: Any) -> None:
        self.chips.rest()

    def resizeEvent(self, event: Any) -> None:
        self._refill.start()

    def _start_over(self) -> None:
        self._needs_pictures = True
        self._refill.start()

    def _forget(self) -> None:
        """The same keys may now be those of other objects."""
        self.view.clear()
        self.keys = []

    def _make_room(self, least: int) -> int:
        """Size the chips so that at least so many fit. Returns how many do."""
        room, usual = self.view.maximumViewportSize(), _LINES * self.fontMetrics().height()
        # A change is shown at both dates.
        dates = 1 + (further_fields_of(self._review.layer) is FIELDS_OF_CHANGE)
        lengths = ((room.width() - 2) // dates, room.height() - 2)
        side = max(min(length // max(round((length + 2) / usual), 1) for length in lengths), 1)
        while (count := math.prod(length // side for length in lengths)) < least and side > 1:
            side -= 1
        self.view.setGridSize(QSize(dates * side, side))
        return count

    def _fill(self) -> None:
        if not self.isVisible():
            return
        review, queue, marked = self._review, self._review.queue, self._marked
        waiting = queue.open_rows() if queue else np.zeros(0, int)
        rows = self._rows_by_key() if marked else {}
        page = {key: row for key, row in rows.items() if row in waiting}
        held = list(page.values()) if marked & page.keys() else []
        count = self._make_room(len(held))
        objects = queue.objects(held or waiting[:count]) if queue else Catalog.joined([])
        if (keys := objects.ids.tolist()) != self.keys:
            self.view.clear()
            self.keys, self.painter.close_ups = keys, [None] * len(keys)
            self.view.addItems([""] * len(keys))
            for index, key in enumerate(keys):
                self.view.item(index).setSelected(key in marked)
            self.view.setCurrentRow(0, self.view.selectionModel().SelectionFlag.NoUpdate)
        elif not self._needs_pictures:
            return
        self._needs_pictures = False
        if not keys:
            return
        finder = review.finder()

        def work(look: Look, monitor: Monitor) -> list[CloseUp | None]:
            found: dict[int, CloseUp] = {}
            for rasters, in_image in finder.by_image(objects, monitor):
                # From the top down, as a JPEG is decoded.
                for record in in_image.take(np.argsort(in_image.numbers("peak_row"))):
                    monitor.check()
                    with suppress(RxError):
                        shown = look(rasters, record)
                        if record.before:
                            shown = self.chips.views.with_others(shown, record, finder, monitor)
                        found[record.id] = shown
            return list(map(found.get, keys))

        images = (rasters.image for rasters in finder.known.values())
        self.chips.start(images, work, self._take, review.problem.emit)

    def _take(self, close_ups: list[CloseUp | None]) -> None:
        if len(close_ups) == len(self.keys):
            self.painter.close_ups = close_ups
            self.view.viewport().update()

    def _point_out(self, index: int) -> None:
        queue = self._review.queue
        row = queue.row_of(self.keys[index]) if queue and 0 <= index < len(self.keys) else None
        if row is not None:
            self._review.list.go_to(row)

    def _obey(self, command: str) -> None:
        verdict, category = self._review.verdict_of(command)
        if not (verdict or command == "enter"):
            self._review.obey("focus" if command.isdigit() else command)
            return
        rows, marked = self._rows_by_key(), self._marked
        if command == "enter":
            verdicts = {key: CONFIRMED if key in marked else REJECTED for key in self.keys}
        else:
            current = self.keys[self.view.currentRow() :][:1] if self.view.currentRow() >= 0 else []
            verdicts = dict.fromkeys(marked or current, verdict)
        # What is not pictured yet must not be judged unseen.
        pictured = {key for key, close_up in zip(self.keys, self.painter.close_ups) if close_up}
        seen = {rows[key]: verdicts[key] for key in verdicts if key in pictured and key in rows}
        if seen and not self._refill.isActive():
            self._review.judge(seen, category)
