"""Naming, styling and stacking the layers that Processing loads, which ignores style files."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtXml import QDomDocument

# QGIS loses a post-processor that Python does not keep, and the layer then loads grey.
_stylers: list[_Styler] = []


class Loading:
    """The layers of one run. Those added later go on top."""

    def __init__(self, context: QgsProcessingContext) -> None:
        self._context, self._count = context, 0
        self._polygon_ids: list[str] = []
        _stylers[:] = [styler for styler in _stylers if not sip.isdeleted(styler)]

    def add(self, name: str, definition: Any, destination: str, title: str, style: str) -> None:
        """`definition` is the value of the parameter `name`, which says whether to load it."""
        context, project = self._context, getattr(definition, "destinationProject", None)
        if project is None:
            return
        if not context.willLoadLayerOnCompletion(destination):
            hint = QgsProcessingUtils.LayerHint.Vector
            details = QgsProcessingContext.LayerDetails(title, project, name, hint)
            context.addLayerToLoadOnCompletion(destination, details)
        details = context.layerToLoadOnCompletionDetails(destination)
        # A model names its own outputs.
        details.name, details.forceName = definition.destinationName or title, True
        self._count += 1
        details.layerSortKey = self._count
        _stylers.append(_Styler(style, self._polygon_ids))
        details.setPostProcessor(_stylers[-1])


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: str, polygon_ids: list[str]) -> None:
        super().__init__()
        self._style, self._polygon_ids = style, polygon_ids

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        document = QDomDocument()
        document.setContent(self._style)
        layer.importNamedStyle(document)
        layer.triggerRepaint()
        layer.emitStyleChanged()
        if isinstance(layer, QgsVectorLayer):
            self._polygon_ids.append(layer.id())
        elif not hasattr(QgsProcessingContext.LayerDetails(), "layerSortKey"):
            self._uncover_polygons(layer, context.project().layerTreeRoot())

    def _uncover_polygons(self, raster: Any, tree: Any) -> None:
        """Older QGIS has no sort key, and stacks layers by their paths."""
        cover = tree.findLayer(raster.id())
        for polygons in map(tree.findLayer, self._polygon_ids):
            if cover is not None and polygons is not None:
                group = cover.parent()
                group.insertChildNode(group.children().index(cover), polygons.clone())
                polygons.parent().removeChildNode(polygons)
