"""Working images, kept tile by tile: in memory up to a budget, and then on disk or packed."""

from __future__ import annotations

import math
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Callable

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.parallel import piece, tile_size
from ..runtime.staging import Staging
from .patch import Patch
from .window import Window

# Of each store.
_MEMORY_BYTES = 4 * 2**20
# A scratch image's tiles are narrow, so that a chip or a tile with its halo reads little else.
_PANEL = (128, 1024)


class TileStore:
    """An image (*`planes`, rows, columns) in `window`, whose tiles count from its corner.

    Its values are written, or come from `compute`, which sees each tile once. All else is
    `outside`. With `new_file`, tiles beyond the budget go to that file, any thread may read, and
    one may write. The file is not memory-mapped, as a full disk would then crash QGIS. Without,
    computed tiles are compressed, which suits flags, and only one thread may use the store.
    """

    def __init__(
        self,
        window: Window,
        tile: tuple[int, int],
        compute: Callable[[Window], np.ndarray] | None = None,
        outside: int = 0,
        dtype: DTypeLike = np.uint8,
        planes: tuple[int, ...] = (),
        new_file: Callable[[], Path] | None = None,
    ) -> None:
        self.window, self.dtype, self._tile_size = window, np.dtype(dtype), tile
        self._compute, self._outside, self._planes = compute, outside, planes
        # A tile is (rows, *planes, columns), or that compressed, or its place in the file.
        self._tiles: dict[Window, Any] = {}
        self._file: Any = None
        self._new_file, self._lock = new_file, threading.Lock()
        self._room, self._end = piece(_MEMORY_BYTES), 0
        fitting = self._room // (math.prod(tile) * self.dtype.itemsize)
        self._unpacked = lru_cache(max(fitting, 2))(zlib.decompress)

    def read(self, window: Window) -> np.ndarray:
        shape, is_inside = (*self._planes, *window.shape), window.clip(self.window) == window
        values = (
            np.empty(shape, self.dtype) if is_inside else np.full(shape, self._outside, self.dtype)
        )
        for tile, part in self._parts(window):
            if self._compute and tile not in self._tiles:
                self.write(tile, self._compute(tile))
            rows = self._rows(tile, part)[..., part.within(tile)[1]]
            values[(..., *part.within(window))] = np.moveaxis(rows, 0, -2)
        return values

    def write(self, window: Window, values: np.ndarray) -> None:
        for tile, part in self._parts(window):
            if tile not in self._tiles:
                self._tiles[tile] = self._new_tile(tile)
            rows = self._rows(tile, part, is_replaced=part.width == tile.width)
            rows[..., part.within(tile)[1]] = np.moveaxis(
                values[(..., *part.within(window))], -2, 0
            )
            if self._new_file is None:
                self._tiles[tile] = zlib.compress(rows.data, 1)
            elif isinstance(self._tiles[tile], int):
                with self._file_at(tile, part, rows) as file:
                    file.write(rows.data)

    def refined(self, halo: int, refine: Callable[[np.ndarray], np.ndarray]) -> TileStore:
        """This image after `refine`, whose result at a pixel depends on those within `halo`."""

        def compute(tile: Window) -> np.ndarray:
            around = tile.grow(halo)
            return refine(self.read(around))[tile.within(around)]

        return TileStore(self.window, tile_size(512, 512), compute, self._outside, self.dtype)

    def discard(self) -> None:
        """Free its memory and its space on the disk."""
        with self._lock, suppress(OSError, ValueError):
            self._tiles.clear()
            if self._file:
                self._file.truncate(0)

    def close(self) -> None:
        # Nothing that it has yet to write is needed, so a full disk is no news here.
        with self._lock, suppress(OSError):
            if self._file:
                self._file.close()

    def _parts(self, window: Window) -> Iterator[tuple[Window, Window]]:
        """Each tile that `window` meets, and the part of `window` in it."""
        for part in window.clip(self.window).relative_to(self.window).tiles(*self._tile_size):
            tile = part.tile_around(*self._tile_size).placed_in(self.window)
            yield tile.clip(self.window), part.placed_in(self.window)

    def _new_tile(self, tile: Window) -> np.ndarray | int:
        size = tile.size * math.prod(self._planes) * self.dtype.itemsize
        if size <= self._room or self._new_file is None:
            self._room -= size
            return np.zeros((tile.height, *self._planes, tile.width), self.dtype)
        self._file, self._end = self._file or self._new_file().open("w+b"), self._end + size
        return self._end - size

    def _rows(self, tile: Window, part: Window, *, is_replaced: bool = False) -> np.ndarray:
        """Those of a tile that `part` has. Rows that were never written are 0."""
        kept = self._tiles.get(tile)
        if isinstance(kept, bytes):
            kept = np.frombuffer(self._unpacked(kept), self.dtype).reshape(
                -1, *self._planes, tile.width
            )
        if isinstance(kept, np.ndarray):
            return kept[part.within(tile)[0]]
        rows, length = np.empty((part.height, *self._planes, tile.width), self.dtype), 0
        if kept is not None and not is_replaced:
            with self._file_at(tile, part, rows) as file:
                length = file.readinto(rows.data)
        if not is_replaced:
            rows.reshape(-1)[length // rows.itemsize :] = 0
        return rows

    @contextmanager
    def _file_at(self, tile: Window, part: Window, rows: np.ndarray) -> Iterator[Any]:
        with self._lock:
            self._file.seek(self._tiles[tile] + (part.top - tile.top) * rows[0].nbytes)
            yield self._file


class ScratchImage:
    """A store of `Patch`es, for a later pass. What was never written has weight 0."""

    def __init__(
        self, staging: Staging, window: Window, channels: int, dtype: DTypeLike = np.float32
    ) -> None:
        new_file, planes = partial(staging.scratch, "image.raw"), (1 + channels,)
        self._store = TileStore(window, _PANEL, None, 0, dtype, planes, new_file)
        self.window, self.channels, self.dtype = window, channels, np.dtype(dtype)
        staging.close_first(self._store.close)

    def write(self, window: Window, patch: Patch) -> None:
        planes = [patch.weight[None], patch.values]
        self._store.write(window, np.concatenate(planes, dtype=self.dtype, casting="unsafe"))

    def read(self, window: Window) -> Patch:
        planes = self._store.read(window)
        return Patch(planes[1:], planes[0])

    def discard(self) -> None:
        """Free its space. That takes a while, for which nothing needs to wait."""
        threading.Thread(target=self._store.discard).start()
