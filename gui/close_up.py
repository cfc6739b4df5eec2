"""Objects' close-ups: read off the main thread, and drawn with their spectra."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Callable

import numpy as np
from qgis.core import QgsProject, QgsRasterPipe, QgsRectangle
from qgis.PyQt.QtCore import QByteArray, QLineF, QObject, QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen, QTextOption
from qgis.PyQt.QtSvg import QSvgRenderer
from qgis.PyQt.QtWidgets import QWidget

from ..core import Monitor
from ..core.catalog.catalog import Record
from ..core.catalog.close_ups import CloseUp, ImageView, ImageViews
from ..core.catalog.images import Raster, RasterFinder, Rasters
from ..core.reports.figures import MARK, spectrum_plot
from .widgets import ink_of
from .worker import Worker

Look = Callable[[Rasters, Record], CloseUp]


class Chips(QObject):
    """It keeps the last images open, until it is told to `rest`. Only `work` may use `views`."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.views, self._wanted = ImageViews(), set[Any]()
        self.worker = Worker(self, self.views.close)

    def start(
        self,
        images: Iterable[Raster | None],
        work: Callable[[Look, Monitor], Any],
        done: Callable[[Any], None],
        failed: Callable[[str], None],
    ) -> None:
        """`work` gets the means to look at objects. These `images` have their layers' styles."""
        self._wanted = wanted = set(images)
        layers = {one: QgsProject.instance().mapLayer(one.key) for one in wanted if one}
        pipes = {k: _pipe_of(v) for k, v in layers.items() if v and v.isValid() and v.renderer()}

        def look(rasters: Rasters, record: Record) -> CloseUp:
            # Opening is not cancelled by the next object, which would have to start over.
            while_wanted = Monitor(progress=lambda _: self._wanted == wanted)
            view = self.views.on(rasters, while_wanted)
            close_up = view.close_up(record)
            pipe = rasters.image and pipes.get(rasters.image)
            return _as_on_the_map(close_up, view, pipe) if pipe else close_up

        self.worker.start(lambda monitor: work(look, monitor), done, failed)

    def rest(self) -> None:
        self._wanted = set()
        self.worker.start(lambda _: self.views.close(), lambda _: None, lambda _: None)


def _pipe_of(layer: Any) -> QgsRasterPipe:
    """A copy of its bands, stretch and colours, for another thread."""
    pipe = QgsRasterPipe()
    filters = (layer.brightnessFilter(), layer.hueSaturationFilter())
    for part in (layer.dataProvider(), layer.renderer(), *filters):
        if part is not None:
            pipe.set(part.clone())
    return pipe


def _as_on_the_map(close_up: CloseUp, view: ImageView, pipe: QgsRasterPipe) -> CloseUp:
    """Unless the layer is on another grid, as when QGIS warps a turned image."""
    grid, window, provider = view.scene.grid, close_up.window, pipe.provider()
    affine, size = grid.affine, (provider.xSize(), provider.ySize())
    if not affine or affine[2] or affine[4] or affine[5] > 0 or size != (grid.width, grid.height):
        return close_up
    corners = grid.to_map(window.outline(1))
    extent = QgsRectangle(*corners.min(axis=0), *corners.max(axis=0))
    image = pipe.last().block(1, extent, side := len(close_up.picture), side).image()
    if image.isNull():
        return close_up
    image = image.convertToFormat(QImage.Format.Format_RGBA8888)
    pixels = np.frombuffer(image.constBits().asstring(4 * side**2), np.uint8)
    return replace(close_up, picture=pixels.reshape(side, side, 4))


def draw_chip(painter: QPainter, box: QRectF, close_up: CloseUp) -> None:
    size, data = len(close_up.picture), close_up.picture.tobytes()
    painter.save()
    painter.translate(box.bottomLeft() if close_up.south_up else box.topLeft())
    painter.scale(box.width() / size, box.height() / size * (-1 if close_up.south_up else 1))
    painter.drawImage(0, 0, QImage(data, size, size, QImage.Format.Format_RGBA8888))
    painter.setPen(QPen(QColor(MARK), 0))
    painter.drawLines([QLineF(*ends) for ends in (close_up.outline + 0.5).reshape(-1, 4).tolist()])
    painter.restore()


