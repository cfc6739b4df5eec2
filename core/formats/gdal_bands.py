"""An opened raster: its grid, its bands, and the quickest way to read a window of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from osgeo import gdal

from ..raster.grid import Grid
from ..runtime.errors import RxError
from ..runtime.gdal_calls import as_text, guarded, open_unthreaded, options
from ..spatial.window import Window
from .bands import Band

READ_REMEDY = "The file may be truncated or damaged, or a file it refers to may be missing."
# With GDAL_ONE_BIG_READ, which a user may have set, GDAL 3.6 misreads line-interleaved files.
_STRICT = {"GDAL_ERROR_ON_LIBJPEG_WARNING": "YES", "GDAL_ONE_BIG_READ": "NO"}
_NUMPY_TYPES = {"Byte": "uint8", "Float16": "float32"}


class Source(ABC):
    """`files` are all that it is read from. `block` is the (width, height) it is stored in."""

    def __init__(
        self, path: str, grid: Grid, bands: list[Band], dtype: np.dtype, block: tuple[int, int]
    ) -> None:
        self.path = path
        self.grid = grid
        self.bands = bands
        self.dtype = dtype
        self.block = block
        self.files = [path]
        self.metadata: dict[str, str] = {}
        self.warnings: list[str] = []
        # Whether reading any band costs as much as reading them all.
        self.by_pixel = False

    @abstractmethod
    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        """Stored values (rows, columns, bands), in the memory order that was quickest to read."""

    def unmasked(self, window: Window, numbers: Sequence[int]) -> np.ndarray | None:
        """Where the file's own masks let these bands through; None if it has none."""
        return None

    def release(self) -> None:  # noqa: B027
        """Drop the blocks that GDAL has cached."""

    @abstractmethod
    def close(self) -> None:
        """Close the files now, even if a traceback keeps this object alive."""


class BandSource(Source):
    """A raster that GDAL presents as bands."""

    def __init__(self, path: str, dataset: Any) -> None:
        members = [dataset.GetRasterBand(i + 1) for i in range(dataset.RasterCount)]
        bands = [Band.of(member, i + 1) for i, member in enumerate(members)]
        types = {_numpy_type(path, member) for member in members}
        dtype = np.result_type(*types)
        super().__init__(path, Grid.of(dataset), bands, dtype, tuple(members[0].GetBlockSize()))
        self.dataset = dataset
        # netCDF puts a prefix on the keys that it was given.
        tags = (dataset.GetMetadata() or {}).items()
        self.metadata = {as_text(key).removeprefix("NC_GLOBAL#GDAL_"): text for key, text in tags}
        # Old GDAL has no Int8: it passes the bytes on as they are.
        name = dtype.name if dtype != np.int8 or hasattr(gdal, "GDT_Int8") else "uint8"
        self._data_type = gdal.GetDataTypeByName("Byte" if name == "uint8" else name)
        self._mask_flags = [member.GetMaskFlags() for member in members]

        interleave = dataset.GetMetadataItem("INTERLEAVE", "IMAGE_STRUCTURE")
        self.by_pixel = interleave == "PIXEL" and len(bands) > 1
        self._direct = self._first_band = None
        is_tiff = dataset.GetDriver().ShortName == "GTiff"
        compression = dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE")
        self.is_compressed_tiff = is_tiff and bool(compression)
        if is_tiff and not compression and self.block[0] == self.grid.width:
            # Read straight into our buffer, not split into bands in GDAL's cache and joined again.
            with options(GTIFF_DIRECT_IO="YES"):
                self._direct = open_unthreaded(path)

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        if self._direct is not None and self.by_pixel:
            count, size = len(self.bands), self.dtype.itemsize
            values = self._read(
                window,
                buf_pixel_space=size * count,
                buf_line_space=size * count * window.width,
                buf_band_space=size,
            ).reshape(*window.shape, count)
            return values if len(numbers) == count else values.take(np.subtract(numbers, 1), axis=2)
        values = self._read(window, band_list=list(numbers))
        return values.reshape(len(numbers), *window.shape).transpose(1, 2, 0)

    def _read(self, window: Window, **layout: Any) -> np.ndarray:
        dataset = self.dataset if self._direct is None else self._direct
        with guarded(f"{self.path} cannot be read", READ_REMEDY), options(**_STRICT):
            data = dataset.ReadRaster(*window, buf_type=self._data_type, **layout)
        if data is None:
            raise RxError(f"{self.path} cannot be read. {READ_REMEDY}")
        return np.frombuffer(data, self.dtype)

    def unmasked(self, window: Window, numbers: Sequence[int]) -> np.ndarray | None:
        # Nodata values and alpha bands are judged from the values, not through GDAL's masks.
        flags = {number: self._mask_flags[number - 1] for number in numbers}
        shared = [n for n in numbers if flags[n] & ~gdal.GMF_NODATA == gdal.GMF_PER_DATASET]
        passed = None
        for number in shared[:1] + [n for n in numbers if flags[n] == 0]:
            with guarded(f"The mask of {self.path} cannot be read", READ_REMEDY):
                band = self.dataset.GetRasterBand(number).GetMaskBand()
                mask = np.frombuffer(band.ReadRaster(*window), np.uint8).reshape(window.shape) > 0
                band.FlushCache()
            passed = mask if passed is None else passed & mask
        return passed

    def release(self) -> None:
        self.dataset.FlushCache()
        if self._direct is not None:
            self._direct.FlushCache()

    def close(self) -> None:
        self._first_band = self._direct = self.dataset = None

    def first_band(self) -> Any:
        """A dataset of band 1 alone, placed as `grid` says, to warp from."""
        if self._first_band is None:
            self._first_band = view = gdal.Translate("", self.dataset, format="VRT", bandList=[1])
            if self.grid.affine:
                view.SetGeoTransform(self.grid.affine)
                view.SetProjection(self.grid.crs)
        return self._first_band


def _numpy_type(path: str, band: Any) -> np.dtype:
    if gdal.DataTypeIsComplex(band.DataType):
        raise RxError(
            f"{path} holds complex values. Convert them to amplitude or intensity first, for "
            "example with GDAL's DERIVED_SUBDATASET:AMPLITUDE: prefix."
        )
    name = gdal.GetDataTypeName(band.DataType)
    if name == "Byte" and band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE":
        return np.dtype("int8")
    return np.dtype(_NUMPY_TYPES.get(name, name.lower()))
