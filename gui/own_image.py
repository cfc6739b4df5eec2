"""An image on the map that is not in the project: one of many, or the earlier date of a change."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsProject,
    QgsRasterLayer,
)
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QObject, QTemporaryDir, QTimer, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtXml import QDomDocument

from ..algorithms.support import styles
from ..algorithms.support.layer_settings import wkt_of
from ..algorithms.support.vector_layers import geometry_of
from ..core import Monitor, RxError
from ..core.catalog.catalog import Record
from ..core.catalog.close_ups import earlier_date
from ..core.catalog.fields import BY_NOTHING
from ..core.catalog.images import Raster
from ..core.catalog.sightings import lies_off_its_image, view_in
from ..core.jobs.open_product import Backdrop, backdrop_of
from ..core.raster.geometries import multipolygon
from ..core.raster.photo_grid import PhotoGrid
from .canvas import frame_on
from .review_box import ReviewBox
from .worker import Worker


class OwnImage(QObject):
    """Its `layer` lies just under the objects while they are reviewed, and is never saved."""

    hint = pyqtSignal(str)

    def __init__(self, canvas: QgsMapCanvas, review: ReviewBox) -> None:
        super().__init__(review)
        self._canvas, self._review, self.worker = canvas, review, Worker(self)
        self.footprints = frame_on(canvas, QColor(255, 214, 0, 130), 1)
        self.own_footprint = frame_on(canvas, QColor(255, 214, 0), 2)
        self._image: Raster | None = None
        self._key, self._has_footprints, self._is_flipped = "", False, False
        self._made: dict[tuple[Raster, str], Backdrop] = {}
        # QGIS would warn that a layer in the system's temporary folder is about to be lost.
        self._folder = QTemporaryDir(str(Path(QgsApplication.qgisSettingsDirPath(), "rx_review")))
        self._leaving: list[str] = []
        self._removal = QTimer(self, singleShot=True, timeout=self._remove_leaving)
        review.looked.connect(self._follow)
        review.reread.connect(self.clear)
        review.commanded.connect(self._flip)
        QgsProject.instance().writeProject.connect(self._stay_out_of)

    @property
    def layer(self) -> Any:
        return QgsProject.instance().mapLayer(self._key)

    def _flip(self, command: str) -> None:
        review = self._review
        if command == "flip" and review.chosen and review.chosen.before:
            self._follow(review.place or review.chosen, flipped=not self._is_flipped)

    def _image_for(self, record: Record) -> Raster | None:
        review, image = self._review, self._review.rasters.image
        if self._is_flipped and review.chosen:
            try:
                before = earlier_date(review.chosen, review.finder())
            except RxError as error:
                review.problem.emit(str(error))
                return None
            self.hint.emit(f"The map shows the earlier date, {before.name}. F flips back.")
            return before
        node = QgsProject.instance().layerTreeRoot().findLayer(image.key) if image else None
        is_needed = record.file or (review.place and not (node and node.isVisible()))
        return image if is_needed and not lies_off_its_image(record) else None

    def _follow(self, record: Record, *, flipped: bool = False) -> None:
        if self._is_flipped:
            self.hint.emit("")
        self._is_flipped = flipped
        if record.file and not self._has_footprints:
            self._draw_footprints()
        image = self._image_for(record)
        # Images without a place all lie at the map's origin, and so do their objects.
        if record.text("placed_by") == BY_NOTHING and record.wkb:
            self._show_only(record.updated(date=""))
        else:
            self._show_only(Record({"date": record.sheet if self._review.place else ""}))
        if image == self._image:
            return
        self._take_away()
        self._image, crs = image, wkt_of(self._review.layer.crs())
        if image is None:
            return
        if known := self._made.get((image, crs)):
            self._lay(image, known)
            return
        path = Path(tempfile.mkdtemp(dir=self._folder.path() or None), "image.vrt")

        def work(monitor: Monitor) -> Backdrop:
            return backdrop_of(image, crs, path, monitor)

        def done(backdrop: Backdrop) -> None:
            self._made[image, crs] = backdrop
            self._lay(image, backdrop)

        self.worker.start(work, done, self._review.problem.emit)

    def _lay(self, image: Raster, backdrop: Backdrop) -> None:
        project, objects = QgsProject.instance(), self._review.layer
        options = QgsRasterLayer.LayerOptions()
        options.skipCrsValidation = True
        layer = QgsRasterLayer(backdrop.path, f"In review: {image.name}", "gdal", options)
        if image.crs:
            layer.setCrs(QgsCoordinateReferenceSystem.fromWkt(image.crs))
        if backdrop.stretch:
            (style := QDomDocument()).setContent(styles.document(styles.picture(backdrop.stretch)))
            layer.importNamedStyle(style)
        if (node := project.layerTreeRoot().findLayer(objects)) and layer.isValid():
            self._key, group = project.addMapLayer(layer, False).id(), node.parent()
            group.insertLayer(group.children().index(node) + 1, layer).setExpanded(False)
        self.own_footprint.setToGeometry(geometry_of(backdrop.footprint), objects)

    def _draw_footprints(self) -> None:
        queue, self._has_footprints = self._review.queue, True
        views = map(view_in, set(queue.objects()["view"]) if queue else ())
        rings = [[grid.footprint()[::8]] for grid in views if isinstance(grid, PhotoGrid)]
        if rings:
            shape = geometry_of(multipolygon(rings))
            self.footprints.setToGeometry(shape, QgsCoordinateReferenceSystem("EPSG:4326"))

    def _show_only(self, record: Record) -> None:
        """The objects of this one's image or date, as far as it has either."""
        scope = self._canvas.expressionContextScope()
        for field, variable in styles.ONLY_IMAGE.items():
            if (scope.variable(variable) or "") != (value := record.text(field)):
                scope.setVariable(variable, value)
                if self._review.layer is not None:
                    self._review.layer.triggerRepaint()

    def _take_away(self) -> None:
        self.worker.cancel()
        self._image = None
        self.own_footprint.setToGeometry(QgsGeometry(), None)
        # Not at once: this may be within the project's own removal of layers, and QGIS would abort.
        self._leaving += [self._key] if self._key else []
        self._key = ""
        self._removal.start()

    def _remove_leaving(self) -> None:
        keys, self._leaving = self._leaving, []
        for key in keys:
            if QgsProject.instance().mapLayer(key) is not None:
                QgsProject.instance().removeMapLayer(key)

    def _stay_out_of(self, document: QDomDocument) -> None:
        """A saved project would lack its temporary file. The layer tree is written already."""
        self._take_away()
        nodes = document.elementsByTagName("layer-tree-layer")
        for node in [nodes.at(index) for index in range(nodes.count())]:
            if node.toElement().attribute("id") in self._leaving:
                node.parentNode().removeChild(node)
        self._remove_leaving()

    def clear(self) -> None:
        self._take_away()
        self._show_only(Record({}))
        self._has_footprints = self._is_flipped = False
        self.hint.emit("")
        self.footprints.setToGeometry(QgsGeometry(), None)

    def shut_down(self) -> None:
        QgsProject.instance().writeProject.disconnect(self._stay_out_of)
        self.clear()
        self._remove_leaving()
        self.worker.shut_down()
        self._folder.remove()
        for band in (self.footprints, self.own_footprint):
            self._canvas.scene().removeItem(band)
