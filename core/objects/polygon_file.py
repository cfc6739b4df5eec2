"""Ranked objects in a vector file, written without QGIS."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from osgeo import gdal, ogr

from ..formats.georeferencing import spatial_reference
from ..runtime.errors import RxError
from ..runtime.gdal_calls import close_now, guarded, try_open
from ..runtime.monitor import Monitor
from ..runtime.paths import PathLike
from ..runtime.staging import DISK_REMEDY, Staging
from .fields import FIELDS, attributes
from .object_list import ObjectList
from .outlines import place
from .verdicts import protect_verdicts

_DRIVERS = {".gpkg": "GPKG", ".shp": "ESRI Shapefile", ".geojson": "GeoJSON"}
_TYPES = {
    "Int": ogr.OFTInteger,
    "LongLong": ogr.OFTInteger64,
    "Double": ogr.OFTReal,
    "String": ogr.OFTString,
}


class PolygonFile:
    """Reserves `path` at once, so that a bad one is refused before any work."""

    def __init__(self, staging: Staging, path: PathLike) -> None:
        self._name, driver = str(path), _DRIVERS.get(Path(path).suffix.lower())
        if driver is None:
            raise RxError(f"{path}: polygons are written as {', '.join(_DRIVERS)}. Choose one.")
        protect_verdicts(staging, path)
        self._driver, self._staged = ogr.GetDriverByName(driver), staging.reserve(path)

    def write(self, ranking: ObjectList, monitor: Monitor) -> None:
        with guarded(f"{self._name} cannot be written", DISK_REMEDY):
            store = self._driver.CreateDataSource(str(self._staged))
            try:
                _fill(self._new_layer(store, ranking.scene.grid.crs), ranking, monitor)
            finally:
                close_now(store)
        check_written(str(self._staged), self._name, ranking.count)

    def _new_layer(self, store: Any, crs: str) -> Any:
        reference = spatial_reference(crs) if crs else None
        options = ["ENCODING=UTF-8"] * (self._staged.suffix.lower() == ".shp")
        layer = store.CreateLayer(self._staged.stem, reference, ogr.wkbMultiPolygon, options)
        for name, kind in FIELDS.items():
            layer.CreateField(ogr.FieldDefn(name, _TYPES[kind]))
        return layer


def _fill(layer: Any, ranking: ObjectList, monitor: Monitor) -> None:
    layer.StartTransaction()
    for placed in place(ranking.anomalies(), ranking.scene.grid, monitor.warn):
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(ogr.CreateGeometryFromWkb(placed.wkb))
        for index, value in enumerate(attributes(placed, ranking.source)):
            feature.SetField(index, value)
        layer.CreateFeature(feature)
        monitor.advance(placed.anomaly.rank / ranking.count)
    layer.CommitTransaction()


def check_written(staged: str, name: str, count: int) -> None:
    """Neither GDAL nor QGIS reports all that fails as a file is closed, so count its features."""
    if count:
        written = try_open(staged, gdal.OF_VECTOR)
        layer = written and written.GetLayer(0)
        if layer is None or layer.GetFeatureCount() < count:
            raise RxError(f"{name} cannot be written in this format. {DISK_REMEDY}")
