"""Four cheap features for a pixel of any level. Each is near 0 for the usual pixel.

contrast    log of the length of a pixel's difference from its surroundings
prominence  contrast, less the mean contrast of its surroundings: a ship outranks a roof in a town
rarity      log(1 + NRX): how unusual its spectrum is in the whole image
brightness  from −1 to 1: whether it is darker or brighter than its surroundings

Level 0 of a large image is not gone through. Level 1 stands for it too: its contrast takes in the
roughness, which is high where a single pixel stands out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.blas import mixed
from ..numerics.rough import rough_exp, rough_log
from ..spatial.patch import RING_MARGIN, Patch, crop, pooled, widened
from ..spatial.window import Window
from . import fitted
from .scales import RING_LEVELS, Scale, Scales

PIXEL_FEATURES = ("contrast", "prominence", "rarity", "brightness")
# The pixels that one of the level with their surroundings covers, along each side.
_CELL = 2**RING_LEVELS
# Features reach this far beyond their tile. They need a ring of contrasts, which are blurred.
FEATURE_MARGIN, _HALO = _CELL, (RING_MARGIN + 2) * _CELL
# Squared contrasts below this share of the usual one are all alike.
_FAINT = np.float32(0.003)
# Surroundings that lie to one side of a pixel make a slope look like a contrast. Its square is
# damped by their valid share, but no more than in a corner.
_CORNER_SHARE = np.float32(0.25)
# Averaging takes a single pixel's rare spectrum away. So it counts as at least this rare for each
# unit of prominence above that, up to a limit, since a white speck in a town is not rare.
_RARITY_BY_PROMINENCE, _PROMINENT = np.float32(3), np.float32(0.5)
_MOST_RARITY = np.float32(2)
# On a level of more pixels than this, one gets its own rarity only if its contrast and prominence
# add up to this. It fades in over so much more, since at a sharp limit rounding would decide.
_FEW_PIXELS = 2**16
_SALIENT, _FADING = np.float32(1.5), np.float32(0.2)


def measure_pixel_features(
    tile: Window, scale: Scale, scales: Scales, coarser_rarity: np.ndarray | None = None
) -> Patch:
    """The `PIXEL_FEATURES` in a `tile` with its `FEATURE_MARGIN`.

    `coarser_rarity` is that of the next coarser level there.
    """
    number, count, window = scale.level.number, scales.components.count, tile.grow(_HALO)
    patch, stands_for_finer = scale.level.read(window), scales.is_large and number == 1
    above = scales.levels[number + RING_LEVELS].read(window.reduced(_CELL).grow(RING_MARGIN))
    rings = above.first(count).ring_means().cropped(RING_MARGIN)
    axes = np.column_stack([scale.metric, scales.components.brightness])
    along = mixed(_by_cell(np.subtract, patch.values[:count], rings.values), axes)
    if scales.is_blurred(number):
        along = Patch(along, patch.weight).blurred().values
    squared = np.einsum("cyx,cyx->yx", along[:-1], along[:-1])
    if stands_for_finer:
        grain = patch.values[count] - np.float32(scales.usual_roughness)
        squared += rough_exp(2 * np.minimum(grain, 30, out=grain))
        squared *= 0.5
    if rings.weight.min() < 1 or patch.weight.min() < 1:
        squared *= _by_cell(np.multiply, patch.weight, np.maximum(rings.weight, _CORNER_SHARE))
    logs = rough_log(squared + _FAINT)
    sums = pooled(logs * patch.weight, _CELL) / np.maximum(crop(above.weight, RING_MARGIN), 1e-9)
    clutter = Patch(sums[None] / (2 * _CELL**2), crop(above.weight, RING_MARGIN)).ring_means()
    inner = patch.first(count).cropped(margin := _HALO - FEATURE_MARGIN)
    features = np.empty((len(PIXEL_FEATURES), *inner.weight.shape), np.float32)
    contrast, prominence, rarity, brightness = features
    np.multiply(crop(logs, margin), np.float32(0.5), out=contrast)
    prominence[:] = _by_cell(np.subtract, contrast, crop(clutter.values[0], margin // _CELL))
    steps = crop(along[-1], margin)
    np.divide(steps, np.abs(steps) + np.float32(2 * scale.usual_brightness_step), out=brightness)
    coarser_rarity = coarser_rarity if scales.pixels >> 2 * number > _FEW_PIXELS else None
    rarity[:] = _rarity(inner.values, contrast + prominence, scale, scales, coarser_rarity)
    if stands_for_finer:
        at = np.flatnonzero(prominence > _PROMINENT)
        least = np.minimum(_RARITY_BY_PROMINENCE * (prominence.take(at) - _PROMINENT), _MOST_RARITY)
        rarity.put(at, np.maximum(rarity.take(at), least))
    return Patch(features, np.ascontiguousarray(inner.weight))


def _by_cell(operate: np.ufunc, pixels: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Each of the `pixels` (..., rows, columns) with the one of the `cells` that it lies in."""
    by_row = pixels.reshape(*cells.shape[:-1], _CELL, -1)
    return operate(by_row, widened(cells, _CELL)[..., None, :]).reshape(pixels.shape)


