"""The layers and fields of a vector file, without QGIS."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from osgeo import gdal, ogr

from ..runtime.errors import RxError
from ..runtime.gdal_calls import as_text, close_now, guarded, try_open
from ..runtime.paths import PathLike, check_name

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


@contextmanager
def only_layer(path: PathLike) -> Iterator[Any]:
    """Of a file of one layer, or one that is named as in a.gpkg|layername=b."""
    file, table = split_table(path)
    with layers_in(file) as layers:
        layers = [layer for layer in layers if table in ("", layer.GetName())]
        if len(layers) != 1 or layers[0].GetGeomType() == ogr.wkbNone:
            raise RxError(
                f"{path} is not one layer of points or polygons. Check the path, or name the layer "
                "as in a.gpkg|layername=b."
            )
        yield layers[0]


def shapes_in(path: PathLike) -> tuple[list[bytes], str]:
    """The geometries of `only_layer`, as WKB, and their CRS."""
    with only_layer(path) as layer:
        shapes = [bytes(own.geometry().ExportToWkb()) for own in layer if own.geometry()]
        return shapes, crs_of_layer(layer)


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


def value_in(feature: Any, index: int, kind: str) -> Any:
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
    if value is not None and kind == "ByteArray":
        feature.SetFieldBinaryFromHexString(index, value)
    elif value is not None:
        feature.SetField(index, int(value) if isinstance(value, bool) else value)
