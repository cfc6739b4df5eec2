"""An object's position in WGS 84, and its length and width."""

from __future__ import annotations

import json
import math
import struct
from functools import lru_cache
from typing import Any

import numpy as np
from osgeo import ogr, osr

from ..formats.georeferencing import spatial_reference
from ..raster.datum_grids import transformed
from ..raster.geometries import polygons_of, rectangle
from ..runtime.errors import RxError
from ..runtime.gdal_calls import quiet

_MAX_CACHED_CORNERS = 32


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


def outline_in_degrees(geometry: Any, move: Any) -> list[list[list[list[float]]]]:
    """Polygons of rings as GeoJSON wants them: anticlockwise outside, and cut at 180°."""
    polygons = []
    for polygon in polygons_of(geometry):
        rings = [in_degrees(np.array(ring.GetPoints()), move) for ring in polygon]
        if any(np.isnan(ring).any() for ring in rings):
            raise RxError("An object lies off the Earth. Check its coordinate reference system.")
        polygons += _cut_at_180(rings) if np.ptp(rings[0][:, 0]) > 180 else [rings]
    return [[_wound(ring, not i).tolist() for i, ring in enumerate(own)] for own in polygons]


def _cut_at_180(rings: list[np.ndarray]) -> list[list[np.ndarray]]:
    eastward = [np.column_stack([ring[:, 0] % 360, ring[:, 1]]).tolist() for ring in rings]
    whole = ogr.CreateGeometryFromJson(json.dumps({"type": "Polygon", "coordinates": eastward}))
    return [
        [np.array(ring.GetPoints())[:, :2] - (2 * west, 0) for ring in part]
        for west in (0, 180)
        for part in polygons_of(
            whole.Intersection(ogr.CreateGeometryFromWkt(rectangle(west, -90, west + 180, 90)))
        )
    ]


def _wound(ring: np.ndarray, anticlockwise: bool) -> np.ndarray:
    x, y = (ring - ring[0]).T
    return ring if (x[:-1] @ y[1:] > y[:-1] @ x[1:]) == anticlockwise else ring[::-1]


def length_and_width(corners: np.ndarray, metric: np.ndarray) -> tuple[float, float]:
    """The sides of the smallest rectangle round `corners` (n, 2), by `PixelSizes.metrics`."""
    (across, shear), (_, down) = metric.tolist()
    if not across * down > shear**2:
        return math.nan, math.nan
    measure = _cached_sides if len(corners) <= _MAX_CACHED_CORNERS else _sides
    # In units of the pixel's width, so that most objects are one of a few shapes.
    shape = (round(shear / across, 6), round(down / across, 6))
    length, width = measure(corners.astype(np.float64).tobytes(), *shape)
    return float(f"{length * across**0.5:.5g}"), float(f"{width * across**0.5:.5g}")


def _sides(corners: bytes, shear: float, down: float) -> tuple[float, float]:
    """One side of that rectangle lies along an edge of the convex hull."""
    x, y = np.frombuffer(corners).reshape(-1, 2).T
    points = np.column_stack([x + shear * y, max(down - shear**2, 0) ** 0.5 * y]).astype("<f8")
    line = struct.pack("<BII", 1, ogr.wkbLineString, len(points)) + points.tobytes()
    outline = ogr.CreateGeometryFromWkb(line).ConvexHull()
    if outline.GetDimension() < 2:
        return float(outline.Length()), 0.0
    hull = np.array(outline.GetGeometryRef(0).GetPoints()).view(complex).ravel()
    edges = hull[:-1] - hull[1:]
    edges = edges[edges != 0]
    turned = np.outer(edges.conj() / np.abs(edges), hull)
    widths, lengths = np.sort([np.ptp(turned.real, axis=1), np.ptp(turned.imag, axis=1)], axis=0)
    # Of equal areas the narrowest counts.
    best = np.argmin(lengths * widths ** (1 + 1e-6))
    return float(lengths[best]), float(widths[best])


_cached_sides = lru_cache(maxsize=4096)(_sides)
