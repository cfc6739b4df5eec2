"""Six signs of whether a pixel belongs to an anomaly, measured in the same way at every scale.

rarity      log(1 + NRX): how unusual its spectrum is in the whole image
spot        rarity above its opening by a 9 × 9 square: rare, and not part of a broad area
contrast    log of the Mahalanobis length of its difference from its surroundings
prominence  contrast, less the mean contrast of its surroundings: a ship outranks a roof in a town
isolation   contrast + rarity / 2, above its opening by paths: not part of a line or an edge
thread      how far that opening rises above one by a 3 × 3 square: part of a long, thin line
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ..numerics.blas import product
from ..numerics.chunks import squared_norms
from ..spatial.openings import PATH_MARGIN, above_paths, above_squares
from ..spatial.patch import RING_MARGIN, Patch, crop

MARGIN = RING_MARGIN + PATH_MARGIN
_SPOT_SIDE, _THREAD_SIDE = 9, 3
# Contrasts below this share of the usual one are all alike.
_FAINT = np.float32(0.03)
# Surroundings that lie to one side of a pixel make a slope look like a contrast. Its square is
# damped by their valid share, but no more than in a corner.
_CORNER_SHARE = np.float32(0.25)


def differences(patch: Patch, *, smooth: bool) -> tuple[Patch, Patch]:
    """The pixels, and their differences from their surroundings. The margin is `RING_MARGIN`."""
    own = patch.cropped(RING_MARGIN)
    if smooth:
        own = Patch(patch.cropped(RING_MARGIN - 1).blurred().values, own.weight)
    rings = patch.ring_means()
    trust = own.weight * np.maximum(rings.weight, _CORNER_SHARE)
    return own, Patch(np.subtract(own.values, rings.values, out=rings.values), trust)


def measure_cues(
    patch: Patch,
    wanted: Collection[str],
    rarity_of: Callable[[np.ndarray], np.ndarray],
    whitening: np.ndarray,
    *,
    smooth: bool,
) -> dict[str, np.ndarray]:
    """At least the `wanted` cues, from a patch of components. The margin is `MARGIN`."""
    own, difference = differences(patch, smooth=smooth)
    valid = own.weight > 0
    whitened = product(difference.values.reshape(len(own.values), -1).T, whitening)
    squared = squared_norms(whitened).reshape(valid.shape) * difference.weight
    contrast = np.log(squared + _FAINT**2) / 2
    # Measured from the usual contrast of a pixel without surroundings, which an empty ring gives.
    raised = Patch(contrast[None] - np.log(_CORNER_SHARE) / 2, own.weight)
    clutter = raised.cropped(PATH_MARGIN - RING_MARGIN).ring_means().values[0]
    cues = {"contrast": crop(contrast, PATH_MARGIN)}
    cues["prominence"] = crop(raised.values[0], PATH_MARGIN) - clutter
    if set(wanted) <= set(cues):
        return cues

    rarity = rarity_of(own.values)
    cues["rarity"] = crop(rarity, PATH_MARGIN)
    cues["spot"] = _above_squares(rarity, valid, _SPOT_SIDE)
    if {"isolation", "thread"} & set(wanted):
        oddness = contrast + rarity / 2
        isolation = above_paths(oddness, valid)
        # The valid ground can be too small for any path.
        without_paths = np.maximum(cues["prominence"], 0) + cues["spot"] / 2
        cues["isolation"] = np.where(np.isnan(isolation), without_paths, isolation)
        cues["thread"] = np.fmax(_above_squares(oddness, valid, _THREAD_SIDE) - isolation, 0)
    return cues


def _above_squares(image: np.ndarray, valid: np.ndarray, side: int) -> np.ndarray:
    """With the margin of the paths."""
    inset = PATH_MARGIN - (side - 1)
    return above_squares(crop(image, inset), crop(valid, inset), side)


# With a size given, a class loses this much for each doubling that it is too large or too small.
_TOO_LARGE, _TOO_SMALL = 6.0, 2.0
# A class that loses this much more than the best has no say, and is not computed.
_OUT_OF_REACH = 7.0


@dataclass(frozen=True)
class SizeClass:
    """Targets up to about `size` pixels across.

    `weights[level][cue]` is the weight of a cue where a pixel is 2 ** level wide.
    """

    size: int
    bias: float
    weights: Mapping[int, Mapping[str, float]]


SIZE_CLASSES = (
    SizeClass(7, 0.0, {0: {"prominence": 2.0, "isolation": 2.0, "spot": 1.3, "rarity": 0.5}}),
    SizeClass(
        18,
        -2.8,
        {
            0: {"contrast": 2.5, "prominence": 2.5, "thread": -3.0},
            1: {"contrast": 2.5},
            2: {"contrast": 1.3, "prominence": 0.7, "isolation": 1.2},
            3: {"spot": 0.5},
        },
    ),
    SizeClass(
        45,
        -1.0,
        {
            0: {"prominence": 1.0},
            1: {"prominence": 0.8},
            2: {"contrast": 0.8, "prominence": 2.0, "isolation": 1.2},
            3: {"contrast": 0.8, "prominence": 1.2},
            4: {"spot": 1.0},
        },
    ),
    SizeClass(150, -0.6, {2: {"contrast": 1.0}, 3: {"rarity": 1.3}, 4: {"rarity": 1.7}}),
)


def classes_for(target_size: float, pixels: int) -> list[SizeClass]:
    """The classes to look for among so many pixels. A size favours those near it, unless 0."""
    # A target that would fill the image has nothing to stand out from.
    classes = [SIZE_CLASSES[0], *(other for other in SIZE_CLASSES[1:] if other.size**2 < pixels)]
    if not target_size:
        return classes
    doublings = [math.log2(size_class.size / target_size) for size_class in classes]
    losses = [max(_TOO_LARGE * excess, -_TOO_SMALL * excess) for excess in doublings]
    return [
        replace(size_class, bias=size_class.bias - (loss - min(losses)))
        for size_class, loss in zip(classes, losses)
        if loss - min(losses) < _OUT_OF_REACH
    ]


def soft_maximum(evidence: Sequence[np.ndarray]) -> np.ndarray:
    """log Σ exp: the strongest evidence, and a little more where others agree."""
    highest = np.maximum.reduce(evidence)
    return highest + np.log(sum(np.exp(own - highest) for own in evidence))
