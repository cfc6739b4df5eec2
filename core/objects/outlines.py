"""Where an object lies on the map: its polygon, its peak and its area."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
from osgeo import ogr, osr

from ..raster.grid import Grid, spatial_reference
from ..runtime.gdal_calls import guarded, quiet
from .ranking import Anomaly

# Objects are placed this many at a time, since each call to a transformer has a cost.
_BATCH = 500
# Areas are measured on the map, as by QGIS's area(), unless it distorts them by more than this.
_FAIR_PROJECTION = 0.02
_PIXEL_CORNERS = np.array([(0, 0), (1, 0), (0, 1)])
Shape = list[list[np.ndarray]]


@dataclass(frozen=True)
class Placed:
    """`x` and `y` are the centre of the peak. `area` is in m², or without a CRS in map units."""

    anomaly: Anomaly
    x: float
    y: float
    area: float
    wkb: bytes


def place(anomalies: Iterable[Anomaly], grid: Grid) -> Iterator[Placed]:
    areas, remaining = _PixelAreas(grid), iter(anomalies)
    while batch := list(islice(remaining, _BATCH)):
        peaks = np.array([(anomaly.column, anomaly.row) for anomaly in batch], float)
        with guarded("An object cannot be outlined"):
            shapes = [shape_around_peak(anomaly) for anomaly in batch]
        rings = [[ring for polygon in shape for ring in polygon] for shape in shapes]
        vertices = np.concatenate([ring for own in rings for ring in own])
        vertices += np.repeat(peaks, [sum(map(len, own)) for own in rings], axis=0)
        coordinates = iter(_cut(grid.to_map(vertices), (len(r) for own in rings for r in own)))
        centres, pixel_areas = grid.to_map(peaks + 0.5).tolist(), areas(peaks).tolist()
        for anomaly, shape, (x, y), area in zip(batch, shapes, centres, pixel_areas):
            yield Placed(anomaly, x, y, area * anomaly.pixels, _wkb(shape, coordinates))


def shape_around_peak(anomaly: Anomaly) -> Shape:
    """Polygons, as rings (n, 2) of columns and rows from the peak's top left corner."""
    runs = (anomaly.runs - (anomaly.row, anomaly.column, anomaly.column)).astype(np.int32)
    # Most objects are a few pixels in one of a few shapes.
    return (_small_shape if len(runs) <= 6 else _shape)(runs.tobytes())


def _shape(runs: bytes) -> Shape:
    """The union of the runs. Parts that meet only at a corner stay apart, which keeps it valid."""
    boxes = [
        struct.pack("<BIII10d", 1, ogr.wkbPolygon, 1, 5, a, y, b, y, b, y + 1, a, y + 1, a, y)
        for y, a, b in np.frombuffer(runs, np.int32).reshape(-1, 3).tolist()
    ]
    pieces = ogr.CreateGeometryFromWkb(_multipolygon(len(boxes)) + b"".join(boxes))
    union = ogr.ForceToMultiPolygon(pieces.UnionCascaded())
    return [[_corners(np.array(ring.GetPoints())) for ring in polygon] for polygon in union]


_small_shape = lru_cache(maxsize=4096)(_shape)


def _corners(ring: np.ndarray) -> np.ndarray:
    """The closed ring without the vertices that lie along its straight sides."""
    upright = np.diff(ring[:, 0]) == 0
    corners = ring[:-1, :2][upright != np.roll(upright, 1)]
    return np.concatenate([corners, corners[:1]])


def _cut(points: np.ndarray, lengths: Iterable[int]) -> Iterator[bytes]:
    data, start = np.ascontiguousarray(points, "<f8").tobytes(), 0
    for length in lengths:
        yield struct.pack("<I", length) + data[start : start + 16 * length]
        start += 16 * length


def _multipolygon(count: int) -> bytes:
    return struct.pack("<BII", 1, ogr.wkbMultiPolygon, count)


def _wkb(shape: Shape, rings: Iterator[bytes]) -> bytes:
    return _multipolygon(len(shape)) + b"".join(
        struct.pack("<BII", 1, ogr.wkbPolygon, len(polygon)) + b"".join(islice(rings, len(polygon)))
        for polygon in shape
    )


def metres_per_pixel(grid: Grid) -> float | None:
    """The side of a square as large as the central pixel; None if the grid is not on the Earth."""
    crs = spatial_reference(grid.crs) if grid.crs and grid.is_placed else None
    if crs is None or not (crs.IsGeographic() or crs.IsProjected()):
        return None
    area = _PixelAreas(grid)(np.array([(grid.width / 2, grid.height / 2)]))[0]
    return math.sqrt(area) if area > 0 else None


class _PixelAreas:
    """The area of pixels on the map or, where that would mislead, on the ellipsoid."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._metres = grid, 1.0
        self._to_angles: Any = None
        crs = spatial_reference(grid.crs) if grid.crs else None
        if crs is None or not (crs.IsGeographic() or crs.IsProjected()):
            return
        self._metres, self._angles = crs.GetLinearUnits(), crs.CloneGeogCS()
        self._angles.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
        centre = np.array([(grid.width / 2, grid.height / 2)])
        on_map = self(centre)[0]
        self._to_angles = osr.CoordinateTransformation(crs, self._angles)
        if crs.IsProjected() and not abs(self(centre)[0] / on_map - 1) > _FAIR_PROJECTION:
            self._to_angles = None

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        """For `pixels` (n, 2) as (column, row)."""
        points = self._grid.to_map((pixels[:, None] + _PIXEL_CORNERS).reshape(-1, 2))
        if self._to_angles is None:
            points = np.pad(points * self._metres, ((0, 0), (0, 1)))
        else:
            points = self._on_ellipsoid(points)
        origin, across, down = points.reshape(-1, 3, 3).transpose(1, 0, 2)
        return np.linalg.norm(np.cross(across - origin, down - origin), axis=1)

    def _on_ellipsoid(self, points: np.ndarray) -> np.ndarray:
        """Earth-centred coordinates (n, 3) in metres; NaN for points that are off the Earth."""
        angles: np.ndarray = np.full((len(points), 3), math.nan)
        with quiet():
            angles = np.array(self._to_angles.TransformPoints(points.tolist()))
        angles[~np.isfinite(angles)] = math.nan
        longitude, latitude = angles[:, :2].T * self._angles.GetAngularUnits()
        a, b = self._angles.GetSemiMajor(), self._angles.GetSemiMinor()
        reduced = np.arctan2(b * np.sin(latitude), a * np.cos(latitude))
        radius = a * np.cos(reduced)
        x, y = radius * np.cos(longitude), radius * np.sin(longitude)
        return np.column_stack([x, y, b * np.sin(reduced)])
