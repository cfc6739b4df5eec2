"""How large a grid's pixels are on the ground."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from osgeo import osr

from ..formats.georeferencing import spatial_reference
from ..runtime.gdal_calls import quiet
from .grid import Grid

# Areas are measured on the map, as by QGIS's area(), unless it distorts them by more than this.
_FAIR_PROJECTION = 0.02
_PIXEL_CORNERS = np.array([(0, 0), (1, 0), (0, 1)])


def metres_per_pixel(grid: Grid) -> float | None:
    """The side of a square as large as the central pixel; None if the grid is not on the Earth."""
    crs = spatial_reference(grid.crs) if grid.crs and grid.is_placed else None
    if crs is None or not (crs.IsGeographic() or crs.IsProjected()):
        return None
    area = PixelAreas(grid)(np.array([(grid.width / 2, grid.height / 2)]))[0]
    return math.sqrt(area) if area > 0 else None


class PixelAreas:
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
