"""What the panel asks of layers, and reading their objects."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsExpression,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsProject,
    QgsRasterLayer,
    QgsRenderContext,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)
from qgis.PyQt.QtXml import QDomDocument

from ..algorithms.support import styles
from ..algorithms.support.attributes import derived_fields, plain, recorder
from ..algorithms.support.layer_settings import assigned_crs, gdal_name, wkt_of
from ..algorithms.support.open_layers import file_and_table, is_in_temporary_folder
from ..core import Monitor
from ..core.objects.fields import (
    EMPTY_IF_DRAWN,
    FIELDS,
    REVIEW_FIELDS,
    added_fields,
    further_fields,
)
from ..core.objects.records import Record
from ..core.review.queue import QueueEntry
from ..core.review.rasters import Raster
from ..core.runtime.gdal_calls import try_open
from ..core.runtime.paths import file_behind
from ..core.scores.score_map import METHOD_KEY


def is_ranked(layer: Any) -> bool:
    return isinstance(layer, QgsVectorLayer) and layer.fields().lookupField("peak_score") >= 0


def further_fields_of(layer: QgsVectorLayer | None) -> Mapping[str, str]:
    """Those of a list of many images, or of changes, if it is one."""
    return {} if layer is None else further_fields(layer.fields().names())


def is_temporary(layer: QgsVectorLayer) -> bool:
    return layer.providerType() == "memory" or is_temporary_file(file_and_table(layer)[0])


def is_temporary_file(name: str) -> bool:
    """Whether QGIS deletes it on closing."""
    file = file_behind(name)
    return file is not None and is_in_temporary_folder(file)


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


def likeliest_image(active: QgsMapLayer | None) -> str:
    """The id of the active image, or else of the topmost. Our own outputs are no images."""
    for layer in (active, *QgsProject.instance().layerTreeRoot().layerOrder()):
        if raster := raster_of(layer):
            dataset = try_open(raster.path) if layer and layer.bandCount() == 1 else None
            if not (dataset and dataset.GetMetadataItem(METHOD_KEY)):
                return raster.key
    return ""


def entries_reader(layer: QgsVectorLayer) -> Callable[[Monitor], list[QueueEntry]]:
    """Reads the layer as it is now, on any thread, even after it was removed."""
    names = {"path", *FIELDS, *further_fields_of(layer)}
    indices = [
        layer.fields().lookupField(own) if own in names else -1 for own in QueueEntry._fields[1:]
    ]
    request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
    request.setSubsetOfAttributes([index for index in indices if index >= 0])
    source = QgsVectorLayerFeatureSource(layer)

    def read(monitor: Monitor) -> list[QueueEntry]:
        return [
            QueueEntry(feature.id(), *(plain(feature[i]) if i >= 0 else None for i in indices))
            for feature in _features(source, request, monitor)
        ]

    return read


def records_reader(
    layer: QgsVectorLayer, request: QgsFeatureRequest
) -> Callable[[Monitor], list[Record]]:
    """As `entries_reader`."""
    source, record_of = QgsVectorLayerFeatureSource(layer), _recorder(layer)
    return lambda monitor: list(map(record_of, _features(source, request, monitor)))


def reader_of(
    layer: QgsVectorLayer, entries: Sequence[QueueEntry]
) -> Callable[[Monitor], list[Record]]:
    """For these, in their order. Traits that the layer could not take come from the entries."""
    source, record_of = QgsVectorLayerFeatureSource(layer), _recorder(layer)
    request = QgsFeatureRequest().setFilterFids([entry.key for entry in entries])

    def read(monitor: Monitor) -> list[Record]:
        found = {own.id(): record_of(own) for own in _features(source, request, monitor)}
        return [
            found.get(own.key, Record({}, b"", "")).updated(traits=own.traits, recipe=own.recipe)
            for own in entries
        ]

    return read


def first_record(layer: QgsVectorLayer) -> Record:
    """With only the fields that the layer itself stores."""
    records = records_reader(layer, QgsFeatureRequest().setLimit(1))(Monitor())
    return records[0].without(derived_fields(layer.fields())) if records else Record({}, b"", "")


def _recorder(layer: QgsVectorLayer) -> Callable[[Any], Record]:
    return recorder(layer.fields(), wkt_of(layer.crs()))


def reviewed_request(layer: QgsVectorLayer) -> QgsFeatureRequest:
    """For the objects that the user has judged, annotated or drawn."""
    fields, column = layer.fields(), QgsExpression.quotedColumnRef

    def has_a_gap(name: str) -> bool:
        request = QgsFeatureRequest().setFilterExpression(f"{column(name)} IS NULL").setLimit(1)
        return bool(list(layer.getFeatures(request)))

    filled, empty = list(REVIEW_FIELDS), EMPTY_IF_DRAWN if is_ranked(layer) else ()
    if is_ranked(layer):
        # A field that is filled in for every object was calculated, and singles out none.
        derived = derived_fields(fields)
        stored = [name for name in fields.names() if name not in derived]
        filled += filter(has_a_gap, added_fields(stored))
    tests = [f"{column(name)} IS NULL" for name in empty if fields.lookupField(name) >= 0]
    tests += [
        f"({column(name)} IS NOT NULL AND {column(name)} IS NOT '')"
        for name in filled
        if fields.lookupField(name) >= 0
    ]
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
