"""Working images: in memory up to a budget, and beyond it tile by tile, on disk or packed."""

from __future__ import annotations

import math
import operator
import threading
import zlib
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Callable, cast

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.parallel import piece, tile_size
from .patch import Patch
from .window import Window

if TYPE_CHECKING:  # It needs GDAL, and this folder does not.
    from ..runtime.staging import Staging

# A job's stores take this much memory together. One alone takes less, to leave room for others.
_JOB_BYTES, _STORE_BYTES = 150 * 2**20, 100 * 2**20
# Of the compressed tiles of a store, so much is also kept unpacked.
_UNPACKED_BYTES = 4 * 2**20
# The disk holds pieces of so many columns and rows, so that a chip reads little else.
PIECE = (64, 16)
# Scattered pixels are read from so many bytes of pieces at once.
_PIECES_BYTES = 8 * 2**20


class TileStore:
    """An image (*`planes`, rows, columns) in `window`. All beyond that is `outside`.

    Its values are written, and are 0 until then. Or they come from `compute`, which sees each
    `tile` once. With a `staging`, it is one array if that fits the job's budget, and otherwise a
    file. Any threads may then read, or write to different places. Without, computed tiles are
    compressed, which suits flags, and only one thread may use the store.
    """

    def __init__(
        self,
        window: Window,
        tile: tuple[int, int] = PIECE,
        compute: Callable[[Window], np.ndarray] | None = None,
        outside: int = 0,
        dtype: DTypeLike = np.uint8,
        planes: tuple[int, ...] = (),
        staging: Staging | None = None,
    ) -> None:
        self.window, self.dtype, self._tile, self._planes = window, np.dtype(dtype), tile, planes
        self._compute, self._outside = compute, outside
        self._computed: set[Window] = set()
        self._kept: _Array | _File | _Packed
        if staging is None:
            self._kept = _Packed(self._tiles_over, self.dtype, math.prod(tile))
            return
        size = window.size * math.prod(planes) * self.dtype.itemsize
        fits = size <= min(piece(_STORE_BYTES), piece(_JOB_BYTES) - staging.memory_bytes)
        self._kept = (_Array if fits else _File)(window, math.prod(planes), self.dtype, staging)
        staging.close_first(self.close)

    @classmethod
    def scratch(
        cls,
        staging: Staging,
        window: Window,
        planes: tuple[int, ...] = (),
        dtype: DTypeLike = np.float32,
    ) -> TileStore:
        return cls(window, dtype=dtype, planes=planes, staging=staging)

    def read(self, window: Window) -> np.ndarray:
        """It may be a view, which must not be changed."""
        inner, shape = window.clip(self.window), (*self._planes, *window.shape)
        for tile in self._tiles_over(inner) if self._compute else ():
            if self._compute and tile not in self._computed:
                self.write(tile, self._compute(tile))
                self._computed.add(tile)
        if inner == window and window.size:
            return self._kept.read(window).reshape(shape)
        if not inner.size:
            return np.full(shape, self._outside, self.dtype)
        values, (rows, columns) = np.empty(shape, self.dtype), inner.within(window)
        values[..., : rows.start, :] = values[..., rows.stop :, :] = self._outside
        values[..., : columns.start] = values[..., columns.stop :] = self._outside
        values[..., rows, columns] = self._kept.read(inner)
        return values

    def write(self, window: Window, values: np.ndarray) -> None:
        if (inner := window.clip(self.window)).size:
            self._kept.write(inner, values[(..., *inner.within(window))].reshape(-1, *inner.shape))

    def at(self, rows: np.ndarray, columns: np.ndarray, planes: slice = slice(None)) -> np.ndarray:
        """The written values at these places, which broadcast. Those outside get some other."""
        values = cast("_Array | _File", self._kept).at(rows, columns, planes)
        return values if self._planes else values[0]

    def refined(self, halo: int, refine: Callable[[np.ndarray], np.ndarray]) -> TileStore:
        """This image after `refine`, whose result at a pixel depends on those within `halo`."""

        def compute(tile: Window) -> np.ndarray:
            around = tile.grow(halo)
            return refine(self.read(around))[tile.within(around)]

        return TileStore(self.window, tile_size(512, 512), compute, self._outside, self.dtype)

    def close(self) -> None:
        self._kept.close()

    def _tiles_over(self, window: Window) -> Iterator[Window]:
        """They count from the store's corner."""
        for part in window.relative_to(self.window).tiles(*self._tile):
            yield part.tile_around(*self._tile).placed_in(self.window).clip(self.window)


