"""Making one entry for one thing: adding, redrawing, splitting and joining objects."""

from __future__ import annotations

import math
from contextlib import closing
from statistics import median
from typing import Any

import numpy as np
from qgis.core import QgsCsException, QgsGeometry, QgsPointXY, QgsRectangle
from qgis.gui import QgsMapCanvas
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..algorithms.support.layer_settings import wkt_of
from ..algorithms.support.vector_layers import geometry_of
from ..core import Monitor, RxError
from ..core.catalog.catalog import Catalog, Record
from ..core.catalog.close_ups import ImageView
from ..core.catalog.fields import CONFIRMED, DUPLICATE
from ..core.raster.geometries import flat_geometry
from ..core.review.drawn import drawn_objects, outline_of, twin_of
from .canvas import Pen
from .layers import further_fields_of
from .review_box import ReviewBox
from .worker import Worker

_HINTS = {
    "add": "Click each missed object, or drag round it. Esc ends.",
    "redraw": "Drag round the object, or click its middle. Esc cancels.",
    "split": "Drag a line across the object. Esc cancels.",
    "join": "Click each other piece on the map, or choose one in the list and press J. Esc ends.",
    "same": "Click the same thing on the map, or choose it in the list and press D. Esc cancels.",
}
# These modes choose a second object, and draw nothing.
_PAIRING = ("join", "same")
# A drag that encloses less than this share of its length squared is taken for a box's diagonal.
_STRAIGHT = 0.08
# A clicked object is taken to be about as large as so many confirmed ones.
_SIZES_ASKED = 20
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
        self._strokes: list[tuple[str, int | None, list[QgsGeometry], int | None]] = []
        self._first: int | None = None
        self._pen.drawn.connect(self._drawn)
        self._pen.dropped.connect(self.stop)
        self._pen.deactivated.connect(lambda: self._set_mode(""))
        review.commanded.connect(self._obey)
        review.reread.connect(self._forget)

    def _obey(self, command: str) -> None:
        chosen = self._review.chosen
        if self.mode in _PAIRING and chosen and command in (self.mode, "picked"):
            self._pair(chosen, goes_on=command == "picked")
        elif command in ("escape", self.mode):
            self.stop()
        elif command in _HINTS and self._review.queue is not None:
            self.start(command)
        elif self.mode in _PAIRING and command not in ("focus", "list"):
            self.stop()

    def start(self, mode: str) -> None:
        if mode in _PAIRING:
            self.stop()
            self._first = self._review.chosen.id if self._review.chosen else None
        elif self._canvas.mapTool() is not self._pen:
            self._earlier_tool = self._canvas.mapTool()
            self._canvas.setMapTool(self._pen)
        self._set_mode(mode)

    def _pair(self, second: Record, *, goes_on: bool) -> None:
        review, mode, queue = self._review, self.mode, self._review.queue
        if not goes_on or mode == "same":
            self.stop()
        if not queue or (row := queue.row_of(self._first)) is None or second.id == self._first:
            return
        first = queue.record(row)
        if mode == "same":
            review.merge(second.id, first.id)
        elif queue.origin_of(first) != queue.origin_of(second):
            review.problem.emit("These lie in different images. Mark one as the same (D) instead.")
        else:
            self._add_stroke(mode, first.id, [], second.id)

    def _add_stroke(self, *stroke: Any) -> None:
        self._strokes.append(stroke)
        if not self.worker.is_busy:
            self._measure()

    def _set_mode(self, mode: str) -> None:
        self.mode = mode
        for command in _HINTS:
            self._review.buttons[command].setChecked(command == mode)
        self.hint.emit("" if self._review.place else _HINTS.get(mode, ""))

    def stop(self) -> None:
        if self._canvas.mapTool() is self._pen:
            self._canvas.unsetMapTool(self._pen)
            if self._earlier_tool is not None and not sip.isdeleted(self._earlier_tool):
                self._canvas.setMapTool(self._earlier_tool)
            self._review.take_focus()
        self._set_mode("")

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
        self._add_stroke(mode, key, shapes, None)

    def _measure(self) -> None:
        review, queue = self._review, self._review.queue
        if not self._strokes or queue is None:
            return
        mode, key, shapes, other = self._strokes.pop(0)
        if other is not None:
            shapes = [_joined(*(review.layer.getFeature(k).geometry() for k in (key, other)))]
        rasters, references = review.rasters.rasters, review.references(queue)
        crs, row = wkt_of(review.layer.crs()), queue.row_of(key)
        encoded = [bytes(shape.asWkb()) for shape in shapes]
        if mode == "add" or row is None:
            shared: dict[str, Any] = dict.fromkeys(further_fields_of(review.layer))
            names = ["source", "recipe", "path", "rx_input", *(shared.keys() & _OF_THE_IMAGE)]
            # A cell may lie in an image that holds no object yet.
            for like in (*references.first(1), *filter(None, [review.place])):
                shared |= {name: like[name] for name in names if like[name] is not None}
            shared |= {"sightings": 1} if shared.get("file") else {}
            shared |= {"status": CONFIRMED, "category": review.categories.last}
            old = Record(shared, crs=crs)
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
            if mode == "add" or key is None:
                self._add(drawn, encoded[0])
            elif other is not None:
                review.merge(key, other, drawn.updated(uid=old.text("uid") or drawn["uid"][0]))
            else:
                drawn["uid"][0] = old.text("uid") or drawn["uid"][0]
                # The parts of a split object are each to be judged on their own.
                review.replace(key, drawn, keeps_verdict=mode == "redraw")
            self._measure()

        def failed(message: str) -> None:
            review.problem.emit(message)
            self._measure()

        self.worker.start(work, done, failed)

    def _add(self, drawn: Catalog, stroke: bytes) -> None:
        review, queue, record = self._review, self._review.queue, drawn.record(0)
        if queue is None:
            return
        box = geometry_of(record.wkb).boundingBox()
        rows = (queue.row_of(feature.id()) for feature in review.layer.getFeatures(box))
        near = (queue.record(row) for row in rows if row is not None)
        if (twin := twin_of(record, flat_geometry(stroke), near)) is None:
            review.add(drawn)
        elif twin.verdict in (CONFIRMED, DUPLICATE):
            review.problem.emit("That one is counted already. To add another there, drag round it.")
        else:
            review.confirm_in_place(queue.row_of(twin.id) or 0)

    def shut_down(self) -> None:
        self._forget()
        self._pen.remove()
        sip.delete(self._pen)


def _joined(first: QgsGeometry, second: QgsGeometry) -> QgsGeometry:
    """With the gap between them, if there is one."""
    whole = first.combine(second)
    return whole if first.intersects(second) else whole.convexHull()


def _shape(points: list[QgsPointXY]) -> QgsGeometry:
    if len(points) == 1:
        return QgsGeometry.fromPointXY(points[0])
    ring = QgsGeometry.fromPolygonXY([points])
    box = ring.boundingBox()
    length = math.hypot(box.width(), box.height())
    is_closed = points[0].distance(points[-1]) < length / 2
    if is_closed or ring.convexHull().area() > _STRAIGHT * length**2:
        return ring
    sides = (max(side, length / 4) for side in (box.width(), box.height()))
    return QgsGeometry.fromRect(QgsRectangle.fromCenterAndSize(box.center(), *sides))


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
        pieces = sorted((p for p in pieces if p.area() > 0), key=lambda piece: -piece.area())
        if len(pieces) > 1:
            return pieces
    raise RxError("That line does not cut the chosen object. Drag it right across.")
