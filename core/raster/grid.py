"""Where a raster's pixels lie."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from osgeo import gdal, osr

from ..runtime.gdal_calls import guarded
from ..spatial.window import Window

# Where QGIS draws a raster without georeferencing.
_UNPLACED = (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)
_IDENTITY = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Grid:
    """A size and its georeferencing: a geotransform, else GCPs, else RPCs, else none.

    `crs` is WKT, or empty. Each of `gcps` is (x, y, z, column, row).
    """

    width: int
    height: int
    transform: tuple[float, ...] | None = None
    crs: str = ""
    gcps: tuple[tuple[float, ...], ...] = ()
    rpc: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, dataset: Any) -> Grid:
        transform = dataset.GetGeoTransform(can_return_null=True)
        transform = None if transform is None or tuple(transform) == _IDENTITY else tuple(transform)
        crs, rpc = dataset.GetProjection(), dataset.GetMetadata("RPC") or {}
        gcps: tuple[tuple[float, ...], ...] = ()
        if transform is None and dataset.GetGCPCount():
            crs = dataset.GetGCPProjection()
            gcps = tuple((p.GCPX, p.GCPY, p.GCPZ, p.GCPPixel, p.GCPLine) for p in dataset.GetGCPs())
        elif transform is None and rpc:
            crs = osr.GetWellKnownGeogCSAsWKT("WGS84")
        return cls(dataset.RasterXSize, dataset.RasterYSize, transform, crs or "", gcps, rpc)

    @property
    def window(self) -> Window:
        return Window(0, 0, self.width, self.height)

    @property
    def is_placed(self) -> bool:
        return bool(self.transform or self.gcps or self.rpc)

    @property
    def affine(self) -> tuple[float, ...] | None:
        """The geotransform in effect; None where GCPs or RPCs place the grid."""
        return self.transform if self.is_placed else _UNPLACED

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

    def place(self, dataset: Any) -> None:
        """Give `dataset` this georeferencing."""
        if self.transform:
            dataset.SetGeoTransform(self.transform)
        if self.gcps:
            dataset.SetGCPs([gdal.GCP(*point) for point in self.gcps], self.crs)
        elif self.crs and self.affine:
            dataset.SetProjection(self.crs)
        if self.rpc:
            dataset.SetMetadata(self.rpc, "RPC")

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


def spatial_reference(crs: str) -> Any:
    """From WKT or a code such as EPSG:4326, with x first as rasters and QGIS have it."""
    reference = osr.SpatialReference()
    with guarded("A coordinate reference system is not understood"):
        reference.SetFromUserInput(crs)
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def crs_differ(a: str, b: str) -> bool:
    """Data without a CRS is taken to be in the other's."""
    return bool(a and b and a != b and not spatial_reference(a).IsSame(spatial_reference(b)))
