"""Where a raster's pixels lie, and how large they are on the ground."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from osgeo import gdal, osr

from ..formats.source import Georeferencing, Source, spatial_reference
from ..runtime.gdal_calls import guarded
from ..spatial.window import Window
from .geometries import transformed


@dataclass(frozen=True)
class Grid(Georeferencing):
    """Georeferencing put to use: cutting it, and moving between pixels and the map."""

    @classmethod
    def of_source(cls, source: Source) -> Grid:
        return cls(**vars(source.georeferencing))

    def cut(self, window: Window) -> Grid:
        """The grid of a window, which lies where the window lies in this one."""
        if window == self.window:
            return self
        left, top = window.left, window.top
        transform = self.affine
        if transform:
            x, y = gdal.ApplyGeoTransform(transform, left, top)
            transform = (x, *transform[1:3], y, *transform[4:])
        gcps = tuple((*point[:3], point[3] - left, point[4] - top) for point in self.gcps)
        rpc = dict(self.rpc)
        for key, offset in (("SAMP_OFF", left), ("LINE_OFF", top)):
            if key in rpc:
                rpc[key] = repr(float(rpc[key].split()[0]) - offset)
        return Grid(window.width, window.height, transform, self.crs, gcps, rpc)

    def canvas(self, data_type: int, bands: int = 1) -> Any:
        """An in-memory dataset on this grid, to draw or warp into."""
        dataset = gdal.GetDriverByName("MEM").Create("", self.width, self.height, bands, data_type)
        replace(self, transform=self.affine).place(dataset)
        return dataset

    def to_map(self, pixels: np.ndarray) -> np.ndarray:
        """(column, row) → (x, y), both (n, 2). Pixel centres lie at halves."""
        return _apply(self.affine, pixels) if self.affine else self._warp(pixels, inverse=False)

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        if self.affine:
            return _apply(gdal.InvGeoTransform(self.affine), points)
        return self._warp(points, inverse=True)

    def footprint(self) -> np.ndarray:
        """Its edge on the map, as a closed ring (n, 2)."""
        corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) * (self.width, self.height)
        steps = np.linspace(0, 4, 33)
        edge = [np.interp(steps, range(5), along) for along in corners.T]
        return self.to_map(np.column_stack(edge))

    @cached_property
    def _transformer(self) -> Any:
        return gdal.Transformer(self.canvas(gdal.GDT_Byte, bands=0), None, [])

    def _warp(self, points: np.ndarray, *, inverse: bool) -> np.ndarray:
        with guarded("The image's GCPs or RPCs cannot be used", "Warp the image first."):
            moved, _ = self._transformer.TransformPoints(int(inverse), points.tolist())
        return np.array(moved)[:, :2]


def _apply(transform: tuple[float, ...], points: np.ndarray) -> np.ndarray:
    matrix = np.reshape(transform, (2, 3))
    return matrix[:, 0] + points[:, :1] * matrix[:, 1] + points[:, 1:] * matrix[:, 2]


# Areas are measured on the map, as by QGIS's area(), unless it distorts them by more than this.
_FAIR_PROJECTION = 0.02
_PIXEL_CORNERS = np.array([(0, 0), (1, 0), (0, 1)])


def metres_per_pixel(grid: Grid) -> float | None:
    """The side of a square as large as the central pixel; None if the grid is not on the Earth."""
    sizes = PixelSizes(grid)
    if not (grid.is_placed and sizes.on_earth):
        return None
    area = sizes.areas(np.array([(grid.width / 2, grid.height / 2)]))[0]
    return math.sqrt(area) if area > 0 else None


class PixelSizes:
    """Measured on the map or, where that would mislead, on the ellipsoid.

    `pixels` are (n, 2), as (column, row).
    """

    def __init__(self, grid: Grid) -> None:
        crs: Any = spatial_reference(grid.crs) if grid.crs else None
        self.on_earth = crs is not None and bool(crs.IsGeographic() or crs.IsProjected())
        self._grid, self._metres, self._keeps_areas = grid, 1.0, True
        if not self.on_earth:
            return
        self._metres, self._angles = crs.GetLinearUnits(), crs.CloneGeogCS()
        self._angles.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
        self._to_angles = osr.CoordinateTransformation(crs, self._angles)
        self._is_projected = bool(crs.IsProjected())
        centre = np.array([(grid.width / 2, grid.height / 2)])
        true, on_map = (_area(self._sides(centre, on_map))[0] for on_map in (False, True))
        self._keeps_areas = self._is_projected and not abs(true / on_map - 1) > _FAIR_PROJECTION

    def areas(self, pixels: np.ndarray) -> np.ndarray:
        """In m², or off the Earth in map units."""
        return _area(self._sides(pixels, self._keeps_areas))

    def metrics(self, pixels: np.ndarray) -> np.ndarray:
        """G (n, 2, 2), such that a step of d pixels is √(dᵀ G d) metres; NaN off the Earth."""
        if not self.on_earth:
            return np.full((len(pixels), 2, 2), math.nan)
        sides = np.array([self._sides(pixels, on_map) for on_map in (False, True)])
        true, on_map = np.einsum("knix,knjx->knij", sides, sides)
        # A projection that keeps areas can still shear and stretch.
        errors = np.abs(true - on_map).max(axis=(1, 2)) / on_map.max(axis=(1, 2))
        is_fair = self._is_projected & ~(errors > _FAIR_PROJECTION)
        return np.where(is_fair[:, None, None], on_map, true)

    def _sides(self, pixels: np.ndarray, on_map: bool) -> np.ndarray:
        """The vectors (n, 2, 3) across and down each pixel."""
        points = self._grid.to_map((pixels[:, None] + _PIXEL_CORNERS).reshape(-1, 2))
        if on_map:
            points = np.pad(points * self._metres, ((0, 0), (0, 1)))
        else:
            points = self._on_ellipsoid(points)
        corners = points.reshape(-1, 3, 3)
        return corners[:, 1:] - corners[:, :1]

    def _on_ellipsoid(self, points: np.ndarray) -> np.ndarray:
        """Earth-centred coordinates (n, 3) in metres; NaN for points that are off the Earth."""
        angles = transformed(points, self._to_angles)
        longitude, latitude = angles.T * self._angles.GetAngularUnits()
        a, b = self._angles.GetSemiMajor(), self._angles.GetSemiMinor()
        reduced = np.arctan2(b * np.sin(latitude), a * np.cos(latitude))
        radius = a * np.cos(reduced)
        x, y = radius * np.cos(longitude), radius * np.sin(longitude)
        return np.column_stack([x, y, b * np.sin(reduced)])


def _area(sides: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
