"""Making and taking apart GDAL's geometries."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from osgeo import ogr, osr

from ..formats.georeferencing import spatial_reference
from ..runtime.gdal_calls import guarded
from .grid import crs_differ


def flat_geometry(encoded: bytes | str) -> Any:
    """From WKB or WKT, without curves or heights."""
    decode = ogr.CreateGeometryFromWkt if isinstance(encoded, str) else ogr.CreateGeometryFromWkb
    geometry = decode(encoded).GetLinearGeometry()
    geometry.FlattenTo2D()
    return geometry


def repaired(geometry: Any) -> Any:
    return geometry if geometry.IsValid() else geometry.MakeValid()


def point_at(x: float, y: float) -> Any:
    point = ogr.Geometry(ogr.wkbPoint)
    point.AddPoint_2D(x, y)
    return point


def rectangle(west: float, south: float, east: float, north: float) -> str:
    corners = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    return f"POLYGON(({','.join(f'{float(x)!r} {float(y)!r}' for x, y in corners)}))"


def multipolygon(polygons: Sequence[Sequence[np.ndarray]]) -> bytes:
    """As WKB, from closed rings (n, 2)."""
    rings = [[ring.tolist() for ring in polygon] for polygon in polygons]
    shape = ogr.CreateGeometryFromJson(json.dumps({"type": "MultiPolygon", "coordinates": rings}))
    return bytes(shape.ExportToWkb())


def polygons_of(geometry: Any) -> list[Any]:
    if geometry.GetGeometryType() == ogr.wkbPolygon:
        return [geometry.Clone()]
    parts = [geometry.GetGeometryRef(i) for i in range(geometry.GetGeometryCount())]
    return [polygon for part in parts for polygon in polygons_of(part)]


def vertices_of(geometry: Any) -> np.ndarray:
    parts = [geometry.GetGeometryRef(i) for i in range(geometry.GetGeometryCount())]
    if parts:
        return np.vstack([vertices_of(part) for part in parts])
    return np.array(geometry.GetPoints())[:, :2]


def reprojected(shapes: Sequence[bytes], crs: str, target: str) -> list[bytes]:
    """WKB in another CRS. An empty one stays empty."""
    if not (any(shapes) and crs_differ(crs, target)):
        return list(shapes)

    def moved(wkb: bytes) -> bytes:
        (shape := repaired(flat_geometry(wkb))).Transform(move)
        return bytes(shape.ExportToWkb())

    with guarded("An object cannot be reprojected"):
        move = osr.CoordinateTransformation(spatial_reference(crs), spatial_reference(target))
        return [wkb and moved(wkb) for wkb in shapes]
