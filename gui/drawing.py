"""Adding an object that the search missed, and redrawing or splitting one."""

from __future__ import annotations

from contextlib import closing
from statistics import median
from typing import Any

import numpy as np
from qgis.core import QgsCsException, QgsGeometry, QgsPointXY, QgsVectorLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..algorithms.support.layer_settings import wkt_of
from ..algorithms.support.vector_layers import geometry_of
from ..core import Monitor, RxError
from ..core.catalog.catalog import Catalog, Record
from ..core.catalog.close_ups import ImageView
from ..core.catalog.fields import CONFIRMED
from ..core.review.drawn import drawn_objects, outline_of
from .canvas import Pen
from .layers import further_fields_of
from .review_box import ReviewBox
from .worker import Worker

_HINTS = {
    "add": "Click each missed object, or drag round it. Esc ends.",
    "redraw": "Drag round the object, or click its middle. Esc cancels.",
    "split": "Drag a line across the object. Esc cancels.",
}
# A clicked object is taken to be about as large as so many confirmed ones.
_SIZES_ASKED = 20
# A new outline with this overlap, as intersection over union, is an object of the list.
_SAME = 0.5
# Fields of a list of many images, or of changes, that all objects of one image share.
_OF_THE_IMAGE = {"date", "placed_by", "file", "file_hash", "view", "before"}


class Drawing(QObject):
    """`hint` says what to do on the map. Strokes are measured one after another."""

    hint = pyqtSignal(str)

    def __init__(self, canvas: QgsMapCanvas, review: ReviewBox) -> None:
        super().__init__(review)
        self._canvas, self._review, self._pen = canvas, review, Pen(canvas)
        self.mode, self.worker = "", Worker(self)
        self._earlier_tool: Any = None
        self._strokes: list[tuple[str, int | None, list[QgsGeometry]]] = []
        self._pen.drawn.connect(self._drawn)
        self._pen.dropped.connect(self.stop)
        self._pen.deactivated.connect(lambda: self._set_mode(""))
        review.commanded.connect(self._obey)
        review.reread.connect(self._forget)

    def _obey(self, command: str) -> None:
        if command in ("escape", self.mode):
            self.stop()
        elif command in _HINTS and self._review.queue is not None:
            if self._canvas.mapTool() is not self._pen:
                self._earlier_tool = self._canvas.mapTool()
                self._canvas.setMapTool(self._pen)
            self._set_mode(command)

    def _set_mode(self, mode: str) -> None:
        self.mode = mode
        for command in _HINTS:
            self._review.buttons[command].setChecked(command == mode)
        self.hint.emit(_HINTS.get(mode, ""))

    def stop(self) -> None:
        if self._canvas.mapTool() is self._pen:
            self._canvas.unsetMapTool(self._pen)
            if self._earlier_tool is not None and not sip.isdeleted(self._earlier_tool):
                self._canvas.setMapTool(self._earlier_tool)
            self._review.take_focus()

    def _forget(self) -> None:
        self.worker.cancel()
        self._strokes.clear()
        self.stop()

    def _drawn(self, points: list[QgsPointXY]) -> None:
        review, mode, settings = self._review, self.mode, self._canvas.mapSettings()
        review.take_focus()
        key = review.chosen.id if review.chosen else None
        try:
            points = [settings.mapToLayerCoordinates(review.layer, point) for point in points]
            if mode != "add" and key is None:
                raise RxError("Choose an object first.")
            if mode == "split":
                shapes = _pieces(review.layer.getFeature(key).geometry(), points)
            else:
                shapes = [_shape(points)]
        except (RxError, QgsCsException) as error:
            review.problem.emit(str(error))
            return
        if mode != "add":
            self.stop()
        self._strokes.append((mode, key, shapes))
        if not self.worker.is_busy:
            self._measure()

    def _measure(self) -> None:
        review, queue = self._review, self._review.queue
        if not self._strokes or queue is None:
            return
        mode, key, shapes = self._strokes.pop(0)
        rasters, references = review.rasters.rasters, review.references(queue)
        crs, row = wkt_of(review.layer.crs()), queue.row_of(key)
        encoded = [bytes(shape.asWkb()) for shape in shapes]
        if mode == "add" or row is None:
            shared: dict[str, Any] = dict.fromkeys(further_fields_of(review.layer))
            names = ["source", "recipe", "path", *(shared.keys() & _OF_THE_IMAGE)]
            shared |= {name: first[name] for first in references.first(1) for name in names}
            shared |= {"sightings": 1} if shared.get("file") else {}
            old = Record(shared | {"status": CONFIRMED}, crs=crs)
        else:
            old = queue.record(row)
        sizes = queue.objects(np.flatnonzero(queue.labels > 0)[:_SIZES_ASKED]).numbers("pixels")
        usual = median(sizes[sizes > 0].tolist() or [0])

        def work(monitor: Monitor) -> Catalog:
            with closing(ImageView.open(rasters, monitor, with_scores=True)) as view:
                outlines = [outline_of(view, shape, crs, usual) for shape in encoded]
                if mode == "split":
                    # A sliver without a pixel of its own takes one of its neighbour's.
                    outlines[1:] = [piece.without(outlines[0]) for piece in outlines[1:]]
                outlines = [outline for outline in outlines if outline.pixels]
                if len(outlines) < (2 if mode == "split" else 1):
                    raise RxError("That leaves a part without a pixel. Draw it again.")
                return drawn_objects(view, outlines, old, references, monitor)

        def done(drawn: Catalog) -> None:
            if mode != "add" and key is not None:
                drawn["uid"][0] = old.text("uid") or drawn["uid"][0]
                # The parts of a split object are each to be judged on their own.
                review.replace(key, drawn, keeps_verdict=mode == "redraw")
            elif (twin := queue.row_of(_twin_of(drawn.record(0), review.layer))) is not None:
                review.confirm_in_place(twin)
            else:
                review.add(drawn)
            self._measure()

        def failed(message: str) -> None:
            review.problem.emit(message)
            self._measure()

        self.worker.start(work, done, failed)

    def shut_down(self) -> None:
        self._forget()
        self._pen.remove()
        sip.delete(self._pen)


