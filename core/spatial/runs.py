"""Sets of pixels: as runs along their rows, which stay few however large a shape is, and as
positions, which are row × `ROW` + column.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .window import Window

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
        ours, theirs = (np.searchsorted(runs._ends, ends, "right") % 2 for runs in (self, other))
        edges = ends[np.flatnonzero(np.diff(ours & ~theirs, prepend=0))].reshape(-1, 2)
        rows = (edges[:, :1] + ROW // 2) // ROW
        return Runs(np.hstack([rows, edges - rows * ROW]))

    def mask(self, window: Window) -> np.ndarray:
        table = self.within(window).moved(-window.top, -window.left).table
        ends = (table[:, :1] * window.width + table[:, 1:]).ravel()
        lengths = np.concatenate([ends, [window.size]]) - np.concatenate([[0], ends])
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(window.shape)


NO_RUNS = Runs(np.zeros((0, 3), np.int64))


@dataclass(frozen=True, eq=False)
class Outlines:
    """The `runs` (m, 3) of many objects, one object after another. Each has so many `counts`."""

    runs: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, outlines: Sequence[Runs]) -> Outlines:
        runs = np.concatenate([outline.table for outline in (NO_RUNS, *outlines)])
        counts = np.array([len(outline.table) for outline in outlines], np.int64)
        return cls(runs.astype(np.int32), counts)

    @classmethod
    def joined(cls, parts: Sequence[Outlines]) -> Outlines:
        runs = np.concatenate([part.runs for part in parts])
        return cls(runs, np.concatenate([part.counts for part in parts]))

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.counts) - self.counts

    @property
    def owners(self) -> np.ndarray:
        """The object that each run belongs to."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @property
    def boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and column (n, 2) of the first corner of each one's box, and of the last."""
        first = np.minimum.reduceat(self.runs[:, :2], self.starts)
        return first, np.maximum.reduceat(self.runs[:, ::2], self.starts) - (0, 1)

    def __getitem__(self, index: int) -> Runs:
        return Runs(self.runs[self.starts[index] :][: self.counts[index]].astype(np.int64))

    def take(self, chosen: Any) -> Outlines:
        counts = self.counts[chosen]
        return Outlines(self.runs[ranges(self.starts[chosen], counts)], counts)

    def moved(self, down: int, right: int) -> Outlines:
        return Outlines(self.runs + np.array([down, right, right], np.int32), self.counts)


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """So many consecutive numbers from each of the `starts`, all in one array."""
    return np.repeat(starts - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())


def positions_in(window: Window, chosen: np.ndarray) -> np.ndarray:
    """Those of the `chosen` (rows, columns) pixels of a window, in order."""
    rows, columns = np.divmod(np.flatnonzero(chosen), window.width)
    return (rows.astype(np.int64) + window.top) * ROW + columns + window.left


def positions_of_runs(runs: np.ndarray) -> np.ndarray:
    """From `runs` (n, 3) of row, first column and end column."""
    rows, firsts, ends = runs.astype(np.int64).T
    return ranges(rows * ROW + firsts, ends - firsts)


def connect(positions: np.ndarray) -> np.ndarray:
    """The 8-connected object of each of the sorted `positions`."""
    links = sparse.csr_matrix((len(positions), len(positions)), dtype=bool)
    for step in (1, ROW - 1, ROW, ROW + 1):
        nearest = np.minimum(np.searchsorted(positions, positions + step), len(positions) - 1)
        touch = np.flatnonzero(positions[nearest] == positions + step)
        links += sparse.csr_matrix(
            (np.ones(len(touch), bool), (touch, nearest[touch])), links.shape
        )
    return connected_components(links, directed=False)[1]
