"""An image that is worked out a tile at a time as it is asked for, and kept compressed."""

from __future__ import annotations

import zlib
from collections import OrderedDict
from typing import Callable

import numpy as np
from numpy.typing import DTypeLike

from .window import Window

# Tiles stay unpacked up to this size, since neighbouring windows ask for the same ones.
_UNPACKED_BYTES = 4 * 2**20


class TileCache:
    """`compute` gives the values of a tile of `size` (width, height), and sees each only once.

    Beyond `window` the image holds `outside`. Only one thread may use it.
    """

    def __init__(
        self,
        window: Window,
        size: tuple[int, int],
        compute: Callable[[Window], np.ndarray],
        outside: int,
        dtype: DTypeLike = np.uint8,
    ) -> None:
        self.window, self._size, self._compute = window, size, compute
        self._outside, self._dtype = outside, np.dtype(dtype)
        self._packed: dict[Window, bytes] = {}
        self._unpacked: OrderedDict[Window, np.ndarray] = OrderedDict()

    def read(self, window: Window) -> np.ndarray:
        values = np.full(window.shape, self._outside, self._dtype)
        inside = window.clip(self.window)
        for part in inside.tiles(*self._size):
            tile = part.tile_around(*self._size).clip(self.window)
            values[part.within(window)] = self._tile(tile)[part.within(tile)]
        return values

    def refined(
        self, halo: int, refine: Callable[[np.ndarray], np.ndarray], side: int = 512
    ) -> TileCache:
        """This image after `refine`, whose result at a pixel depends on those within `halo`."""

        def compute(tile: Window) -> np.ndarray:
            around = tile.grow(halo)
            return refine(self.read(around))[tile.within(around)]

        return TileCache(self.window, (side, side), compute, self._outside, self._dtype)

    def _tile(self, tile: Window) -> np.ndarray:
        unpacked = self._unpacked
        if tile not in self._packed:
            self._packed[tile] = zlib.compress(self._compute(tile).astype(self._dtype).tobytes(), 1)
        if tile not in unpacked:
            content = zlib.decompress(self._packed[tile])
            unpacked[tile] = np.frombuffer(content, self._dtype).reshape(tile.shape)
            while len(unpacked) > max(_UNPACKED_BYTES // len(content), 2):
                unpacked.popitem(last=False)
        unpacked.move_to_end(tile)
        return unpacked[tile]
