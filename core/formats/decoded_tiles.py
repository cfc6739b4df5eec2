"""Tiles that are slow to decode, kept in a working file after their first use."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from io import BufferedRandom
from pathlib import Path
from typing import Callable

import numpy as np

from ..spatial.window import Window


class DecodedTiles:
    """The tiles of `size` (width, height) in `whole`. `new_file` is called on the first read."""

    def __init__(
        self, whole: Window, size: tuple[int, int], dtype: np.dtype, new_file: Callable[[], Path]
    ) -> None:
        self._whole, self._size, self._dtype, self._new_file = whole, size, dtype, new_file
        self._file: BufferedRandom | None = None
        self._offsets: dict[tuple[Window, int], int] = {}

    def read(
        self,
        window: Window,
        numbers: Sequence[int],
        decode: Callable[[Window, Sequence[int]], np.ndarray],
    ) -> np.ndarray:
        """Like `decode`, which is asked only for whole tiles, and for each only once."""
        file = self._file = self._file or self._new_file().open("w+b")
        planes = np.empty((len(numbers), *window.shape), self._dtype)
        for part in window.tiles(*self._size):
            tile = part.tile_around(*self._size).clip(self._whole)
            if new := [number for number in numbers if (tile, number) not in self._offsets]:
                for number, plane in zip(new, decode(tile, new).transpose(2, 0, 1)):
                    offset = file.seek(0, 2)
                    file.write(plane.tobytes())
                    self._offsets[tile, number] = offset
            rows = np.empty((part.height, tile.width), self._dtype)
            for number, plane in zip(numbers, planes):
                file.seek(self._offsets[tile, number] + (part.top - tile.top) * rows.strides[0])
                file.readinto(rows.data)
                plane[part.within(window)] = rows[:, part.within(tile)[1]]
        return planes.transpose(1, 2, 0)

    def close(self) -> None:
        # Nothing that it has yet to write is needed, so a full disk is no news here.
        with suppress(OSError):
            if self._file:
                self._file.close()
