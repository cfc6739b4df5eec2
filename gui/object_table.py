"""The list of objects, and its keys."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import QAbstractTableModel, QEvent, QModelIndex, QSize, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QKeySequence
from qgis.PyQt.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from ..core.objects.verdicts import CONFIRMED, REJECTED
from ..core.review.queue import Entry

_TITLES = ("Rank", "Conf.", "Length", "Verdict", "Note")
_TINTS = {CONFIRMED: QColor(0, 200, 83, 70), REJECTED: QColor(255, 82, 82, 60)}
_COMMANDS = {
    Qt.Key.Key_Y: "confirm",
    Qt.Key.Key_N: "reject",
    Qt.Key.Key_U: "undo",
    Qt.Key.Key_Return: "note",
    Qt.Key.Key_Enter: "note",
}


class _Model(QAbstractTableModel):
    entries: list[Entry]

    def rowCount(self, parent: Any = None) -> int:
        return 0 if parent is not None and parent.isValid() else len(self.entries)

    def columnCount(self, parent: Any = None) -> int:
        return len(_TITLES)

    def headerData(
        self, section: int, orientation: Any, role: Any = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        is_title = orientation == Qt.Orientation.Horizontal and role == Qt.ItemDataRole.DisplayRole
        return _TITLES[section] if is_title else None

    def data(self, index: QModelIndex, role: Any = Qt.ItemDataRole.DisplayRole) -> Any:
        entry = self.entries[index.row()]
        if role == Qt.ItemDataRole.BackgroundRole:
            return _TINTS.get(entry.verdict)
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        metres = entry.length_m
        length = f"{metres:,.{int(metres < 10)}f} m" if isinstance(metres, (int, float)) else ""
        rank = index.row() + 1 if entry.rank is None else entry.rank
        sure = f"{entry.confidence:.2f}" if isinstance(entry.confidence, float) else ""
        return str((rank, sure, length, entry.verdict, entry.note or "")[index.column()])


class ObjectTable(QTableView):
    """`commanded` gives "confirm", "reject", "undo" or "note"."""

    chosen = pyqtSignal()
    commanded = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__()
        self._model = _Model(self)
        self._model.entries = []
        self.setModel(self._model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setTabKeyNavigation(False)
        self.setShowGrid(False)
        self.setWordWrap(False)
        rows, columns, metrics = self.verticalHeader(), self.horizontalHeader(), self.fontMetrics()
        rows.hide()
        rows.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        rows.setMinimumSectionSize(metrics.height())
        rows.setDefaultSectionSize(metrics.height() + 4)
        columns.setStretchLastSection(True)
        columns.setHighlightSections(False)
        columns.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        for column, widest in enumerate(("00000", "Conf.", "00,000 m", CONFIRMED)):
            self.setColumnWidth(column, metrics.horizontalAdvance(widest) + 12)
        self.selectionModel().currentRowChanged.connect(lambda *_: self.chosen.emit())

    @property
    def row(self) -> int | None:
        return self.currentIndex().row() if self.currentIndex().isValid() else None

    def list_entries(self, entries: list[Entry]) -> None:
        """The list is shared, so after a change to it only `go_to` or `redraw` is needed."""
        self._model.beginResetModel()
        self._model.entries = entries
        self._model.endResetModel()

    def go_to(self, row: int) -> None:
        self.setCurrentIndex(self._model.index(row, 0))
        self.scrollTo(self.currentIndex(), QAbstractItemView.ScrollHint.PositionAtCenter)
        self.redraw()

    def sizeHint(self) -> QSize:
        """A few rows. It takes whatever room is left."""
        return QSize(0, 7 * self.fontMetrics().height())

    def redraw(self) -> None:
        self.viewport().update()

    def event(self, event: Any) -> bool:
        # Or QGIS's own shortcuts would take these keys.
        if event.type() == QEvent.Type.ShortcutOverride and _command_of(event):
            event.accept()
            return True
        return bool(super().event(event))

    def keyPressEvent(self, event: Any) -> None:
        command = _command_of(event)
        if not command:
            super().keyPressEvent(event)
        # A key that is held would judge objects unseen.
        elif not event.isAutoRepeat():
            self.commanded.emit(command)

    def keyboardSearch(self, text: str) -> None:
        """A stray key must not jump to another object."""


def _command_of(event: Any) -> str:
    if event.matches(QKeySequence.StandardKey.Undo):
        return "undo"
    held = Qt.KeyboardModifier
    is_plain = not event.modifiers() & (held.ControlModifier | held.AltModifier | held.MetaModifier)
    return _COMMANDS.get(event.key(), "") if is_plain else ""
