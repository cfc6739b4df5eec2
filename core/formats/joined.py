"""Bands of several files or arrays, read as one image."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..runtime.parallel import worker_count
from ..runtime.staging import Staging
from ..spatial.window import Window
from .bands import Band
from .source import FileBand, Georeferencing, Reader, Source

# Each file that is being decoded holds a few of its tiles.
_MOST_AT_ONCE = 4


class Part(NamedTuple):
    """`band` has its number in `reader`, whose pixels are `zoom` times as wide as the image's."""

    reader: Reader
    band: Band
    zoom: int = 1


def parts_of(reader: Reader, bands: Sequence[Band]) -> list[Part]:
    return [Part(reader, band) for band in bands]


def join(path: str, placed: Georeferencing, parts: Sequence[Part], files: Sequence[str]) -> Source:
    bands = [replace(part.band, number=number) for number, part in enumerate(parts, start=1)]
    return Source(path, placed, bands, JoinedReader(parts), list(files))


class JoinedReader(Reader):
    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = parts
        self._readers = list(dict.fromkeys(part.reader for part in parts))
        self.dtype = np.result_type(*{reader.dtype for reader in self._readers})
        self.block, self.by_pixel = parts[0].reader.block, parts[0].reader.by_pixel
        self.reads_as_gdal = all(reader.reads_as_gdal for reader in self._readers)

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        chosen = [self._parts[number - 1] for number in numbers]
        runs = [list(run) for _, run in groupby(chosen, lambda part: part.reader)]
        if len(runs) == 1:
            return _read(runs[0], window).astype(self.dtype, copy=False)
        values = np.empty((len(chosen), *window.shape), self.dtype).transpose(1, 2, 0)
        # One slow file alone leaves cores idle, or waits for its server.
        slow = {run[0].reader for run in runs if run[0].reader.kept_bytes}
        with ThreadPoolExecutor(min(worker_count(), _MOST_AT_ONCE)) as pool:
            each = pool.map if len(slow) == len(runs) else map
            parts = each(partial(_read, window=window), runs)
            np.concatenate(list(parts), axis=2, out=values, casting="unsafe")
        return values

    def file_band(self, number: int) -> FileBand | None:
        reader, band, zoom = self._parts[number - 1]
        file_band = reader.file_band(band.number)
        return file_band and file_band._replace(zoom=zoom * file_band.zoom)

    def keep_decoded(self, staging: Staging) -> None:
        for reader in self._readers:
            reader.keep_decoded(staging)
        self.block = self._parts[0].reader.block
        zooms = {part.reader: part.zoom for part in self._parts}
        self.kept_bytes = sum(reader.kept_bytes / zoom**2 for reader, zoom in zooms.items())

    def release(self) -> None:
        for reader in self._readers:
            reader.release()

    def close(self) -> None:
        for reader in self._readers:
            reader.close()


def _read(run: Sequence[Part], window: Window) -> np.ndarray:
    """Coarse pixels are repeated, which keeps their values and their fill as they are."""
    reader, _, zoom = run[0]
    numbers = [part.band.number for part in run]
    if zoom == 1:
        return reader.read(window, numbers)
    coarse = window.reduced(zoom)
    stored = reader.read(coarse, numbers)
    # numpy's repeat is several times slower along a row.
    wider = np.empty_like(stored, shape=(coarse.height, coarse.width * zoom, len(numbers)))
    for first in range(zoom):
        wider[:, first::zoom] = stored
    values = wider.repeat(zoom, axis=0)
    return values[window.within(coarse.zoomed(zoom))]
