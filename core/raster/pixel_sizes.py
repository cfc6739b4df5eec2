"""How large a grid's pixels are on the ground."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from osgeo import osr

from ..formats.georeferencing import spatial_reference
from .datum_grids import transformed
from .grid import Grid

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
