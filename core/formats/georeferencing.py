"""What a file says about its size and its place on the map."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

from osgeo import gdal, ogr, osr

from ..runtime.errors import RxError
from ..runtime.gdal_calls import guarded
from ..spatial.window import Window

# Where QGIS draws a raster without georeferencing.
_UNPLACED = (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)
_IDENTITY = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
# No map has larger coordinates, in any unit.
_FARTHEST = 1e15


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
        transform = transform and tuple(transform)
        if transform and (transform == _IDENTITY or not spans_an_area(transform)):
            transform = None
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
    def is_south_up(self) -> bool:
        return bool(self.transform and self.transform[5] > 0)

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


def spans_an_area(transform: tuple[float, ...]) -> bool:
    """Whether a geotransform gives each pixel a place of its own."""
    is_finite = all(abs(number) < _FARTHEST for number in transform)
    return is_finite and abs(transform[1] * transform[5] - transform[2] * transform[4]) > 1e-30


def spatial_reference(crs: str) -> Any:
    """From WKT or a code such as EPSG:4326, with x first as rasters and QGIS have it."""
    reference = osr.SpatialReference()
    with guarded("A coordinate reference system is not understood"):
        reference.SetFromUserInput(crs)
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def epsg_crs(code: Any, path: str) -> str:
    """The WKT for an EPSG code as a product's metadata has it."""
    digits = re.search(r"\d{4,6}", str(code))
    if not digits:
        raise RxError(f"{path} has no usable EPSG code. Download the whole product again.")
    return str(spatial_reference(f"EPSG:{digits[0]}").ExportToWkt())


def memory_layer() -> Any:
    """A data source with one empty layer, to draw shapes from."""
    # GDAL 3.11 merged the Memory driver into MEM.
    driver = "MEM" if int(gdal.VersionInfo()) >= 3110000 else "Memory"
    store = ogr.GetDriverByName(driver).CreateDataSource("")
    store.CreateLayer("shapes")
    return store
