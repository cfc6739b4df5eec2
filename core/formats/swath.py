"""Swaths: images that have a longitude and a latitude for each pixel in place of a grid."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Callable

import numpy as np
from osgeo import osr
from scipy.spatial import cKDTree

from ..runtime.gdal_calls import guarded, try_open
from ..runtime.monitor import RxError
from ..runtime.parallel import piece, tile_size
from ..spatial.tile_store import TileStore
from ..spatial.window import Window
from .gdal_bands import gdal_source
from .source import Georeferencing, Reader, Source, spatial_reference

# The positions of all pixels are held in memory.
MAX_PIXELS = 20_000_000
# A few wrong positions would otherwise make a map of the whole Earth.
_MAX_GROWTH = 50
_PATCH, _TILE, _STRIP = 32, 256, 64
# Nearer the poles, and across the 180th meridian, a grid in degrees would be torn or vast.
_MAX_LATITUDE = 70
_REMEDY = "Warp it onto a map grid first, with Warp (Reproject) or the provider's own tools."


def placed_by_geolocation(source: Source, dataset: Any) -> Source:
    """`source` on the map, if it has no other place than GDAL's full-size geolocation arrays."""
    tags = dataset.GetMetadata("GEOLOCATION") or {}
    if source.georeferencing.is_placed or not tags:
        return source
    planes = []
    for axis in "XY":
        name = tags.get(f"{axis}_DATASET", "")
        opened = try_open(name)
        if opened is None or opened.RasterCount != 1:
            return source
        planes.append(gdal_source(name, opened))
    in_degrees = not tags.get("SRS") or spatial_reference(tags["SRS"]).IsGeographic()
    fits = all(plane.georeferencing.window == source.georeferencing.window for plane in planes)
    return placed_by_positions(source, *planes) if in_degrees and fits else source


def placed_by_positions(source: Source, longitudes: Source, latitudes: Source) -> Source:
    """`source` on a north-up grid, by nearest neighbour, and fine enough to keep its pixels."""
    window = source.georeferencing.window
    if window.size > MAX_PIXELS:
        raise RxError(
            f"{source.path} is a swath of {window.size:,} pixels, and the limit is "
            f"{MAX_PIXELS:,}. {_REMEDY}"
        )
    if any(plane.georeferencing.window != window for plane in (longitudes, latitudes)):
        raise RxError(f"The longitudes and latitudes of {source.path} do not fit it. {_REMEDY}")
    # Positions that are missing are NaN, and whole patches may be.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        swath = _Swath(source.path, window, longitudes, latitudes)
    table = TileStore(swath.placed.window, tile_size(_TILE, _TILE), swath.nearest, -1, np.int32)
    source.notes.append(
        f"The swath of {window.width} × {window.height} pixels is put on a map grid of "
        f"{swath.placed.width} × {swath.placed.height}, by its longitudes and latitudes."
    )
    placed, width = swath.placed, window.width
    return on_grid(source, placed, lambda part: np.stack(np.divmod(table.read(part), width)))


