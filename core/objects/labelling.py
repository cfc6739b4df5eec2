"""8-connected objects in an image that arrives as full-width strips, from the top down."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from ..raster.positions import ROW
from ..spatial.runs import Runs
from ..spatial.specks import EIGHT_NEIGHBOURS
from ..spatial.window import Window

# `position` is that of the peak, as row × `ROW` + column. Of equal peaks the first counts.
TALLY = np.dtype([("pixels", "i8"), ("total", "f8"), ("peak", "f8"), ("position", "i8")])


@dataclass(frozen=True)
class Objects:
    """`tallies` (n,), and `runs` (m, 3) of row, first column and end column that `owners` have."""

    tallies: np.ndarray
    runs: np.ndarray
    owners: np.ndarray

    @classmethod
    def none(cls) -> Objects:
        return cls(np.zeros(0, TALLY), np.zeros((0, 3), np.int32), np.zeros(0, np.int64))

    @classmethod
    def one(cls, scores: np.ndarray, flagged: np.ndarray, window: Window) -> Objects:
        """All `flagged` pixels of a window as one object, whether they touch or not."""
        values = scores[flagged].astype(np.float64)
        row, column = divmod(int(np.flatnonzero(flagged)[values.argmax()]), window.width)
        position = (window.top + row) * ROW + window.left + column
        runs = Runs.of(flagged, window).table.astype(np.int32)
        tallies = np.array([(len(values), values.sum(), values.max(), position)], TALLY)
        return cls(tallies, runs, np.zeros(len(runs), int))

    @classmethod
    def joined(cls, parts: Sequence[Objects]) -> Objects:
        tallies = np.concatenate([part.tallies for part in parts])
        runs = np.concatenate([part.runs for part in parts])
        return cls(_grouped(tallies, np.zeros(len(tallies), int)), runs, np.zeros(len(runs), int))

    def select(self, chosen: np.ndarray) -> Objects:
        kept = chosen[self.owners]
        renumbered = np.cumsum(chosen) - 1
        return Objects(self.tallies[chosen], self.runs[kept], renumbered[self.owners[kept]])

    def with_runs_of(self, chosen: np.ndarray) -> Objects:
        kept = chosen[self.owners]
        return Objects(self.tallies, self.runs[kept], self.owners[kept])


@dataclass(frozen=True)
class Strip:
    """A strip's own objects, and which of them (or −1) is at each pixel of its end rows."""

    objects: Objects
    first_row: np.ndarray
    last_row: np.ndarray

    @classmethod
    def of(cls, scores: np.ndarray, flagged: np.ndarray, top: int, left: int) -> Strip:
        labels = ndimage.label(flagged, EIGHT_NEIGHBOURS)[0]
        flat = np.flatnonzero(flagged)
        rows, columns = np.divmod(flat, flagged.shape[1])
        starts = np.flatnonzero((np.diff(flat, prepend=-2) != 1) | (columns == 0))
        lengths = np.diff(starts, append=len(flat))
        values = scores.ravel()[flat].astype(np.float64)
        rows, columns = rows + top, columns + left
        parts = _merged(starts, lengths, values, values, rows * ROW + columns)
        runs = np.column_stack([rows[starts], columns[starts], columns[starts] + lengths])
        owners = labels.ravel()[flat[starts]].astype(np.int64) - 1
        objects = Objects(_grouped(parts, owners), runs.astype(np.int32), owners)
        return cls(objects, labels[0] - 1, labels[-1] - 1)


class Labeller:
    """Joins strips. It holds only the objects that touch the last row so far."""

    def __init__(self, width: int) -> None:
        self.open = Objects.none()
        self._last_row = np.full(width, -1)

    def add(self, strip: Strip) -> Objects:
        """The objects that are complete with this strip."""
        old, new, offset = self.open, strip.objects, len(self.open.tallies)
        count = offset + len(new.tallies)
        if not count:
            return old
        below = np.pad(strip.first_row, 1, constant_values=-1)
        above, below = np.tile(self._last_row, 3), np.r_[below[:-2], below[1:-1], below[2:]]
        touch = (above >= 0) & (below >= 0)
        links = (np.ones(touch.sum(), bool), (above[touch], below[touch] + offset))
        groups = connected_components(sparse.coo_matrix(links, (count, count)), directed=False)[1]
        joined = Objects(
            _grouped(np.concatenate([old.tallies, new.tallies]), groups),
            np.concatenate([old.runs, new.runs]),
            groups[np.concatenate([old.owners, new.owners + offset])],
        )
        at_edge = strip.last_row >= 0
        edge_groups = groups[strip.last_row[at_edge] + offset]
        still_open = np.zeros(len(joined.tallies), bool)
        still_open[edge_groups] = True
        self.open = joined.select(still_open)
        self._last_row[:] = -1
        self._last_row[at_edge] = (np.cumsum(still_open) - 1)[edge_groups]
        return joined.select(~still_open)


def _grouped(parts: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """One tally for each of the groups 0, 1, 2, …"""
    parts = parts[np.argsort(groups, kind="stable")]
    sizes = np.bincount(groups)
    starts = np.cumsum(sizes) - sizes
    pixels = np.add.reduceat(parts["pixels"], starts)
    return _merged(starts, pixels, parts["total"], parts["peak"], parts["position"])


def _merged(
    starts: np.ndarray, pixels: np.ndarray, totals: np.ndarray, peaks: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """A tally for each stretch of parts from one of `starts` to the next."""
    tallies = np.zeros(len(starts), TALLY)
    tallies["pixels"] = pixels
    tallies["total"] = np.add.reduceat(totals, starts)
    tallies["peak"] = np.maximum.reduceat(peaks, starts)
    is_peak = peaks == np.repeat(tallies["peak"], np.diff(starts, append=len(peaks)))
    tallies["position"] = np.minimum.reduceat(np.where(is_peak, at, 2**63 - 1), starts)
    return tallies
