"""What the panel asks of layers, and reading their objects."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsFeatureRequest,
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsProject,
    QgsRenderContext,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)
from qgis.PyQt.QtXml import QDomDocument

from ..algorithms.support import styles
from ..algorithms.support.layer_settings import wkt_of
from ..algorithms.support.open_layers import file_and_table, is_in_temporary_folder, raster_of
from ..algorithms.support.vector_layers import catalog_of, derived_fields
from ..core import Monitor
from ..core.catalog.catalog import Catalog
from ..core.catalog.fields import further_fields
from ..core.catalog.images import holds_scores
from ..core.runtime.paths import file_behind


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


def likeliest_image(active: QgsMapLayer | None) -> str:
    """The id of the active image, or else of the topmost. Our own outputs are no images."""
    for layer in (active, *QgsProject.instance().layerTreeRoot().layerOrder()):
        raster = raster_of(layer)
        if raster and not (layer and layer.bandCount() == 1 and holds_scores(raster.path)):
            return raster.key
    return ""


def reader_of(layer: QgsVectorLayer) -> Callable[[Monitor], Catalog]:
    """Reads the layer as it is now, on any thread, even after it was removed."""
    source, fields, crs = QgsVectorLayerFeatureSource(layer), layer.fields(), wkt_of(layer.crs())
    # A GeoPackage shows its row ids as this field.
    has_row_ids = fields.lookupField("fid") in layer.primaryKeyAttributes()

    def read(monitor: Monitor) -> Catalog:
        with closing(source.getFeatures(QgsFeatureRequest())) as features:
            objects = catalog_of(features, fields, crs, monitor, derived_fields(fields))
        return objects.without("fid") if has_row_ids else objects

    return read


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
