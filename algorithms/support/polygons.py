"""Ranked objects as features, in a file that is staged or in any other kind of sink."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path

from qgis.core import (
    QgsDataSourceUri,
    QgsFeature,
    QgsFeatureSink,
    QgsFields,
    QgsGeometry,
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...core import Monitor, RxError
from ...core.objects.destination import Destination, Review, refuse_to_destroy
from ...core.objects.fields import as_spreadsheet_text, is_our_layer
from ...core.objects.polygon_file import check_written, write_polygons
from ...core.objects.polygon_table import DATABASES
from ...core.objects.table import Table
from ...core.objects.vector_file import split_table
from ...core.runtime.errors import unwritable
from ...core.runtime.staging import Staging
from .attributes import attribute, field_named, recorder
from .inputs import Inputs
from .threads import lasting_crs

SHAPEFILE_BYTES = 254


class PolygonOutput:
    """`file` is None for a temporary layer, a server's table or a layer to append to."""

    def __init__(
        self, name: str, inputs: Inputs, staging: Staging, kept: Collection[Review] = ()
    ) -> None:
        self._name, self._inputs, self._value = name, inputs, inputs.values[name]
        is_definition = isinstance(self._value, QgsProcessingOutputLayerDefinition)
        self._appends, text = is_definition and self._value.useRemapping(), inputs.destination(name)
        self.file = file = destination_of(name, inputs)
        if file is None:
            if not self._appends:
                inputs.refuse_to_replace(text)
                _protect_server_table(text, kept)
            return
        if not (file.table or QgsVectorFileWriter.driverForExtension(Path(file.path).suffix)):
            raise RxError(f"{text}: the extension is no known vector format. Use a .gpkg.")
        self._staged = file.reserve(staging, kept)
        options = self._value.createOptions if is_definition else {}
        self._value = QgsProcessingOutputLayerDefinition(str(self._staged))
        self._value.createOptions = options

    def write(self, table: Table, monitor: Monitor) -> str:
        """Returns the destination."""
        if self.file is None:
            return self._fill_sink(table, "", monitor)
        ending = self._staged.suffix.lower()
        # QGIS's writer would turn the user's JSON fields and time zones into something else.
        if ending in (".gpkg", ".geojson"):
            write_polygons(table, self._staged, self.file.path, monitor)
        else:
            self._fill_sink(table, ending, monitor)
            check_written(str(self._staged), self.file.path, table.length)
        return self.file.uri

    def _fill_sink(self, table: Table, ending: str, monitor: Monitor) -> str:
        fields, crs = _fields_of(table, ending == ".shp"), lasting_crs(table.crs)
        sink, destination = self._inputs.algorithm.parameterAsSink(
            {self._name: self._value},
            self._name,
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
            feature = QgsFeature(fields)
            for done, (wkb, values) in enumerate(table.rows, start=1):
                geometry = QgsGeometry()
                if wkb:
                    geometry.fromWkb(wkb)
                    geometry.convertToMultiType()
                if ending in (".csv", ".ods"):
                    values = [as_spreadsheet_text(v) if isinstance(v, str) else v for v in values]
                feature.setGeometry(geometry)
                feature.setAttributes(list(map(attribute, values, table.fields.values())))
                if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
                    raise unwritable(f"A polygon cannot be written: {sink.lastError()}")
                monitor.advance(done / table.length)
        finally:
            del sink  # Closes the file, even if a traceback keeps this frame alive.
        return str(destination)


def destination_of(name: str, inputs: Inputs) -> Destination | None:
    """The file that the output of this name goes to, if it goes to one."""
    provider, uri, value = "", inputs.destination(name), inputs.raw(name)
    is_definition = isinstance(value, QgsProcessingOutputLayerDefinition)
    if uri in ("", QgsProcessing.TEMPORARY_OUTPUT) or (is_definition and value.useRemapping()):
        return None
    if prefixed := re.match(r"(\w\w+):(.*)", uri, re.DOTALL):
        provider, uri = prefixed.groups()
    if provider not in ("", "ogr", "spatialite"):
        return None
    parts = QgsDataSourceUri(uri) if provider and uri.startswith("dbname=") else None
    path, table = (parts.database(), parts.table()) if parts else split_table(uri)
    table = table or (value.createOptions.get("layerName", "") if is_definition else "")
    if not Path(path).suffix:
        path += ".gpkg"
    if not (provider == "spatialite" or Path(path).suffix.lower() in DATABASES):
        return Destination.of(path)
    table = table or (Path(path).stem if provider else "")
    return Destination.of(path, table, parts.geometryColumn() if parts else "")


def _protect_server_table(destination: str, kept: Collection[Review]) -> None:
    provider, _, uri = destination.partition(":")
    if table := QgsDataSourceUri(uri).table():
        options = QgsVectorLayer.LayerOptions(False)
        layer = QgsVectorLayer(uri, table, provider.replace("postgis", "postgres"), options)
        if layer.isValid() and is_our_layer(names := layer.fields().names()):
            keys = [names[index] for index in layer.primaryKeyAttributes()]
            records = map(recorder(layer.fields(), "", keys), layer.getFeatures())
            refuse_to_destroy(f'The table "{table}"', records, kept)


def _fields_of(table: Table, is_shapefile: bool) -> QgsFields:
    fields = QgsFields()
    for name, kind in table.fields.items():
        field = field_named(name, kind)
        if is_shapefile and kind == "String":
            field.setLength(SHAPEFILE_BYTES)
        fields.append(field)
    return fields
