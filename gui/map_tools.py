"""What the mouse does on the map: choosing an object, and drawing one."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsCsException,
    QgsExpression,
    QgsFeatureRequest,
    QgsGeometry,
    QgsPointXY,
    QgsRectangle,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.gui import QgsMapCanvas, QgsMapTool, QgsRubberBand
from qgis.PyQt.QtCore import QEvent, QObject, QPoint, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor

from ..algorithms.support.styles import ONLY_IMAGE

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
                self.clicked.emit(
                    self._canvas.getCoordinateTransform().toMapCoordinates(event.pos())
                )
        return False

    def object_at(self, layer: QgsVectorLayer, point: QgsPointXY) -> int | None:
        """The id of the nearest, and of equally near ones the smallest."""
        settings, side = self._canvas.mapSettings(), 2 * _MISS * self._canvas.mapUnitsPerPixel()
        try:
            box = settings.mapToLayerCoordinates(
                layer, QgsRectangle.fromCenterAndSize(point, side, side)
            )
        except QgsCsException:
            return None
        request = QgsFeatureRequest(box).setFlags(QgsFeatureRequest.Flag.ExactIntersect)
        for field, variable in ONLY_IMAGE.items():
            if value := self._canvas.expressionContextScope().variable(variable):
                test = QgsExpression.createFieldEqualityExpression(field, value)
                request.combineFilterExpression(test)
        middle = QgsGeometry.fromPointXY(box.center())
        near = [
            (own.geometry().distance(middle), own.geometry().area(), own.id())
            for own in layer.getFeatures(request)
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
            reach = max(own.distance(points[0]) for own in points)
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
