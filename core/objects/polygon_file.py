"""Ranked objects in a vector file, written without QGIS."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from osgeo import gdal, ogr

from ..formats.georeferencing import spatial_reference
from ..runtime.errors import RxError, unwritable
from ..runtime.gdal_calls import close_now, guarded_write, try_open
from ..runtime.monitor import Monitor
from ..runtime.paths import PathLike
from ..runtime.staging import Staging
from .destination import Destination, Review
from .object_list import ObjectList
from .polygon_table import DATABASES
from .table import Table
from .vector_file import new_field, set_value

_DRIVERS = {".gpkg": "GPKG", ".shp": "ESRI Shapefile", ".geojson": "GeoJSON"}
_NOT_IN_SHAPEFILES = ("Time", "DateTime", "ByteArray", "Json")


class PolygonFile:
    """Reserves `path` at once, so that a bad one is refused before any work."""

    def __init__(self, staging: Staging, path: PathLike, kept: Collection[Review] = ()) -> None:
        self._destination = destination = Destination.of(path)
        ending = Path(destination.path).suffix.lower()
        if ending not in (DATABASES if destination.table else _DRIVERS):
            raise RxError(f"{path}: polygons are written as {', '.join(_DRIVERS)}. Choose one.")
        self._staged = destination.reserve(staging, kept)

    def write(self, object_list: ObjectList, monitor: Monitor) -> None:
        self.write_table(Table.of_list(object_list, monitor.warn), monitor)

    def write_table(self, table: Table, monitor: Monitor) -> None:
        write_polygons(table, self._staged, self._destination.path, monitor)


def write_polygons(table: Table, staged: Path, name: str, monitor: Monitor) -> None:
    """`name` is the file that `staged` will become."""
    ending, kinds = staged.suffix.lower(), list(table.fields.values())
    if ending == ".shp":
        kinds = ["String" if kind in _NOT_IN_SHAPEFILES else kind for kind in kinds]
    reference = spatial_reference(table.crs) if table.crs else None
    with guarded_write(f"{name} cannot be written"):
        store = ogr.GetDriverByName(_DRIVERS[ending]).CreateDataSource(str(staged))
        try:
            options = ["ENCODING=UTF-8"] if ending == ".shp" else []
            layer = store.CreateLayer(staged.stem, reference, ogr.wkbMultiPolygon, options)
            layer.CreateFields(list(map(new_field, table.fields, kinds)))
            layer.StartTransaction()
            for done, (wkb, values) in enumerate(table.rows, start=1):
                feature = ogr.Feature(layer.GetLayerDefn())
                if wkb:
                    feature.SetGeometry(ogr.ForceToMultiPolygon(ogr.CreateGeometryFromWkb(wkb)))
                for index, value in enumerate(values):
                    set_value(feature, index, kinds[index], value)
                layer.CreateFeature(feature)
                monitor.advance(done / table.length)
            layer.CommitTransaction()
        finally:
            close_now(store)
    check_written(str(staged), name, table.length)


def check_written(staged: str, name: str, count: int) -> None:
    """Neither GDAL nor QGIS reports all that fails as a file is closed, so count its features."""
    if count:
        written = try_open(staged, gdal.OF_VECTOR)
        layer = written and written.GetLayer(0)
        if layer is None or layer.GetFeatureCount() < count:
            raise unwritable(f"{name} cannot be written in this format")
