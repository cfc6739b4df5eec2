"""Reading a layer's objects, and writing verdicts to it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsFeatureRequest,
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsRenderContext,
    QgsVectorDataProvider,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime
from qgis.PyQt.QtXml import QDomDocument

from ..algorithms.support import styles
from ..algorithms.support.layer_settings import assigned_crs, gdal_name, wkt_of
from ..algorithms.support.open_layers import file_and_table
from ..algorithms.support.polygons import SHAPEFILE_BYTES, field_named
from ..core import Monitor, RxError
from ..core.objects.fields import FIELDS
from ..core.review.queue import Entry
from ..core.review.rasters import Raster
from ..core.review.records import Record
from ..core.runtime.paths import file_behind, resolved

_REVIEW_FIELDS = ("status", "note")
_SAVE_A_COPY = "Save it as a GeoPackage (Export ▸ Save Features As), and review that."


def is_ranked(layer: Any) -> bool:
    return isinstance(layer, QgsVectorLayer) and layer.fields().lookupField("peak_score") >= 0


def is_temporary(layer: QgsVectorLayer) -> bool:
    return layer.providerType() == "memory" or is_temporary_file(file_and_table(layer)[0])


def is_temporary_file(name: str) -> bool:
    """Whether QGIS deletes it on closing."""
    file = file_behind(name)
    return file is not None and resolved(QgsProcessingUtils.tempFolder()) in file.parents


def lasting_file(layer: QgsVectorLayer | None) -> Path | None:
    """The layer's file, unless that is temporary or nothing can be written beside it."""
    file = "" if layer is None or is_temporary(layer) else file_and_table(layer)[0]
    return Path(file) if os.path.isfile(file) and os.access(Path(file).parent, os.W_OK) else None


def add_to_project(layer: QgsMapLayer, *, shown: bool) -> None:
    project = QgsProject.instance()
    project.addMapLayer(layer, False)
    node = project.layerTreeRoot().insertLayer(0, layer)
    node.setItemVisibilityChecked(shown)
    node.setExpanded(shown)


def file_identity(layer: QgsVectorLayer) -> int | None:
    """It changes when the layer's file is replaced or deleted. None without a file."""
    path = file_and_table(layer)[0]
    return Path(path).stat().st_ino if path and Path(path).is_file() else None


def raster_of(layer: QgsMapLayer | None) -> Raster | None:
    if not (isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal"):
        return None
    return Raster(gdal_name(layer.source()), layer.name(), layer.id(), assigned_crs(layer))


def entries_reader(layer: QgsVectorLayer) -> Callable[[Monitor], list[Entry]]:
    """Reads the layer as it is now, on any thread, even after it was removed."""
    indices = [layer.fields().lookupField(name) for name in Entry._fields[1:]]
    request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
    request.setSubsetOfAttributes([index for index in indices if index >= 0])
    source = QgsVectorLayerFeatureSource(layer)

    def read(monitor: Monitor) -> list[Entry]:
        return [
            Entry(feature.id(), *(_plain(feature[i]) if i >= 0 else None for i in indices))
            for feature in _features(source, request, monitor)
        ]

    return read


def records_reader(
    layer: QgsVectorLayer, request: QgsFeatureRequest
) -> Callable[[Monitor], list[Record]]:
    """As `entries_reader`."""
    source = QgsVectorLayerFeatureSource(layer)
    crs = wkt_of(layer.crs())
    keys = layer.primaryKeyAttributes()
    names = {
        index: name.lower() if name.lower() in FIELDS else name
        for index, name in enumerate(layer.fields().names())
        if not (index in keys and name == "fid")
    }

    def read(monitor: Monitor) -> list[Record]:
        return [
            Record(
                {name: _plain(feature[index]) for index, name in names.items()},
                b"" if feature.geometry().isEmpty() else bytes(feature.geometry().asWkb()),
                crs,
            )
            for feature in _features(source, request, monitor)
        ]

    return read


def reviewed_request(layer: QgsVectorLayer) -> QgsFeatureRequest:
    """For the objects with a verdict or a note."""
    present = [name for name in _REVIEW_FIELDS if layer.fields().lookupField(name) >= 0]
    tests = [f"\"{name}\" != ''" for name in present]
    return QgsFeatureRequest().setFilterExpression(" OR ".join(tests) or "false")


def _features(source: Any, request: QgsFeatureRequest, monitor: Monitor) -> Iterator[Any]:
    features = source.getFeatures(request)
    try:
        for count, feature in enumerate(features):
            if not count % 1000:
                monitor.check()
            yield feature
    finally:
        features.close()


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, (str, int, float)):
        return value
    if getattr(value, "isNull", bool)():
        return None
    is_time = isinstance(value, (QDate, QDateTime, QTime))
    return value.toString(Qt.DateFormat.ISODate) if is_time else str(value)


def save_text(layer: QgsVectorLayer, key: int, field: str, text: str) -> None:
    """Straight to the layer's file, without an edit session that could be lost."""
    if layer.isEditable():
        raise RxError("This layer is being edited. Save or discard the edits, and then go on.")
    provider = layer.dataProvider()
    can_change = QgsVectorDataProvider.Capability.ChangeAttributeValues
    if layer.readOnly() or not provider.capabilities() & can_change:
        raise RxError(f"This layer cannot be written to, so verdicts would be lost. {_SAVE_A_COPY}")
    provider.clearErrors()
    if missing := [name for name in _REVIEW_FIELDS if provider.fields().lookupField(name) < 0]:
        provider.addAttributes([field_named(name) for name in missing])
        layer.updateFields()
    fields, index = provider.fields(), provider.fields().lookupField(field)
    if index < 0 or fields[index].type() != field_named(field).type():
        raise RxError(
            f'This layer cannot have a text field "{field}". Rename any other of that name. '
            f"{_SAVE_A_COPY}"
        )
    room, length = fields[index].length(), len(text)
    if provider.storageType() == "ESRI Shapefile":
        room, length = SHAPEFILE_BYTES, len(text.encode("utf-8", "replace"))
    if 0 < room < length:
        raise RxError(f'The field "{field}" holds only {room} characters here. Shorten the text.')
    if not provider.changeAttributeValues({key: {index: text}}) or provider.hasErrors():
        cause = "; ".join(provider.errors()) or "the file refused it"
        raise RxError(
            f"This could not be saved: {cause}. Check that the disk is not full, and that no other "
            "program has the file open."
        )
    show_verdicts(layer)
    # For an open attribute table, which would read every row again on dataChanged.
    layer.attributeValueChanged.emit(key, index, text)
    layer.triggerRepaint()


def show_verdicts(layer: QgsVectorLayer) -> None:
    """Give the layer our style unless its own shows verdicts. That is kept among its styles."""
    renderer = layer.renderer()
    if renderer is not None and "status" in renderer.usedAttributes(QgsRenderContext()):
        return
    earlier, document = QgsMapLayerStyle(), QDomDocument()
    earlier.readFromLayer(layer)
    layer.styleManager().addStyle("Before the review", earlier)
    document.setContent(styles.document(styles.OBJECTS))
    category = QgsMapLayer.StyleCategory
    layer.importNamedStyle(document, category.Symbology | category.Labeling)
    layer.emitStyleChanged()
    layer.triggerRepaint()
