"""The candidates: the highest peaks of each level that close, each grown and described.

They are a `Catalog`, which is all that the ranking knows of the passes over the pixels. It has a
column for each of the `FEATURES`, and these:

level, row, column  its peak, at the level where it was found
peak                that row and column at level 0
mask                its pixels there, in a chip round the peak
inside, around      the mean components of it and of its ring
cutoff              its outline lies this share of the way between those
length, area        in pixels of level 0
guide               its mean of any further evidence, such as the likeness to some examples
penalty             what its logit loses as a likely rim or shadow
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..catalog.catalog import Catalog
from ..numerics.blas import mixed
from ..runtime.monitor import Monitor, checkpoint
from ..runtime.parallel import pipeline
from ..spatial.patch import Patch, crop
from .evidence import VALID_SHARE
from .features import measure_features
from .growing import REACH, grow, mean_in
from .penalties import Penalties
from .pyramid import CELL, Level
from .scales import Scale, Scales, roughness_of

# A level gives a candidate for every so many of its pixels, but no fewer than this.
_PIXELS_EACH, _FEWEST = 1000, 200
# The most from one level, for a list of the usual length and for one without a limit.
_MOST, _MOST_OF_ALL = 1000, 20_000
# Peaks are grown so many at once.
_FEWEST_CHIPS, _MOST_CHIPS = 64, 256


def quotas(scales: Scales, max_objects: int) -> list[int]:
    """How many candidates each level should give."""
    most = min(max(_MOST, 2 * max_objects), _MOST_OF_ALL) if max_objects else _MOST_OF_ALL
    counts = (scales.pixels // 4**number // _PIXELS_EACH for number in range(len(scales.each)))
    return [min(max(count, _FEWEST), most) for count in counts]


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
        while len(remaining) and (missing := wanted[number] - sum(map(len, found))) > 0:
            batch, remaining = np.split(remaining, [max(missing, _FEWEST_CHIPS)])
            batch = batch[np.lexsort((batch["column"] // CELL, batch["row"] // CELL))]
            for part in np.array_split(batch, -(-len(batch) // _MOST_CHIPS)):
                checkpoint()
                found.append(_verify(scales.each[number], scales, penalties, guide, part.copy()))
        return found

    parts: list[Catalog] = []
    done = np.cumsum(wanted) / sum(wanted)
    pipeline(enumerate(done.tolist()), of_level, parts.extend, monitor)
    return Catalog.joined(parts)


def _chips_at(level: Level, peaks: np.ndarray, reach: int) -> Patch:
    return level.chips(peaks[["row", "column"]].tolist(), reach)


def _chips_and_roughness(
    scale: Scale, scales: Scales, peaks: np.ndarray
) -> tuple[Patch, np.ndarray]:
    level, count = scale.level, scales.components.count
    if level.number:
        chips = _chips_at(level, peaks, REACH)
        return chips.first(count), chips.values[count]
    if scales.is_large:
        chips = _centred(_chips_at(level, peaks, REACH + 2), peaks, scale)
    else:
        chips = _chips_at(level, peaks, REACH + 1)
    roughness = roughness_of(chips.values - chips.blurred().values, scales.components)
    return chips.cropped(1), crop(roughness, 1)


def _centred(chips: Patch, peaks: np.ndarray, scale: Scale) -> Patch:
    """Move `peaks` that are known to within a pixel, and their chips, onto what stands out most."""
    count, side = len(peaks), chips.weight.shape[-1] - 2
    middle = chips.cropped(side // 2)
    offsets = middle.values - mean_in(chips.values, chips.weight)[..., None, None]
    heights = np.where(middle.weight > 0, np.square(mixed(offsets, scale.metric)).sum(axis=0), -1)
    down, across = np.divmod(heights.reshape(count, -1).argmax(axis=1), 3)
    peaks["row"] += down - 1
    peaks["column"] += across - 1
    at = (np.arange(count), down, across)
    values = sliding_window_view(chips.values, (1, 1, side, side))[(slice(None), *at)]
    return Patch(values[:, :, 0, 0], sliding_window_view(chips.weight, (1, side, side))[at][:, 0])


def _verify(
    scale: Scale, scales: Scales, penalties: Penalties, guide: Level | None, peaks: np.ndarray
) -> Catalog:
    """Grow the `peaks`, and measure those that close."""
    chips, roughness = _chips_and_roughness(scale, scales, peaks)
    values, valid = mixed(chips.values, scale.metric), chips.weight > VALID_SHARE
    regions = grow(values, valid)
    if not len(chosen := regions.chosen):
        return Catalog(chosen)
    peaks, masks, level = peaks[chosen], regions.masks, scale.level.number
    features = measure_features(
        regions, peaks, values[:, chosen], roughness[chosen], valid[chosen], scale
    )
    guiding = np.zeros(len(peaks))
    if guide is not None:
        guiding = mean_in(_chips_at(guide, peaks, REACH).values[0], masks)
    from_metric = np.linalg.inv(scale.metric)
    inside, around = regions.inside.T @ from_metric, regions.around.T @ from_metric
    return Catalog(chosen, features).updated(
        level=np.full(len(peaks), level),
        row=peaks["row"],
        column=peaks["column"],
        peak=np.column_stack([peaks["row"], peaks["column"]]).astype(np.int64) << level,
        mask=masks,
        inside=inside,
        around=around,
        cutoff=regions.cutoffs,
        area=masks.sum(axis=(1, 2)) << 2 * level,
        guide=guiding,
        penalty=penalties(level, peaks, masks, chips.weight[chosen], inside - around),
    )
