"""Scattered pixels, each as one 64-bit number: row × `ROW` + column."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..spatial.runs import ROW
from ..spatial.window import Window


def positions_in(window: Window, chosen: np.ndarray) -> np.ndarray:
    """Those of the `chosen` (rows, columns) pixels of a window, in order."""
    rows, columns = np.divmod(np.flatnonzero(chosen), window.width)
    return (rows.astype(np.int64) + window.top) * ROW + columns + window.left


def positions_of_runs(runs: np.ndarray) -> np.ndarray:
    """From `runs` (n, 3) of row, first column and end column."""
    rows, firsts, ends = runs.astype(np.int64).T
    lengths = ends - firsts
    before = lengths.cumsum() - lengths
    return np.repeat(rows * ROW + firsts - before, lengths) + np.arange(lengths.sum())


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
