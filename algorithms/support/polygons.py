"""Ranked objects as features, in a file that is staged or in any other kind of sink."""

from __future__ import annotations

import re
from pathlib import Path

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureSink,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsVectorFileWriter,
    QgsWkbTypes,
)
from qgis.PyQt import QtCore

from ...core import Monitor, RxError
from ...core.objects.fields import FIELDS, attributes
from ...core.objects.outlines import place
from ...core.objects.polygon_file import check_written
from ...core.objects.ranking import Ranking
from ...core.runtime.staging import DISK_REMEDY, Staging
from .inputs import Inputs


class PolygonOutput:
    """`path` is empty for a temporary layer, a database table or a layer to append to."""

    NAME = "OUTPUT_POLYGONS"

    def __init__(self, inputs: Inputs, staging: Staging) -> None:
        self._inputs, self._value = inputs, inputs.values[self.NAME]
        self.path, text = "", inputs.destination(self.NAME)
        is_definition = isinstance(self._value, QgsProcessingOutputLayerDefinition)
        self._appends = is_definition and self._value.useRemapping()
        if (
            self._appends
            or text == QgsProcessing.TEMPORARY_OUTPUT
            or re.match(r"\w\w+:|.*\|", text)
        ):
            return
        self.path = text if Path(text).suffix else f"{text}.gpkg"
        if not QgsVectorFileWriter.driverForExtension(Path(self.path).suffix):
            raise RxError(f"{text}: the extension is no known vector format. Use a .gpkg.")
        self._staged = str(staging.reserve(self.path))
        options = self._value.createOptions if is_definition else {}
        self._value = QgsProcessingOutputLayerDefinition(self._staged)
        self._value.createOptions = options

    def write(self, ranking: Ranking, monitor: Monitor) -> str:
        """Returns the destination."""
        destination = self._fill_sink(ranking, monitor)
        if self.path:
            check_written(self._staged, self.path, ranking.count)
        return self.path or destination

    def _fill_sink(self, ranking: Ranking, monitor: Monitor) -> str:
        grid, fields = ranking.scene.grid, _fields()
        crs = QgsCoordinateReferenceSystem.fromWkt(grid.crs)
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
            for placed in place(ranking.anomalies(), grid):
                geometry.fromWkb(placed.wkb)
                feature.setGeometry(geometry)
                feature.setAttributes(attributes(placed))
                if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
                    raise RxError(f"A polygon cannot be written: {sink.lastError()}. {DISK_REMEDY}")
                monitor.advance(placed.anomaly.rank / ranking.count)
        finally:
            del sink  # Closes the file, even if a traceback keeps this frame alive.
        return str(destination)


def prepare_crs(inputs: Inputs) -> None:
    """Put the polygons' CRS in QGIS's caches. One that a worker thread makes dies with it."""
    if inputs.destination(PolygonOutput.NAME):
        crs = QgsCoordinateReferenceSystem.fromWkt(inputs.source("INPUT").georeferencing.crs)
        for code in (crs.authid(), "EPSG:4326"):
            QgsCoordinateReferenceSystem(code)


def _fields() -> QgsFields:
    types = QtCore.QMetaType.Type if Qgis.QGIS_VERSION_INT >= 33800 else QtCore.QVariant
    fields = QgsFields()
    for name, kind in FIELDS.items():
        fields.append(QgsField(name, getattr(types, kind)))
    return fields
