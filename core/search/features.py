"""What speaks for a candidate. Each feature has no units, and more of it is better on any sensor.

saliency     the evidence at its peak
contrast     log of the length of its difference from its ring
strangeness  log(1 + NRX) of that difference, among the image's own differences
uniqueness   −log of the share of the rest of the image that differs as much in the same way
size         its level plus log₂ of its side: it is more evidence than a speck of the same contrast
calm         how smooth its ring is at full resolution
alone        less the root of the share of its ring that looks like it
closed       less the height at which it closed
detail       how much it varies inside, as made things do and shadows do not
solid        log of its area over that of the ellipse with its moments
compact      less the doublings by which it is over four times as long as wide
whole        less the share of its border that nodata cuts off, and more so if it is large
"""

from __future__ import annotations

import numpy as np

from ..numerics.blas import product
from ..numerics.chunks import squared_norms
from ..spatial.masks import dilated
from ..spatial.runs import ranges
from .growing import COLUMNS, HALF_HEIGHT, REACH, ROWS, Regions, along_and_across, mean_in
from .scales import Scale, Scales

FEATURES = (
    *("saliency", "contrast", "strangeness", "uniqueness", "size", "calm"),
    *("alone", "closed", "detail", "solid", "compact", "whole"),
)
# Size counts up to this level and a side of 2⁶ pixels, or lakes and clouds would lead every list.
_COARSEST_LEVEL, _LARGEST_SIDE = 4, 6
# A share of the image below this is too small for the sample to tell.
_RAREST = 1e-3
# A saturated area is perfectly smooth, and must not make any flaw in it a sure target. So calm is
# bounded, and does not count for a speck below this many pixels that is darker than its ring.
_ROUGHEST, _CALMEST, _SPECK = 2.0, 0.75, 9
_TERMS = np.stack([ROWS**0, ROWS, COLUMNS, ROWS**2, COLUMNS**2, ROWS * COLUMNS], axis=-1)
_TERMS = _TERMS.reshape(ROWS.size, -1).astype(np.float32)


def measure_features(
    regions: Regions, places: np.ndarray, roughness: np.ndarray, scale: Scale, scales: Scales
) -> dict[str, np.ndarray]:
    """The `FEATURES` (n,) but saliency, and the "length" in pixels.

    The regions' values are in the scale's metric. `roughness` is their chips', less the usual one.
    """
    number, masks, ring = scale.level.number, regions.masks, regions.ring
    metric, strangeness = scales.reference(number)
    step = (regions.inside - regions.around).T
    coarseness = min(number, _COARSEST_LEVEL)
    difference = product(step, np.linalg.inv(scale.metric))
    along, squared = along_and_across(regions.values, regions.inside, regions.around)
    length, width = _axes(masks)
    # A piece of a line may close, but the line around it is slender.
    slenderness = np.maximum(length / width, np.divide(*_axes(regions.widest)))
    area, border = regions.areas, dilated(masks) & ~masks
    calm = -mean_in(roughness, ring)
    # The first component rises with brightness.
    is_dark_speck = (difference[:, 0] < 0) & (area * 4**number < _SPECK)
    return {
        "contrast": np.log(np.square(product(difference, metric)).sum(axis=1) + 0.1) / 2,
        "strangeness": strangeness(difference),
        "uniqueness": -np.log(_share_alike(step, places, length, scale) + _RAREST),
        "size": coarseness + np.minimum(np.log2(area) / 2 + number, _LARGEST_SIDE),
        "calm": np.clip(calm, -_ROUGHEST, np.where(is_dark_speck, 0, _CALMEST)),
        "alone": -np.sqrt(mean_in((along > HALF_HEIGHT).astype(np.float32), ring)),
        "closed": -regions.saddles,
        "detail": np.log(np.maximum(mean_in(squared, masks) - 1, 0) + 0.03) / 2,
        "solid": np.log(area / (np.pi / 3 * length * width)),
        "compact": -np.maximum(np.log2(slenderness / 4), 0),
        "whole": -mean_in((~regions.valid).astype(np.float32), border) * (1 + coarseness),
        "length": length * 2**number,
    }


def _axes(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The length and width of the rectangles with the same moments."""
    # Sums of such small whole numbers are exact in float32.
    sums = product(masks.reshape(len(masks), -1).astype(np.float32), _TERMS).astype(np.float64)
    y, x, yy, xx, xy = sums[:, 1:].T / sums[:, 0]
    yy, xx, xy = yy - y * y, xx - x * x, xy - x * y
    middle, half_gap = (yy + xx) / 2, np.hypot((yy - xx) / 2, xy)
    return np.sqrt(12 * (middle + half_gap) + 1), np.sqrt(
        np.maximum(12 * (middle - half_gap), 0) + 1
    )


def _share_alike(
    steps: np.ndarray, places: np.ndarray, lengths: np.ndarray, scale: Scale
) -> np.ndarray:
    """For each candidate, the share of the image that differs from its ring in the same way.

    That is the share of sampled pixels, away from the candidate, whose own difference goes more
    than half way along its `step`.
    """
    squared = np.square(steps).sum(axis=1, keepdims=True) + np.float32(1e-9)
    others = product(scale.differences, scale.metric)
    # Most differences are too short to go half of any of these steps.
    is_long = squared_norms(others) > HALF_HEIGHT**2 * squared.min()
    alike = product(others[is_long], (steps / squared).T).T > HALF_HEIGHT
    reaches = np.minimum(lengths + 2, REACH)
    rows, columns = scale.places[is_long].T
    # The sample is in the order of its rows.
    first, end = np.searchsorted(rows, [places[:, 0] - reaches, places[:, 0] + reaches])
    owners, near = np.arange(len(places)).repeat(end - first), ranges(first, end - first)
    is_part = np.abs(columns[near] - places[owners, 1]) <= reaches[owners]
    alike[owners[is_part], near[is_part]] = False
    return np.array(list(map(np.count_nonzero, alike))) / len(others)