def _twin_of(record: Record, layer: QgsVectorLayer) -> int | None:
    outline = geometry_of(record.wkb)
    for feature in layer.getFeatures(outline.boundingBox()):
        shared = outline.intersection(feature.geometry()).area()
        if shared >= _SAME * (outline.area() + feature.geometry().area() - shared):
            return int(feature.id())
    return None


def _shape(points: list[QgsPointXY]) -> QgsGeometry:
    if len(points) == 1:
        return QgsGeometry.fromPointXY(points[0])
    ring = QgsGeometry.fromPolygonXY([points])
    if not ring.convexHull().area():
        raise RxError("A straight line outlines nothing. Drag round the object.")
    return ring


def _pieces(outline: QgsGeometry, points: list[QgsPointXY]) -> list[QgsGeometry]:
    """The parts on either side of a stroke, which is carried right across. Largest first."""
    if len(points) > 1 and not outline.isEmpty():
        box = outline.boundingBox()
        reach = box.width() + box.height()
        # A hand's stroke wavers from pixel to pixel, and its ends must point its way.
        line = QgsGeometry.fromPolylineXY(points).simplify(reach / 30)
        cut = line.extendLine(4 * reach, 4 * reach).buffer(reach * 1e-6, 1)
        sides = QgsGeometry.fromRect(box.buffered(reach / 100)).difference(cut)
        pieces = [outline.intersection(side) for side in sides.asGeometryCollection()]
        pieces = sorted(
            (piece for piece in pieces if piece.area() > 0), key=lambda piece: -piece.area()
        )
        if len(pieces) > 1:
            return pieces
    raise RxError("That line does not cut the chosen object. Drag it right across.")
