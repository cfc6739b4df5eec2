"""An object's chip, and its spectrum against the background."""

from __future__ import annotations

import math
from itertools import groupby
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QLineF, QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen, QPolygonF, QTextOption
from qgis.PyQt.QtWidgets import QWidget

from ..core import Monitor
from ..core.review.close_ups import CloseUp, Lens
from ..core.review.rasters import Raster
from ..core.review.records import Record
from .worker import Worker

_OUTLINE, _OBJECT, _RANGE = QColor("#00e5ff"), QColor("#e53935"), QColor(140, 140, 140, 100)
_CENTRED = Qt.AlignmentFlag.AlignCenter


class CloseUpView(QWidget):
    """Shows `close_up`, or else `message`."""

    def __init__(self) -> None:
        super().__init__()
        self.close_up: CloseUp | None = None
        self.message = ""
        self._lens: Lens | None = None
        self._wanted: tuple[Raster, Raster | None] | None = None
        self.worker = Worker(self, self._close_lens)
        self.setFixedHeight(13 * self.fontMetrics().height())

    def look_at(self, record: Record, image: Raster, scores: Raster | None) -> None:
        def work(monitor: Monitor) -> CloseUp:
            if self._lens is None or self._lens.rasters != (image, scores):
                self._close_lens()
                # Not cancelled by the next object, which would have to start over.
                while_wanted = Monitor(progress=lambda _: self._wanted == (image, scores))
                self._lens = Lens(image, scores, while_wanted)
            return self._lens.look(record)

        self._wanted = (image, scores)
        # The last object's picture must not be judged in place of this one's.
        self._show(None, "Reading…")
        self.worker.start(work, self._show, lambda message: self._show(None, message))

    def say(self, message: str) -> None:
        """In place of a picture. The image is closed until the next one."""
        self._wanted = None
        self._show(None, message)
        self.worker.start(lambda _: self._close_lens(), lambda _: None, lambda _: None)

    def _close_lens(self) -> None:
        if self._lens is not None:
            self._lens.close()
            self._lens = None

    def _show(self, close_up: CloseUp | None, message: str = "") -> None:
        self.close_up, self.message = close_up, message
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter, whole = QPainter(self), QRectF(self.rect())
        line = self.fontMetrics().height()
        if self.close_up is None:
            _write(painter, whole, self.message, _CENTRED)
        else:
            side = min(whole.height() - 2 * line - 4, whole.width() * 0.48)
            _draw_chip(painter, QRectF(0, 0, side, side), self.close_up)
            why = QRectF(0, side + 4, whole.width(), whole.height() - side - 4)
            _write(painter, why, self.close_up.why, Qt.AlignmentFlag.AlignLeft)
            _draw_spectrum(
                painter, QRectF(side + 8, 0, whole.width() - side - 8, side), self.close_up
            )
        painter.end()


def _write(painter: QPainter, box: QRectF, text: str, alignment: Any) -> None:
    painter.drawText(box, text, QTextOption(alignment))


def _draw_chip(painter: QPainter, box: QRectF, close_up: CloseUp) -> None:
    size, data = len(close_up.picture), close_up.picture.tobytes()
    painter.save()
    painter.translate(box.bottomLeft() if close_up.south_up else box.topLeft())
    painter.scale(box.width() / size, box.height() / size * (-1 if close_up.south_up else 1))
    painter.drawImage(0, 0, QImage(data, size, size, QImage.Format.Format_RGBA8888))
    painter.setPen(QPen(_OUTLINE, 0))
    painter.drawLines(
        [QLineF(*ends) for ends in (close_up.chip.outline + 0.5).reshape(-1, 4).tolist()]
    )
    painter.restore()


def _draw_spectrum(painter: QPainter, box: QRectF, close_up: CloseUp) -> None:
    axis, reason, ink = close_up.axis, close_up.chip.reason, painter.pen().color()
    font = painter.font()
    font.setPointSizeF(max(0.8 * font.pointSizeF(), 6))
    painter.setFont(font)
    line = painter.fontMetrics().height()
    plot = box.adjusted(3, 3 * line + 3, -3, -line - 3)
    spectra = (
        close_up.background.low,
        close_up.background.high,
        reason.surroundings,
        reason.spectrum,
    )
    x, *values = axis.lines(*spectra)
    first, last, bottom = axis.x.min(), axis.x.max(), np.min(spectra)
    across = plot.left() + plot.width() * (
        (x - first) / (last - first) if last > first else 0.5 + 0 * x
    )
    up = plot.height() / (np.ptp(spectra) or 1.0)
    low, high, around, own = (
        _pieces(across, plot.bottom() - (spectrum - bottom) * up) for spectrum in values
    )
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(QPen(_RANGE, 6) if len(x) == 1 else QPen(Qt.PenStyle.NoPen))
    painter.setBrush(_RANGE)
    for lower, upper in zip(low, high):
        painter.drawPolygon(QPolygonF([*lower, *reversed(upper)]))
    for pieces, pen in ((around, QPen(ink, 1, Qt.PenStyle.DashLine)), (own, QPen(_OBJECT, 1.8))):
        for points in pieces:
            painter.setPen(pen)
            painter.drawPolyline(QPolygonF(points))
            painter.setPen(QPen(pen.color(), 4))
            painter.drawPoints(QPolygonF(points if axis.few else []))
    keys = (
        ("— Object", _OBJECT),
        ("- - Surroundings", ink),
        ("■ Background", QColor(130, 130, 130)),
    )
    for row, (text, colour) in enumerate(keys):
        painter.setPen(colour)
        _write(painter, box.adjusted(0, row * line, 0, 0), text, Qt.AlignmentFlag.AlignLeft)
    painter.setPen(ink)
    ends, sides = box.adjusted(0, box.height() - line, 0, 0), Qt.AlignmentFlag
    label = "{:.0f} nm" if axis.by_wavelength else "Band {:.0f}"
    _write(painter, ends, label.format(first), sides.AlignLeft)
    _write(painter, ends, label.format(last), sides.AlignRight)
    _write(
        painter,
        box.adjusted(0, 2 * line, 0, 0),
        f"{float(f'{np.max(spectra):.3g}'):g}",
        sides.AlignRight,
    )


def _pieces(x: np.ndarray, y: np.ndarray) -> list[list[QPointF]]:
    """A line, broken at NaN."""
    runs = groupby(zip(x.tolist(), y.tolist()), lambda point: math.isnan(point[0]))
    return [[QPointF(*point) for point in run] for is_gap, run in runs if not is_gap]
