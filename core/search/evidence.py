"""Four cheap cues for every pixel at every scale. They give the score map, and peaks to look at.

contrast    log of the length of a pixel's difference from its surroundings
prominence  contrast, less the mean contrast of its surroundings: a ship outranks a roof in a town
rarity      log(1 + NRX): how unusual its spectrum is in the whole image
brightness  from −1 to 1: whether it is darker or brighter than its surroundings

Each is near 0 for the usual pixel. Saliency, whose peaks seed the candidates, is the sum of the
first three.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..numerics.blas import mixed
from ..numerics.rough import rough_log
from ..raster.scratch_image import ScratchImage
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from ..spatial.patch import RING_MARGIN, Patch, crop, halved
from ..spatial.window import Window
from .pyramid import Level, shares_of
from .resolution import SCORE_MARGIN
from .scales import Scale, Scales, differences
from .scorer import Scorer, soft_maximum

CUES = ("contrast", "prominence", "rarity", "brightness")
CUE_MARGIN = 2 * RING_MARGIN
# Squared contrasts below this share of the usual one are all alike.
_FAINT = np.float32(0.003)
# In a large image, a pixel gets its own rarity only if its contrast and prominence add up to this.
# It fades in over so much more, since at a sharp limit rounding would decide.
_SALIENT, _FADING = np.float32(1.0), np.float32(0.2)
# A peak is the highest pixel within this distance.
_PEAK_REACH = 2
_STEPS = range(-_PEAK_REACH, _PEAK_REACH + 1)
_NEIGHBOURS = sorted(((y, x) for y in _STEPS for x in _STEPS if y or x), key=np.linalg.norm)
_ABOVE_ZERO = 1e-30
# Peaks that do not close are passed over, so a rim or a dead column cannot use up the candidates.
_PEAKS_PER_CANDIDATE = 8
_AROUND = 1 + max(_PEAK_REACH, SCORE_MARGIN)
# A pixel of a coarse level counts if this share of the ground behind it has data.
VALID_SHARE = 0.3

PEAK = np.dtype([("height", "f4"), ("saliency", "f4"), ("row", "i4"), ("column", "i4")])
ScoreWriter = Callable[[tuple[Window, np.ndarray]], None]


def measure_cues(
    patch: Patch, scale: Scale, scales: Scales, coarser_rarity: np.ndarray | None
) -> tuple[list[Patch], np.ndarray]:
    """The `CUES` of a patch of a level, and its rarity unblurred, inside the `CUE_MARGIN`.

    The outermost cues do not hold. Level 1 of a large image gives those of level 0 too, on its
    own grid. `coarser_rarity` is that of the next coarser level, doubled.
    """
    components, number = patch.first(scales.components.count), scale.level.number
    rings, own = components.ring_means(), components.cropped(CUE_MARGIN)
    difference = differences(components.blurred() if number else components, patch.weight, rings)
    cues = [_local_cues(difference, patch.weight, scale, scales)]
    if scales.is_large and number == 1:
        difference = differences(components, patch.weight, rings)
        grain = patch.values[-1] * np.float32(GRAIN / scale.usual_grain)
        cues.append(_local_cues(difference, patch.weight, scales.each[0], scales, grain))
    rarity = _rarity(own, *cues[-1][:2], scales.each[number + 1 - len(cues)], scales, coarser_rarity)
    for planes in cues:
        planes[2] = rarity
    # Each is averaged with its own blur, so that a patch outranks a lone noisy pixel.
    weight = np.ascontiguousarray(own.weight)
    cues[0] += Patch(cues[0], weight).blurred().values
    cues[0] *= 0.5
    return [Patch(planes, weight) for planes in cues], rarity

import os
GRAIN=float(os.environ.get("GRAIN",1.5))
def _local_cues(
    difference: Patch, weight: np.ndarray, scale: Scale, scales: Scales, grain: np.ndarray | None = None
) -> np.ndarray:
    """The `CUES`, of which rarity is not yet set."""
    along = mixed(difference.values, np.column_stack([scale.metric, scales.components.brightness]))
    squared = np.einsum("cyx,cyx->yx", along[:-1], along[:-1])
    if grain is not None:
        squared += grain
    logs = rough_log(squared * difference.weight + _FAINT) * np.float32(0.5)
    clutter = Patch(logs[None], weight).ring_means().values[0]
    cues = np.empty((len(CUES), *crop(logs, CUE_MARGIN).shape), np.float32)
    cues[0], cues[1], cues[3] = (crop(own, CUE_MARGIN) for own in (logs, logs - clutter, along[-1]))
    cues[3] /= np.abs(cues[3]) + np.float32(2 * scale.usual_brightness_step)
    return cues


def _rarity(
    own: Patch,
    contrast: np.ndarray,
    prominence: np.ndarray,
    scale: Scale,
    scales: Scales,
    coarser: np.ndarray | None,
) -> np.ndarray:
    """Kernel RX is the dearest cue, and a pixel like its surroundings is about as rare as they."""
    if coarser is None or not scales.is_large:
        rarity = scales.rarity(own.values.reshape(len(own.values), -1).T).reshape(contrast.shape)
        return rarity - np.float32(scale.usual_rarity)
    rarity = coarser.copy()
    lead = contrast + prominence - _SALIENT
    at = np.divmod(np.flatnonzero(lead > 0), lead.shape[1])
    exact = scales.rarity(own.values[(slice(None), *at)].T) - np.float32(scale.usual_rarity)
    rarity[at] += np.minimum(lead[at] / _FADING, 1) * (exact - rarity[at])
    return rarity


def weigh_evidence(
    scales: Scales,
    scorer: Scorer,
    quotas: Sequence[int],
    write: ScoreWriter,
    staging: Staging,
    monitor: Monitor,
    guides: Sequence[Level] = (),
) -> list[np.ndarray]:
    """Hand `write` each tile of the scene with its scores. Returns each level's highest `PEAK`s.

    They are enough for its quota of candidates. `guides` are added to the saliency.
    """
    highest = [_Highest(_PEAKS_PER_CANDIDATE * quota) for quota in quotas]
    finest, coarser = int(scales.is_large), None
    order = scales.each[finest:][::-1]
    work = [4.0**-scale.level.number for scale in order]
    # Enlarging the scores and writing them takes the same time at any working resolution.
    work[-1] += order[-1].level.resolution.zoom ** 2 / 6
    for scale, part in zip(order, shares_of(monitor, work)):
        level, sums = scale.level, None
        if finest < level.number < len(scorer.weights):
            sums = ScratchImage(staging, level.image.window, len(scorer.biases) + 1)
        guide = guides[level.number].image if guides else None
        step = _Pass(scales, scale, scorer, highest, coarser, sums, guide, write)
        level.each_tile(_AROUND + CUE_MARGIN, step.weigh, step.keep, part)
        if coarser is not None:
            coarser.discard()
        coarser = sums
    return [own.in_order() for own in highest]


class _Highest:
    """The highest peaks of a level so far."""

    def __init__(self, count: int) -> None:
        self._count, self._peaks = count, np.zeros(0, PEAK)
        # This only rises, so it needs no lock: an old value just lets more peaks in.
        self.lowest = 0.0

    def add(self, peaks: np.ndarray) -> None:
        self._peaks = np.concatenate([self._peaks, peaks])
        if len(self._peaks) > 2 * self._count:
            self._peaks = self.in_order()
            self.lowest = float(self._peaks["height"][-1])

    def in_order(self) -> np.ndarray:
        order = np.lexsort((self._peaks["column"], self._peaks["row"], -self._peaks["height"]))
        return self._peaks[order[: self._count]]


@dataclass(frozen=True)
class _Pass:
    """One level's tiles. They give peaks, and either the scores or `sums` for the next finer level.

    Those are the sums of cues so far, and the rarity. It gets them from the `coarser` level.
    """

    scales: Scales
    scale: Scale
    scorer: Scorer
    highest: list[_Highest]
    coarser: ScratchImage | None
    sums: ScratchImage | None
    guide: ScratchImage | None
    write: ScoreWriter

    def weigh(self, tile: Window, patch: Patch) -> tuple[Window, Patch | None, list[np.ndarray]]:
        around, number = tile.grow(_AROUND), self.scale.level.number
        coarser = self.coarser.read(halved(around)).doubled(around) if self.coarser else None
        coarser_rarity = None if coarser is None else coarser[-1]
        cues, rarity = measure_cues(patch, self.scale, self.scales, coarser_rarity)
        guide = self.guide.read(around) if self.guide else None
        peaks = [
            _peaks(own, guide, around, self.highest[number - finer].lowest, _PEAK_REACH >> finer)
            for finer, own in enumerate(cues)
        ]
        if number >= len(self.scorer.weights):
            return tile, None, peaks
        sums = sum(mixed(own.values, self.scorer.weights[number - finer].T) for finer, own in enumerate(cues))
        if coarser is not None:
            sums += coarser[:-1]
        if self.sums is not None:
            return tile, Patch(np.concatenate([sums, rarity[None]]), cues[0].weight), peaks
        sums += self.scorer.biases[:, None, None]
        return tile, Patch(soft_maximum(sums)[None], cues[0].weight), peaks

    def keep(self, weighed: tuple[Window, Patch | None, list[np.ndarray]]) -> None:
        (tile, sums, peaks), level = weighed, self.scale.level
        if sums is not None and self.sums is not None:
            self.sums.write(tile, sums.cropped(_AROUND))
        elif sums is not None:
            self.write(level.resolution.restore(tile, level.number, sums.cropped(_AROUND - SCORE_MARGIN)))
        for finer, own in enumerate(peaks):
            own["row"] <<= finer
            own["column"] <<= finer
            self.highest[level.number - finer].add(own)


def _peaks(cues: Patch, guide: Patch | None, around: Window, lowest: float, reach: int) -> np.ndarray:
    """Those of a height above 0, and not below the `lowest` that may still be wanted."""
    saliency = cues.values[:3].sum(axis=0)
    heights = saliency if guide is None else saliency + guide.values[0]
    if cues.weight.min() <= VALID_SHARE:
        heights = np.where(cues.weight > VALID_SHARE, heights, np.float32(-np.inf))
    is_high = np.zeros(heights.shape, bool)
    crop(is_high, _AROUND)[:] = crop(heights >= max(lowest, _ABOVE_ZERO), _AROUND)
    flat, at = heights.ravel(), np.flatnonzero(is_high)
    # Each neighbour rules out about half of the rest, which beats a filter of the whole tile.
    for down, across in _NEIGHBOURS[: (2 * reach + 1) ** 2 - 1]:
        at = at[flat[at] >= flat[at + (down * around.width + across)]]
    peaks, (rows, columns) = np.empty(len(at), PEAK), np.divmod(at, around.width)
    peaks["height"], peaks["saliency"] = flat[at], saliency.ravel()[at]
    peaks["row"], peaks["column"] = rows + around.top, columns + around.left
    return peaks
