"""The choice of the image and the scores behind a layer. It fills itself in where it can."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from qgis.core import Qgis, QgsMapLayerProxyModel, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.gui import QgsMapLayerComboBox
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox

from ..algorithms.support.open_layers import finder_of, raster_of
from ..core.catalog.catalog import Catalog, Origin, Record
from ..core.catalog.images import Raster, RasterFinder, Rasters
from ..core.review.queue import ReviewQueue
from .layers import add_to_project
from .worker import Worker


def layer_box(kind: str) -> QgsMapLayerComboBox:
    """`kind` is the name of a filter, such as "RasterLayer". It starts on its empty entry."""
    box = QgsMapLayerComboBox()
    filters = getattr(Qgis, "LayerFilter", None) or QgsMapLayerProxyModel.Filter
    box.setFilters(getattr(filters, kind))
    box.setAllowEmptyLayer(True)
    box.setCurrentIndex(0)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(12)
    return box


class RasterChoice(QObject):
    """`image` and `scores` change only by the user's hand, by a good guess, or to None.

    They are those of the objects of one `origin`, since a list may come from several images.
    """

    changed = pyqtSignal()
    guessed = pyqtSignal()
    restyled = pyqtSignal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.image_box, self.scores_box = layer_box("RasterLayer"), layer_box("RasterLayer")
        self.image: Raster | None = None
        self.scores: Raster | None = None
        self.origin, self._known = Origin(), dict[Origin, Rasters]()
        self.worker, self._sample = Worker(self), Record({})
        self._watching: list[Any] = []
        # Not layerChanged: when its layer is removed, a box slips to the next one.
        self.image_box.activated.connect(self._chosen)
        self.scores_box.activated.connect(self._chosen)

    @property
    def rasters(self) -> Rasters:
        return Rasters(self.image, self.scores)

    def finder(self, layer: QgsVectorLayer, queue: ReviewQueue | None) -> RasterFinder:
        """It knows what has been chosen so far."""
        finder = finder_of(layer, QgsProject.instance().layerTreeRoot().layerOrder())
        known = {origin: rasters for origin, rasters in self._known.items() if rasters.image}
        if queue is not None:
            known[Origin()] = self._known.get(queue.usual_origin, Rasters())
        return replace(finder, known=known)

    def turn_to(self, origin: Origin) -> bool:
        """Show the choice for the objects of one image. Returns whether that is another image."""
        if origin == self.origin:
            return False
        self.worker.cancel()
        self.origin, self._sample = origin, Record({})
        self._set(*self._known.get(origin, Rasters()))
        return True

    def guess(self, finder: RasterFinder, objects: Catalog) -> None:
        """Fill in what is missing, going by some of the objects."""

        def take(found: Rasters) -> None:
            is_new, scores = self.scores is None, self.scores or found.scores
            if scores and not scores.key:
                layer = QgsRasterLayer(scores.path, scores.name)
                add_to_project(layer, shown=False)
                scores = raster_of(layer)
            self._set(self.image or found.image, scores)
            self.guessed.emit()
            # The scores would cover the image, which is what an object is judged by.
            if is_new and self.scores and self.image and self.image.key:
                tree = QgsProject.instance().layerTreeRoot()
                if node := tree.findLayer(self.scores.key):
                    node.setItemVisibilityChecked(False)

        self._sample = objects.record(0) if len(objects) else self._sample
        self.worker.start(partial(finder.find, objects), take, lambda _: take(Rasters()))

    def clear(self) -> None:
        """For another layer."""
        self.worker.cancel()
        self._known, self.origin = {}, Origin()
        self._set(None, None)

    def follow_layers(self) -> None:
        """After layers were removed, or made to show other files."""
        project = QgsProject.instance()

        def now(raster: Raster | None) -> Raster | None:
            if not (raster and raster.key):
                return raster
            current = raster_of(project.mapLayer(raster.key))
            return current and current._replace(bands=raster.bands, photo=raster.photo)

        self._known = {key: Rasters(*map(now, rasters)) for key, rasters in self._known.items()}
        self._set(now(self.image), now(self.scores))

    def _chosen(self, _index: int) -> None:
        self.worker.cancel()
        is_unloaded = self.image_box.currentIndex() > 0 and self.image_box.currentLayer() is None
        image = self.image if is_unloaded else raster_of(self.image_box.currentLayer())
        self._set(image and image.as_in(self._sample), raster_of(self.scores_box.currentLayer()))

    def _watch(self, layer: QgsRasterLayer | None) -> None:
        for connection in self._watching:
            QObject.disconnect(connection)
        self._watching = [layer.repaintRequested.connect(self.restyled)] if layer else []

    def _set(self, image: Raster | None, scores: Raster | None) -> None:
        before, project = (self.image, self.scores), QgsProject.instance()
        self.image, self.scores = self._known[self.origin] = Rasters(image, scores)
        # An image that was searched without being loaded.
        self.image_box.setAdditionalItems([image.name] if image and not image.key else [])
        for box, raster in ((self.image_box, image), (self.scores_box, scores)):
            if raster and raster.key:
                box.setLayer(project.mapLayer(raster.key))
            else:
                box.setCurrentIndex(box.count() - 1 if raster else 0)
        if before[0] != image:
            self._watch(project.mapLayer(image.key) if image else None)
        if before != (image, scores):
            self.changed.emit()
