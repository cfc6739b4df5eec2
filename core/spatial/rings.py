"""The polygons round sets of pixels, and the rectangles round those, for many objects at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from .runs import Outlines, components_of, ranges


class Rings(NamedTuple):
    """`corners` (m, 2) are columns and rows, and each belongs to one of the `owners`.

    Each object has so many `polygons`, each of those `counts` rings, and each ring so many corners
    as `lengths` says. A ring ends as it starts. A polygon's first is its shell.
    """

    corners: np.ndarray
    owners: np.ndarray
    lengths: np.ndarray
    counts: np.ndarray
    polygons: np.ndarray

    @classmethod
    def of(cls, outlines: Outlines) -> Rings:
        """Parts that meet only at a corner stay apart, which keeps the polygons valid."""
        # A run has two upright edges. Its left one leads down, and its right one up.
        pieces, x = outlines.pieces(diagonally=False).repeat(2), outlines.runs[:, 1:].ravel()
        edges = np.arange(count := len(x))
        is_right, rows = edges % 2, outlines.runs[:, 0].repeat(2)
        ends = rows + 1 - is_right
        # Along a line between rows, the ends and starts of a piece's edges pair up in turn. Where
        # it touches itself, left edges come first, so that a hole there gets its own ring.
        keys = (np.tile(2 * x + is_right, 2), np.r_[ends, rows + is_right], np.tile(pieces, 2))
        pairs, following = np.sort(np.lexsort(keys).reshape(-1, 2)), np.empty(count, np.int64)
        following[pairs[:, 0]] = pairs[:, 1] - count
        order, rings = _in_order(following, pieces, outlines.owners.repeat(2))
        turns = order[x[order] != x[following[order]]]
        sides = [x[turns], ends[turns], x[following[turns]], ends[turns]]
        corners = np.column_stack(sides).reshape(-1, 2)
        starts = np.flatnonzero(np.diff(rings[turns], prepend=-1))
        lengths, heads = 2 * np.diff(starts, append=len(turns)) + 1, turns[starts]
        index = ranges(2 * starts, lengths)
        index[np.cumsum(lengths) - 1] = 2 * starts
        owners = outlines.owners[heads // 2]
        shells = np.flatnonzero(np.diff(pieces[heads], prepend=-1))
        counts, polygons = np.diff(shells, append=len(heads)), np.bincount(owners[shells])
        return cls(corners[index], owners.repeat(lengths), lengths, counts, polygons)


def _in_order(
    following: np.ndarray, pieces: np.ndarray, owners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """All edges, ring by ring and piece by piece, and the ring of each."""
    count = len(following)
    rings = components_of(following, np.ones(count, np.int64))
    heads = np.unique(rings, return_index=True)[1]
    heads = heads[np.lexsort((heads, pieces[heads], owners[heads]))]
    # Each ring is cut open and tied to the next, so that one walk goes through them all.
    chain = following.copy()
    chain[np.argsort(following)[heads]] = np.roll(heads, -1)
    graph = sparse.csr_matrix((np.ones(count), chain, np.arange(count + 1)), (count, count))
    return depth_first_order(graph, heads[0], return_predecessors=False), rings


def lengths_and_widths(corners: np.ndarray, owners: np.ndarray, metrics: np.ndarray) -> np.ndarray:
    """The sides (n, 2) of the smallest rectangle round the `corners` (m, 2) of each owner.

    A step d has the length √(dᵀ G d), for its owner's G among the `metrics` (n, 2, 2). One side of
    that rectangle lies along an edge of the convex hull.
    """
    (across, shear), (_, down) = np.moveaxis(metrics, 0, -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        height = np.sqrt(np.where(across * down > shear**2, down - shear**2 / across, np.nan))
        right, below = np.sqrt(across), shear / np.sqrt(across) + 1j * height
    corners, owners = _hulls(corners.astype(np.float64), owners)
    counts = np.bincount(owners)
    starts = np.cumsum(counts) - counts
    x, y = (corners - corners[starts[owners]]).T
    points = x * right[owners] + y * below[owners]
    # Each point and the next make an edge. Where they do not, that only tries one more way.
    ways = np.exp(-1j * np.angle(np.diff(points, append=0)))
    turned = ways.repeat(counts[owners]) * points[ranges(starts[owners], counts[owners])]
    firsts = np.cumsum(counts[owners]) - counts[owners]
    spans = [
        np.maximum.reduceat(along, firsts) - np.minimum.reduceat(along, firsts)
        for along in (turned.real, turned.imag)
    ]
    widths, lengths = np.sort(spans, axis=0)
    # Of equal areas the narrowest counts.
    best = np.lexsort((lengths * widths ** (1 + 1e-6), owners))[starts]
    return np.c_[lengths[best], widths[best]]


def _hulls(points: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each owner's points: the lower half of their hull from the left, and then the upper."""
    table = np.column_stack([owners, points])[np.lexsort((*points.T[::-1], owners))]
    table, halves = table[np.diff(table, axis=0, prepend=-1).any(axis=1)], []
    for side in (1, -1):
        half = table
        while True:
            others, x, y = np.diff(half, axis=0).T
            is_within = (others[:-1] == 0) & (others[1:] == 0)
            if not (is_dent := is_within & (side * (x[:-1] * y[1:] - y[:-1] * x[1:]) <= 0)).any():
                break
            half = half[np.r_[True, ~is_dent, True]]
        halves.append(half)
    hulls = np.concatenate(halves)
    hulls = hulls[np.argsort(hulls[:, 0], kind="stable")]
    return hulls[:, 1:], hulls[:, 0].astype(np.int64)
