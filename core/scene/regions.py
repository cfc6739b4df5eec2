"""Shapes and masks, brought onto an image's grid one window at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from osgeo import gdal, ogr, osr

from ..formats.bands import CLOUD, file_stem, quality_named
from ..formats.source import Source, add_shape, crs_differ, memory_layer, spatial_reference
from ..raster.geometries import (
    flat_geometry,
    polygons_of,
    rectangle,
    repaired,
    transformed,
    vertices_of,
)
from ..raster.grid import Grid
from ..raster.values import missing_values
from ..runtime.gdal_calls import guarded
from ..runtime.monitor import RxError
from ..spatial.runs import positions_in
from ..spatial.window import Window

CHECK_PLACE = "Check its position and its coordinate reference system."
_TILE = 2048


@dataclass(frozen=True)
class Shapes:
    """Geometries as WKB or WKT. `crs` is WKT or a code; empty means the image's own."""

    geometries: Sequence[bytes | str]
    crs: str = ""

    @classmethod
    def of_extent(cls, extent: str | Sequence[float]) -> Shapes:
        """From xmin, xmax, ymin and ymax. As text, they may be followed by [EPSG:code]."""
        text = extent if isinstance(extent, str) else ",".join(map(str, extent))
        numbers, _, crs = text.rstrip("] ").partition("[")
        with suppress(ValueError):
            west, east, south, north = map(float, numbers.split(","))
            if 0 < east - west < math.inf and 0 < north - south < math.inf:
                return cls([rectangle(west, south, east, north)], crs)
        raise RxError("EXTENT has no area. Write it as xmin,xmax,ymin,ymax [EPSG:code].")


class Region(Protocol):
    """Some of an image's pixels, all inside `bounds`. `name` is for messages."""

    name: str
    bounds: Window

    def contains(self, window: Window) -> np.ndarray: ...


@dataclass
class WindowRegion:
    """Every pixel in `bounds`."""

    bounds: Window
    name: str = "the area"

    def contains(self, window: Window) -> np.ndarray:
        return np.ones(window.shape, bool)


class ShapeRegion:
    """The pixels whose centres lie in polygons, and those under points.

    With `keep_small`, a polygon that misses every centre still takes the pixel it lies in.
    """

    def __init__(self, name: str, parts: Sequence[Any], grid: Grid, keep_small: bool) -> None:
        self.name, self._grid = name, grid
        self._store = memory_layer()
        self._layer = self._store.GetLayer()
        with guarded(f"{name} cannot be placed on the image", CHECK_PLACE):
            for geometry in parts:
                add_shape(self._layer, geometry)
                if keep_small and geometry.GetDimension() == 2:
                    for polygon in polygons_of(geometry):
                        add_shape(self._layer, polygon.PointOnSurface())
        self.bounds = self._bounds(margin=0.5 if keep_small else 0.0)

    @classmethod
    def of(cls, name: str, shapes: Shapes, grid: Grid, *, keep_small: bool = False) -> ShapeRegion:
        if not shapes.geometries:
            raise RxError(f"{name} has no features. Check the layer, its filter and its selection.")
        parts = [part for parts in _near_image(name, shapes, grid) for part in parts]
        region = cls(name, parts, grid, keep_small)
        if not region.bounds.size:
            raise _off_image(name)
        return region

    def _bounds(self, margin: float) -> Window:
        if not self._layer.GetFeatureCount():
            return Window(0, 0, 0, 0)
        corners = [self._grid.to_pixels(vertices_of(f.GetGeometryRef())) for f in self._layer]
        low, high = np.vstack(corners).min(axis=0), np.vstack(corners).max(axis=0)
        # The inverse of a GCP or RPC model is only approximate.
        margin += 0.0 if self._grid.affine else 2.0
        left, top = (math.floor(value + 0.5 - margin) for value in low)
        right, bottom = (math.floor(value + 0.5 + margin) for value in high)
        return Window(left, top, right - left, bottom - top).clip(self._grid.window)

    def contains(self, window: Window) -> np.ndarray:
        with guarded(f"{self.name} cannot be drawn on the image"):
            outline = self._grid.to_map(window.grow(2).outline())
            self._layer.SetSpatialFilterRect(*outline.min(axis=0), *outline.max(axis=0))
            canvas = self._grid.cut(window).canvas(gdal.GDT_Byte)
            gdal.RasterizeLayer(canvas, [1], self._layer, burn_values=[1])
            return np.frombuffer(canvas.ReadRaster(), np.uint8).reshape(window.shape) > 0


