"""Layers of the project that show a file which a run replaces."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qgis.core import (
    QgsDataProvider,
    QgsMapLayer,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsVectorLayer,
)
from qgis.PyQt.QtXml import QDomDocument

from ...core import RxError
from ...core.runtime.paths import PathLike, resolved, same_file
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
