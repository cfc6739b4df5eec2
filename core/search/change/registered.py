"""The earlier date, laid on the later one."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ...spatial.patch import Patch
from ...spatial.window import Window
from ..pyramid import Level
from ..resolution import Resolution
from .pairing import pixels_in_other

# Places are exact at every so many pixels, and interpolated between. A small image has more.
_LATTICE, _FEWEST_KNOTS = (16, 128), 64
# A little more, or rounding would decide for a place that lies between two pixels.
_HALF = 0.5001


class Registered:
    """A `level` of the earlier date, read at the nearest pixels to those of another `resolution`.

    That keeps it as sharp as it is. The `shifts` at some columns and rows (n, 2) are added to them.
    """

    def __init__(
        self,
        level: Level,
        resolution: Resolution,
        shifts: Callable[[np.ndarray], np.ndarray] = np.zeros_like,
    ) -> None:
        self.level, earlier_resolution = level, level.resolution
        self._step = step = int(np.clip(max(resolution.window.shape) // _FEWEST_KNOTS, *_LATTICE))
        self._window = window = resolution.window.grow(2 * step)
        columns, rows = (
            np.arange(start, end + step, step)
            for start, end in ((window.left, window.right), (window.top, window.bottom))
        )
        knots = np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2)
        grids = resolution.scene.source_grid, earlier_resolution.scene.source_grid
        places = resolution.in_scene(knots + shifts(knots))
        places = earlier_resolution.from_scene(pixels_in_other(places, *grids))
        offsets = np.nan_to_num(places - knots, nan=2**30).clip(-(2**30), 2**30)
        self._offsets = offsets.T.reshape(2, len(rows), len(columns))
        self._is_moved_whole = bool(np.ptp(offsets, axis=0).max() < 0.01)

    def read(self, window: Window) -> Patch:
        if self._is_moved_whole:
            left, top = self.places_of(np.array([window[:2]]))[0].tolist()
            return self.level.read(window._replace(left=left, top=top))
        lines = [np.arange(window[2 + axis]) + window[axis] for axis in (0, 1)]
        (left, across), (top, down) = map(self._shares, lines, (0, 1))
        knots = self._offsets[:, top : top + down.shape[1], left : left + across.shape[1]]
        # Interpolating is a product of three matrices.
        columns, rows = down @ knots @ across.T
        columns += lines[0] + _HALF
        rows += lines[1][:, None] + _HALF
        limits = self.level.window.grow(1)
        columns = np.clip(columns - limits.left, 0, limits.width, out=columns).astype(np.intp)
        rows = np.clip(rows - limits.top, 0, limits.height, out=rows).astype(np.intp)
        left, top = int(columns.min()), int(rows.min())
        part = Window(left, top, int(columns.max()) + 1 - left, int(rows.max()) + 1 - top)
        patch = self.level.stored(part.placed_in(limits))
        at = (rows - top) * part.width + (columns - left)
        values = patch.values.reshape(len(patch.values), -1).take(at, axis=1, mode="wrap")
        return self.level.converted(Patch(values, patch.weight.take(at, mode="wrap")))

    def places_of(self, pixels: np.ndarray) -> np.ndarray:
        """Columns and rows (n, 2) in its own level."""
        (left, across), (top, down) = self._cells(pixels[:, 0], 0), self._cells(pixels[:, 1], 1)
        upper, lower = (
            self._offsets[:, row, left] * (1 - across) + self._offsets[:, row, left + 1] * across
            for row in (top, top + 1)
        )
        return np.floor(pixels + (upper * (1 - down) + lower * down).T + _HALF).astype(np.int64)

    def _shares(self, along: np.ndarray, axis: int) -> tuple[int, np.ndarray]:
        """The first knot that any of them needs, and the share (n, knots) of each from there on."""
        cells, fractions = self._cells(along, axis)
        shares, each = np.zeros((len(along), cells[-1] + 2 - cells[0])), np.arange(len(along))
        shares[each, cells - cells[0]] = 1 - fractions
        shares[each, cells + 1 - cells[0]] = fractions
        return int(cells[0]), shares

    def _cells(self, along: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The knot before each, and how far it is to the next."""
        steps = (along - self._window[axis]) / self._step
        cells = np.floor(steps).clip(0, self._offsets.shape[2 - axis] - 2).astype(np.intp)
        return cells, steps - cells
