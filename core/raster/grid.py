"""Where a raster's pixels lie."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from osgeo import gdal

from ..formats.georeferencing import Georeferencing, spatial_reference
from ..formats.source import Source
from ..runtime.gdal_calls import guarded
from ..spatial.window import Window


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
        return self.to_map(np.column_stack([np.interp(steps, range(5), own) for own in corners.T]))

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


def crs_differ(a: str, b: str) -> bool:
    """Data without a CRS is taken to be in the other's."""
    return bool(a and b and a != b and not spatial_reference(a).IsSame(spatial_reference(b)))
