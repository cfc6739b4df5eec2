"""Objects' close-ups, read off the main thread, and drawn as the map draws their image."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Callable

import numpy as np
from qgis.core import QgsProject, QgsRasterPipe, QgsRectangle
from qgis.PyQt.QtCore import QLineF, QObject, QRectF
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen

from ..core import Monitor
from ..core.catalog.catalog import Record
from ..core.catalog.close_ups import CloseUp, ImageView, ImageViews
from ..core.catalog.images import Raster, Rasters
from .worker import Worker

_OUTLINE = QColor("#00e5ff")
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
        layers = {own: QgsProject.instance().mapLayer(own.key) for own in self._wanted if own}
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
    image = pipe.last().block(1, extent, window.width, window.height).image()
    if image.isNull():
        return close_up
    image = image.convertToFormat(QImage.Format.Format_RGBA8888)
    pixels = np.frombuffer(image.constBits().asstring(4 * window.size), np.uint8)
    return replace(close_up, picture=pixels.reshape(*window.shape, 4))


def draw_chip(painter: QPainter, box: QRectF, close_up: CloseUp) -> None:
    size, data = len(close_up.picture), close_up.picture.tobytes()
    painter.save()
    painter.translate(box.bottomLeft() if close_up.south_up else box.topLeft())
    painter.scale(box.width() / size, box.height() / size * (-1 if close_up.south_up else 1))
    painter.drawImage(0, 0, QImage(data, size, size, QImage.Format.Format_RGBA8888))
    painter.setPen(QPen(_OUTLINE, 0))
    painter.drawLines([QLineF(*ends) for ends in (close_up.outline + 0.5).reshape(-1, 4).tolist()])
    painter.restore()
