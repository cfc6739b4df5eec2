"""Reading a `Catalog` from a vector file, and writing one. All of its columns keep their types."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ..formats.source import spatial_reference
from ..runtime.gdal_calls import as_text, close_now, guarded, guarded_write, try_open
from ..runtime.monitor import Monitor, RxError, unwritable
from ..runtime.paths import PathLike, check_name
from .catalog import Catalog, as_column
from .fields import our_fields
from .placing import placed

# The kinds of field, named as in Qt, with GDAL's type and subtype. As values, times are ISO text,
# bytes are hexadecimal text, and JSON is its text.
_KINDS = {
    "Int": (ogr.OFTInteger, ogr.OFSTNone),
    "LongLong": (ogr.OFTInteger64, ogr.OFSTNone),
    "Double": (ogr.OFTReal, ogr.OFSTNone),
    "String": (ogr.OFTString, ogr.OFSTNone),
    "Bool": (ogr.OFTInteger, ogr.OFSTBoolean),
    "Date": (ogr.OFTDate, ogr.OFSTNone),
    "Time": (ogr.OFTTime, ogr.OFSTNone),
    "DateTime": (ogr.OFTDateTime, ogr.OFSTNone),
    "ByteArray": (ogr.OFTBinary, ogr.OFSTNone),
    "Json": (ogr.OFTString, ogr.OFSTJSON),
}
_BY_TYPE = {types: kind for kind, types in _KINDS.items()}
VECTOR_DRIVERS = {".gpkg": "GPKG", ".shp": "ESRI Shapefile", ".geojson": "GeoJSON"}
_NOT_IN_SHAPEFILES = ("Time", "DateTime", "ByteArray", "Json")
# A long list gets its polygons so many at a time, as they take more memory than its runs.
_PLACED_AT_ONCE = 2000


def split_table(name: PathLike) -> tuple[str, str]:
    """The file and the table in a.gpkg|layername=b. The table may be empty."""
    file, _, table = os.fspath(name).partition("|layername=")
    return file, table


def input_name(name: PathLike) -> str:
    """Of a file's only layer or a named one, as `Staging.protect` takes it."""
    return os.fspath(name) if split_table(name)[1] else f"{os.fspath(name)}|layerid=0"


@contextmanager
def layers_in(file: str) -> Iterator[list[Any]]:
    """Those with geometries. There are none in a file that is missing, or is something else."""
    check_name(file)
    store = try_open(file, gdal.OF_VECTOR)
    try:
        with guarded(f"{file} cannot be read", "The file may be damaged."):
            layers = [store.GetLayer(i) for i in range(store.GetLayerCount())] if store else []
            is_table = store and store.GetDriver().ShortName in ("CSV", "XLSX", "ODS")
            yield [layer for layer in layers if is_table or layer.GetGeomType() != ogr.wkbNone]
    finally:
        close_now(store)


def read_catalog(path: PathLike) -> Catalog:
    """Of a file of one layer, or one that is named as in a.gpkg|layername=b."""
    file, table = split_table(path)
    with layers_in(file) as layers:
        layers = [layer for layer in layers if table in ("", layer.GetName())]
        if len(layers) != 1 or layers[0].GetGeomType() == ogr.wkbNone:
            raise RxError(
                f"{path} is not one layer of points or polygons. Check the path, or name the layer "
                "as in a.gpkg|layername=b."
            )
        return catalog_in(layers[0], layers[0])


def catalog_in(layer: Any, features: Iterable[Any], unstored: Collection[str] = ()) -> Catalog:
    """Of some `features` of one of GDAL's layers."""
    kinds = kinds_in(layer)

    def row_of(feature: Any) -> tuple[Any, ...]:
        shape = feature.GetGeometryRef()
        is_empty = shape is None or shape.IsEmpty()
        wkb = b"" if is_empty else bytes(ogr.ForceToMultiPolygon(shape.Clone()).ExportToWkb())
        values = (_value_in(feature, index, kind) for index, kind in enumerate(kinds.values()))
        return feature.GetFID(), wkb, *values

    return catalog_of_rows(map(row_of, features), kinds, crs_of_layer(layer), unstored)


def catalog_of_rows(
    rows: Iterable[Sequence[Any]], kinds: Mapping[str, str], crs: str, unstored: Collection[str]
) -> Catalog:
    """Each row is a feature's id, its WKB and its values. Our own fields get lower-case names.

    A field that is `unstored`, or is a format's row id, can be read but is never written.
    """
    ids, shapes, *values = list(zip(*rows)) or [()] * (2 + len(kinds))
    whole = {short: name for name in our_fields(kinds) for short in (name[:10], name)}
    names = [whole.get(name.lower(), name) for name in kinds]
    stored = {n: kind for n, kind in zip(names, kinds.values()) if n not in ("fid", *unstored)}
    columns = dict(zip(names, map(as_column, values)))
    return Catalog(np.array(ids, np.int64), columns, stored, crs, as_column(shapes))


