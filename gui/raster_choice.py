"""The choice of the image and the scores behind a layer. It fills itself in where it can."""

from __future__ import annotations

from functools import partial

from qgis.core import Qgis, QgsMapLayerProxyModel, QgsProject
from qgis.gui import QgsMapLayerComboBox
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox

from ..core.review.rasters import Raster, find_rasters
from ..core.review.records import Record
from .layers import raster_of
from .worker import Worker


def layer_box(kind: str) -> QgsMapLayerComboBox:
    """`kind` is the name of a filter, such as "RasterLayer". It starts on its empty entry."""
    box = QgsMapLayerComboBox()
    box.setFilters(
        getattr(getattr(Qgis, "LayerFilter", None) or QgsMapLayerProxyModel.Filter, kind)
    )
    box.setAllowEmptyLayer(True)
    box.setCurrentIndex(0)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(12)
    return box


class RasterChoice(QObject):
    """`image` and `scores` change only by the user's hand, by a good guess, or to None."""

    changed = pyqtSignal()
    no_image = pyqtSignal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.image_box, self.scores_box = layer_box("RasterLayer"), layer_box("RasterLayer")
        self.image: Raster | None = None
        self.scores: Raster | None = None
        self.worker = Worker(self)
        # Not layerChanged: when its layer is removed, a box slips to the next one.
        self.image_box.activated.connect(self._chosen)
        self.scores_box.activated.connect(self._chosen)

    def guess(self, records: list[Record]) -> None:
        """Fill in what is missing, going by some of a layer's objects."""
        rasters = list(
            filter(None, map(raster_of, QgsProject.instance().layerTreeRoot().layerOrder()))
        )

        def take(found: tuple[Raster | None, Raster | None]) -> None:
            is_new = self.scores is None
            self._set(self.image or found[0], self.scores or found[1])
            if self.image is None:
                self.no_image.emit()
            # The scores would cover the image, which is what an object is judged by.
            if is_new and self.scores and self.image and self.image.key:
                tree = QgsProject.instance().layerTreeRoot()
                if node := tree.findLayer(self.scores.key):
                    node.setItemVisibilityChecked(False)

        self.worker.start(
            partial(find_rasters, records, rasters), take, lambda _: take((None, None))
        )

    def clear(self) -> None:
        self.worker.cancel()
        self._set(None, None)

    def forget_removed(self) -> None:
        self._set(self.image, self.scores)

    def _chosen(self, _index: int) -> None:
        self.worker.cancel()
        is_unloaded = self.image_box.currentIndex() > 0 and self.image_box.currentLayer() is None
        image = self.image if is_unloaded else raster_of(self.image_box.currentLayer())
        self._set(image, raster_of(self.scores_box.currentLayer()))

    def _set(self, image: Raster | None, scores: Raster | None) -> None:
        before, project = (self.image, self.scores), QgsProject.instance()
        image, scores = (
            None if own and own.key and not project.mapLayer(own.key) else own
            for own in (image, scores)
        )
        self.image, self.scores = image, scores
        # An image that was searched without being loaded.
        self.image_box.setAdditionalItems([image.name] if image and not image.key else [])
        for box, raster in ((self.image_box, image), (self.scores_box, scores)):
            if raster and raster.key:
                box.setLayer(project.mapLayer(raster.key))
            else:
                box.setCurrentIndex(box.count() - 1 if raster else 0)
        if before != (image, scores):
            self.changed.emit()
