"""Making and taking apart GDAL's geometries, and moving them and points to another CRS."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from osgeo import ogr, osr

from ..formats.source import crs_differ, spatial_reference
from ..runtime.gdal_calls import guarded, quiet
from ..runtime.monitor import RxError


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


_DOWNLOAD_FAILED = re.compile("Cannot open http|Network error")
_PROJ_ERR_OTHER_NETWORK_ERROR = 4099
_UNREACHABLE = (
    "PROJ cannot download the datum grid that this change of coordinates needs. Go online, or "
    "start QGIS with the environment variable PROJ_NETWORK=OFF."
)


class UnreachableGridError(RxError):
    """PROJ may use the network, as conda sets it to, and the computer is offline."""

    def __init__(self, message: str = _UNREACHABLE) -> None:
        super().__init__(message)


def transformed(points: np.ndarray, move: Any) -> np.ndarray:
    """`points` (n, 2) after an osr transformation; NaN for those that have no place."""
    moved: np.ndarray = np.full(points.shape, math.nan)
    with _attempt():
        moved = np.array(move.TransformPoints(points.tolist()))[:, :2]
    # With GDAL's exceptions on, one point without a place fails them all.
    for index in np.flatnonzero(~np.isfinite(moved).all(axis=1)):
        moved[index] = _alone(move, *points[index].tolist())
    return np.where(np.isfinite(moved).all(axis=1, keepdims=True), moved, math.nan)


def _alone(move: Any, x: float, y: float) -> tuple[float, float]:
    east, north, code = math.nan, math.nan, 0
    with _attempt():
        # After 20 failures GDAL reports no more, even in later runs, and only the code tells.
        if hasattr(move, "TransformPointWithErrorCode"):
            east, north, *_, code = move.TransformPointWithErrorCode(x, y, 0, 0)
        else:
            east, north, *_ = move.TransformPoint(x, y)
    if code == _PROJ_ERR_OTHER_NETWORK_ERROR:
        raise UnreachableGridError
    return east, north


@contextmanager
def _attempt() -> Iterator[None]:
    try:
        with guarded("A point cannot be transformed"):
            yield
    except RxError as error:
        if _DOWNLOAD_FAILED.search(str(error)):
            raise UnreachableGridError from error


def to_wgs84(crs: str) -> Any:
    """A transformation, or None for a CRS that is not on the Earth."""
    reference = spatial_reference(crs) if crs else None
    if reference is not None and (reference.IsGeographic() or reference.IsProjected()):
        with quiet():
            move = osr.CoordinateTransformation(reference, spatial_reference("EPSG:4326"))
            # Without exceptions, a transformation that does not exist comes as an empty object.
            return move if getattr(move, "this", None) else None
    return None


def in_degrees(points: np.ndarray, move: Any) -> np.ndarray:
    """Longitudes and latitudes (n, 2), with `move` from `to_wgs84`; NaN where there are none."""
    if move is None:
        return np.full(points.shape, math.nan)
    degrees = transformed(points, move)
    known = ~np.isnan(degrees[:, 0])
    degrees[known, 0] = (degrees[known, 0] + 180) % 360 - 180
    return degrees.round(7)
