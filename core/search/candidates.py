"""The candidates: the highest peaks of each level that close, each grown and described.

They are a `Catalog`, which is all that the ranking knows of the passes over the pixels. It has a
column for each of the `FEATURES`, and these:

level, place        the row and column of its peak, at the level where it was found
peak                the same at level 0
mask                its pixels there, in a chip round the peak
inside, around      the mean components of it and of its ring
cutoff              its outline lies at least this share of the way between those
is_apart            whether it lies alone on even ground, so that any colour may be a part of it
extent, ground      its mask with such parts, and the mean components round that
length, area        in pixels of level 0
guide               its mean of any further evidence, such as the likeness to some examples
penalty             what its logit loses as a likely rim or shadow
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

import numpy as np

from ..catalog.catalog import Catalog
from ..numerics.blas import mixed
from ..runtime.monitor import Monitor, checkpoint
from ..runtime.parallel import mapped
from .evidence import VALID_SHARE
from .features import measure_features, with_sizes
from .growing import COLUMNS, REACH, ROWS, grow, mean_in, wholes_of
from .penalties import Penalties
from .pyramid import Level
from .scales import Scale, Scales

# A level gives a candidate for every so many of its pixels, but no fewer than this, which is less
# for coarser levels. Few of their large blots are objects, and each takes long to outline.
_PIXELS_EACH, _FEWEST = 1000, (200, 180, 150, 100, 70, 50, 30)
# The most from one level, for a list of the usual length and for one without a limit.
_MOST, _MOST_OF_ALL = 500, 20_000
# Peaks are grown in batches of so many chips times channels. About this share of them close.
_FEWEST_CHIPS, _CHIP_CHANNELS, _CLOSING = 64, 2000, 0.8
# So many pixels beside a masked cloud may still be bright.
_FRINGE = 6


def quotas(scales: Scales, max_objects: int) -> list[int]:
    """How many candidates each level should give."""
    most = min(max(_MOST, max_objects), _MOST_OF_ALL) if max_objects else _MOST_OF_ALL
    numbers = np.arange(len(scales.each), dtype=np.int64)
    fewest = np.take(_FEWEST, numbers, mode="clip")
    return (scales.pixels // 4**numbers // _PIXELS_EACH).clip(fewest, most).tolist()


def propose(
    scales: Scales,
    peaks: Sequence[np.ndarray],
    wanted: Sequence[int],
    penalties: Penalties,
    monitor: Monitor,
    guides: Sequence[Level] = (),
) -> Catalog:
    """About the `wanted` number from each level's `peaks`, which have the highest first."""

    def of_level(number: int) -> list[Catalog]:
        found: list[Catalog] = []
        remaining, guide = peaks[number], guides[number] if guides else None
        while len(remaining) and (count := sum(map(len, found))) < _CLOSING * wanted[number]:
            length = max(round((wanted[number] - count) / _CLOSING), _FEWEST_CHIPS)
            batch, remaining = np.split(remaining, [length])
            # Neighbours on the disk are read together.
            batch = batch[np.lexsort((batch["column"], batch["row"]))]
            parts = -(-len(batch) * (scales.components.count + 2) // _CHIP_CHANNELS)
            for part in np.array_split(batch, parts):
                checkpoint()
                found.append(_verify(scales.each[number], scales, penalties, guide, part))
        return found

    found = Catalog.joined(list(chain(*mapped(of_level, range(len(wanted)), monitor))))
    return with_sizes(found, scales)


def _centred(places: np.ndarray, scale: Scale) -> np.ndarray:
    """From the corners of squares of 2 × 2 to the pixel that stands out most in each."""
    steps = np.arange(-1, 3)
    chips = scale.level.at(places[:, :1, None] + steps[:, None], places[:, 1:, None] + steps)
    middle = chips.cropped(1)
    offsets = middle.values - mean_in(chips.values, chips.weight)[..., None, None]
    heights = np.where(middle.weight > 0, np.square(mixed(offsets, scale.metric)).sum(axis=0), -1)
    return places + np.column_stack(np.divmod(heights.reshape(len(places), -1).argmax(axis=1), 2))


def _verify(
    scale: Scale, scales: Scales, penalties: Penalties, guide: Level | None, peaks: np.ndarray
) -> Catalog:
    """Grow the `peaks`, and measure those that close."""
    places, level = np.column_stack([peaks["row"], peaks["column"]]).astype(np.int64), scale.level
    places = _centred(places, scale) if scales.is_large and not level.number else places
    chips = level.chips(places, REACH, scales.channels)
    fringe = _FRINGE >> level.number if penalties.dimming.any() else 0
    regions = grow(mixed(chips.values, scale.metric), chips.weight > VALID_SHARE, fringe)
    if not len(chosen := regions.chosen):
        return Catalog(chosen)
    places, masks, number = places[chosen], regions.masks, level.number
    rows, columns = places[:, :1, None] + ROWS[:, :1], places[:, 1:, None] + COLUMNS[:1]
    # Level 0 has its roughness in level 1.
    rough, shift = scales.levels[max(number, 1)], 0 if number else 1
    roughness = rough.image.values.at(rows >> shift, columns >> shift, slice(-1, None))[0]
    features = measure_features(regions, places, roughness - scales.usual_roughness, scale, scales)
    guiding = np.zeros(len(places))
    if guide:
        shift = guide.number - number
        guiding = mean_in(guide.at(rows >> shift, columns >> shift).values[0], masks)
    inside, around = regions.in_components(scale.metric)
    wholes, ground, is_apart = wholes_of(regions)
    return Catalog(chosen, features).updated(
        saliency=peaks["saliency"][chosen],
        level=np.full(len(places), number),
        place=places,
        peak=(places << number) + 2**number // 2,
        mask=masks,
        # A speck has no parts, and would only take in the blots of its ground.
        extent=wholes if number else masks,
        is_apart=is_apart,
        ground=ground.T @ np.linalg.inv(scale.metric) if number else around,
        inside=inside,
        around=around,
        cutoff=regions.cutoffs,
        area=regions.areas << 2 * number,
        guide=guiding,
        penalty=penalties(number, rows, columns, regions, chips.weight[chosen], inside - around),
    )
