"""The list of objects."""

from __future__ import annotations

import math
from typing import Any

from qgis.PyQt.QtCore import QAbstractTableModel, QModelIndex, QSize, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from ..core.catalog.fields import CONFIRMED, DUPLICATE, REJECTED, UNSURE
from ..core.review.queue import ReviewQueue

_TITLES = ("Rank", "Chance", "Length", "Verdict", "Note")
_TINTS = {CONFIRMED: QColor(0, 200, 83, 70), REJECTED: QColor(255, 82, 82, 60)}
_TINTS |= {UNSURE: QColor(255, 179, 0, 70), DUPLICATE: QColor(128, 128, 128, 60)}


class _Model(QAbstractTableModel):
    queue: ReviewQueue | None = None
    count = 0

    def recount(self) -> None:
        count = self.queue.count if self.queue else 0
        if count > self.count:
            self.beginInsertRows(QModelIndex(), self.count, count - 1)
            self.count = count
            self.endInsertRows()
        elif count < self.count:
            self.beginResetModel()
            self.count = count
            self.endResetModel()

    def rowCount(self, parent: Any = None) -> int:
        return 0 if parent is not None and parent.isValid() else self.count

    def columnCount(self, parent: Any = None) -> int:
        return len(_TITLES)

    def headerData(
        self, section: int, orientation: Any, role: Any = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        is_title = orientation == Qt.Orientation.Horizontal and role == Qt.ItemDataRole.DisplayRole
        return _TITLES[section] if is_title else None

    def data(self, index: QModelIndex, role: Any = Qt.ItemDataRole.DisplayRole) -> Any:
        is_known = role in (Qt.ItemDataRole.BackgroundRole, Qt.ItemDataRole.DisplayRole)
        if not is_known or self.queue is None or (row := index.row()) >= self.queue.count:
            return None
        record = self.queue.record(row)
        if role == Qt.ItemDataRole.BackgroundRole:
            return _TINTS.get(record.verdict)
        metres, chance = record.number("length_m"), self.queue.chances([row])[0]
        length = "" if metres is None else f"{metres:,.{int(metres < 10)}f} m"
        sure = "" if math.isnan(chance) or record.verdict else f"{chance:.0%}"
        rank = record.text("rank") or str(row + 1)
        verdict = (record.verdict == CONFIRMED and record.text("category")) or record.verdict
        return (rank, sure, length, verdict, record.text("note"))[index.column()]


class ObjectTable(QTableView):
    chosen = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._model = _Model(self)
        self.setModel(self._model)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setTabKeyNavigation(False)
        # The dark theme chooses in green, which here means confirmed.
        self.setStyleSheet("QTableView::item:selected { background: #1e6fb8; color: white }")
        self.setShowGrid(False)
        self.setWordWrap(False)
        rows, columns, metrics = self.verticalHeader(), self.horizontalHeader(), self.fontMetrics()
        rows.hide()
        rows.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        rows.setMinimumSectionSize(metrics.height())
        rows.setDefaultSectionSize(metrics.height() + 2)
        columns.setStretchLastSection(True)
        columns.setHighlightSections(False)
        columns.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        for column, widest in enumerate(("00000", "Chance", "00,000 m", CONFIRMED)):
            self.setColumnWidth(column, metrics.horizontalAdvance(widest) + 12)
        self.selectionModel().currentRowChanged.connect(lambda *_: self.chosen.emit())

    @property
    def row(self) -> int | None:
        return self.currentIndex().row() if self.currentIndex().isValid() else None

    def list_entries(self, queue: ReviewQueue | None) -> None:
        self._model.beginResetModel()
        self._model.queue, self._model.count = queue, queue.count if queue else 0
        self._model.endResetModel()

    def go_to(self, row: int) -> None:
        self.setCurrentIndex(self._model.index(row, 0))
        self.scrollTo(self.currentIndex(), QAbstractItemView.ScrollHint.PositionAtCenter)

    def sizeHint(self) -> QSize:
        """A few rows. It takes whatever room is left."""
        return QSize(0, 7 * self.fontMetrics().height())

    def refresh(self) -> None:
        """After the queue's entries changed. There may be more of them, or fewer."""
        self._model.recount()
        self.viewport().update()