def pixels_of_each(name: str, shapes: Shapes, grid: Grid) -> Iterator[np.ndarray]:
    """The positions of the pixels in each shape. There are none for a shape off the image."""
    overlap = not shapes.geometries
    for parts in _near_image(name, shapes, grid):
        region = ShapeRegion(name, parts, grid, keep_small=True)
        tiles = region.bounds.tiles(_TILE, _TILE)
        found = [positions_in(tile, region.contains(tile)) for tile in tiles]
        overlap |= bool(found)
        yield np.concatenate([np.zeros(0, np.int64), *found])
    if not overlap:
        raise _off_image(name)


def each_part(name: str, shapes: Shapes, grid: Grid) -> list[ShapeRegion | tuple[int, int]]:
    """Each point on the image as its pixel's row and column, and any other shape as a region."""
    found: list[ShapeRegion | tuple[int, int]] = []
    for parts in filter(None, _near_image(name, shapes, grid)):
        if parts[0].GetDimension():
            region = ShapeRegion(name, parts, grid, keep_small=True)
            found += [region] if region.bounds.size else []
            continue
        for column, row in np.floor(grid.to_pixels(vertices_of(parts[0]))).astype(int).tolist():
            found += [(row, column)] if 0 <= row < grid.height and 0 <= column < grid.width else []
    return found


def _off_image(name: str) -> RxError:
    return RxError(f"{name} does not overlap any pixel of the image. {CHECK_PLACE}")


def _near_image(name: str, shapes: Shapes, grid: Grid) -> list[list[Any]]:
    """The parts of each shape in the grid's CRS, clipped to where that CRS is valid."""
    with guarded(f"{name} cannot be placed on the image", CHECK_PLACE):
        return _projected(shapes, grid)


