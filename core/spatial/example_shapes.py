"""Which pixels an example means, when it is only a click or a loose outline.

`image` is (rows, columns, channels) in whitened units. The weights (rows, columns) add up to 1.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .specks import EIGHT_NEIGHBOURS

# Pixels this far from a click have a third of its say, since objects touch quays and each other.
_REACH = 7.0
# A click may miss a small target by a pixel. A neighbour must stand out this much more to count.
_BESIDE = 2.0


def around_click(image: np.ndarray, valid: np.ndarray, row: int, column: int) -> np.ndarray:
    """The pixels that join the click, and differ from the median at least half as much as it."""
    offsets = (image - np.median(image[valid], axis=0)) * valid[:, :, None]
    strength, (rows, columns) = np.square(offsets).sum(axis=2), np.indices(valid.shape)
    steps = np.maximum(np.abs(rows - row), np.abs(columns - column))
    claims = np.where(valid & (steps <= 1), (strength + 1e-30) / np.where(steps, _BESIDE, 1), -1)
    seed = np.unravel_index(np.argmax(claims), valid.shape)
    alike = valid & ((offsets * offsets[seed]).sum(axis=2) >= strength[seed] / 2)
    pieces = ndimage.label(alike, EIGHT_NEIGHBOURS)[0]
    distances = np.hypot(rows - seed[0], columns - seed[1])
    weights = (pieces == pieces[seed]) * np.exp(-np.square(distances / _REACH))
    return weights / weights.sum()


def in_outline(image: np.ndarray, valid: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The pixels inside that differ from the rest at least half as much as most of all."""
    chosen, around = valid & inside, valid & ~inside
    if around.any():
        strength = np.linalg.norm(image - np.median(image[around], axis=0), axis=2)
        chosen &= strength >= np.quantile(strength[chosen], 0.95) / 2
    return chosen / chosen.sum()
