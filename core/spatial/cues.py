"""Six signs of whether a pixel belongs to an anomaly, measured in the same way at every scale.

rarity      log(1 + NRX): how unusual its spectrum is in the whole image
spot        rarity above its opening by a 9 × 9 square: rare, and not part of a broad area
contrast    log of the Mahalanobis length of its difference from its surroundings
prominence  contrast, less the mean contrast of its surroundings: a ship outranks a roof in a town
isolation   contrast + rarity / 2, above its opening by paths: not part of a line or an edge
thread      how far that opening rises above one by a 3 × 3 square: part of a long, thin line
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Callable

import numpy as np

from ..numerics.blas import product
from ..numerics.chunks import squared_norms
from .openings import PATH_MARGIN, above_paths, above_squares
from .patch import RING_MARGIN, Patch, crop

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
