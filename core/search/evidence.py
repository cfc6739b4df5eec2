"""The pass down the levels, which gives the score map and the peaks that seed the candidates.

Those are the peaks of saliency, which is contrast + prominence + rarity.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np

from ..numerics.blas import mixed
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from ..spatial.patch import Patch, crop, halved
from ..spatial.tile_store import ScratchImage
from ..spatial.window import Window
from .pixel_features import FEATURE_MARGIN, Scorer, measure_pixel_features, soft_maximum
from .pyramid import Level
from .resolution import SCORE_MARGIN
from .scales import Scale, Scales

PEAK = np.dtype([("height", "f4"), ("saliency", "f4"), ("row", "i4"), ("column", "i4")])
# A peak is the highest pixel within this distance.
_REACH = 2
# The outermost features of a patch do not hold.
PEAK_MARGIN = _REACH + 1
# A pixel of a coarse level counts if this share of the ground behind it has data.
VALID_SHARE = 0.3
# Peaks that do not close are passed over, so a rim or a dead column cannot use up the candidates.
_PEAKS_PER_CANDIDATE = 8
_STEPS = range(-_REACH, _REACH + 1)
_NEIGHBOURS = sorted(((y, x) for y in _STEPS for x in _STEPS if y or x), key=np.linalg.norm)


class HighestPeaks:
    """The highest peaks of one level so far: enough of them for a `quota` of candidates."""

    def __init__(self, quota: int) -> None:
        self._count, self._peaks = _PEAKS_PER_CANDIDATE * quota, np.zeros(0, PEAK)
        # This only rises, so it needs no lock: an old value just lets more peaks in.
        self._lowest = 1e-30

    def find(self, features: Patch, guide: Patch | None, window: Window, zoom: int) -> np.ndarray:
        """The `PEAK`s that may be wanted, inside the margin of a `window`. Thread-safe.

        A pixel of `features` is `zoom` of this level's wide. The `guide` adds to the saliency.
        """
        saliency = features.values[:3].sum(axis=0)
        heights = saliency if guide is None else saliency + guide.values[0]
        if features.weight.min() <= VALID_SHARE:
            heights = np.where(features.weight > VALID_SHARE, heights, np.float32(-np.inf))
        is_high = np.zeros(heights.shape, bool)
        crop(is_high, PEAK_MARGIN)[:] = crop(heights >= self._lowest, PEAK_MARGIN)
        flat, at = heights.ravel(), np.flatnonzero(is_high)
        # Each neighbour rules out about half of the rest, which beats a filter of the whole tile.
        for down, across in _NEIGHBOURS[: (2 * _REACH // zoom + 1) ** 2 - 1]:
            at = at[flat[at] >= flat[at + (down * window.width + across)]]
        peaks, (rows, columns) = np.empty(len(at), PEAK), np.divmod(at, window.width)
        peaks["height"], peaks["saliency"] = flat[at], saliency.ravel()[at]
        peaks["row"], peaks["column"] = (rows + window.top) * zoom, (columns + window.left) * zoom
        return peaks

    def add(self, peaks: np.ndarray) -> None:
        self._peaks = np.concatenate([self._peaks, peaks])
        if len(self._peaks) > 2 * self._count:
            self._peaks = self.in_order()
            self._lowest = float(self._peaks["height"][-1])

    def in_order(self) -> np.ndarray:
        order = np.lexsort((self._peaks["column"], self._peaks["row"], -self._peaks["height"]))
        return self._peaks[order[: self._count]]


ScoreWriter = Callable[[tuple[Window, np.ndarray]], None]

# Writing a score takes this share of the time that weighing a pixel takes.
_WRITING = 0.08


def weigh_evidence(
    scales: Scales,
    scorer: Scorer,
    quotas: Sequence[int],
    write: ScoreWriter,
    staging: Staging,
    monitor: Monitor,
    guides: Sequence[Level] = (),
) -> list[np.ndarray]:
    """Hand `write` each tile of the scene with its scores. Returns each level's highest peaks.

    They are enough for its quota of candidates. `guides` are added to the saliency.
    """
    highest, finest = list(map(HighestPeaks, quotas)), 1 if scales.is_large else 0
    order, coarser = scales.each[finest:][::-1], None
    work = [4.0**-scale.level.number for scale in order]
    work[-1] += _WRITING * order[-1].level.resolution.zoom ** 2
    for scale, part in zip(order, monitor.shares(work)):
        level, sums = scale.level, None
        if finest < level.number < len(scorer.weights):
            sums = ScratchImage(staging, level.image.window, len(scorer.biases) + 1)
        guide = guides[level.number] if guides else None
        step = _Pass(scales, scale, scorer, highest, coarser, sums, guide, write)
        level.each_tile(PEAK_MARGIN + FEATURE_MARGIN, step.weigh, step.keep, part)
        if coarser is not None:
            coarser.discard()
        coarser = sums
    return [peaks.in_order() for peaks in highest]


class _Weighed(NamedTuple):
    tile: Window
    peaks: dict[int, np.ndarray]
    sums: Patch | None


@dataclass(frozen=True)
class _Pass:
    """The work on the tiles of one level, which finds their peaks and weighs their features.

    A level adds its weighted features to those that it reads from the `coarser` level, and leaves
    them in `sums` for the next finer one, together with its rarity. The finest level writes the
    scores instead.
    """

    scales: Scales
    scale: Scale
    scorer: Scorer
    highest: list[HighestPeaks]
    coarser: ScratchImage | None
    sums: ScratchImage | None
    guide: Level | None
    write: ScoreWriter

    def weigh(self, tile: Window, patch: Patch) -> _Weighed:
        around, number = tile.grow(PEAK_MARGIN), self.scale.level.number
        coarser = self.coarser.read(halved(around)).doubled(around) if self.coarser else None
        coarser_rarity = None if coarser is None else coarser[-1]
        features, rarity = measure_pixel_features(patch, self.scale, self.scales, coarser_rarity)
        guide = self.guide.read(around) if self.guide else None
        peaks = {
            level: self.highest[level].find(planes, guide, around, 2 ** (number - level))
            for level, planes in features.items()
        }
        if number >= len(self.scorer.weights):
            return _Weighed(tile, peaks, None)
        parts = [
            mixed(planes.values, self.scorer.weights[level].T) for level, planes in features.items()
        ]
        sums = sum(parts[1:] if coarser is None else [*parts[1:], coarser[:-1]], parts[0])
        if self.sums is None:
            sums = soft_maximum(sums + self.scorer.biases[:, None, None])[None]
        else:
            sums = np.concatenate([sums, rarity[None]])
        return _Weighed(tile, peaks, Patch(sums, features[number].weight))

    def keep(self, weighed: _Weighed) -> None:
        (tile, peaks, sums), level = weighed, self.scale.level
        for number, level_peaks in peaks.items():
            self.highest[number].add(level_peaks)
        if sums is not None and self.sums is not None:
            self.sums.write(tile, sums.cropped(PEAK_MARGIN))
        elif sums is not None:
            scores = sums.cropped(PEAK_MARGIN - SCORE_MARGIN)
            self.write(level.resolution.restore(tile, level.number, scores))
