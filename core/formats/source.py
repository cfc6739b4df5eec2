"""An opened raster and its place. Every format ends in a `Source`, so nothing above knows it."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Callable, NamedTuple

import numpy as np
from osgeo import gdal, ogr, osr

from ..runtime.gdal_calls import guarded
from ..runtime.monitor import RxError
from ..runtime.staging import Staging
from ..spatial.window import Window
from .bands import Band
from .cameras.camera import Camera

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


def add_shape(layer: Any, geometry: Any) -> None:
    feature = ogr.Feature(layer.GetLayerDefn())
    feature.SetGeometry(geometry)
    layer.CreateFeature(feature)


READ_REMEDY = "The file may be truncated or damaged, or a file it refers to may be missing."
# Metadata items: the product that an image is or was opened from, and what its values measure.
_PRODUCT_KEY, _QUANTITY_KEY = "RX_PRODUCT", "RX_QUANTITY"
_OF_WATER = "remote-sensing reflectance of water"


class FileBand(NamedTuple):
    """A band of a file that GDAL reads as we do. Its pixels are `zoom` times the image's."""

    path: str
    number: int
    zoom: int = 1


class Reader(ABC):
    """The quickest way to read windows of a raster. It must stay on one thread at a time."""

    dtype: np.dtype
    # The (width, height) of the tiles or strips that the values are stored in.
    block: tuple[int, int]
    # Whether reading any band costs as much as reading them all.
    by_pixel = False
    # Whether GDAL, given only the files, shows the same values in the same rows and columns.
    reads_as_gdal = False
    # Whether going back to an earlier row means decoding again from the first.
    only_forwards = False
    # The bytes for each pixel that it keeps in working files.
    kept_bytes = 0.0
    # Opens one more reader, where decoding on several cores is quicker than on one.
    open_another: Callable[[], Reader] | None = None

    @abstractmethod
    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        """Stored values (rows, columns, bands), in the memory order that was quickest to read."""

    def unmasked(self, window: Window, numbers: Sequence[int]) -> np.ndarray | None:
        """Where the file's own masks let these bands through; None if it has none."""
        return None

    def first_band(self, placed: Georeferencing) -> Any:
        """A GDAL dataset of band 1 alone, to warp from. None if there can be none."""
        return None

    def file_band(self, number: int) -> FileBand | None:
        """Where a virtual raster can find this band. None if it would have to be copied."""
        return None

    def keep_decoded(self, staging: Staging) -> None:  # noqa: B027
        """Allow it working files, so that what is slow to decode is decoded only once."""

    def release(self) -> None:  # noqa: B027
        """Drop the blocks that GDAL has cached."""

    @abstractmethod
    def close(self) -> None:
        """Close the files now, even if a traceback keeps this object alive."""


@dataclass
class Source:
    """`files` are all that it is read from. `notes` and `warnings` are logged on its use.

    `given` is the path that the user gave, and `title` what they call it. Only a photo that is not
    on a map grid has a `camera` that says anything. It `is_whole_scene` if the file of one band
    has brought in the others. A thermal photo has `celsius`, which turns its counts into
    temperatures, or into NaN if the file does not say how. Sentinel-2's bands without their
    metadata `may_have_offset`.
    """

    path: str
    georeferencing: Georeferencing
    bands: list[Band]
    reader: Reader
    files: list[str]
    metadata: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    given: str = ""
    title: str = ""
    camera: Camera = field(default_factory=Camera)
    is_whole_scene: bool = False
    may_have_offset: bool = False
    celsius: Callable[[np.ndarray], np.ndarray] | None = None

    def close(self) -> None:
        self.reader.close()

    def bytes_to_read(self, bands: Sequence[Band]) -> int:
        """For each pixel."""
        return self.reader.dtype.itemsize * len(self.bands if self.reader.by_pixel else bands)

    @property
    def product(self) -> str:
        """The kind of product, if it is a known one."""
        return self.metadata.get(_PRODUCT_KEY, "")

    @property
    def is_radiance(self) -> bool:
        return self.metadata.get(_QUANTITY_KEY) == "radiance"

    @property
    def is_only_water(self) -> bool:
        return self.metadata.get(_QUANTITY_KEY) == _OF_WATER

    @property
    def quality_bands(self) -> list[Band]:
        """An image that has no other bands is taken to be meant as it is."""
        known = [band for band in self.bands if band.quality]
        return known if len(known) < len(self.bands) else []


def as_product(
    source: Source, title: str, *, radiance: bool = False, water: bool = False
) -> Source:
    if (transform := source.georeferencing.transform) and not spans_an_area(transform):
        raise RxError(f"{source.path} has no usable map grid. Download the whole product again.")
    source.metadata[_PRODUCT_KEY] = title
    quantity = "radiance" if radiance else "reflectance"
    source.metadata[_QUANTITY_KEY] = _OF_WATER if water else quantity
    return source


def crs_differ(a: str, b: str) -> bool:
    """Data without a CRS is taken to be in the other's."""
    return bool(a and b and a != b and not spatial_reference(a).IsSame(spatial_reference(b)))