class _Packed:
    def __init__(
        self, tiles_over: Callable[[Window], Iterator[Window]], dtype: np.dtype, size: int
    ) -> None:
        self._tiles_over, self._dtype, self._tiles = tiles_over, dtype, dict[Window, bytes]()
        fitting = piece(_UNPACKED_BYTES) // (size * dtype.itemsize)
        self._unpacked = lru_cache(max(fitting, 2))(zlib.decompress)

    def read(self, window: Window) -> np.ndarray:
        values = np.empty(window.shape, self._dtype)
        for tile in self._tiles_over(window):
            kept = np.frombuffer(self._unpacked(self._tiles[tile]), self._dtype)
            part = tile.clip(window)
            values[part.within(window)] = kept.reshape(tile.shape)[part.within(tile)]
        return values

    def write(self, tile: Window, values: np.ndarray) -> None:
        self._tiles[tile] = zlib.compress(np.ascontiguousarray(values, self._dtype).data, 1)

    def close(self) -> None:
        self._tiles.clear()


class _Array:
    def __init__(self, window: Window, planes: int, dtype: np.dtype, staging: Staging) -> None:
        self._window, self._staging = window, staging
        self._values = np.zeros((planes, *window.shape), dtype)
        staging.memory_bytes += self._values.nbytes

    def read(self, window: Window) -> np.ndarray:
        return self._values[(..., *window.within(self._window))]

    def write(self, window: Window, values: np.ndarray) -> None:
        self.read(window)[:] = values

    def at(self, rows: np.ndarray, columns: np.ndarray, planes: slice) -> np.ndarray:
        left, top, width, _ = self._window
        flat = self._values.reshape(len(self._values), -1)[planes]
        return flat.take(rows * width + (columns - (top * width + left)), axis=1, mode="clip")

    def close(self) -> None:
        self._staging.memory_bytes -= self._values.nbytes
        self._values = self._values[:0].copy()


