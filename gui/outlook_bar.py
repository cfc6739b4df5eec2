"""Found against looked at, and what is still to be expected."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QHBoxLayout, QWidget

from ..core.review.outlook import Outlook
from ..core.review.queue import ReviewQueue
from .notices import plain_label

_FOUND, _EXPECTED = QColor("#00b050"), QColor("#909090")


class _Curve(QWidget):
    outlook: Outlook | None = None

    def paintEvent(self, event: Any) -> None:
        if self.outlook is None:
            return
        found = np.r_[0, self.outlook.found]
        heights = np.r_[found, found[-1] + np.cumsum(self.outlook.ahead)]
        painter, box = QPainter(self), QRectF(self.rect()).adjusted(3, 3, -3, -3)
        painter.fillRect(self.rect(), QColor(128, 128, 128, 40))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        across = np.linspace(box.left(), box.right(), len(heights)).tolist()
        up = (box.bottom() - box.height() * heights / max(heights[-1], 1)).tolist()
        for part, pen in (
            (slice(len(found) - 1, None), QPen(_EXPECTED, 1.5, Qt.PenStyle.DotLine)),
            (slice(len(found)), QPen(_FOUND, 2)),
        ):
            painter.setPen(pen)
            painter.drawPolyline(QPolygonF(list(map(QPointF, across[part], up[part]))))
        painter.end()


class OutlookBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._curve, self.label, line = _Curve(), plain_label(), self.fontMetrics().height()
        self._curve.setFixedSize(4 * line, 2 * line)
        self._curve.setToolTip(
            "Found against looked at, and dotted what is expected. Stop when it has gone flat."
        )
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._curve)
        layout.addWidget(self.label, 1)

    def show_for(self, queue: ReviewQueue | None) -> None:
        outlook = self._curve.outlook = Outlook.of(queue) if queue and queue.count else None
        self.label.setText(f"{outlook.so_far}\n{outlook.to_come}".strip() if outlook else "")
        self._curve.update()
