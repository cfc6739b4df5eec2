"""Masks grown and closed by squares.

All rows are treated as one line. On the small masks of objects, that is several times as quick as
scipy.ndimage.
"""

from __future__ import annotations

import numpy as np


def padded(masks: np.ndarray, margin: int) -> np.ndarray:
    """Several times quicker than `np.pad`."""
    *others, rows, columns = masks.shape
    wider = np.zeros((*others, rows + 2 * margin, columns + 2 * margin), bool)
    wider[..., margin : margin + rows, margin : margin + columns] = masks
    return wider


def dilated(masks: np.ndarray, steps: int = 1) -> np.ndarray:
    """`masks` (..., rows, columns), each with all that lies within so many `steps`."""
    return _spread(padded(masks, steps), steps)[..., steps:-steps, steps:-steps].copy()


def closed(mask: np.ndarray, steps: int) -> np.ndarray:
    """With the notches filled that a square reaching so many `steps` does not fit into."""
    outside = ~_spread(padded(mask, 2 * steps), steps)
    return ~_spread(outside, steps)[2 * steps : -2 * steps, 2 * steps : -2 * steps]


def _spread(masks: np.ndarray, steps: int) -> np.ndarray:
    """A dilation that holds further than `steps` from the edges."""
    line, width = masks.ravel(), masks.shape[-1]
    for stride in (1, width):
        length = 1
        while length < 2 * steps + 1:
            more = min(length, 2 * steps + 1 - length)
            line, length = line[: -more * stride] | line[more * stride :], length + more
    spread, start = np.zeros(masks.size, bool), steps * (width + 1)
    spread[start : start + len(line)] = line
    return spread.reshape(masks.shape)
