"""The pass down the levels, which gives the score map and the peaks that seed the candidates.

Those are the peaks of saliency, which is contrast + prominence + rarity.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.blas import mixed
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from ..spatial.patch import Patch, crop
from ..spatial.tile_store import TileStore
from ..spatial.window import Window
from .pixel_features import FEATURE_MARGIN, Scorer, measure_pixel_features, soft_maximum
from .pyramid import Level
from .resolution import Plane
from .scales import Scale, Scales

PEAK = np.dtype([("height", "f4"), ("saliency", "f4"), ("row", "i4"), ("column", "i4")])
# A peak is the highest pixel within this distance.
_REACH = 2
# A pixel of a coarse level counts if this share of the ground behind it has data.
VALID_SHARE = 0.3
# Peaks that do not close are passed over, so a rim or a dead column cannot use up the candidates.
_PEAKS_PER_CANDIDATE = 8
_STEPS = np.argwhere(np.ones((2 * _REACH + 1,) * 2)) - _REACH
_NEIGHBOURS = np.split(_STEPS[np.argsort(np.hypot(*_STEPS.T), kind="stable")][1:], [2, 4, 8])


class HighestPeaks:
    """The highest peaks of one level so far: enough of them for a `quota` of candidates."""

    def __init__(self, quota: int) -> None:
        self._count, self._parts = _PEAKS_PER_CANDIDATE * quota, [np.zeros(0, PEAK)]
        # This only rises, so it needs no lock: an old value just lets more peaks in.
        self._lowest = 1e-30

    def find(self, heights: np.ndarray, saliency: Patch, window: Window, zoom: int) -> np.ndarray:
        """The `PEAK`s of `heights` that may be wanted, inside the margin of a `window`.

        Their pixels are `zoom` of this level's wide. Any thread may call this.
        """
        flat, width = heights.ravel(), window.width
        is_high = np.zeros(heights.shape, bool)
        inner = crop(is_high, FEATURE_MARGIN)
        np.greater_equal(crop(heights, FEATURE_MARGIN), self._lowest, out=inner)
        at = np.flatnonzero(is_high & (saliency.weight > VALID_SHARE))
        # Each neighbour rules out about half of the rest, which beats a filter of the whole tile.
        for steps in _NEIGHBOURS[: 3 if zoom > 1 else None]:
            others = (steps @ (width, 1))[:, None] + at
            is_higher = flat.take(others) > flat.take(at)
            is_higher &= saliency.weight.take(others) > VALID_SHARE
            at = at[~is_higher.any(axis=0)]
        peaks, (rows, columns) = np.empty(len(at), PEAK), np.divmod(at, window.width)
        peaks["height"], peaks["saliency"] = flat[at], saliency.values.take(at)
        peaks["row"], peaks["column"] = (rows + window.top) * zoom, (columns + window.left) * zoom
        return peaks

    def add(self, peaks: np.ndarray) -> None:
        self._parts.append(peaks)
        heights = np.concatenate([part["height"] for part in self._parts])
        if len(heights) > 1.5 * self._count:
            self._lowest = float(np.partition(heights, -self._count)[-self._count])
            self._parts = [np.concatenate(self._parts).compress(heights >= self._lowest)]

    def in_order(self) -> np.ndarray:
        peaks = np.concatenate(self._parts)
        order = np.lexsort((peaks["column"], peaks["row"], -peaks["height"]))
        return peaks.take(order[: self._count])


def weigh_evidence(
    scales: Scales,
    scorer: Scorer,
    quotas: Sequence[int],
    staging: Staging,
    monitor: Monitor,
    guides: Sequence[Level] = (),
) -> tuple[Plane, list[np.ndarray]]:
    """The scores, and each level's highest peaks.

    They are enough for its quota of candidates. `guides` are added to the saliency.
    """
    highest, order = list(map(HighestPeaks, quotas)), scales.each[int(scales.is_large) :][::-1]
    coarser: TileStore | None = None
    for scale, part in zip(order, monitor.shares([4.0**-scale.level.number for scale in order])):
        level, channels = scale.level, 1 if scale is order[-1] else len(scorer.biases) + 1
        sums = TileStore.scratch(staging, level.window, (channels,))
        guide = guides[level.number] if guides else None
        step = _Pass(scales, scale, scorer, highest, coarser, sums, guide)
        level.each_tile(step.weigh, part, step.keep)
        if coarser:
            coarser.close()
        coarser = sums
    return Plane(sums, level.resolution), [peaks.in_order() for peaks in highest]


@dataclass(frozen=True)
class _Pass:
    """The work on the tiles of one level, which finds their peaks and weighs their features.

    A level adds its weighted features to those that it reads from the `coarser` level, and leaves
    them in `sums` for the next finer one, together with its rarity. The finest level leaves the
    scores there instead.
    """

    scales: Scales
    scale: Scale
    scorer: Scorer
    highest: list[HighestPeaks]
    coarser: TileStore | None
    sums: TileStore
    guide: Level | None

    def weigh(self, tile: Window) -> dict[int, np.ndarray]:
        """Returns its peaks by level."""
        around, number = tile.grow(FEATURE_MARGIN), self.scale.level.number
        above, coarser = around.reduced(2).grow(1), None
        if self.coarser:
            weight = self.scales.levels[number + 1].image.weight.read(above)
            coarser = Patch(self.coarser.read(above), weight).doubled()
        coarser_rarity = None if coarser is None else coarser[-1]
        features = measure_pixel_features(tile, self.scale, self.scales, coarser_rarity)
        saliency = Patch(features.values[:3].sum(axis=0)[None], features.weight)
        guide = self.guide.read(around).values[0] if self.guide else 0
        soft = softened(saliency)
        peaks = {number: self.highest[number].find(soft.values[0] + guide, soft, around, 1)}
        weights = self.scorer.weights[number : number + 1]
        is_finest = number == self.scales.is_large
        if is_finest and number:
            # By saliency, the specks of a town would leave no place for one in a calm field.
            heights = 2 * features.values[1] + features.values[2] / 2 + guide
            peaks[0] = self.highest[0].find(heights, saliency, around, 2)
            weights = self.scorer.weights[:2]
        sums = mixed(features.values, weights.sum(axis=0).T)
        if coarser is not None:
            sums += coarser[:-1]
        if is_finest:
            sums += self.scorer.biases[:, None, None]
            sums = soft_maximum(sums)[None]
        # The pixels of a level that stands for a finer one are averages already.
        if not (is_finest and number):
            sums = softened(Patch(sums, features.weight)).values
        sums = sums if is_finest else np.concatenate([sums, features.values[2:3]])
        self.sums.write(tile, crop(sums, FEATURE_MARGIN))
        return peaks

    def keep(self, peaks: dict[int, np.ndarray]) -> None:
        for number, level_peaks in peaks.items():
            self.highest[number].add(level_peaks)


def softened(patch: Patch) -> Patch:
    """Averaged with its own blur, so that a patch outranks a lone noisy pixel."""
    values = patch.blurred().values
    values += patch.values
    values *= 0.5
    return Patch(values, patch.weight)
