"""Regions grown from their own peaks, many at once, each in a chip around its peak.

Chips are stacked: values are (c, n, side, side), and masks are (n, side, side).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..spatial.masks import dilated
from ..spatial.patch import RING_INNER

# A region must close within this distance of its peak. A larger one belongs to a coarser level.
REACH = 12
ROWS, COLUMNS = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]
_DISTANCES = np.maximum(np.abs(ROWS), np.abs(COLUMNS))
# An object ends a little below half its height, so that a pixel that it half covers is its own.
HALF_HEIGHT = 0.45
# A region that does not close there is cut at the first of these shares of its peak's height at
# which it does, which frees a ship from its quay. The rest are parts of lines or of broad areas.
_SADDLES = (0.6, 0.75, 0.9)
# A region's surroundings lie between these distances from it.
_GAP, _RING_WIDTH = 1, 5
_IN_ITS_CHIP = np.pad(np.ones((1, 3, 3), bool), ((1, 1), (0, 0), (0, 0)))


@dataclass(frozen=True)
class Regions:
    """The regions that close inside their chips. `chosen` has the indices of those chips.

    `inside` and `around` (c, n) are the mean values of each region and of its `ring`. `saddles` are
    the heights at which they closed, and `cutoffs` those of their outlines. `widest` is all that
    joins each peak at half its height, even if that does not close.
    """

    chosen: np.ndarray
    masks: np.ndarray
    widest: np.ndarray
    ring: np.ndarray
    inside: np.ndarray
    around: np.ndarray
    saddles: np.ndarray
    cutoffs: np.ndarray


def grow(values: np.ndarray, valid: np.ndarray) -> Regions:
    """Grow a region from the peak in the middle of each chip.

    It is first grown by the peak's contrast with the whole chip, and then again by that region's
    contrast with its own ring.
    """
    around = mean_in(values, valid & (_DISTANCES > RING_INNER // 2))
    heights = heights_of(values, values[..., REACH, REACH], around)
    widest = _joined_to_peak(valid & (heights > HALF_HEIGHT))
    masks, saddles, is_open = widest.copy(), np.full(len(valid), HALF_HEIGHT), _reaches_rim(widest)
    for saddle in _SADDLES:
        masks[is_open] = _joined_to_peak(valid[is_open] & (heights[is_open] > saddle))
        saddles[is_open] = saddle
        is_open = _reaches_rim(masks)
    chosen = np.flatnonzero(~is_open)
    values, valid, masks = values[:, chosen], valid[chosen], masks[chosen]
    inside, around, _ = _against_ring(values, valid, masks, around[:, chosen])
    heights = heights_of(values, inside, around)
    again = _joined_to_peak(valid & (heights > HALF_HEIGHT))
    closes = ~_reaches_rim(again)
    masks[closes] = again[closes]
    inside, around, ring = _against_ring(values, valid, masks, around)
    lowest = np.where(masks, heights, np.inf).min(axis=(1, 2), initial=np.inf)
    cutoffs = np.where(closes, HALF_HEIGHT, np.clip(lowest, HALF_HEIGHT, 0.75))
    return Regions(chosen, masks, widest[chosen], ring, inside, around, saddles[chosen], cutoffs)


def along_and_across(
    values: np.ndarray, inside: np.ndarray, around: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each pixel is on the way from `around` to `inside`, and its squared distance from
    `around`. Both are 1 at `inside`."""
    step, offsets = inside - around, values - around[..., None, None]
    squared = np.square(step).sum(axis=0) + np.float32(1e-9)
    along = np.einsum("cnyx,cn->nyx", offsets, step / squared)
    return along, np.einsum("cnyx,cnyx->nyx", offsets, offsets) / squared[:, None, None]


def heights_of(values: np.ndarray, inside: np.ndarray, around: np.ndarray) -> np.ndarray:
    """The height of each pixel, which is 0 at the values `around` and 1 at those `inside`.

    A part of the object that has another colour rises too, though less.
    """
    along, squared = along_and_across(values, inside, around)
    return np.where(along > 0, (along + np.sqrt(squared)) / 2, along)


def mean_in(values: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """The mean of `values` in each mask. An empty mask gives 0, the image's mean component."""
    weights = masks.astype(np.float32)
    return np.einsum("...nyx,nyx->...n", values, weights) / np.maximum(weights.sum(axis=(1, 2)), 1)


def _against_ring(
    values: np.ndarray, valid: np.ndarray, masks: np.ndarray, otherwise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    near = dilated(masks, _GAP)
    ring = dilated(near, _RING_WIDTH) & ~near & valid
    around = np.where(ring.any(axis=(1, 2)), mean_in(values, ring), otherwise)
    return mean_in(values, masks), around, ring


def _joined_to_peak(above: np.ndarray) -> np.ndarray:
    if not len(above):
        return above
    above[:, REACH, REACH] = True
    labels = ndimage.label(above, _IN_ITS_CHIP)[0]
    return labels == labels[:, REACH, REACH, None, None]


def _reaches_rim(masks: np.ndarray) -> np.ndarray:
    return masks[:, _DISTANCES == REACH].any(axis=1)
