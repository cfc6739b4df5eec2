"""What a file says about its size and its place on the map."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from osgeo import gdal, osr

from ..spatial.window import Window

# Where QGIS draws a raster without georeferencing.
_UNPLACED = (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)
_IDENTITY = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Georeferencing:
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
    def of(cls, dataset: Any) -> Georeferencing:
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
