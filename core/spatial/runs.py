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

    @classmethod
    def of_window(cls, window: Window) -> Runs:
        rows = np.arange(window.top, window.bottom)
        return cls(np.column_stack(np.broadcast_arrays(rows, window.left, window.right)))

    @cached_property
    def pixels(self) -> int:
        return int((self.table[:, 2] - self.table[:, 1]).sum())

    @cached_property
    def bounds(self) -> Window:
        (top, left, _), (bottom, _, right) = self.table.min(0).tolist(), self.table.max(0).tolist()
        return Window(left, top, right - left, bottom + 1 - top)

    def moved(self, down: int, right: int) -> Runs:
        return Runs(self.table + np.array([down, right, right]))

    def within(self, window: Window) -> Runs:
        table = self.table[(self.table[:, 0] >= window.top) & (self.table[:, 0] < window.bottom)]
        table[:, 1:] = np.minimum(np.maximum(table[:, 1:], window.left), window.right)
        return Runs(table[table[:, 1] < table[:, 2]])

    def without(self, other: Runs) -> Runs:
        window = self.bounds if self.pixels else Window(0, 0, 1, 1)
        return Runs.of(self.mask(window) & ~other.mask(window), window)

    def mask(self, window: Window) -> np.ndarray:
        rows, firsts, ends = self.within(window).moved(-window.top, -window.left).table.T
        mask = np.zeros(window.size, bool)
        mask[ranges(rows.astype(np.int64) * window.width + firsts, ends - firsts)] = True
        return mask.reshape(window.shape)


NO_RUNS = Runs(np.zeros((0, 3), np.int64))


