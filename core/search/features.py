"""What speaks for a candidate. Each feature has no units, and more of it is better on any sensor.

saliency      the evidence at its peak
contrast      log of the length of its difference from its ring
strangeness   log(1 + NRX) of that difference, among the image's own differences
rarity        log(1 + NRX) of its spectrum, less that of its ring's
no shadow     less how common its kind is, if it is darker in all bands alike
edges         log of its mean slope over its ring's. A soft patch has little
sharpest      its roughest pixel at full resolution, less its ring's
calm          how smooth its ring is at full resolution
closed        less the height at which it closed
solid         log of its area over that of the ellipse with its moments
compact       less the doublings by which it is over four times as long as wide
whole         less the share of its border that nodata cuts off, and more so if it is large
coarseness    the level at which it was found

These follow from its area, which tracing corrects:

size          log₂ of its side: it is more evidence than a speck of the same contrast
salient size  that times its saliency
rare size     that times how rare its kind is, since a large, common thing is just the landscape
speck         what a speck lacks in size, if it is so plain to see that it needs none
detail        how much it varies inside, as made things do and shadows do not. A speck cannot
spectral      less its size, the more bands there are: then a single pixel can be evidence enough
small         less the log of its share of the view, from about 2 % on
"""

from __future__ import annotations

import numpy as np

from ..catalog.catalog import Catalog
from ..numerics.blas import product
from ..numerics.chunks import squared_norms
from ..spatial.masks import dilated
from ..spatial.runs import ranges
from .components import MAX_COMPONENTS
from .growing import COLUMNS, HALF_HEIGHT, REACH, ROWS, Regions, along_and_across, mean_in
from .penalties import MOST_PENALTY, ramp
from .scales import Scale, Scales

FEATURES = (
    *("saliency", "contrast", "strangeness", "rarity", "no shadow", "edges", "sharpest", "calm"),
    *("closed", "solid", "compact", "whole", "coarseness"),
    *("size", "salient size", "rare size", "speck", "detail", "spectral", "small"),
)
# Most terms count size up to this level and a side of 2⁶ pixels. From 2³ on, it is no speck.
_COARSEST_LEVEL, _LARGEST_SIDE, _BODY = 4, 6, 3
# The view is the image, but of no more pixels than this, so a mosaic is judged much as its frames.
# What lies wholly inside it has a view of at least so many: a burn scar may fill a small clip.
_WIDEST_VIEW, _NARROWEST_VIEW, _LARGE_SHARE = 2_000_000, 100_000, 0.02
# A speck becomes plain to see between these values: by its strength, or else by its spectrum.
_STRONG = {"contrast": (1.5, 2.5), "edges": (0.7, 1.5)}
_ODD = {
    "rarity": (2.5, 4.5),
    "strangeness": (6, 6.7),
    "commonness": (5, 1.5),
    "no shadow": (-2, -0.5),
}
# Size gains nothing more at this saliency and this commonness, nor with so many components.
_USUAL_SALIENCY, _USUAL_COMMONNESS, _COLOURS = 5, 1.9, 3
# A difference becomes a shadow's between these cosines with that of less light.
_DARK = (0.8, 1)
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
    """The first `FEATURES` (n,) but saliency, and what the others need beside the area.

    The regions' values are in the scale's metric. `roughness` is their chips', less the usual one.
    """
    number, masks, ring = scale.level.number, regions.masks, regions.ring
    metric, strangeness = scales.reference(number)
    step = (regions.inside - regions.around).T
    coarseness = min(number, _COARSEST_LEVEL)
    inside, around = regions.in_components(scale.metric)
    difference, rarities = inside - around, scales.rarity(np.concatenate([inside, around]))
    squared = along_and_across(regions.values, regions.inside, regions.around)[1]
    length, width = _axes(masks)
    # A piece of a line may close, but the line around it is slender.
    slenderness = np.maximum(length / width, np.divide(*_axes(regions.widest)))
    area, near, slopes = regions.areas, dilated(masks), _slopes(regions)
    # The first component rises with brightness.
    darkness = -difference[:, 0] / (np.linalg.norm(difference, axis=1) + 1e-9)
    is_dark_speck = (darkness > 0) & (area * 4**number < _SPECK)
    commonness = np.log1p(_share_alike(step, places, length, scale) / _RAREST)
    roughest = (np.where(part, roughness, -_ROUGHEST).max(axis=(1, 2)) for part in (near, ring))
    return {
        "contrast": np.log(np.square(product(difference, metric)).sum(axis=1) + 0.1) / 2,
        "strangeness": strangeness(difference),
        "rarity": np.subtract(*np.split(rarities, 2)),
        "no shadow": -ramp(darkness, _DARK) * commonness,
        "edges": np.log(
            (mean_in(slopes, near & regions.valid) + 0.1) / (mean_in(slopes, ring) + 0.1)
        ),
        "sharpest": np.maximum(np.subtract(*roughest), -1),
        "calm": np.clip(-mean_in(roughness, ring), -_ROUGHEST, ~is_dark_speck * _CALMEST),
        "closed": -regions.saddles,
        "solid": np.log(area / (np.pi / 3 * length * width)),
        "compact": -np.maximum(np.log2(slenderness / 4), 0),
        "whole": -mean_in((~regions.valid).astype(np.float32), near & ~masks) * (1 + coarseness),
        "coarseness": np.full(len(area), coarseness),
        "commonness": commonness,
        "variety": np.log(np.maximum(mean_in(squared, masks) - 1, 0) + 0.03) / 2 + 1,
        "length": length * 2**number,
    }