def rows_to_write(catalog: Catalog, monitor: Monitor) -> Iterator[tuple[bytes, list[Any]]]:
    """Each object's WKB, which may be empty, and the values of its fields."""
    warn_once = cache(monitor.warn)
    for start in range(0, len(catalog), _PLACED_AT_ONCE):
        part = placed(catalog.take(slice(start, start + _PLACED_AT_ONCE)), warn_once)
        shapes = [b""] * len(part) if part.shapes is None else part.shapes
        rows = zip(shapes, *map(part.values, catalog.kinds))
        for done, (wkb, *values) in enumerate(rows, start=start + 1):
            yield wkb, values
            monitor.advance(done / len(catalog))


def write_catalog(catalog: Catalog, staged: Path, name: str, monitor: Monitor) -> None:
    """In one of the `VECTOR_DRIVERS`. `name` is the file that `staged` will become."""
    ending, kinds = staged.suffix.lower(), list(catalog.kinds.values())
    if ending == ".shp":
        kinds = ["String" if kind in _NOT_IN_SHAPEFILES else kind for kind in kinds]
    reference = spatial_reference(catalog.crs) if catalog.crs else None
    with guarded_write(f"{name} cannot be written"):
        store = ogr.GetDriverByName(VECTOR_DRIVERS[ending]).CreateDataSource(str(staged))
        try:
            options = ["ENCODING=UTF-8"] if ending == ".shp" else []
            layer = store.CreateLayer(staged.stem, reference, ogr.wkbMultiPolygon, options)
            layer.CreateFields(list(map(new_field, catalog.kinds, kinds)))
            layer.StartTransaction()
            for wkb, values in rows_to_write(catalog, monitor):
                feature = ogr.Feature(layer.GetLayerDefn())
                if wkb:
                    feature.SetGeometry(ogr.ForceToMultiPolygon(ogr.CreateGeometryFromWkb(wkb)))
                for index, value in enumerate(values):
                    set_value(feature, index, kinds[index], value)
                layer.CreateFeature(feature)
            layer.CommitTransaction()
        finally:
            close_now(store)
    check_written(str(staged), name, len(catalog))


def update_fields(path: Path, values: Mapping[int, Mapping[str, Any]]) -> None:
    """Of the features with these ids in a GeoPackage's first layer: all of them, or none."""
    with guarded_write(f"{path} cannot be written"):
        store = gdal.OpenEx(str(path), gdal.OF_VECTOR | gdal.OF_UPDATE | gdal.OF_VERBOSE_ERROR)
        try:
            (layer := store.GetLayer(0)).StartTransaction()
            for key, changes in values.items():
                if (feature := layer.GetFeature(key)) is None:
                    raise RuntimeError("another program has replaced its features")
                for name, value in changes.items():
                    feature.SetField(name, value)
                layer.SetFeature(feature)
            layer.CommitTransaction()
        finally:
            close_now(store)


def check_written(staged: str, name: str, count: int) -> None:
    """Neither GDAL nor QGIS reports all that fails as a file is closed, so count its features."""
    if count:
        written = try_open(staged, gdal.OF_VECTOR)
        layer = written and written.GetLayer(0)
        if layer is None or layer.GetFeatureCount() < count:
            raise unwritable(f"{name} cannot be written in this format")


def crs_of_layer(layer: Any) -> str:
    """As WKT. A GeoPackage gives a layer without a CRS one that is named Undefined."""
    reference = layer.GetSpatialRef()
    is_known = reference and not (reference.GetName() or "").startswith("Undefined")
    return reference.ExportToWkt() if is_known else ""


def new_field(name: str, kind: str) -> Any:
    field = ogr.FieldDefn(name, _KINDS[kind][0])
    field.SetSubType(_KINDS[kind][1])
    return field


def kinds_in(layer: Any) -> dict[str, str]:
    """The kind of each of its fields, by name. A field of lists counts as JSON."""
    return {
        field.GetName(): _BY_TYPE.get((field.GetType(), field.GetSubType()))
        or _BY_TYPE.get((field.GetType(), ogr.OFSTNone), "Json")
        for field in layer.schema
    }


def _value_in(feature: Any, index: int, kind: str) -> Any:
    """Text, a number or None."""
    if not feature.IsFieldSetAndNotNull(index):
        return None
    if kind in ("Date", "Time", "DateTime"):
        return feature.GetFieldAsString(index).replace("/", "-").replace(" ", "T")
    if kind == "ByteArray":
        return bytes(feature.GetFieldAsBinary(index)).hex()
    value = feature.GetField(index)
    if isinstance(value, (str, bytes)):
        return as_text(value)
    return json.dumps(value, ensure_ascii=False) if kind == "Json" else value


def set_value(feature: Any, index: int, kind: str, value: Any) -> None:
    if value is None:
        # GeoJSON would leave an unset field out.
        feature.SetFieldNull(index)
    elif kind == "ByteArray":
        feature.SetFieldBinaryFromHexString(index, value)
    else:
        feature.SetField(index, int(value) if isinstance(value, bool) else value)