def _projected(shapes: Shapes, grid: Grid) -> list[list[Any]]:
    outline = grid.to_map(grid.window.grow(2 + max(grid.width, grid.height) // 20).outline())
    forward = None
    if crs_differ(shapes.crs, grid.crs):
        theirs, ours = spatial_reference(shapes.crs), spatial_reference(grid.crs)
        forward = osr.CoordinateTransformation(theirs, ours)
        outline = transformed(outline, osr.CoordinateTransformation(ours, theirs))
        outline = outline[~np.isnan(outline[:, 0])]
        if not len(outline):
            return []
    surroundings = ogr.CreateGeometryFromWkt(rectangle(*outline.min(axis=0), *outline.max(axis=0)))

    geometries: list[list[Any]] = []
    for encoded in shapes.geometries:
        geometry = flat_geometry(encoded)
        # Asked before the repair, which would turn a polygon without area into a line.
        dimension = geometry.GetDimension()
        geometry = repaired(geometry).Intersection(surroundings)
        geometries.append([])
        for part in polygons_of(geometry) if dimension == 2 else [geometry]:
            if part.IsEmpty():
                continue
            if forward or not grid.affine:
                part.Segmentize(float(np.ptp(outline, axis=0).max()) / 200)
            if forward:
                part.Transform(forward)
            geometries[-1].append(part)
    return geometries


class RasterRegion:
    """The pixels where the first band of another raster is neither 0 nor nodata.

    It is resampled to the grid by nearest neighbour, and is nodata outside its own extent.
    """

    def __init__(self, name: str, source: Source, grid: Grid) -> None:
        self.name, self.source, self._grid = name, source, grid
        self.bounds = grid.window
        other = Grid.of_source(source)
        same_size = other.window == grid.window
        same_place = other.affine and (other.affine, other.gcps) == (grid.affine, grid.gcps)
        self._aligned = same_size and (
            (same_place and not crs_differ(other.crs, grid.crs))
            or other == grid
            or not (other.is_placed and grid.is_placed)
        )
        if self._aligned:
            return
        # A cut of an image without georeferencing has a geotransform, but no CRS.
        is_cut = other.is_placed != grid.is_placed and not (other.crs or grid.crs)
        comparable = (other.is_placed and grid.is_placed) or is_cut
        if not (comparable and source.reader.first_band(other)):
            raise RxError(
                f"{name} is {other.width} × {other.height} pixels and the image {grid.width} × "
                f"{grid.height}, and they are not both georeferenced, so they cannot be matched. "
                "Georeference both, or give them the same size."
            )
        self._first_band = partial(source.reader.first_band, other)
        outline = other.to_map(other.window.outline())
        footprint = Shapes([rectangle(*outline.min(axis=0), *outline.max(axis=0))], other.crs)
        self.bounds = ShapeRegion.of(name, footprint, grid).bounds.grow(1).clip(grid.window)

    def values(self, window: Window) -> np.ndarray:
        """(rows, columns), NaN for nodata."""
        if self._aligned:
            stored = self.source.reader.read(window, [1])
            unmasked = self.source.reader.unmasked(window, [1])
        else:
            stored, unmasked = self._warped(window)[:, :, None], None
        self.source.reader.release()
        missing = missing_values(stored.reshape(-1, 1), self.source.bands[:1])
        values = stored[:, :, 0].astype(np.float64)
        if missing is not None:
            values[missing.reshape(window.shape)] = np.nan
        if unmasked is not None:
            values[~unmasked] = np.nan
        return values

    def _warped(self, window: Window) -> np.ndarray:
        with guarded(f"{self.name} cannot be brought onto the image's grid", CHECK_PLACE):
            canvas = self._grid.cut(window).canvas(gdal.GDT_Float64)
            canvas.GetRasterBand(1).Fill(math.nan)
            # No approximation and no overviews: the result must not depend on the window.
            exactly = ["-r", "near", "-et", "0", "-ovr", "NONE"]
            gdal.Warp(canvas, self._first_band(), options=exactly)
            return np.frombuffer(canvas.ReadRaster(), np.float64).reshape(window.shape)

    def contains(self, window: Window) -> np.ndarray:
        return np.nan_to_num(self.values(window)) != 0


def mask_region(mask: Source, grid: Grid) -> RasterRegion:
    """MASK, unless it is a quality band, whose codes are not 0 for cloud and clear sky alike."""
    band, whole = mask.bands[0], mask.georeferencing.window
    quality = band.quality or quality_named(file_stem(mask.path))
    if quality is not None:
        steps = np.linspace(0, 1, 9)
        centres = (Window(int(s * whole.width), int(s * whole.height), 0, 0) for s in steps)
        seen = [mask.reader.read(centre.grow(64).clip(whole), [1]).ravel() for centre in centres]
        codes = np.concatenate(seen)
        # A mask that a user made from a quality band often keeps its name.
        is_yes_or_no = np.isin(np.nan_to_num(codes), (0, 1, 255, band.nodata or 0)).all()
        if not is_yes_or_no or quality.classes == {CLOUD: (1,)}:
            raise RxError(
                f'MASK {mask.path} is a quality band, in which "not 0" does not mean good. Give '
                "the whole download as the image, or add this band to the stack: clouds are then "
                "left out, and SURFACE chooses water or land. Or make a mask of 0 and 1 from it "
                "with the raster calculator, under another name."
            )
    return RasterRegion("MASK", mask, grid)
