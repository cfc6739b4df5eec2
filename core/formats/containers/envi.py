"""ENVI files: raw values with a text header beside them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...runtime.errors import RxError
from ...runtime.gdal_calls import file_size
from ...spatial.window import Window
from ..gdal_bands import BandReader, gdal_source
from ..source import READ_REMEDY, Source
from .envi_header import HEADER_DRIVERS, Header, data_file_for, is_other_format

# Layouts with these are left to GDAL.
_UNUSUAL_KEYS = ("file compression", "major frame offsets", "minor frame offsets")


def open_envi(path: str, dataset: Any) -> Source | str | None:
    if path.lower().endswith(".hdr"):
        return data_file_for(path)
    driver = dataset and dataset.GetDriver().ShortName
    if (driver and driver not in HEADER_DRIVERS) or file_size(path) is None:
        return None
    header = Header.beside(path)
    if header is None:
        return None
    if is_other_format(path):
        raise RxError(f"{path} is no raster, and {header.path} is not its header. Choose an image.")
    warnings = header.check_layout(path)
    if driver != "ENVI" or not header.is_tidy:
        dataset = header.open_tidied(path)
    source = gdal_source(path, dataset, _RowReader(path, dataset, header))
    source.bands = header.describe(source.bands)
    source.files.append(header.path)
    source.warnings += warnings
    return source


def with_header_beside(source: Source) -> Source:
    """ENVI keeps what a TIFF cannot hold, such as bad bands, in a header that GDAL ignores."""
    header, size = Header.beside(source.path), source.georeferencing
    if header and header.describes(source.path, size.width, size.height, len(source.bands)):
        source.bands = [
            replace(new, name=new.name or old.name, wavelength=new.wavelength or old.wavelength)
            for old, new in zip(source.bands, header.describe(source.bands))
        ]
        source.files.append(header.path)
    return source


class _RowReader(BandReader):
    """Reads whole rows straight from the disk, since GDAL takes ten times as long."""

    def __init__(self, path: str, dataset: Any, header: Header) -> None:
        super().__init__(path, dataset)
        self._header, self.reads_as_gdal = header, header.is_tidy
        self._shape = (dataset.RasterYSize, dataset.RasterXSize, dataset.RasterCount)
        self._interleave = header.entries["interleave"] if dataset.RasterCount > 1 else "bsq"
        self.by_pixel = self._interleave != "bsq"
        self._is_plain = os.path.isfile(path) and not any(map(header.entries.get, _UNUSUAL_KEYS))

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        height, width, count = self._shape
        if not self._is_plain or window.width < width:
            return super().read(window, numbers)
        (rows, columns), chosen = window.shape, np.subtract(numbers, 1)
        if self._interleave == "bsq":
            # In Python's integers: numpy's have only 32 bits on Windows before numpy 2.
            starts = [(band * height + window.top) * columns for band in chosen.tolist()]
            return self._values(starts, (rows, columns)).transpose(1, 2, 0)
        start = [window.top * columns * count]
        if self._interleave == "bil":
            lines = self._values(start, (rows, count, columns))[0]
            return lines.transpose(1, 0, 2).take(chosen, axis=0).transpose(1, 2, 0)
        pixels = self._values(start, (rows, columns, count))[0]
        return pixels if len(chosen) == count else pixels.take(chosen, axis=2)

    def _values(self, starts: list[int], shape: tuple[int, ...]) -> np.ndarray:
        """(len(starts), *shape), from these positions among the file's values."""
        stored = self.dtype.newbyteorder(">" if self._header.integer("byte order") else "<")
        values = np.empty((len(starts), *shape), stored)
        offset = self._header.integer("header offset")
        try:
            with open(self.path, "rb") as file:
                for start, part in zip(starts, values):
                    file.seek(offset + start * values.itemsize)
                    if file.readinto(part.view(np.uint8).data) < part.nbytes:
                        raise OSError("it ends early")
        except OSError as error:
            raise RxError(f"{self.path} cannot be read: {error}. {READ_REMEDY}") from error
        return values.astype(self.dtype, copy=False)
