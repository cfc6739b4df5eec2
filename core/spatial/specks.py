"""Patches of a mask that are small enough to be one target."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

EIGHT_NEIGHBOURS = np.ones((3, 3), bool)


def specks(mask: np.ndarray, length: int, without: np.ndarray) -> np.ndarray:
    """The patches of `mask` that span at most `length` pixels, and hold no pixel of `without`."""
    if not (mask & ~without).any():
        return np.zeros_like(mask)
    labels, _ = ndimage.label(mask, EIGHT_NEIGHBOURS)
    spans = [max(r.stop - r.start, c.stop - c.start) for r, c in ndimage.find_objects(labels)]
    is_speck = np.array([False, *(span <= length for span in spans)])
    is_speck[labels[without]] = False
    return is_speck[labels]


def thin_specks(
    mask: np.ndarray, length: int, depth: float, beside: np.ndarray | None = None
) -> np.ndarray:
    """The `specks` whose every pixel lies within `depth` of one `beside` them, or not in `mask`."""
    beside = ~mask if beside is None else beside
    short = specks(mask, length, np.zeros_like(mask)) if beside.any() else np.zeros_like(mask)
    deep = _farther_than(depth, beside, short)
    return specks(short, length, deep) if deep.any() else short


def near(mask: np.ndarray, distance: float) -> np.ndarray:
    """`mask` with the pixels within `distance` of it."""
    square = ndimage.maximum_filter(mask, 2 * int(distance) + 1, mode="constant")
    return square & ~_farther_than(distance, mask, square)


def _farther_than(distance: float, others: np.ndarray, among: np.ndarray) -> np.ndarray:
    """A distance transform would measure every pixel, and those `among` are few."""
    far, reach = np.zeros_like(among), int(distance)
    rows, columns = np.nonzero(among & ~others)
    if not len(rows):
        return far
    counts = np.pad(others, ((reach, reach), (reach + 1, reach))).cumsum(axis=1, dtype=np.int32)
    for down in sorted(range(-reach, reach + 1), key=abs):
        across, row = int(math.sqrt(distance**2 - down**2)), rows + reach + down
        alone = counts[row, columns + reach + 1 + across] == counts[row, columns + reach - across]
        rows, columns = rows[alone], columns[alone]
    far[rows, columns] = True
    return far
