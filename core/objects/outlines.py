"""Where an object lies on the map: its polygon, its peak and its size."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np
from osgeo import ogr

from ..raster.datum_grids import UnreachableGridError
from ..raster.grid import Grid
from ..raster.pixel_sizes import PixelSizes
from ..runtime.gdal_calls import guarded
from .measures import in_degrees, length_and_width, to_wgs84
from .object_list import Anomaly

# Objects are placed this many at a time, since each call to a transformer has a cost.
_BATCH = 500
Shape = list[list[np.ndarray]]


@dataclass(frozen=True)
class Placed:
    """`x` and `y` are the centre of the peak. `area` is in m², or without a CRS in map units.

    `degrees` are the peak's longitude and latitude, and `metres` the length and width. They are NaN
    if the grid is not on the Earth.
    """

    anomaly: Anomaly
    x: float
    y: float
    area: float
    degrees: tuple[float, float]
    metres: tuple[float, float]
    wkb: bytes


def place(
    anomalies: Iterable[Anomaly], grid: Grid, warn: Callable[[str], None]
) -> Iterator[Placed]:
    sizes, remaining = PixelSizes(grid), iter(anomalies)
    move = to_wgs84(grid.crs if grid.is_placed else "")
    while batch := list(islice(remaining, _BATCH)):
        peaks = np.array([(anomaly.column, anomaly.row) for anomaly in batch], float)
        with guarded("An object cannot be outlined"):
            shapes = [shape_around_peak(anomaly) for anomaly in batch]
        rings = [[ring for polygon in shape for ring in polygon] for shape in shapes]
        vertices = np.concatenate([ring for own in rings for ring in own])
        vertices += np.repeat(peaks, [sum(map(len, own)) for own in rings], axis=0)
        coordinates = iter(_cut(grid.to_map(vertices), (len(r) for own in rings for r in own)))
        centres = grid.to_map(peaks + 0.5)
        metrics = sizes.metrics(peaks) * (1 if grid.is_placed else np.nan)
        try:
            in_wgs84 = in_degrees(centres, move)
        except UnreachableGridError as error:
            warn(f"The objects' longitude and latitude are left empty. {error}")
            move, in_wgs84 = None, np.full(centres.shape, np.nan)
        places = zip(centres.tolist(), in_wgs84.tolist(), sizes.areas(peaks))
        for anomaly, shape, metric, (peak, degrees, area) in zip(batch, shapes, metrics, places):
            metres = length_and_width(np.concatenate([polygon[0] for polygon in shape]), metric)
            area, wkb = float(area) * anomaly.pixels, _wkb(shape, coordinates)
            yield Placed(anomaly, peak[0], peak[1], area, tuple(degrees), metres, wkb)


def shape_around_peak(anomaly: Anomaly) -> Shape:
    """Polygons, as rings (n, 2) of columns and rows from the peak's top left corner."""
    runs = (anomaly.runs - (anomaly.row, anomaly.column, anomaly.column)).astype(np.int32)
    # Most objects are a few pixels in one of a few shapes.
    return (_small_shape if len(runs) <= 6 else _shape)(runs.tobytes())


def _shape(runs: bytes) -> Shape:
    """The union of the runs. Parts that meet only at a corner stay apart, which keeps it valid."""
    rings = list(map(_staircase, _stacks(np.frombuffer(runs, np.int32).reshape(-1, 3))))
    if len(rings) == 1:
        return [rings]
    start = struct.pack("<BII", 1, ogr.wkbPolygon, 1)
    polygons = (start + ring for ring in _cut(np.concatenate(rings), map(len, rings)))
    pieces = ogr.CreateGeometryFromWkb(_multipolygon(len(rings)) + b"".join(polygons))
    union = ogr.ForceToMultiPolygon(pieces.UnionCascaded())
    return [[_corners(np.array(ring.GetPoints())) for ring in polygon] for polygon in union]


def _stacks(runs: np.ndarray) -> list[np.ndarray]:
    """Runs that lie one upon another. A union of a few such stacks is far quicker than of all."""
    runs = runs[np.lexsort((runs[:, 1], runs[:, 0]))]
    place_in_row = np.arange(len(runs)) - np.searchsorted(runs[:, 0], runs[:, 0])
    runs = runs[np.argsort(place_in_row, kind="stable")]
    (row, first, end), (next_row, next_first, next_end) = runs[:-1].T, runs[1:].T
    goes_on = (next_row == row + 1) & (next_first < end) & (first < next_end)
    return np.split(runs, np.flatnonzero(~goes_on) + 1)


def _staircase(stack: np.ndarray) -> np.ndarray:
    """Its closed ring: down the left ends of the runs, and up the right ones."""
    rows = (stack[:, :1] + np.array([0, 1])).ravel()
    columns = np.concatenate([stack[:, 1], stack[::-1, 2]]).repeat(2)
    points = np.column_stack([columns, np.concatenate([rows, rows[::-1]])])
    # Where two runs end in one column, the point between them is no corner.
    turns = np.repeat(columns[::2] != np.concatenate([columns[-1:], columns[:-2:2]]), 2)
    corners = points[np.concatenate([turns[1:], turns[:1]])].astype(np.float64)
    return np.concatenate([corners, corners[:1]])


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