@dataclass(frozen=True, eq=False)
class Outlines:
    """The `runs` (m, 3) of many objects, one after another. Each has so many, in reading order."""

    runs: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, outlines: Sequence[Runs]) -> Outlines:
        runs = np.concatenate([outline.table for outline in (NO_RUNS, *outlines)])
        counts = np.array([len(outline.table) for outline in outlines], np.int64)
        return cls(runs.astype(np.int32), counts)

    @classmethod
    def of_masks(cls, masks: np.ndarray) -> Outlines:
        """One for each of a stack (n, rows, columns)."""
        count, height, width = masks.shape
        runs = Runs.of(masks.reshape(-1, width), Window(0, 0, width, count * height)).table
        owners, runs[:, 0] = np.divmod(runs[:, 0], height)
        return cls(runs.astype(np.int32), np.bincount(owners, minlength=count))

    @classmethod
    def joined(cls, parts: Sequence[Outlines]) -> Outlines:
        runs = np.concatenate([part.runs for part in parts])
        return cls(runs, np.concatenate([part.counts for part in parts]))

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def pixels(self) -> np.ndarray:
        lengths = self.runs[:, 2] - self.runs[:, 1]
        return np.bincount(self.owners, lengths, len(self.counts)).astype(np.int64)

    @cached_property
    def owners(self) -> np.ndarray:
        """The object that each run belongs to."""
        return ranges(np.arange(len(self.counts)), self.counts, 0)

    @property
    def boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and column (n, 2) of the first corner of each one's box, and of the last."""
        first = np.minimum.reduceat(self.runs[:, :2], self.starts)
        return first, np.maximum.reduceat(self.runs[:, ::2], self.starts) - (0, 1)

    def __getitem__(self, index: int) -> Runs:
        return Runs(self.runs[self.starts[index] :][: self.counts[index]].astype(np.int64))

    def take(self, chosen: Any) -> Outlines:
        counts = self.counts[chosen]
        return Outlines(self.runs.take(ranges(self.starts[chosen], counts), axis=0), counts)

    def moved(self, down: Any, right: Any) -> Outlines:
        """By the same for all, or by a number for each."""
        steps = np.column_stack(np.broadcast_arrays(down, right, right)).astype(np.int32)
        steps = steps.take(self.owners, axis=0) if np.ndim(down) else steps
        return Outlines(self.runs + steps, self.counts)

    def zoomed(self, zoom: Any) -> Outlines:
        """On a grid that is so many times as fine: the same for all, or a number for each."""
        if np.all(zoom == 1):
            return self
        zooms = np.broadcast_to(zoom, self.counts.shape)[self.owners]
        # All runs of a row are repeated together.
        starts = np.flatnonzero(np.diff(self.owners * ROW + self.runs[:, 0], prepend=-ROW))
        times, counts = zooms[starts], np.diff(starts, append=len(zooms))
        lines = ranges(np.arange(len(starts)), times, 0)
        index = ranges(starts[lines], counts[lines])
        runs = (self.runs * zooms[:, None]).astype(np.int32).take(index, axis=0)
        runs[:, 0] += ranges(ranges(0 * times, times), counts[lines], 0)
        return Outlines(runs, self.counts * zoom)

    def pieces(self, *, diagonally: bool) -> np.ndarray:
        """The connected piece that each run belongs to."""
        rows, firsts, ends = self.runs.astype(np.int64).T
        # Rows are numbered through all objects, with an empty one for each gap and between objects.
        steps = np.diff(rows + self.owners * ROW, prepend=0)
        lines, reach = np.cumsum(np.minimum(np.abs(steps), 2)) * ROW, int(diagonally)
        low = np.searchsorted(lines + ends, lines + ROW + firsts - reach, "right")
        counts = np.searchsorted(lines + firsts, lines + ROW + ends + reach) - low
        return components_of(ranges(low, counts), counts)

    def meetings(self) -> tuple[np.ndarray, np.ndarray]:
        """The indices of each two runs that share pixels: the lower, and the higher."""
        firsts, ends = (self.runs[:, :1].astype(np.int64) * ROW + self.runs[:, 1:]).T
        order, after = np.argsort(firsts, kind="stable"), np.arange(1, len(firsts) + 1)
        counts = np.searchsorted(firsts[order], ends[order]) - after
        some, others = ranges(order, counts, 0), order[ranges(after, counts)]
        return np.minimum(some, others), np.maximum(some, others)

    def holding(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For `places` (n, 2) of row and column: each object that holds one, and which that is."""
        order = np.argsort(positions := places[:, 0].astype(np.int64) * ROW + places[:, 1])
        ends = self.runs[:, :1].astype(np.int64) * ROW + self.runs[:, 1:]
        low, high = np.searchsorted(positions[order], ends).T
        return self.owners.repeat(high - low), order[ranges(low, high - low)]

    def cut(self, indices: np.ndarray, cuts: np.ndarray) -> Outlines:
        """Each run of these `indices` loses the columns that one of the `cuts` (n, 3) has."""
        is_cut = np.bincount(indices, minlength=len(self.runs)) > 0
        whole = np.flatnonzero(is_cut)[:, None] * ROW + self.runs[is_cut, 1:]
        lost = np.sort(indices[:, None].astype(np.int64) * ROW + cuts[:, 1:], axis=0)
        ends = np.union1d(whole, lost)
        # A stretch is in a set of runs if more of them have begun there than have ended.
        ours, theirs = (
            np.subtract(*(np.searchsorted(side, ends, "right") for side in runs.T)) > 0
            for runs in (whole, lost)
        )
        edges = ends[np.flatnonzero(np.diff(ours & ~theirs, prepend=False))].reshape(-1, 2)
        cut = (edges[:, 0] + ROW // 2) // ROW
        index = ranges(np.arange(len(is_cut)), np.bincount(cut, minlength=len(is_cut)) + ~is_cut, 0)
        runs = self.runs.take(index, axis=0)
        runs[is_cut[index], 1:] = edges - cut[:, None] * ROW
        return Outlines(runs, np.bincount(self.owners[index], minlength=len(self.counts)))


class Sheet:
    """Outlines laid one below another in a `mask`, so that one operation treats them all.

    They lie apart, and off its edge. Each was moved by its `shifts`. Each row has one of `owners`.
    """

    def __init__(self, outlines: Outlines) -> None:
        first, last = outlines.boxes
        heights, widths = (last + 1 - first).T
        tops = np.cumsum(heights + 2) - heights - 1
        self.shifts = np.column_stack([tops, np.ones_like(tops)]) - first
        self.owners = np.repeat(np.arange(len(tops)), heights + 2)
        self._window = Window(0, 0, int(widths.max()) + 2, len(self.owners))
        self.mask = Runs(outlines.moved(*self.shifts.T).runs).mask(self._window)

    def outlines(self, mask: np.ndarray) -> Outlines:
        """Those in another mask of this sheet, back in their places."""
        runs = Runs.of(mask, self._window).table.astype(np.int32)
        counts = np.bincount(self.owners[runs[:, 0]], minlength=len(self.shifts))
        return Outlines(runs, counts).moved(*-self.shifts.T)


def components_of(neighbours: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The connected component of each node of a graph, which has so many `neighbours` in turn."""
    links = (np.ones(len(neighbours)), neighbours, np.r_[0, np.cumsum(counts)])
    return connected_components(sparse.csr_matrix(links, (len(counts),) * 2), directed=False)[1]


def ranges(starts: np.ndarray, lengths: np.ndarray, step: int = 1) -> np.ndarray:
    """So many numbers from each of the `starts`, all in one array.

    With a `step` of 0 it repeats them, several times as fast as numpy does.
    """
    if not lengths.all():
        starts, lengths = starts[lengths > 0], lengths[lengths > 0]
    steps = np.full(lengths.sum(), step, np.int64)
    lasts = starts + step * (lengths.astype(np.int64) - 1)
    steps[np.cumsum(lengths) - lengths] = starts - np.append(0, lasts[:-1])
    return np.cumsum(steps, out=steps)


def positions_in(window: Window, chosen: np.ndarray) -> np.ndarray:
    """Those of the `chosen` (rows, columns) pixels of a window, in order."""
    rows, columns = np.divmod(np.flatnonzero(chosen), window.width)
    return (rows.astype(np.int64) + window.top) * ROW + columns + window.left


def places_of_runs(runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the columns of all pixels of `runs` (n, 3)."""
    rows, firsts, ends = runs.astype(np.int64).T
    return ranges(rows, ends - firsts, 0), ranges(firsts, ends - firsts)


def positions_of_runs(runs: np.ndarray) -> np.ndarray:
    """From `runs` (n, 3) of row, first column and end column."""
    rows, firsts, ends = runs.astype(np.int64).T
    return ranges(rows * ROW + firsts, ends - firsts)


def connect(positions: np.ndarray) -> np.ndarray:
    """The 8-connected object of each of the sorted `positions`."""
    starts = np.flatnonzero(np.diff(positions, prepend=-2) != 1)
    rows, firsts = np.divmod(positions[starts], ROW)
    lengths = np.diff(starts, append=len(positions))
    runs = Outlines(np.column_stack([rows, firsts, firsts + lengths]), np.array([len(starts)]))
    return runs.pieces(diagonally=True).repeat(lengths)