def with_sizes(candidates: Catalog, scales: Scales) -> Catalog:
    """With the `FEATURES` that follow from their areas."""
    areas = candidates["area"]
    spectral = float(ramp(np.array(scales.components.count), (_COLOURS, MAX_COMPONENTS)))
    counted = np.minimum(size := np.log2(areas) / 2, _LARGEST_SIDE)
    beyond_speck, commonness = np.maximum(counted - _BODY / 2, 0), candidates["commonness"]
    is_strong, is_odd = (
        np.prod([ramp(candidates[name], way[name]) for name in way], 0) for way in (_STRONG, _ODD)
    )
    is_plain = np.maximum(is_strong, is_odd * (scales.components.count >= _COLOURS))
    is_plain *= 1 - candidates["penalty"] / MOST_PENALTY
    squares = scales.levels[0].resolution.zoom ** 2
    narrowest = _NARROWEST_VIEW / squares * (candidates["whole"] == 0)
    views = np.maximum(min(scales.pixels, _WIDEST_VIEW / squares), narrowest)
    features = {
        "size": size,
        "salient size": beyond_speck * (candidates["saliency"] - _USUAL_SALIENCY),
        "rare size": beyond_speck * (_USUAL_COMMONNESS - commonness),
        "speck": np.maximum(_BODY - size, 0) * is_plain * (1 - spectral),
        "detail": np.minimum(size / _BODY, 1) * candidates["variety"],
        "spectral": (_BODY - counted) * spectral,
        "small": -np.log1p(areas / views / _LARGE_SHARE),
    }
    return candidates.updated(**features)


def _slopes(regions: Regions) -> np.ndarray:
    """Across each square of 2 × 2 valid pixels of the chips, at its first corner."""
    lines, valid = regions.values.reshape(len(regions.values), -1), regions.valid.ravel()
    squared, side = np.zeros(len(valid), np.float32), regions.valid.shape[-1]
    for first, second in ((0, side + 1), (1, side)):
        one, other = slice(first, -second), slice(second, len(valid) - first)
        steps = lines[:, one] - lines[:, other]
        are_valid = valid[one] & valid[other]
        squared[: steps.shape[1]] += np.einsum("cn,cn->n", steps, steps) * are_valid
    slopes = np.sqrt(squared).reshape(regions.valid.shape)
    slopes[:, -1], slopes[:, :, -1] = slopes[:, -2], slopes[:, :, -2]
    return slopes


def _axes(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The length and width of the rectangles with the same moments."""
    # Sums of such small whole numbers are exact in float32.
    sums = product(masks.reshape(len(masks), -1).astype(np.float32), _TERMS).astype(np.float64)
    y, x, yy, xx, xy = sums[:, 1:].T / sums[:, 0]
    yy, xx, xy = yy - y * y, xx - x * x, xy - x * y
    middle, half_gap = (yy + xx) / 2, np.hypot((yy - xx) / 2, xy)
    longer, shorter = 12 * (middle + half_gap), np.maximum(12 * (middle - half_gap), 0)
    return np.sqrt(longer + 1), np.sqrt(shorter + 1)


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