def _rarity(
    values: np.ndarray,
    saliency: np.ndarray,
    scale: Scale,
    scales: Scales,
    coarser: np.ndarray | None,
) -> np.ndarray:
    """The rarity of each pixel, less that of the usual one.

    Kernel RX is the slowest feature. So on a fine level, a pixel that is like its surroundings
    takes the rarity of the `coarser` level.
    """
    usual = np.float32(scale.usual_rarity)
    if coarser is None:
        return scales.rarity(values.reshape(len(values), -1).T).reshape(values.shape[1:]) - usual
    saliency += np.maximum(coarser, 0)
    at = np.flatnonzero(saliency > _SALIENT)
    rarity, lead = coarser.copy(), saliency.take(at) - _SALIENT
    exact = scales.rarity(values[(slice(None), *np.divmod(at, saliency.shape[1]))].T) - usual
    rarity.ravel()[at] += np.minimum(lead / _FADING, 1) * (exact - rarity.take(at))
    return rarity


# The score map has a sum of features for targets of about each of these sizes, in pixels across.
SIZE_CLASSES = (7, 30, 150)


class Scorer(NamedTuple):
    """`weights` are (levels, sums, features), and there is a bias for each sum."""

    weights: np.ndarray
    biases: np.ndarray

    @classmethod
    def for_any_size(cls, pixels: int) -> Scorer:
        """For an image of so many `pixels`."""
        weights, biases = (np.array(numbers, np.float32) for numbers in fitted.SCORER)
        return cls(weights[:, : classes_in(pixels)], biases[: classes_in(pixels)])

    @classmethod
    def for_size(cls, size: float, skipped: int) -> Scorer:
        """One sum, for targets of up to `size` pixels once so many levels are `skipped`."""
        weights = np.array(fitted.WEIGHTS_WITH_SIZE, np.float32)[:, [class_of(size)]]
        return cls(np.pad(weights, ((skipped, 0), (0, 0), (0, 0))), np.zeros(1, np.float32))


def class_of(size: float) -> int:
    """The nearer of the first two size classes. No target is larger at the working resolution."""
    return int(size**2 > SIZE_CLASSES[0] * SIZE_CLASSES[1])


def classes_in(pixels: int) -> int:
    """How many size classes count. Targets that fill the image have nothing to stand out from."""
    return 1 + sum(size**2 < pixels for size in SIZE_CLASSES[1:])


def soft_maximum(sums: np.ndarray) -> np.ndarray:
    """log Σ exp along the first axis: the strongest sum, and a little more where others agree."""
    if len(sums) == 1:
        return sums[0]
    highest = sums.max(axis=0)
    return highest + rough_log(rough_exp(sums - highest).sum(axis=0))