class _File:
    """Rows of `PIECE`s, each of which is (rows, planes, columns). They are cut at its multiples.

    The file is not memory-mapped, as a full disk would then crash QGIS.
    """

    def __init__(self, window: Window, planes: int, dtype: np.dtype, staging: Staging) -> None:
        # The pieces of a thin image would hold little but padding.
        self._size = min(PIECE[0], window.width), min(PIECE[1], window.height)
        self._window, self._dtype, self._lock = window, dtype, threading.RLock()
        self._piece, self._all = (self._size[1], planes, self._size[0]), self._pieces_over(window)
        self._piece_bytes = math.prod(self._piece) * dtype.itemsize
        # Where each row of pieces starts, once it has been written to.
        self._starts: dict[int, int] = {}
        self._file = staging.scratch("image.raw").open("w+b")

    def read(self, window: Window) -> np.ndarray:
        over = self._pieces_over(window)
        pieces = np.empty((*over.shape, *self._piece), self._dtype)
        for row, line in enumerate(pieces, start=over.top):
            self._read(line, row, over.left)
        covered = self._covered_by(over)
        values = pieces.transpose(3, 0, 2, 1, 4).reshape(-1, *covered.shape)
        return values[(..., *window.within(covered))]

    def write(self, window: Window, values: np.ndarray) -> None:
        over = self._pieces_over(window)
        covered = self._covered_by(over)
        is_all = window == covered.clip(self._window)
        # Another thread may be writing to the rest of a piece.
        with nullcontext() if is_all else self._lock:
            if window != covered:
                shape = (len(values), *covered.shape)
                whole = np.zeros(shape, self._dtype) if is_all else self.read(covered)
                whole[(..., *window.within(covered))] = values
                values = whole
            by_piece = values.reshape(-1, over.height, self._size[1], over.width, self._size[0])
            pieces = np.ascontiguousarray(by_piece.transpose(1, 3, 2, 0, 4), self._dtype)
            with self._lock:
                for row, line in enumerate(pieces, start=over.top):
                    start = self._starts.setdefault(row, len(self._starts) * self._all.width)
                    self._file.seek((start + over.left - self._all.left) * self._piece_bytes)
                    self._file.write(line.data)

    def at(self, rows: np.ndarray, columns: np.ndarray, planes: slice) -> np.ndarray:
        (width, height), window, every = self._size, self._window, self._all
        rows = rows.clip(window.top, window.bottom - 1)
        columns = columns.clip(window.left, window.right - 1)
        keys = (rows // height - every.top) * every.width + (columns // width - every.left)
        is_read = np.zeros(every.size, bool)
        is_read[keys] = True
        wanted = np.flatnonzero(is_read)
        if len(wanted) * self._piece_bytes > _PIECES_BYTES and len(keys) > 1:
            halves = zip(np.array_split(rows, 2), np.array_split(columns, 2))
            return np.concatenate([self.at(*half, planes) for half in halves], axis=1)
        pieces = np.empty((len(wanted), *self._piece), self._dtype)
        down, across = np.divmod(wanted, every.width)
        # Neighbours in a row are read as one.
        firsts = np.flatnonzero((np.diff(wanted, prepend=-2) != 1) | (across == 0)).tolist()
        for first, end in zip(firsts, [*firsts[1:], None]):
            row, column = every.top + int(down[first]), every.left + int(across[first])
            self._read(pieces[first:end], row, column)
        starts = np.empty(every.size, np.int64)
        starts[wanted] = np.arange(len(wanted)) * pieces[0].size
        index = starts.take(keys) + (rows % height * pieces[0, 0].size + columns % width)
        chosen = range(self._piece[1])[planes]
        values = np.empty((len(chosen), *index.shape), self._dtype)
        for plane, out in zip(chosen, values):
            pieces.ravel()[plane * width :].take(index, out=out, mode="clip")
        return values

    def close(self) -> None:
        # Nothing that it has yet to write is needed, so a full disk is no news here.
        with self._lock, suppress(OSError):
            self._file.close()

    def _read(self, pieces: np.ndarray, row: int, column: int) -> None:
        length = 0
        if (start := self._starts.get(row)) is not None:
            with self._lock:
                self._file.seek((start + column - self._all.left) * self._piece_bytes)
                length = self._file.readinto(pieces.data)
        if length < pieces.nbytes:
            pieces.reshape(-1)[length // pieces.itemsize :] = 0

    def _pieces_over(self, window: Window) -> Window:
        across, down = (window.reduced(side) for side in self._size)
        return Window(across.left, down.top, across.width, down.height)

    def _covered_by(self, pieces: Window) -> Window:
        return Window(*map(operator.mul, pieces, self._size * 2))


class ScratchImage:
    """A `Patch` of any size, for a later pass. What was never written has weight 0."""

    def __init__(
        self,
        staging: Staging,
        window: Window,
        channels: int,
        dtype: DTypeLike = np.float32,
        weight_dtype: DTypeLike = np.float32,
    ) -> None:
        self.window, self.channels = window, channels
        self.weight = TileStore.scratch(staging, window, (), weight_dtype)
        self.values = TileStore.scratch(staging, window, (channels,), dtype)

    def write(self, window: Window, patch: Patch) -> None:
        self.values.write(window, patch.values)
        self.weight.write(window, patch.weight)

    def read(self, window: Window) -> Patch:
        return Patch(self.values.read(window), self.weight.read(window))

    def at(self, rows: np.ndarray, columns: np.ndarray, channels: slice = slice(None)) -> Patch:
        """The pixels at these places, which broadcast. Their first axes are equally long."""
        weight = self.weight.at(rows, columns) * self.window.holds(rows, columns)
        return Patch(self.values.at(rows, columns, channels), weight)

    def close(self) -> None:
        self.values.close()
        self.weight.close()
