"""Reading a few pixels of a scene, without a whole pass."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import compress
from typing import Callable

import numpy as np

from ..raster.values import Block
from ..runtime.monitor import Monitor
from ..runtime.parallel import pipeline
from ..spatial.runs import ROW, positions_in
from ..spatial.window import Window
from .sampling import sample_of
from .scene import Scene

_PATCH_SIDE, _PATCHES_ACROSS, _ROWS = 24, 8, 24
# If the patches hold fewer pixels than this, the whole scene is read.
_FEWEST = 100


class _PixelRegion:
    name = "the chosen pixels"

    def __init__(self, positions: np.ndarray) -> None:
        """`positions` are sorted."""
        self._rows, self._columns = np.divmod(positions, ROW)
        left, top = int(self._columns.min()), int(self._rows[0])
        width, height = int(self._columns.max()) + 1 - left, int(self._rows[-1]) + 1 - top
        self.bounds = Window(left, top, width, height)

    def contains(self, window: Window) -> np.ndarray:
        span = slice(*np.searchsorted(self._rows, [window.top, window.bottom]))
        rows, columns = self._rows[span] - window.top, self._columns[span] - window.left
        chosen, inside = np.zeros(window.shape, bool), (columns >= 0) & (columns < window.width)
        chosen[rows[inside], columns[inside]] = True
        return chosen


class Probe:
    """The `values` (..., k) at `pixels` (..., 2) of row and column; NaN where there are none.

    They are the spectra after `convert`, which keeps many of them small.
    """

    def __init__(
        self,
        pixels: np.ndarray,
        bands: int,
        convert: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> None:
        rows, columns = np.maximum(pixels.reshape(-1, 2).astype(np.int64), -1).T
        # Any place before the image stands for all of them.
        positions = np.where(columns < 0, -ROW, rows * ROW + columns)
        self.positions, index = np.unique(positions, return_inverse=True)
        self._index, self._convert = index.reshape(pixels.shape[:-1]), convert
        self._found = np.full((len(self.positions), convert(np.zeros((1, bands))).shape[1]), np.nan)

    def take(self, positions: np.ndarray, spectra: np.ndarray) -> None:
        rows = np.minimum(np.searchsorted(self.positions, positions), len(self.positions) - 1)
        if (is_own := self.positions[rows] == positions).any():
            self._found[rows[is_own]] = self._convert(spectra[is_own])

    @property
    def values(self) -> np.ndarray:
        return self._found[self._index]


def read_probes(scene: Scene, probes: Sequence[Probe], monitor: Monitor) -> None:
    """In one pass over the blocks that they lie in."""
    positions = np.sort(np.concatenate([probe.positions for probe in probes]), kind="stable")
    narrowed = replace(scene, regions=(_PixelRegion(positions), *scene.regions))

    def take(block: Block) -> None:
        if block.allow is not None and block.allow.any():
            at = np.divmod(np.flatnonzero(block.allow)[None], block.window.width)
            values = block.values[at]
            clipped = None if block.clipped is None else block.clipped[at]
            found = scene.decode(Block(Window(0, 0, values.shape[1], 1), values, None, clipped))
            taken = positions_in(block.window, block.allow)[found.mask[0]]
            for probe in probes:
                probe.take(taken, found.spectra)

    with closing(narrowed.blocks(monitor)) as blocks:
        pipeline(((block, 0) for block in blocks), take, lambda _: None, monitor.part(0, 0))


def patches(scene: Scene, across: int, side: int, monitor: Monitor) -> Iterator[np.ndarray]:
    """The spectra (n, bands) in each of a grid of squares. `across` is a power of two."""
    bounds, count = scene.bounds, across**2
    # An odd stride visits every cell, and spreads out the first few.
    for done, cell in enumerate(np.arange(count) * 27 % count):
        down, right = (np.array(divmod(cell, across)) + 0.5) / across
        centre = Window(int(right * bounds.width), int(down * bounds.height), 0, 0)
        pixels = scene.pixels_in(centre.placed_in(bounds).grow(side // 2))
        monitor.advance(done / count)
        yield pixels.spectra if pixels else np.zeros((0, len(scene.bands)))


def _rows(scene: Scene, monitor: Monitor) -> Iterator[np.ndarray]:
    """The spectra in some rows, from the top down."""
    bounds = scene.bounds
    for top in range(bounds.top, bounds.bottom, bounds.height // _ROWS + 1):
        pixels = scene.pixels_in(bounds._replace(top=top, height=1))
        monitor.advance((top - bounds.top) / bounds.height)
        yield pixels.spectra if pixels else np.zeros((0, len(scene.bands)))


def glance(scene: Scene, monitor: Monitor, seconds: float = math.inf) -> np.ndarray:
    """A rough sample (n, bands), from patches all over the scene.

    Where reading is slow, it makes do with what it has after so many `seconds`.
    """
    parts, deadline = [], time.monotonic() + seconds
    scattered = patches(scene, _PATCHES_ACROSS, _PATCH_SIDE, monitor)
    for spectra in _rows(scene, monitor) if scene.source.reader.only_forwards else scattered:
        parts.append(spectra[::3].copy())
        if time.monotonic() > deadline and sum(len(part) for part in parts) >= _FEWEST:
            break
    sample = np.concatenate(parts)
    if len(sample) < _FEWEST:
        sample = sample_of(scene, 30 * _FEWEST, 0, monitor)
    if not len(sample):
        raise scene.no_valid_pixel()
    return sample


def usable_bands(scene: Scene) -> Scene:
    """Without the bands that are empty in the middle of the scene, where others are not."""
    pixels = scene.pixels_in(scene.bounds.middle.grow(_PATCH_SIDE))
    if pixels is None or not pixels.present.any():
        return scene
    return scene.with_bands(list(compress(scene.bands, 2 * pixels.present >= pixels.present.max())))
