"""Ranked objects as features, in a file that is staged or in any other kind of sink."""

from __future__ import annotations

import re
from pathlib import Path

from osgeo import gdal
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
from ...core.objects.outlines import place
from ...core.objects.ranking import Ranking
from ...core.runtime.gdal_calls import try_open
from ...core.runtime.staging import DISK_REMEDY, Staging
from .inputs import Inputs

# None is longer than a shapefile's ten characters.
_FIELDS = {
    "rank": "Int",
    "peak_score": "Double",
    "mean_score": "Double",
    "pixels": "LongLong",
    "area": "Double",
    "peak_x": "Double",
    "peak_y": "Double",
    "peak_row": "Int",
    "peak_col": "Int",
}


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
        if self.path and ranking.count:
            # QGIS does not report what fails as it closes a file.
            written = try_open(self._staged, gdal.OF_VECTOR)
            layer = written and written.GetLayer(0)
            if layer is None or layer.GetFeatureCount() < ranking.count:
                raise RxError(f"{self.path} cannot be written in this format. {DISK_REMEDY}")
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
            # QGIS makes a CRS of its own on this thread, and older versions WGS 84 for none.
            temporary.setCrs(crs)
        try:
            feature, geometry = QgsFeature(fields), QgsGeometry()
            for placed in place(ranking.anomalies(), grid):
                found = placed.anomaly
                geometry.fromWkb(placed.wkb)
                feature.setGeometry(geometry)
                tally = [found.rank, found.peak_score, found.mean_score, found.pixels, placed.area]
                feature.setAttributes([*tally, placed.x, placed.y, found.row, found.column])
                if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
                    raise RxError(f"A polygon cannot be written: {sink.lastError()}. {DISK_REMEDY}")
                monitor.advance(found.rank / ranking.count)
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
    for name, kind in _FIELDS.items():
        fields.append(QgsField(name, getattr(types, kind)))
    return fields
