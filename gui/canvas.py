"""What the panel draws on the map, and what the mouse does there. None of it joins the project."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsCsException,
    QgsExpression,
    QgsFeatureRequest,
    QgsGeometry,
    QgsMapRendererParallelJob,
    QgsMapSettings,
    QgsPointXY,
    QgsProject,
    QgsRectangle,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.gui import QgsMapCanvas, QgsMapCanvasItem, QgsMapTool, QgsRubberBand
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent, QObject, QPoint, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QImage

from ..algorithms.support import styles
from ..algorithms.support.styles import ONLY_IMAGE
from ..algorithms.support.vector_layers import geometry_of
from ..core.catalog.catalog import Record

# The view is this many times as large as an object, and at least this many pixels of the image.
_ZOOM, _FEWEST_PIXELS = 4, 100


def frame_on(canvas: QgsMapCanvas, colour: QColor, width: int) -> QgsRubberBand:
    """For polygons without a fill."""
    band = QgsRubberBand(canvas, QgsWkbTypes.GeometryType.PolygonGeometry)
    band.setStrokeColor(colour)
    band.setFillColor(QColor(0, 0, 0, 0))
    band.setWidth(width)
    return band


class Spotlight:
    """Marks the chosen object or a cell, and zooms to it."""

    def __init__(self, canvas: QgsMapCanvas) -> None:
        self._canvas, self._band = canvas, frame_on(canvas, QColor("#ffffff"), 2)
        self._band.setSecondaryStrokeColor(QColor(0, 0, 0, 140))

    def move_to(self, layer: QgsVectorLayer, record: Record, zooms: bool) -> None:
        view, box = _view_of(record, _ZOOM, _FEWEST_PIXELS), geometry_of(record.wkb).boundingBox()
        # A frame leaves the outline, and with it the verdict's colour, in view.
        frame = QgsGeometry.fromRect(box.buffered(view.width() / 30))
        self._show(layer, frame if record.wkb else None, view, zooms)

    def dim_around(self, layer: QgsVectorLayer, cell: Record, pixels: int) -> None:
        """And zoom to the cell, with at least so many pixels of its image in view."""
        view = _view_of(cell, 1.1, 1.1 * pixels)
        around = QgsGeometry.fromRect(view.buffered(2 * view.width()))
        self._band.setFillColor(QColor(0, 0, 0, 110))
        self._show(layer, around.difference(geometry_of(cell.wkb)), view, True)

    def _show(self, layer: QgsVectorLayer, shape: Any, view: QgsRectangle, zooms: bool) -> None:
        self.clear()
        if shape is None:
            return
        try:
            self._band.setToGeometry(shape, layer)
            view = self._canvas.mapSettings().layerExtentToOutputExtent(layer, view)
        except QgsCsException:
            return
        if zooms:
            self._canvas.setExtent(view)
            self._canvas.refresh()

    def clear(self) -> None:
        self._band.reset(QgsWkbTypes.GeometryType.PolygonGeometry)

    def remove(self) -> None:
        self._canvas.scene().removeItem(self._band)


def _view_of(record: Record, zoom: float, fewest_pixels: float) -> QgsRectangle:
    geometry, pixels = geometry_of(record.wkb), record.number("pixels")
    box, pixel = geometry.boundingBox(), (abs(geometry.area() / pixels) ** 0.5 if pixels else 0)
    side = max(zoom * box.width(), zoom * box.height(), fewest_pixels * pixel)
    return QgsRectangle.fromCenterAndSize(box.center(), side, side)


class _Overlay(QgsMapCanvasItem):
    image = QImage()

    def paint(self, painter: Any, option: Any = None, widget: Any = None) -> None:
        # An item's bounds have a margin of one pixel.
        painter.drawImage(self.boundingRect().adjusted(1, 1, -1, -1), self.image)


class ThresholdPreview(QObject):
    """Draws a score layer's flagged pixels over the map, whether or not that layer is shown."""

    def __init__(self, canvas: QgsMapCanvas, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas, self._overlay = canvas, _Overlay(canvas)
        self._key, self._threshold = "", 0.0
        self._job: QgsMapRendererParallelJob | None = None
        self._is_stale = False
        canvas.renderStarting.connect(self._render)

    @property
    def is_busy(self) -> bool:
        return self._job is not None

    def show(self, layer_id: str, threshold: float) -> None:
        self._key, self._threshold = layer_id, threshold
        self._render()

    def hide(self) -> None:
        self._key = ""
        self._overlay.hide()
        if self._job is not None:
            job, self._job = self._job, None
            job.finished.disconnect(self._rendered)
            job.cancel()

    def remove(self) -> None:
        self.hide()
        self._canvas.renderStarting.disconnect(self._render)
        self._canvas.scene().removeItem(self._overlay)

    def _render(self) -> None:
        layer, self._is_stale = QgsProject.instance().mapLayer(self._key), True
        if layer is None or self._job is not None:
            return
        settings = QgsMapSettings(self._canvas.mapSettings())
        settings.setLayers([layer])
        style = styles.document(styles.threshold_preview(self._threshold))
        settings.setLayerStyleOverrides({self._key: style})
        settings.setBackgroundColor(QColor(0, 0, 0, 0))
        self._job, self._is_stale = QgsMapRendererParallelJob(settings), False
        self._job.finished.connect(self._rendered)
        self._job.start()

    def _rendered(self) -> None:
        job, self._job = self._job, None
        if job is None:
            return
        self._overlay.image = job.renderedImage()
        # Not the visible extent, which is larger on a rotated map.
        settings, size = job.mapSettings(), job.mapSettings().outputSize()
        corner, step = settings.mapToPixel().toMapCoordinates(0, 0), settings.mapUnitsPerPixel()
        left, top = corner.x(), corner.y()
        covered = QgsRectangle(left, top - step * size.height(), left + step * size.width(), top)
        self._overlay.setRect(covered)
        self._overlay.show()
        self._overlay.update()
        # It is still sending this signal.
        sip.transferto(job, None)
        job.deleteLater()
        if self._is_stale:
            self._render()


# In pixels of the screen: how far a click may slip, and how far it may miss an outline.
_SLIP, _MISS = 4, 5


class Picker(QObject):
    """Hears clicks under any of QGIS's tools that does not draw, and leaves them to it."""

    clicked = pyqtSignal(QgsPointXY)

    def __init__(self, canvas: QgsMapCanvas, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas, self._pressed = canvas, QPoint()
        canvas.viewport().installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.MouseButtonPress:
            self._pressed = event.pos()
        elif event.type() == QEvent.Type.MouseButtonRelease:
            tool = self._canvas.mapTool()
            draws = isinstance(tool, Pen) or (tool and tool.flags() & QgsMapTool.Flag.EditTool)
            is_click = (event.pos() - self._pressed).manhattanLength() <= _SLIP
            if is_click and event.button() == Qt.MouseButton.LeftButton and not draws:
                to_map = self._canvas.getCoordinateTransform().toMapCoordinates
                self.clicked.emit(to_map(event.pos()))
        return False

    def object_at(self, layer: QgsVectorLayer, point: QgsPointXY) -> int | None:
        """The id of the nearest, and of equally near ones the smallest."""
        settings, side = self._canvas.mapSettings(), 2 * _MISS * self._canvas.mapUnitsPerPixel()
        try:
            box = QgsRectangle.fromCenterAndSize(point, side, side)
            box = settings.mapToLayerCoordinates(layer, box)
        except QgsCsException:
            return None
        request = QgsFeatureRequest(box).setFlags(QgsFeatureRequest.Flag.ExactIntersect)
        for field, variable in ONLY_IMAGE.items():
            if value := self._canvas.expressionContextScope().variable(variable):
                test = QgsExpression.createFieldEqualityExpression(field, value)
                request.combineFilterExpression(test)
        middle = QgsGeometry.fromPointXY(box.center())
        near = [
            (feature.geometry().distance(middle), feature.geometry().area(), feature.id())
            for feature in layer.getFeatures(request)
        ]
        return int(min(near)[2]) if near else None


class Pen(QgsMapTool):
    """`drawn` has the points of a drag, or the one of a click, in the map's CRS."""

    drawn = pyqtSignal(list)
    dropped = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(canvas)
        self._points: list[QgsPointXY] = []
        self._band = QgsRubberBand(canvas, QgsWkbTypes.GeometryType.LineGeometry)
        self._band.setColor(QColor("#ffd600"))
        self._band.setWidth(2)
        self.setCursor(Qt.CursorShape.CrossCursor)

    def canvasPressEvent(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._points = [event.mapPoint()]
            self._band.addPoint(event.mapPoint())

    def canvasMoveEvent(self, event: Any) -> None:
        if self._points:
            self._points.append(event.mapPoint())
            self._band.addPoint(event.mapPoint())

    def canvasReleaseEvent(self, event: Any) -> None:
        points = [*self._points, event.mapPoint()]
        self._wipe()
        if event.button() == Qt.MouseButton.RightButton:
            self.dropped.emit()
        elif len(points) > 1:
            reach = max(point.distance(points[0]) for point in points)
            is_click = reach <= _SLIP * self.canvas().mapUnitsPerPixel()
            self.drawn.emit(points[:1] if is_click else points)

    def keyPressEvent(self, event: Any) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self.dropped.emit()

    def deactivate(self) -> None:
        self._wipe()
        super().deactivate()

    def remove(self) -> None:
        self.canvas().scene().removeItem(self._band)

    def _wipe(self) -> None:
        self._points = []
        self._band.reset(QgsWkbTypes.GeometryType.LineGeometry)
