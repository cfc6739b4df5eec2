"""A set of pixels as runs along its rows, which stays small however large the shape is."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .window import Window

# A pixel as one 64-bit number is row × this + column.
ROW = 2**32


@dataclass(frozen=True, eq=False)
class Runs:
    """`table` (n, 3) has the row, first column and end column of each run, in reading order."""

    table: np.ndarray

    @classmethod
    def of(cls, mask: np.ndarray, window: Window) -> Runs:
        """Of a `mask` in `window`."""
        padded = np.zeros((window.height, window.width + 2), bool)
        padded[:, 1:-1] = mask
        rows, columns = np.divmod(np.flatnonzero(padded[:, 1:] != padded[:, :-1]), window.width + 1)
        table = np.column_stack([rows[::2], columns[::2], columns[1::2]]).astype(np.int64)
        return cls(table).moved(window.top, window.left)

    @cached_property
    def pixels(self) -> int:
        return int((self.table[:, 2] - self.table[:, 1]).sum())

    @cached_property
    def bounds(self) -> Window:
        (top, left, _), (bottom, _, right) = self.table.min(0).tolist(), self.table.max(0).tolist()
        return Window(left, top, right - left, bottom + 1 - top)

    @cached_property
    def _ends(self) -> np.ndarray:
        return (self.table[:, :1] * ROW + self.table[:, 1:]).ravel()

    def contains(self, places: np.ndarray) -> np.ndarray:
        """For `places` (n, 2) of row and column."""
        keys = places[:, 0].astype(np.int64) * ROW + places[:, 1]
        return np.searchsorted(self._ends, keys, "right") % 2 == 1

    def moved(self, down: int, right: int) -> Runs:
        return Runs(self.table + np.array([down, right, right]))

    def zoomed(self, zoom: int) -> Runs:
        """Pixel i becomes `zoom` pixels wide, centred on `zoom` × i."""
        if zoom == 1:
            return self
        table = np.repeat(self.table * zoom - zoom // 2, zoom, axis=0)
        table[:, 0] += np.arange(len(table)) % zoom
        return Runs(table[np.argsort(table[:, 0], kind="stable")])

    def within(self, window: Window) -> Runs:
        table = self.table[(self.table[:, 0] >= window.top) & (self.table[:, 0] < window.bottom)]
        table[:, 1:] = np.minimum(np.maximum(table[:, 1:], window.left), window.right)
        return Runs(table[table[:, 1] < table[:, 2]])

    def without(self, other: Runs) -> Runs:
        ends = np.union1d(self._ends, other._ends)
        # A stretch is in a set if an odd number of its ends lie before it.
        ours, theirs = (np.searchsorted(own._ends, ends, "right") % 2 for own in (self, other))
        edges = ends[np.flatnonzero(np.diff(ours & ~theirs, prepend=0))].reshape(-1, 2)
        rows = (edges[:, :1] + ROW // 2) // ROW
        return Runs(np.hstack([rows, edges - rows * ROW]))

    def mask(self, window: Window) -> np.ndarray:
        table = self.within(window).moved(-window.top, -window.left).table
        ends = (table[:, :1] * window.width + table[:, 1:]).ravel()
        lengths = np.concatenate([ends, [window.size]]) - np.concatenate([[0], ends])
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(window.shape)
