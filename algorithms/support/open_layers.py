"""The layers of a run: those that show a file which it replaces, and those that it adds."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, count, takewhile
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsDataProvider,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtXml import QDomDocument

from ...core import RxError
from ...core.catalog.fields import is_our_layer
from ...core.catalog.images import Raster, RasterFinder
from ...core.runtime.paths import PathLike, is_address, recall, remember, resolved, same_file
from . import desktop
from .layer_settings import assigned_crs, forget_undefined_crs, gdal_name, kept_addresses
from .threads import on_main_thread


def file_and_table(layer: QgsMapLayer) -> tuple[str, str]:
    """Either is empty if the layer's source does not name it."""
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    path, table = parts.get("path"), parts.get("layerName")
    return (path if isinstance(path, str) else "", table if isinstance(table, str) else "")


def source_name(layer: QgsMapLayer) -> str:
    """Its file and the part of it that it shows, as `Staging.protect` takes them."""
    path, table = file_and_table(layer)
    number = re.search(r"\|layerid=(\d+)", layer.source())
    return f"{path}|layername={table}" if table else f"{path}|layerid={number[1] if number else 0}"


def is_in_temporary_folder(path: PathLike) -> bool:
    """QGIS deletes that folder when it closes."""
    return resolved(QgsProcessingUtils.tempFolder()) in resolved(path).parents


def raster_of(layer: QgsMapLayer | None) -> Raster | None:
    if not (isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal"):
        return None
    return Raster(gdal_name(layer.source()), layer.name(), layer.id(), assigned_crs(layer))


def spare_folder() -> Path:
    """It keeps what was found in each image, for a list of many that has no lasting file."""
    return Path(QgsApplication.qgisSettingsDirPath(), "rx_anomaly", "searched")


def finder_of(objects: QgsMapLayer | None, layers: Iterable[QgsMapLayer]) -> RasterFinder:
    """For any thread. It may open the addresses of these `layers`, and those searched before."""
    rasters = list(filter(None, map(raster_of, layers)))
    unknown = [address for address in kept_addresses() if not recall(address)]
    for address in (*unknown, *filter(is_address, (raster.path for raster in rasters))):
        remember(address)
    file = "" if objects is None else file_and_table(objects)[0]
    return RasterFinder(rasters, file, spare=spare_folder())


class OpenLayers:
    """Those of `project` that show the file at `path`, or only its `table` if that is given."""

    def __init__(self, project: Any, path: str, table: str = "") -> None:
        self._project, self._path, self._table = project, path, table.lower()
        self._released: dict[str, tuple[str, str, QDomDocument]] = {}
        self._refuse_edited()

    def _layers(self) -> list[QgsMapLayer]:
        def shows_it(layer: QgsMapLayer) -> bool:
            path, table = file_and_table(layer)
            same_table = not (self._table and table) or table.lower() == self._table
            return same_table and same_file(path, self._path)

        return list(filter(shows_it, self._project.mapLayers().values())) if self._project else []

    def _refuse_edited(self) -> None:
        for layer in self._layers():
            if isinstance(layer, QgsVectorLayer) and layer.isEditable():
                raise RxError(
                    f'The layer "{layer.name()}" is being edited, and an output would replace it. '
                    "Stop editing it, or choose another name for the output."
                )

    @contextmanager
    def released(self, raster_style: str) -> Iterator[None]:
        """The layers let go of the old file, and afterwards show whatever is there.

        Reloading would not do: closing the old file writes its statistics and journal beside the
        new one. A raster gets `raster_style` on success, since its old stretch no longer fits.
        """
        if not self._layers():
            yield
            return
        self._refuse_edited()
        on_main_thread(self._release)
        style = ""
        try:
            yield
            style = raster_style
        finally:
            on_main_thread(lambda: self._restore(style))

    def _release(self) -> None:
        for layer in self._layers():
            style = QDomDocument()
            layer.exportNamedStyle(style)
            self._released[layer.id()] = (layer.source(), layer.providerType(), style)
            if isinstance(layer, QgsVectorLayer):
                _point_at(layer, "MultiPolygon", "memory")
            else:
                _point_at(layer, "", "gdal")

    def _restore(self, raster_style: str) -> None:
        for identifier, (source, provider, style) in self._released.items():
            layer = self._project.mapLayer(identifier)
            if layer is None:
                continue
            _point_at(layer, source, provider)
            if isinstance(layer, QgsVectorLayer):
                layer.updateExtents(True)
            elif raster_style:
                style.setContent(raster_style)
            layer.importNamedStyle(style)
            layer.emitStyleChanged()
            layer.triggerRepaint()


def _point_at(layer: QgsMapLayer, source: str, provider: str) -> None:
    layer.setDataSource(source, layer.name(), provider, QgsDataProvider.ProviderOptions())


# QGIS loses a post-processor that Python does not keep, and the layer then loads grey.
_stylers: list[_Styler] = []


class Loading:
    """The layers of one run. Those added later go on top."""

    def __init__(self, context: QgsProcessingContext) -> None:
        self._context, self._count = context, 0
        self._loaded_ids: list[str] = []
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
        _stylers.append(_Styler(style, self._loaded_ids))
        details.setPostProcessor(_stylers[-1])


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: str, loaded_ids: list[str]) -> None:
        super().__init__()
        self._style, self._loaded_ids = style, loaded_ids

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        forget_undefined_crs(layer)
        document = QDomDocument()
        document.setContent(self._style)
        layer.importNamedStyle(document)
        layer.triggerRepaint()
        layer.emitStyleChanged()
        self._loaded_ids.append(layer.id())
        if (project := context.project()) is not None:
            taken = {other.name() for other in project.mapLayers().values() if other is not layer}
            names = (f"{layer.name()} ({number})" for number in count(2))
            layer.setName(next(n for n in chain([layer.name()], names) if n not in taken))
            _uncover_polygons(self._loaded_ids, project.layerTreeRoot())
        desktop.loaded(layer)


def _uncover_polygons(layer_ids: list[str], tree: Any) -> None:
    """Put new scores under their list and under any earlier ones, which they would hide."""

    def is_list(node: Any) -> bool:
        layer = getattr(node, "layer", lambda: None)()
        return isinstance(layer, QgsVectorLayer) and is_our_layer(layer.fields().names())

    for node in [node for node in tree.findLayers() if node.layerId() in layer_ids]:
        siblings = (group := node.parent()).children()
        hidden = list(takewhile(is_list, siblings[siblings.index(node) + 1 :]))
        if hidden and not is_list(node):
            group.insertChildNode(siblings.index(hidden[-1]) + 1, node.clone())
            group.removeChildNode(node)
