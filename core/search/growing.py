"""Regions grown from their own peaks, many at once, each in a chip around its peak.

Chips are stacked: values are (c, n, side, side), and masks are (n, side, side).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.blas import product
from ..spatial.masks import dilated, joined_to_middle

# A region must close within this distance of its peak. A larger one belongs to a coarser level.
REACH = 12
ROWS, COLUMNS = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]
_DISTANCES = np.maximum(np.abs(ROWS), np.abs(COLUMNS))
# An object ends a little below half its height, so that a pixel that it half covers is its own.
HALF_HEIGHT = 0.45
# A region that does not close there is cut at the first of these shares of its peak's height at
# which it does, which frees a ship from its quay. The rest are parts of lines or of broad areas.
_SADDLES = (0.6, 0.75, 0.9)
# Until a region is known, its surroundings are the chip beyond this distance from its peak.
_CORE = 4
# A region's surroundings lie between these distances from it.
_GAP, _RING_WIDTH = 1, 5
# The ground is the chip from this distance on. What is unlike it has a squared difference of so
# many times the ground's own, and at least this share of the region's contrast.
_GROUND, _UNLIKE, _FAINTEST_PART = 10, 9.0, 0.3
# The ground is even if that limit is below this share of the region's own squared difference.
_EVEN = 0.5


@dataclass(frozen=True)
class Regions:
    """The regions that close inside their chips. `chosen` has the indices of those chips.

    `values` and `valid` are those chips'.

    `inside` and `around` (c, n) are the mean values of each region and of its `ring`. `saddles` are
    the heights at which they closed, and `cutoffs` those of their outlines. `widest` is all that
    joins each peak at half its height, even if that does not close.
    """

    chosen: np.ndarray
    values: np.ndarray
    valid: np.ndarray
    masks: np.ndarray
    widest: np.ndarray
    ring: np.ndarray
    inside: np.ndarray
    around: np.ndarray
    saddles: np.ndarray
    cutoffs: np.ndarray

    @cached_property
    def areas(self) -> np.ndarray:
        return _counts(self.masks).astype(np.int64)

    def in_components(self, metric: np.ndarray) -> list[np.ndarray]:
        """`inside` and `around` as (n, c), from values that were in this `metric`."""
        from_metric = np.linalg.inv(metric)
        return [product(mean.T, from_metric) for mean in (self.inside, self.around)]


def grow(values: np.ndarray, valid: np.ndarray, fringe: int = 0) -> Regions:
    """Grow a region from the peak in the middle of each chip.

    It is first grown by the peak's contrast with the whole chip, and then again by that region's
    contrast with its own ring. That keeps so wide a `fringe` away from nodata, where a cloud fades.
    """
    around = mean_in(values, valid & (_DISTANCES > _CORE))
    heights = heights_of(values, values[..., REACH, REACH], around)
    saddles = np.array([HALF_HEIGHT, *_SADDLES], np.float32)
    nested = joined_to_middle(valid & (heights > saddles[:, None, None, None]))
    closes = ~_reaches_rim(nested)
    chosen = np.flatnonzero(closes.any(axis=0))
    lowest = closes[:, chosen].argmax(axis=0)
    values, valid, masks = values.take(chosen, axis=1), valid[chosen], nested[lowest, chosen]
    clear = ~dilated(~valid, fringe) if fringe else valid
    inside, around, _ = _against_ring(values, clear, masks, around[:, chosen])
    heights = heights_of(values, inside, around)
    again = joined_to_middle(valid & (heights > HALF_HEIGHT))
    is_open = _reaches_rim(again)
    cutoffs = np.full(len(chosen), HALF_HEIGHT)
    least = np.where(masks[is_open], heights[is_open], np.inf).min(axis=(1, 2), initial=np.inf)
    cutoffs[is_open], again[is_open] = np.clip(least, HALF_HEIGHT, 0.75), masks[is_open]
    inside, around, ring = _against_ring(values, clear, again, around)
    widest, saddle = nested[0, chosen], saddles[lowest]
    return Regions(chosen, values, valid, again, widest, ring, inside, around, saddle, cutoffs)


def wholes_of(regions: Regions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each region with its parts of other colours, the ground (c, n), and whether it stands apart.

    It does if the ground is even, and all that is unlike the ground and joins it closes too.
    """
    far = regions.valid & (_DISTANCES >= _GROUND)
    ground = np.where(far.any(axis=(1, 2)), mean_in(regions.values, far), regions.around)
    along, squared = along_and_across(regions.values, regions.inside, ground)
    noise = _UNLIKE * mean_in(squared, far)
    unlike = regions.valid & (squared > np.maximum(noise, _FAINTEST_PART**2)[:, None, None])
    alike, opposite = regions.masks | unlike & (along > 0), unlike & (along < 0)
    wholes = joined_to_middle(alike | opposite | dilated(alike) & dilated(opposite) & regions.valid)
    is_apart = ~_reaches_rim(wholes) & (noise < _EVEN)
    ground = np.where(is_apart, ground, regions.around)
    return np.where(is_apart[:, None, None], wholes, regions.masks), ground, is_apart


def along_and_across(
    values: np.ndarray, inside: np.ndarray, around: np.ndarray, owners: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """How far each pixel is on the way from `around` to `inside`, and its squared distance from
    `around`. Both are 1 at `inside`.

    The `values` are chips, or else single pixels (c, m) that have `owners`.
    """

    def spread(each: np.ndarray) -> np.ndarray:
        return each[..., None, None] if owners is None else each.take(owners, axis=-1)

    step, offsets = inside - around, values - spread(around)
    scale = 1 / (np.square(step).sum(axis=0) + np.float32(1e-9))
    along = np.einsum("c...,c...->...", offsets, spread(step * scale))
    return along, np.einsum("c...,c...->...", offsets, offsets) * spread(scale)


def heights_of(values: np.ndarray, inside: np.ndarray, around: np.ndarray) -> np.ndarray:
    """The height of each pixel, which is 0 at the values `around` and 1 at those `inside`.

    A part of the object that has another colour rises too, though less. None is below 0.
    """
    along, heights = along_and_across(values, inside, around)
    np.sqrt(heights, out=heights)
    heights += along
    heights *= along > 0
    return np.multiply(heights, 0.5, out=heights)


def mean_in(values: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """The mean of `values` in each mask. An empty mask gives 0, the image's mean component."""
    weights = masks.astype(np.float32)
    return np.einsum("...nyx,nyx->...n", values, weights) / np.maximum(_counts(weights), 1)


def _counts(masks: np.ndarray) -> np.ndarray:
    return np.einsum("nyx->n", masks.astype(np.float32, copy=False))


def _against_ring(
    values: np.ndarray, valid: np.ndarray, masks: np.ndarray, otherwise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    near = dilated(masks, _GAP)
    ring = dilated(near, _RING_WIDTH) & ~near & valid
    around = np.where(ring.any(axis=(1, 2)), mean_in(values, ring), otherwise)
    return mean_in(values, masks), around, ring


def _reaches_rim(masks: np.ndarray) -> np.ndarray:
    return masks[..., _DISTANCES == REACH].any(axis=-1)