class _Swath:
    """`_points` (rows, columns, 2) end as positions on the grid `placed`, in its pixels."""

    def __init__(self, path: str, window: Window, longitudes: Source, latitudes: Source) -> None:
        self._window, self._points = window, np.empty((*window.shape, 2), np.float32)
        crs, origin, stretch = self._project(longitudes, latitudes)
        self._patches = list(window.tiles(_PATCH, _PATCH))
        steps = np.array([_steps(self._points[p.within(window)]) for p in self._patches])
        # Neighbours then differ by at least one cell along an axis, so that none hides another.
        along, across = steps[:, 0], steps[:, 1]
        gaps = np.abs([along, across, along + across, along - across]).max(axis=2).min(axis=0)
        cell = float(np.nanquantile(np.append(gaps[gaps > 0], math.nan), 0.05))
        low = np.array([np.nanmin(self._points[:, :, axis]) for axis in (0, 1)]) - cell / 2
        high = np.array([np.nanmax(self._points[:, :, axis]) for axis in (0, 1)])
        size = np.floor((high - low) / cell) + 1
        if not size.prod() <= _MAX_GROWTH * window.size + 10**6:
            raise RxError(f"The longitudes and latitudes of {path} describe no swath. {_REMEDY}")
        self._points -= low.astype(np.float32)
        self._points /= np.float32(cell)
        left, top = origin[0] + low[0] / stretch, origin[1] - low[1]
        transform = (float(left), cell / stretch, 0.0, float(top), 0.0, -cell)
        self.placed = Georeferencing(int(size[0]), int(size[1]), transform, crs)

        diagonals = np.linalg.norm([along + across, along - across], axis=2).max(axis=0) / cell
        self._reach = 0.55 * np.where(np.isnan(diagonals), np.nanmedian(diagonals), diagonals)
        flat = [self._points[patch.within(window)].reshape(-1, 2) for patch in self._patches]
        self._low = np.array([np.nanmin(points, axis=0) for points in flat]) - self._reach[:, None]
        self._high = np.array([np.nanmax(points, axis=0) for points in flat]) + self._reach[:, None]

    def _project(self, longitudes: Source, latitudes: Source) -> tuple[str, np.ndarray, float]:
        """Fill `_points` with distances east and south of an origin, as float32 holds those well.

        Returns the CRS, that origin, and the factor that makes east as long as south.
        """
        strips = list(self._window.tiles(self._window.width, _STRIP))

        def degrees(strip: Window) -> np.ndarray:
            east, north = _physical(longitudes, strip), _physical(latitudes, strip)
            points = np.dstack([(east + 180) % 360 - 180, north])
            points[~((np.abs(east) <= 360) & (np.abs(north) <= 90))] = np.nan
            return points.reshape(-1, 2)

        sample = np.concatenate([degrees(strip)[::7] for strip in strips])
        sample = sample[~np.isnan(sample[:, 0])]
        if not len(sample):
            raise RxError(f"{longitudes.path} has no valid longitude and latitude. {_REMEDY}")
        origin = np.median(sample, axis=0)
        geographic = crs = spatial_reference("EPSG:4326")
        stretch, move = math.cos(math.radians(origin[1])), None
        if np.ptp(sample[:, 0]) > 180 or np.abs(sample[:, 1]).max() > _MAX_LATITUDE:
            east, north = sample[len(sample) // 2]
            crs = spatial_reference(f"+proj=laea +lon_0={east:.0f} +lat_0={north:.0f} +datum=WGS84")
            origin, stretch, move = np.zeros(2), 1.0, osr.CoordinateTransformation(geographic, crs)
        for strip in strips:
            points = degrees(strip)
            known = ~np.isnan(points[:, 0])
            if move and known.any():
                with guarded(f"{longitudes.path} cannot be placed", _REMEDY):
                    points[known] = np.array(move.TransformPoints(points[known].tolist()))[:, :2]
            points = (points - origin) * (stretch, -1)
            self._points[strip.within(self._window)] = points.reshape(*strip.shape, 2)
        return crs.ExportToWkt(), origin, stretch

    def nearest(self, tile: Window) -> np.ndarray:
        """The flat index of the swath's pixel at each cell of `tile`, or -1."""
        corner, found = np.array([tile.left, tile.top]), np.full(tile.shape, -1)
        meets = (self._high >= corner) & (self._low <= (tile.right, tile.bottom))
        near = np.flatnonzero(meets.all(axis=1))
        if not len(near):
            return found
        members = [self._indices(self._patches[patch]) for patch in near]
        index = np.concatenate(members)
        reach = np.repeat(self._reach[near], list(map(len, members)))
        points = self._points.reshape(-1, 2)[index].astype(np.float64) - corner
        centres = np.indices(tile.shape)[::-1].reshape(2, -1).T + 0.5
        tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
        distance, closest = tree.query(centres, distance_upper_bound=reach.max())
        closest = np.minimum(closest, len(index) - 1)
        found = np.where(distance <= reach[closest], index[closest], -1).reshape(tile.shape)
        # A pixel that is nearest to no cell still gets the one that it lies in.
        inside = ((points >= 0) & (points < tile.shape[::-1])).all(axis=1)
        columns, rows = points[inside].astype(int).T
        found[rows, columns] = index[inside]
        return found

    def _indices(self, patch: Window) -> np.ndarray:
        rows, columns = np.nonzero(~np.isnan(self._points[patch.within(self._window)][:, :, 0]))
        return (rows + patch.top) * self._window.width + columns + patch.left


def _steps(points: np.ndarray) -> list[np.ndarray]:
    """The usual step from one row to the next, and from one column to the next."""
    differences = [np.diff(points, axis=axis).reshape(-1, 2) for axis in (0, 1)]
    known = [steps[~np.isnan(steps[:, 0])] for steps in differences]
    return [np.median(steps, axis=0) if len(steps) else np.full(2, np.nan) for steps in known]


def _physical(plane: Source, window: Window) -> np.ndarray:
    band, stored = plane.bands[0], plane.reader.read(window, [1])[:, :, 0].astype(np.float64)
    plane.reader.release()
    return np.where(stored == band.nodata, np.nan, stored) * band.scale + band.offset


# For a window of the map, the image's (row, column) at each pixel as (2, rows, columns), or -1.
Lookup = Callable[[Window], np.ndarray]

# The image is read in pieces of about this size, and the latest are kept for the next window.
_PIECE_BYTES, _KEPT_BYTES = 2**20, 24 * 2**20
_BLOCK = 64


def on_grid(source: Source, placed: Georeferencing, lookup: Lookup) -> Source:
    return replace(source, georeferencing=placed, reader=_LookupReader(source, lookup))


class _LookupReader(Reader):
    by_pixel = True
    block = (_BLOCK, _BLOCK)

    def __init__(self, source: Source, lookup: Lookup) -> None:
        self._inner, self._lookup = source.reader, lookup
        self._window, self.dtype = source.georeferencing.window, source.reader.dtype
        pixels = piece(_PIECE_BYTES) // (self.dtype.itemsize * len(source.bands))
        width, height = source.reader.block
        if height == 1:
            # Not in compressed chunks, so any piece is as cheap as another.
            width = height = max(int(pixels**0.5), 1)
        self._piece = (width, min(height, max(16 * pixels // width, 1)))
        fitting = _KEPT_BYTES // _PIECE_BYTES * pixels // math.prod(self._piece)
        self._kept = lru_cache(max(fitting, 1))(self._read_piece)

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        rows, columns = self._lookup(window).reshape(2, -1).astype(np.int64)
        values = np.zeros((window.size, len(numbers)), self.dtype)
        (width, height), across = self._piece, self._window.width
        pieces = np.where(rows < 0, -1, rows // height * height * across + columns // width * width)
        order = np.argsort(pieces, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(pieces[order])) + 1):
            if (corner := int(pieces[members[0]])) >= 0:
                kept = self._kept(corner, tuple(numbers))
                values[members] = kept[rows[members] % height, columns[members] % width]
        return values.reshape(*window.shape, len(numbers))

    def _read_piece(self, corner: int, numbers: tuple[int, ...]) -> np.ndarray:
        top, left = divmod(corner, self._window.width)
        values = self._inner.read(Window(left, top, *self._piece).clip(self._window), numbers)
        self._inner.release()
        return np.ascontiguousarray(values)

    def unmasked(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        return self._lookup(window)[0] >= 0

    def close(self) -> None:
        self._kept.cache_clear()
        self._inner.close()
        # The lookup may hold GDAL arrays, which must not wait for the garbage collector.
        self._lookup = _closed


def _closed(window: Window) -> np.ndarray:
    raise ValueError("read from a closed image")
