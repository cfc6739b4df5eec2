"""Any raster that GDAL presents as bands. The other formats build on this one."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from functools import partial
from typing import Any, Callable

import numpy as np
from osgeo import gdal

from ..runtime.gdal_calls import as_text, guarded, open_unthreaded, options, split_options
from ..runtime.monitor import RxError
from ..runtime.parallel import piece
from ..runtime.paths import is_remote
from ..runtime.staging import Staging
from ..spatial.tile_store import TileStore
from ..spatial.window import Window
from .bands import Band
from .source import READ_REMEDY, FileBand, Georeferencing, Reader, Source

READING = {
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "YES",
    # With this, which a user may have set, GDAL 3.6 misreads line-interleaved files.
    "GDAL_ONE_BIG_READ": "NO",
    # GDAL would leave a file of its own beside a .tar.gz.
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",
}
_MAX_KEPT_TILE_BYTES, _DECODED_ROWS = 32 * 2**20, 128
_SMALL_PHOTO = 2**20
_NUMPY_TYPES = {"Byte": "uint8", "Float16": "float32"}


def gdal_source(
    path: str, dataset: Any, reader: BandReader | None = None, *, alone: bool = False
) -> Source:
    numbers = range(1, dataset.RasterCount + 1)
    tags = (dataset.GetMetadata() or {}).items()
    return Source(
        path,
        Georeferencing.of(dataset),
        [Band.of(dataset.GetRasterBand(number), number) for number in numbers],
        reader or BandReader(path, dataset),
        [path] if alone else [path, *(dataset.GetFileList() or [])],
        # netCDF puts a prefix on the keys that it was given.
        {as_text(key).removeprefix("NC_GLOBAL#GDAL_"): text for key, text in tags},
    )


class BandReader(Reader):
    reads_as_gdal = True

    def __init__(self, path: str, dataset: Any) -> None:
        members = [dataset.GetRasterBand(i + 1) for i in range(dataset.RasterCount)]
        self.path, self.dataset = path, dataset
        self.dtype = dtype = np.result_type(*{numpy_type(path, member) for member in members})
        self.block = tuple(members[0].GetBlockSize())
        # Old GDAL has no Int8: it passes the bytes on as they are.
        name = dtype.name if dtype != np.int8 or hasattr(gdal, "GDT_Int8") else "uint8"
        self._data_type = gdal.GetDataTypeByName("Byte" if name == "uint8" else name)
        self._mask_flags = [member.GetMaskFlags() for member in members]

        interleave = dataset.GetMetadataItem("INTERLEAVE", "IMAGE_STRUCTURE")
        self.by_pixel = interleave == "PIXEL" and len(members) > 1
        self._direct = self._first_band = None
        # Makes a store for the tiles of some bands, if they are slow to decode.
        self._new_store: Callable[..., TileStore] | None = None
        self._decoded: dict[tuple[int, ...], TileStore] = {}
        self.only_forwards = dataset.GetDriver().ShortName in ("JPEG", "PNG")
        is_tiff = dataset.GetDriver().ShortName == "GTiff"
        compression = dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE")
        # Inside an archive, each handle would unpack the file from its start.
        if is_tiff and compression and os.path.isfile(path):
            self.open_another = partial(_open_again, path)
        is_in_strips = is_tiff and not compression and self.block[0] == dataset.RasterXSize
        # A server would be asked for each row by itself.
        if is_in_strips and os.path.isfile(split_options(path)[0]):
            # Read straight into our buffer, not split into bands in GDAL's cache and joined again.
            with options(GTIFF_DIRECT_IO="YES"):
                self._direct = open_unthreaded(path)

    def keep_decoded(self, staging: Staging) -> None:
        dataset = self.dataset
        tile_bytes = math.prod(self.block) * dataset.RasterCount * self.dtype.itemsize
        driver = dataset.GetDriver().ShortName
        whole = Window(0, 0, dataset.RasterXSize, dataset.RasterYSize)
        # A JPEG can only be decoded from its start, and on one core.
        is_photo = driver == "JPEG" and whole.size > piece(_SMALL_PHOTO)
        is_slow = driver.startswith("JP2") or is_remote(self.path)
        if is_photo or (is_slow and tile_bytes <= _MAX_KEPT_TILE_BYTES):
            if self.block[0] >= whole.width:
                self.block = (whole.width, self.block[1] * -(-_DECODED_ROWS // self.block[1]))
            store = partial(TileStore, whole, self.block, dtype=self.dtype, staging=staging)
            # Parts of a tile are now as cheap as the whole, and take less memory.
            self._new_store, self.block = store, (self.block[0], min(self.block[1], _DECODED_ROWS))
        self.kept_bytes = dataset.RasterCount * self.dtype.itemsize if self._new_store else 0

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        if self._new_store is None:
            return self._decode(window, numbers)
        kept = next((key for key in self._decoded if set(key) >= set(numbers)), tuple(numbers))
        if kept not in self._decoded:
            self._decoded[kept] = self._new_store(
                lambda tile: self._decode(tile, kept).transpose(2, 0, 1), planes=(len(kept),)
            )
        planes = self._decoded[kept].read(window)
        self.release()
        chosen = planes if kept == tuple(numbers) else planes[list(map(kept.index, numbers))]
        return chosen.transpose(1, 2, 0)

    def _decode(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        if self._direct is not None and self.by_pixel:
            count, size = self.dataset.RasterCount, self.dtype.itemsize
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
        with guarded(f"{self.path} cannot be read", READ_REMEDY), options(**READING):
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

    def file_band(self, number: int) -> FileBand | None:
        has_mask = self._mask_flags[number - 1] in (0, gdal.GMF_PER_DATASET)
        is_plain = self.reads_as_gdal and not (has_mask or split_options(self.path)[1])
        return FileBand(self.path, number) if is_plain else None

    def release(self) -> None:
        # Flushing the whole dataset would make it decode from the first row again.
        bands = map(self.dataset.GetRasterBand, range(1, self.dataset.RasterCount + 1))
        for cached in bands if self.only_forwards else [self.dataset]:
            cached.FlushCache()
        if self._direct is not None:
            self._direct.FlushCache()

    def close(self) -> None:
        for store in self._decoded.values():
            store.close()
        self._first_band = self._direct = self.dataset = None

    def first_band(self, placed: Georeferencing) -> Any:
        if self._first_band is None:
            self._first_band = view = gdal.Translate("", self.dataset, format="VRT", bandList=[1])
            if placed.affine:
                view.SetGeoTransform(placed.affine)
                view.SetProjection(placed.crs)
        return self._first_band


def _open_again(path: str) -> BandReader:
    with guarded(f"{path} cannot be read", READ_REMEDY):
        return BandReader(path, open_unthreaded(path))


def numpy_type(path: str, band: Any) -> np.dtype:
    if gdal.DataTypeIsComplex(band.DataType):
        raise RxError(
            f"{path} holds complex values. Convert them to amplitude or intensity first, for "
            "example with GDAL's DERIVED_SUBDATASET:AMPLITUDE: prefix."
        )
    name = gdal.GetDataTypeName(band.DataType)
    if name == "Byte" and band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE":
        return np.dtype("int8")
    return np.dtype(_NUMPY_TYPES.get(name, name.lower()))
