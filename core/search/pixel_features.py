"""Four cheap features for a pixel of any level. Each is near 0 for the usual pixel.

contrast    log of the length of a pixel's difference from its surroundings
prominence  contrast, less the mean contrast of its surroundings: a ship outranks a roof in a town
rarity      log(1 + NRX): how unusual its spectrum is in the whole image
brightness  from −1 to 1: whether it is darker or brighter than its surroundings

Level 0 of a large image is not gone through. Its features are estimated on the grid of level 1,
from that level's pixels and their grain, which is high where a single pixel stands out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.blas import mixed
from ..numerics.rough import rough_exp, rough_log
from ..spatial.patch import RING_MARGIN, Patch, crop
from . import fitted
from .scales import Scale, Scales

PIXEL_FEATURES = ("contrast", "prominence", "rarity", "brightness")
FEATURE_MARGIN = 2 * RING_MARGIN
# Squared contrasts below this share of the usual one are all alike.
_FAINT = np.float32(0.003)
# Surroundings that lie to one side of a pixel make a slope look like a contrast. Its square is
# damped by their valid share, but no more than in a corner.
_CORNER_SHARE = np.float32(0.25)
# The usual grain adds this much to a squared contrast.
_USUAL_GRAIN = 1.5
# Averaging takes a single pixel's rare spectrum away. So it counts as at least this rare for each
# unit of prominence above that, up to a limit, since a white speck in a town is not rare.
_RARITY_BY_PROMINENCE, _PROMINENT = np.float32(3), np.float32(0.5)
_MOST_RARITY = np.float32(2)
# In a large image, a pixel gets its own rarity only if its contrast and prominence add up to this.
# It fades in over so much more, since at a sharp limit rounding would decide.
_SALIENT, _FADING = np.float32(1.0), np.float32(0.2)


def measure_pixel_features(
    patch: Patch, scale: Scale, scales: Scales, coarser_rarity: np.ndarray | None = None
) -> tuple[dict[int, Patch], np.ndarray]:
    """A patch's features by level, and its rarity unblurred, inside the `FEATURE_MARGIN`.

    The outermost features do not hold. `coarser_rarity` is that of the next coarser level, doubled.
    """
    components, number = patch.first(scales.components.count), scale.level.number
    rings, centres = components.ring_means(), components.blurred() if number else components
    features = {number: _against_rings(centres.values, patch.weight, rings, scale, scales)}
    if scales.is_large and number == 1:
        grain = patch.values[-1] * np.float32(_USUAL_GRAIN / scale.usual_grain)
        features[0] = _against_rings(
            components.values, patch.weight, rings, scales.each[0], scales, grain
        )
    inner, finest = components.cropped(FEATURE_MARGIN), min(features)
    coarser_rarity = coarser_rarity if scales.is_large else None
    rarity = _rarity(inner.values, features[finest], scales.each[finest], scales, coarser_rarity)
    for planes in features.values():
        planes[PIXEL_FEATURES.index("rarity")] = rarity
    if finest < number:
        _, prominence, estimate, _ = features[finest]
        least = np.minimum(_RARITY_BY_PROMINENCE * (prominence - _PROMINENT), _MOST_RARITY)
        np.maximum(estimate, least, out=estimate)
    # Each is averaged with its own blur, so that a patch outranks a lone noisy pixel.
    weight = np.ascontiguousarray(inner.weight)
    features[number] += Patch(features[number], weight).blurred().values
    features[number] *= 0.5
    return {level: Patch(planes, weight) for level, planes in features.items()}, rarity


def _against_rings(
    values: np.ndarray,
    weight: np.ndarray,
    rings: Patch,
    scale: Scale,
    scales: Scales,
    grain: np.ndarray | None = None,
) -> np.ndarray:
    """Compare each pixel with its ring. Returns its features, with rarity yet to be filled in."""
    axes = np.column_stack([scale.metric, scales.components.brightness])
    along = mixed(values - rings.values, axes)
    squared = np.einsum("cyx,cyx->yx", along[:-1], along[:-1])
    if grain is not None:
        squared += grain
    if weight.min() < 1:
        squared *= weight * np.maximum(rings.weight, _CORNER_SHARE)
    logs = rough_log(squared + _FAINT) * np.float32(0.5)
    clutter = Patch(logs[None], weight).ring_means().values[0]
    features = np.empty((len(PIXEL_FEATURES), *crop(logs, FEATURE_MARGIN).shape), np.float32)
    contrast, prominence, _, brightness = features
    contrast[:], prominence[:] = crop(logs, FEATURE_MARGIN), crop(logs - clutter, FEATURE_MARGIN)
    brightness[:] = crop(along[-1], FEATURE_MARGIN)
    brightness /= np.abs(brightness) + np.float32(2 * scale.usual_brightness_step)
    return features


def _rarity(
    values: np.ndarray,
    features: np.ndarray,
    scale: Scale,
    scales: Scales,
    coarser: np.ndarray | None,
) -> np.ndarray:
    """The rarity of each pixel, less that of the usual one.

    Kernel RX is the slowest feature. So in a large image, a pixel that is like its surroundings
    takes the rarity of the `coarser` level.
    """
    usual = np.float32(scale.usual_rarity)
    if coarser is None:
        return scales.rarity(values.reshape(len(values), -1).T).reshape(values.shape[1:]) - usual
    rarity, lead = coarser.copy(), features[0] + features[1] - _SALIENT
    at = np.divmod(np.flatnonzero(lead > 0), lead.shape[1])
    exact = scales.rarity(values[(slice(None), *at)].T) - usual
    rarity[at] += np.minimum(lead[at] / _FADING, 1) * (exact - rarity[at])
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
