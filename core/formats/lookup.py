"""An image in the sensor's own geometry, read on a map grid through a look-up table."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import replace
from typing import Callable

import numpy as np

from ..spatial.window import Window
from .georeferencing import Georeferencing
from .source import Reader, Source

# For a window of the map, the image's (row, column) at each pixel as (2, rows, columns), or -1.
Lookup = Callable[[Window], np.ndarray]

# The image is read in pieces of about this size, and the latest are kept for the next window.
_PIECE_BYTES, _KEPT_BYTES = 2**20, 24 * 2**20
_BLOCK = 64


def on_grid(source: Source, placed: Georeferencing, lookup: Lookup) -> Source:
    return replace(source, georeferencing=placed, reader=_LookupReader(source, lookup))


class _LookupReader(Reader):
    by_pixel = True
    block = (_BLOCK, _BLOCK)

    def __init__(self, source: Source, lookup: Lookup) -> None:
        self._inner, self._lookup = source.reader, lookup
        self._window, self.dtype = source.georeferencing.window, source.reader.dtype
        pixels = _PIECE_BYTES // (self.dtype.itemsize * len(source.bands))
        width, height = source.reader.block
        if height == 1:
            # Not in compressed chunks, so any piece is as cheap as another.
            width = height = max(int(pixels**0.5), 1)
        self._piece = (width, min(height, max(16 * pixels // width, 1)))
        self._kept: OrderedDict[tuple[int, tuple[int, ...]], np.ndarray] = OrderedDict()

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        rows, columns = self._lookup(window).reshape(2, -1).astype(np.int64)
        values = np.zeros((window.size, len(numbers)), self.dtype)
        (width, height), across = self._piece, self._window.width
        pieces = np.where(rows < 0, -1, rows // height * height * across + columns // width * width)
        order = np.argsort(pieces, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(pieces[order])) + 1):
            if (corner := int(pieces[members[0]])) >= 0:
                piece = self._read_piece(corner, tuple(numbers))
                values[members] = piece[rows[members] % height, columns[members] % width]
        return values.reshape(*window.shape, len(numbers))

    def _read_piece(self, corner: int, numbers: tuple[int, ...]) -> np.ndarray:
        key, kept = (corner, numbers), self._kept
        if key not in kept:
            top, left = divmod(corner, self._window.width)
            piece = Window(left, top, *self._piece).clip(self._window)
            kept[key] = np.ascontiguousarray(self._inner.read(piece, numbers))
            self._inner.release()
            while len(kept) > 1 and sum(held.nbytes for held in kept.values()) > _KEPT_BYTES:
                kept.popitem(last=False)
        kept.move_to_end(key)
        return kept[key]

    def unmasked(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        return self._lookup(window)[0] >= 0

    def close(self) -> None:
        self._kept.clear()
        self._inner.close()
        # The lookup may hold GDAL arrays, which must not wait for the garbage collector.
        self._lookup = _closed


def _closed(window: Window) -> np.ndarray:
    raise ValueError("read from a closed image")
