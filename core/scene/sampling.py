"""Random samples of pixels that depend on their positions alone.

Each pixel gets a pseudo-random key from the seed and its offset from the scene's first pixel with
data. The sample is the pixels with the lowest keys, so it is the same however the file is stored,
cut into blocks or padded with nodata.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..raster.values import Pixels
from ..runtime.monitor import Monitor
from ..spatial.runs import ROW
from ..spatial.window import Window
from .scene import Scene

KEY_RANGE = 2**32
_SEARCH_ROWS = 16


@dataclass(frozen=True)
class Keys:
    """`origin` is the (row, column) that offsets are taken from."""

    seed: int
    origin: tuple[int, int]

    @classmethod
    def of(cls, scene: Scene, seed: int, monitor: Monitor) -> Keys:
        reader, firsts = scene.source.reader, list[tuple[int, int]]()
        # A row of stored blocks at a time, since the topmost pixel may be in any of them.
        height = reader.block[1] * -(-_SEARCH_ROWS // reader.block[1])
        for strip in scene.bounds.tiles(scene.source_grid.width, height):
            for block in replace(scene, window=strip).blocks(monitor, ahead=False):
                window, with_data = block.window, scene.decode(block).with_data
                if with_data is None or with_data.any():
                    flat = 0 if with_data is None else int(with_data.argmax())
                    firsts.append(
                        (window.top + flat // window.width, window.left + flat % window.width)
                    )
                    if firsts[-1][0] == strip.top:
                        break
            if firsts:
                break
        reader.release()
        return cls(seed, min(firsts, default=(0, 0)))

    def independent(self) -> Keys:
        return replace(self, seed=self.seed + KEY_RANGE)

    def __call__(self, pixels: Pixels) -> np.ndarray:
        """The key (n,) of each valid pixel."""
        keys = self.over(pixels.window)
        return keys.ravel() if pixels.valid is None else keys[pixels.valid]

    def over(self, window: Window) -> np.ndarray:
        rows = self._scramble(np.arange(window.top, window.bottom) - self.origin[0], 0)
        columns = self._scramble(np.arange(window.left, window.right) - self.origin[1], 1)
        return np.multiply.outer(rows, columns)

    def _scramble(self, offsets: np.ndarray, axis: int) -> np.ndarray:
        """Random odd 32-bit numbers (SplitMix64), whose products wrap evenly round the range."""
        x = offsets.astype(np.int64).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        x += _salt(self.seed, axis)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
        return (x >> np.uint64(32)).astype(np.uint32) | np.uint32(1)


@lru_cache
def _salt(seed: int, axis: int) -> np.ndarray:
    return np.random.SeedSequence([seed, axis]).generate_state(1, np.uint64)


class Drawn(NamedTuple):
    """Pixels that may yet be in the sample. `positions` are row × 2³² + column."""

    keys: np.ndarray
    positions: np.ndarray
    spectra: np.ndarray

    def take(self, index: np.ndarray) -> Drawn:
        return Drawn(*(values.take(index, axis=0) for values in self))


class Sampler:
    """Keeps the `size` pixels with the lowest keys."""

    def __init__(self, keys: Keys, size: int) -> None:
        self._keys, self._size = keys, size
        self._parts: list[Drawn] = []
        self._held = 0
        # This limit only falls, so it needs no lock: an old value just lets more candidates in.
        self._highest = np.uint32(KEY_RANGE - 1)

    def draw(self, pixels: Pixels, among: np.ndarray | None = None) -> Drawn:
        """The candidates in a block, optionally only `among` some of its spectra. Thread-safe."""
        keys = self._keys(pixels)
        low = keys <= self._highest
        chosen = np.flatnonzero(low if among is None else low & among)
        chosen = chosen[keys[chosen] <= self._cut(keys[chosen])]
        return Drawn(keys[chosen], _positions_of(pixels, chosen), pixels.spectra[chosen])

    def add(self, drawn: Drawn) -> None:
        self._parts.append(drawn)
        self._held += len(drawn.keys)
        if self._held > 1.5 * self._size:
            self._highest = self._cut(np.concatenate([part.keys for part in self._parts]))
            kept = [part.take(np.flatnonzero(part.keys <= self._highest)) for part in self._parts]
            self._parts = [part for part in kept if len(part.keys)]
            self._held = sum(len(part.keys) for part in kept)

    def _cut(self, keys: np.ndarray) -> np.uint32:
        if len(keys) <= self._size:
            return self._highest
        # The keys are spread evenly, so most can be ruled out at once.
        low = keys[keys <= np.uint32(int(self._highest) * min(1.05 * self._size / len(keys), 1))]
        keys = low if len(low) >= self._size else keys
        return np.uint32(np.partition(keys, self._size - 1)[self._size - 1])

    def result(self) -> Drawn:
        """The sample, in the image's row order."""
        if not self._parts:
            return Drawn(np.zeros(0, np.uint32), np.zeros(0, np.int64), np.zeros((0, 0)))
        drawn = Drawn(*map(np.concatenate, zip(*self._parts)))
        self._parts = [drawn]  # Frees the pieces before the next copy is made.
        cut = self._cut(drawn.keys)
        lowest, tied = np.flatnonzero(drawn.keys < cut), np.flatnonzero(drawn.keys == cut)
        lowest = np.append(lowest, tied[np.argsort(drawn.positions[tied])])[: self._size]
        return drawn.take(lowest[np.argsort(drawn.positions[lowest], kind="stable")])


def _positions_of(pixels: Pixels, chosen: np.ndarray) -> np.ndarray:
    """Row × 2³² + column of the spectra with these indices."""
    flat = chosen if pixels.valid is None else np.flatnonzero(pixels.valid)[chosen]
    rows, columns = np.divmod(flat.astype(np.int64), pixels.window.width)
    return (rows + pixels.window.top) * ROW + columns + pixels.window.left


def sample_of(scene: Scene, size: int, seed: int, monitor: Monitor) -> np.ndarray:
    """The spectra that a survey would draw, in a pass of its own."""
    sampler = Sampler(Keys.of(scene, seed, monitor), size)
    scene.stream(sampler.draw, sampler.add, monitor)
    return sampler.result().spectra