_CENTRED, _LEFT = Qt.AlignmentFlag.AlignCenter, Qt.AlignmentFlag.AlignLeft


class CloseUpView(QWidget):
    """Shows `close_up`, or else `message`."""

    def __init__(self) -> None:
        super().__init__()
        self.close_up: CloseUp | None = None
        self.message = ""
        self.chips = Chips(self)
        self.setFixedHeight(9 * self.fontMetrics().height())
        self.setToolTip("The spectra of the peak, its surroundings, and in grey most ground.")

    def look_at(self, record: Record, rasters: Rasters, finder: RasterFinder | None) -> None:
        """With a `finder`, the object's other sightings follow."""

        def show_own(close_up: CloseUp) -> None:
            def failed(why: str) -> None:
                self._show(replace(close_up, why=f"{close_up.why} {why}"))

            self._show(replace(close_up, caption=record.text("source")) if finder else close_up)
            if finder:
                add_others = partial(self.chips.views.with_others, close_up, record, finder)
                self.chips.worker.start(add_others, self._show, failed)

        self.wait()
        say = partial(self._show, None)
        self.chips.start([rasters.image], lambda look, _: look(rasters, record), show_own, say)

    def wait(self) -> None:
        """The last object's picture must not be judged in place of the next one's."""
        self.chips.worker.cancel()
        self._show(None, "Reading…")

    def say(self, message: str) -> None:
        """In place of a picture. The image is closed until the next one."""
        self._show(None, message)
        self.chips.rest()

    def _show(self, close_up: CloseUp | None, message: str = "") -> None:
        self.close_up, self.message = close_up, message
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter, whole = QPainter(self), QRectF(self.rect())
        painter.setPen(ink_of(self))
        if self.close_up is None:
            _write(painter, whole, self.message, _CENTRED)
        else:
            font = painter.font()
            font.setPointSizeF(max(0.8 * font.pointSizeF(), 6))
            painter.setFont(font)
            (_draw_sightings if self.close_up.caption else _draw_one)(painter, whole, self.close_up)
        painter.end()


def _draw_one(painter: QPainter, whole: QRectF, close_up: CloseUp) -> None:
    side = min(whole.height(), whole.width() * 0.48)
    draw_chip(painter, QRectF(0, 0, side, side), close_up)
    beside, why = whole.adjusted(side + 6, 0, 0, 0), 3 * painter.fontMetrics().height()
    _write(painter, beside.adjusted(0, beside.height() - why, 0, 0), close_up.why, _LEFT)
    _draw_spectrum(painter, beside.adjusted(0, 0, 0, -why - 2), close_up)


def _draw_sightings(painter: QPainter, whole: QRectF, close_up: CloseUp) -> None:
    """Side by side, with the spectrum if they leave room."""
    shown, metrics = close_up.side_by_side, painter.fontMetrics()
    step = min(whole.height() - 2 * metrics.height(), whole.width() / len(shown))
    for index, each_date in enumerate(shown):
        draw_chip(painter, box := QRectF(index * step, 0, step - 3, step - 3), each_date)
        caption = metrics.elidedText(each_date.caption, Qt.TextElideMode.ElideLeft, int(step - 3))
        painter.drawText(QPointF(box.left(), box.bottom() + 1 + metrics.ascent()), caption)
    why = metrics.elidedText(close_up.why, Qt.TextElideMode.ElideRight, int(whole.width()))
    painter.drawText(QPointF(0, step + metrics.height() + metrics.ascent()), why)
    left = len(shown) * step
    beside = QRectF(left, 0, whole.width() - left, step + metrics.height())
    if beside.width() > metrics.horizontalAdvance("x" * 18):
        _draw_spectrum(painter, beside, close_up)


def _write(painter: QPainter, box: QRectF, text: str, alignment: Any) -> None:
    painter.drawText(box, text, QTextOption(alignment))


def _draw_spectrum(painter: QPainter, box: QRectF, close_up: CloseUp) -> None:
    font, ink = painter.fontInfo().pixelSize(), painter.pen().color().name()
    plot = spectrum_plot(close_up, box.width(), box.height(), font, ink)
    QSvgRenderer(QByteArray(plot.encode())).render(painter, box)
