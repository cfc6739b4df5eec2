"""An ENVI file, whose whole rows are read straight from the disk: GDAL takes ten times as long."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..runtime.errors import RxError
from ..spatial.window import Window
from .envi_header import Header
from .gdal_bands import READ_REMEDY, BandSource

# Layouts with these are left to GDAL.
_UNUSUAL_KEYS = ("file compression", "major frame offsets", "minor frame offsets")


class EnviSource(BandSource):
    def __init__(self, path: str, dataset: Any, header: Header) -> None:
        super().__init__(path, dataset)
        self.bands = header.describe(self.bands)
        self.files.append(header.path)
        self._header = header
        self._interleave = header.entries.get("interleave", "bsq") if len(self.bands) > 1 else "bsq"
        self.by_pixel = self._interleave != "bsq"
        self._is_plain = os.path.isfile(path) and not any(map(header.entries.get, _UNUSUAL_KEYS))

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        if not self._is_plain or window.width < self.grid.width:
            return super().read(window, numbers)
        (rows, columns), count, chosen = window.shape, len(self.bands), np.subtract(numbers, 1)
        if self._interleave == "bsq":
            starts = (chosen * self.grid.height + window.top) * columns
            return self._values(starts.tolist(), (rows, columns)).transpose(1, 2, 0)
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
