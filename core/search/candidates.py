"""The candidates: the highest peaks of each level that close, each grown and described."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Callable, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..numerics.blas import mixed
from ..runtime.monitor import Monitor
from ..runtime.parallel import pipeline
from ..spatial.patch import Patch
from ..spatial.window import Window
from .doubts import Doubts
from .evidence import VALID_SHARE
from .features import FEATURES, describe
from .growing import REACH, grow, mean_in
from .pyramid import Level, shares_of
from .scales import Scale, Scales

# A level gives a candidate for every so many of its pixels, but no fewer than this.
_PIXELS_EACH, _FEWEST = 1000, 200
# The most from one level, for a list of the usual length and for one without a limit.
_MOST, _MOST_OF_ALL = 1000, 20_000
# Peaks in a square of this side share one read.
_CELL = 128
_CHIPS_AT_ONCE = 128


class Candidate(NamedTuple):
    """A `mask` around the peak at `row` and `column` of its `level`.

    `inside` and `around` are the mean components of it and of its ring. Its outline lies `cutoff`
    of the way between them. `length` is in the image's pixels. `guide` is its mean of the guides.
    `doubt` is the merit that it loses as a likely rim or shadow.
    """

    level: int
    row: int
    column: int
    mask: np.ndarray
    inside: np.ndarray
    around: np.ndarray
    cutoff: float
    features: np.ndarray
    length: float
    guide: float
    doubt: float

    @property
    def peak(self) -> tuple[int, int]:
        """Its row and column at level 0."""
        return self.row << self.level, self.column << self.level

    @property
    def difference(self) -> np.ndarray:
        """From its ring."""
        return self.inside - self.around


def quotas(scales: Scales, max_objects: int) -> list[int]:
    """How many candidates each level should give."""
    most = min(max(_MOST, 2 * max_objects), _MOST_OF_ALL) if max_objects else _MOST_OF_ALL
    counts = (scales.pixels // 4**number // _PIXELS_EACH for number in range(len(scales.each)))
    return [min(max(count, _FEWEST), most) for count in counts]


def propose(
    scales: Scales,
    peaks: Sequence[np.ndarray],
    wanted: Sequence[int],
    doubts: Doubts,
    monitor: Monitor,
    guides: Sequence[Level] = (),
) -> list[Candidate]:
    """About the `wanted` number from each level's `peaks`, which have the highest first."""
    candidates: list[Candidate] = []
    work = [min(len(own), quota) for own, quota in zip(peaks, wanted)]
    for scale, remaining, quota, part in zip(scales.each, peaks, wanted, shares_of(monitor, work)):
        guide = guides[scale.level.number] if guides else None
        goal = len(candidates) + quota
        while len(remaining) and len(candidates) < goal:
            count = max(goal - len(candidates), _CHIPS_AT_ONCE // 2)
            batch, remaining = remaining[:count], remaining[count:]
            done = 1 - (goal - len(candidates)) / quota
            jobs, verify = _chips_of(batch, scale, scales, guide), partial(_verify, scale, doubts)
            pipeline(jobs, verify, candidates.extend, part.part(done, done), spare=1)
        part.advance(1)
    return candidates


class _Chips(NamedTuple):
    peaks: np.ndarray
    components: Patch
    guide: np.ndarray | None


def _chips_of(
    peaks: np.ndarray, scale: Scale, scales: Scales, guide: Level | None
) -> Iterator[tuple[_Chips, float]]:
    peaks = peaks[np.lexsort((peaks["column"] // _CELL, peaks["row"] // _CELL))]
    for start in range(0, len(peaks), _CHIPS_AT_ONCE):
        own = peaks[start : start + _CHIPS_AT_ONCE]
        guiding = _cut(guide.image.read, own).values[0] if guide else None
        components = _cut(partial(scales.read, scale.level.number), own)
        yield _Chips(own, components, guiding), (start + len(own)) / len(peaks)


def _cut(read: Callable[[Window], Patch], peaks: np.ndarray) -> Patch:
    """A stack of chips around `peaks`, which are in order of their cells."""
    cells = np.column_stack([peaks["row"], peaks["column"]]) // _CELL
    values, weights, shape = [], [], (2 * REACH + 1,) * 2
    for own in np.split(peaks, np.flatnonzero(np.diff(cells, axis=0).any(axis=1)) + 1):
        top, left = int(own["row"].min()), int(own["column"].min())
        rows, columns = own["row"] - top, own["column"] - left
        patch = read(Window(left, top, int(columns.max()) + 1, int(rows.max()) + 1).grow(REACH))
        values.append(sliding_window_view(patch.values, (1, *shape))[:, rows, columns, 0])
        weights.append(sliding_window_view(patch.weight, shape)[rows, columns])
    return Patch(np.concatenate(values, axis=1), np.concatenate(weights))


def _verify(scale: Scale, doubts: Doubts, chips: _Chips) -> list[Candidate]:
    values = mixed(chips.components.values[:-1], scale.metric)
    valid = chips.components.weight > VALID_SHARE
    regions = grow(values, valid)
    if not len(chosen := regions.chosen):
        return []
    peaks, roughness = chips.peaks[chosen], chips.components.values[-1, chosen]
    measures = describe(regions, peaks, values[:, chosen], roughness, valid[chosen], scale)
    features = np.column_stack([measures[name] for name in FEATURES])
    guiding = np.zeros(len(peaks))
    if chips.guide is not None:
        guiding = mean_in(chips.guide[chosen], regions.masks)
    from_metric = np.linalg.inv(scale.metric)
    inside, around = regions.inside.T @ from_metric, regions.around.T @ from_metric
    places = peaks["row"].tolist(), peaks["column"].tolist()
    fields = regions.masks, inside, around, regions.cutoffs, features, measures["length"], guiding
    number, weight = scale.level.number, chips.components.weight[chosen]
    losses = doubts(number, peaks, regions.masks, weight, inside - around)
    return [Candidate(number, *own) for own in zip(*places, *fields, losses)]
