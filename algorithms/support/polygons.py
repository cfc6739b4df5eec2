"""Ranked objects as features, in a file that is staged or in any other kind of sink."""

from __future__ import annotations

import re
from pathlib import Path

from qgis.core import (
    Qgis,
    QgsDataSourceUri,
    QgsFeature,
    QgsFeatureSink,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt import QtCore

from ...core import Monitor, RxError
from ...core.objects.fields import FIELDS, as_spreadsheet_text, attributes
from ...core.objects.object_list import ObjectList
from ...core.objects.outlines import place
from ...core.objects.polygon_file import check_written
from ...core.objects.polygon_table import DATABASES, PolygonTable
from ...core.objects.verdicts import protect_verdicts, refuse_to_destroy
from ...core.runtime.staging import DISK_REMEDY, Staging
from .inputs import Inputs
from .threads import lasting_crs

SHAPEFILE_BYTES = 254


class PolygonOutput:
    """`path` is empty for a temporary layer, a server's table or a layer to append to.

    `table` is set if only that table of the file is written.
    """

    NAME = "OUTPUT_POLYGONS"

    def __init__(self, inputs: Inputs, staging: Staging) -> None:
        self._inputs, self._value = inputs, inputs.values[self.NAME]
        self.path, self.table, text = "", "", inputs.destination(self.NAME)
        is_definition = isinstance(self._value, QgsProcessingOutputLayerDefinition)
        self._appends = is_definition and self._value.useRemapping()
        if self._appends or text == QgsProcessing.TEMPORARY_OUTPUT:
            return
        self.path, self.table, geometry_column = _file_and_table(text)
        if not self.path:
            inputs.refuse_to_replace(text)
            _protect_server_table(text)
            return
        if not (self.table or QgsVectorFileWriter.driverForExtension(Path(self.path).suffix)):
            raise RxError(f"{text}: the extension is no known vector format. Use a .gpkg.")
        protect_verdicts(staging, self.path, self.table)
        if self.table:
            self._staged = str(PolygonTable(staging, self.path, self.table, geometry_column).staged)
        else:
            self._staged = str(staging.reserve(self.path))
        options = self._value.createOptions if is_definition else {}
        self._value = QgsProcessingOutputLayerDefinition(self._staged)
        self._value.createOptions = options

    def write(self, ranking: ObjectList, monitor: Monitor) -> str:
        """Returns the destination."""
        destination = self._fill_sink(ranking, monitor)
        if self.path:
            check_written(self._staged, self.path, ranking.count)
        return f"{self.path}|layername={self.table}" if self.table else self.path or destination

    def _fill_sink(self, ranking: ObjectList, monitor: Monitor) -> str:
        grid, fields = ranking.scene.grid, _fields(Path(self.path).suffix.lower() == ".shp")
        crs, source = lasting_crs(grid.crs), ranking.source
        if Path(self.path).suffix.lower() in (".csv", ".ods"):
            source = as_spreadsheet_text(source)
        sink, destination = self._inputs.algorithm.parameterAsSink(
            {self.NAME: self._value},
            self.NAME,
            self._inputs.context,
            fields,
            QgsWkbTypes.Type.MultiPolygon,
            crs,
        )
        temporary = self._inputs.context.getMapLayer(destination)
        if temporary is not None and not self._appends:
            # The CRS that QGIS gave the layer would die with this thread. Older versions also
            # put WGS 84 in place of a missing one.
            temporary.setCrs(crs)
        try:
            feature, geometry = QgsFeature(fields), QgsGeometry()
            for placed in place(ranking.anomalies(), grid, monitor.warn):
                geometry.fromWkb(placed.wkb)
                feature.setGeometry(geometry)
                feature.setAttributes(attributes(placed, source))
                if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
                    raise RxError(f"A polygon cannot be written: {sink.lastError()}. {DISK_REMEDY}")
                monitor.advance(placed.anomaly.rank / ranking.count)
        finally:
            del sink  # Closes the file, even if a traceback keeps this frame alive.
        return str(destination)


def _file_and_table(destination: str) -> tuple[str, str, str]:
    """The file, table and geometry column that a destination names. Any may be empty."""
    provider, uri = "", destination
    if prefixed := re.match(r"(\w\w+):(.*)", destination, re.DOTALL):
        provider, uri = prefixed.groups()
    if provider not in ("", "ogr", "spatialite"):
        return "", "", ""
    parts = QgsDataSourceUri(uri) if provider and uri.startswith("dbname=") else None
    path, _, table = uri.partition("|layername=")
    if parts:
        path, table = parts.database(), parts.table()
    if not Path(path).suffix:
        path += ".gpkg"
    is_database = provider == "spatialite" or Path(path).suffix.lower() in DATABASES
    if not (is_database and (provider or table)):
        return path, "", ""
    return path, table or Path(path).stem, parts.geometryColumn() if parts else ""


def _protect_server_table(destination: str) -> None:
    provider, _, uri = destination.partition(":")
    if table := QgsDataSourceUri(uri).table():
        options = QgsVectorLayer.LayerOptions(False)
        layer = QgsVectorLayer(uri, table, provider.replace("postgis", "postgres"), options)
        if layer.isValid() and {"rank", "status", "note"} <= set(layer.fields().names()):
            reviews = ((feature["status"], feature["note"]) for feature in layer.getFeatures())
            refuse_to_destroy(f'The table "{table}"', reviews)


def field_named(name: str) -> QgsField:
    types = QtCore.QMetaType.Type if Qgis.QGIS_VERSION_INT >= 33800 else QtCore.QVariant
    kind = FIELDS[name]
    return QgsField(name, getattr(types, kind, None) or getattr(types, f"Q{kind}"))


def _fields(is_shapefile: bool) -> QgsFields:
    fields = QgsFields()
    for name in FIELDS:
        field = field_named(name)
        if is_shapefile and FIELDS[name] == "String":
            field.setLength(SHAPEFILE_BYTES)
        fields.append(field)
    return fields
