"""Four cheap cues for every pixel at every scale. They give the score map, and peaks to look at.

contrast    log of the length of a pixel's difference from its surroundings
prominence  contrast, less the mean contrast of its surroundings: a ship outranks a roof in a town
rarity      log(1 + NRX): how unusual its spectrum is in the whole image
brightness  from −1 to 1: whether it is darker or brighter than its surroundings

Each is near 0 for the usual pixel. Saliency, whose peaks seed the candidates, is the sum of the
first three.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Callable, NamedTuple

import numpy as np

from ..numerics.blas import mixed
from ..raster.scratch_image import ScratchImage
from ..runtime.monitor import Monitor
from ..runtime.parallel import pipeline
from ..runtime.staging import Staging
from ..spatial.patch import RING_MARGIN, Patch, crop, halved
from ..spatial.window import Window
from .pyramid import Level, shares_of
from .scales import Scale, Scales, differences
from .scorer import SIZE_CLASSES, Scorer, soft_maximum

CUES = ("contrast", "prominence", "rarity", "brightness")
CUE_MARGIN = 2 * RING_MARGIN + 1
# Squared contrasts below this share of the usual one are all alike.
_FAINT = np.float32(0.003)
# At a large level, only pixels of high contrast get their own rarity. It fades in over this much
# contrast, since at a sharp limit rounding would decide.
_FADING = np.float32(0.1)
# A peak is the highest pixel within this distance.
_PEAK_REACH = 2
_STEPS = range(-_PEAK_REACH, _PEAK_REACH + 1)
_NEIGHBOURS = sorted(((y, x) for y in _STEPS for x in _STEPS if y or x), key=np.linalg.norm)
_ABOVE_ZERO = 1e-30
# Peaks that do not close are passed over, so a rim or a dead column cannot use up the candidates.
_PEAKS_PER_CANDIDATE = 8
_HALO = CUE_MARGIN + _PEAK_REACH
# A pixel of a coarse level counts if this share of the ground behind it has data.
VALID_SHARE = 0.3

PEAK = np.dtype([("height", "f4"), ("saliency", "f4"), ("row", "i4"), ("column", "i4")])
ScoreWriter = Callable[[tuple[Window, np.ndarray]], None]


def measure_cues(
    patch: Patch, scale: Scale, scales: Scales, coarser_rarity: np.ndarray | None
) -> tuple[Patch, np.ndarray]:
    """The `CUES` of a patch of components, and its rarity unblurred. The margin is `CUE_MARGIN`.

    `coarser_rarity` is that of the next coarser level, doubled. It covers one pixel more all round.
    """
    difference = differences(patch, scale.level.number)
    axes = np.column_stack([scale.metric, scales.components.brightness])
    along = mixed(difference.values, axes)
    squared, step = np.einsum("cyx,cyx->yx", along[:-1], along[:-1]), crop(along[-1], RING_MARGIN)
    contrast = np.log(squared * difference.weight + _FAINT) / 2
    clutter = Patch(contrast[None], crop(patch.weight, RING_MARGIN)).ring_means().values[0]
    contrast, own = crop(contrast, RING_MARGIN), patch.cropped(2 * RING_MARGIN)
    rarity = _rarity(own, contrast, scale, scales, coarser_rarity)
    brightness = step / (np.abs(step) + np.float32(2 * scale.usual_brightness_step))
    cues = np.stack([contrast, contrast - clutter, rarity, brightness])
    # Each is averaged with its own blur, so that a patch outranks a lone noisy pixel.
    blurred = Patch(cues, own.weight).blurred()
    np.add(blurred.values, crop(cues, 1), out=blurred.values)
    np.multiply(blurred.values, 0.5, out=blurred.values)
    return Patch(blurred.values, crop(own.weight, 1)), crop(rarity, 1)


def _rarity(
    own: Patch, contrast: np.ndarray, scale: Scale, scales: Scales, coarser: np.ndarray | None
) -> np.ndarray:
    """Kernel RX is the dearest cue, and a pixel like its surroundings is about as rare as they."""
    if coarser is None or not scales.is_large(scale.level.number):
        rarity = scales.rarity(own.values.reshape(len(own.values), -1).T).reshape(contrast.shape)
        return rarity - np.float32(scale.usual_rarity)
    rarity = coarser.copy()
    at = np.divmod(np.flatnonzero(contrast > scale.high_contrast), contrast.shape[1])
    exact = scales.rarity(own.values[(slice(None), *at)].T) - np.float32(scale.usual_rarity)
    trust = np.minimum((contrast[at] - np.float32(scale.high_contrast)) / _FADING, 1)
    rarity[at] += trust * (exact - rarity[at])
    return rarity


def weigh_evidence(
    scales: Scales,
    size: int,
    quotas: Sequence[int],
    write: ScoreWriter,
    staging: Staging,
    monitor: Monitor,
    guides: Sequence[Level] = (),
) -> list[np.ndarray]:
    """Hand `write` each tile of the scene with its scores. Returns each level's highest `PEAK`s.

    They are enough for its quota of candidates. The sums of cues and the rarity are handed down
    from level to level. `guides` are added to the saliency.
    """
    scorer, peaks = Scorer.for_size(size, scales.pixels), []
    coarser: ScratchImage | None = None
    order = scales.each[::-1]
    for scale, part in zip(order, shares_of(monitor, [4.0**-s.level.number for s in order])):
        level, sums = scale.level, None
        if 0 < level.number < len(scorer.weights):
            sums = ScratchImage(staging, level.image.window, len(SIZE_CLASSES) + 1)
        guide = guides[level.number].image if guides else None
        step = _Pass(
            scales, scale, scorer, _PEAKS_PER_CANDIDATE * quotas[level.number], sums, write
        )
        pipeline(step.jobs(coarser, guide, part), step.weigh, step.keep, part, spare=1)
        if coarser is not None:
            coarser.discard()
        coarser = sums
        peaks.append(step.highest_peaks())
    return peaks[::-1]


class _Job(NamedTuple):
    tile: Window
    components: Patch
    handed_down: Patch | None
    guide: Patch | None


class _Pass:
    """One level's tiles, which give `sums` for the next finer level or, at level 0, the scores."""

    def __init__(
        self,
        scales: Scales,
        scale: Scale,
        scorer: Scorer,
        most_peaks: int,
        sums: ScratchImage | None,
        write: ScoreWriter,
    ) -> None:
        self._scales, self._scale, self._level, self._scorer = scales, scale, scale.level, scorer
        self._most_peaks, self._sums, self._write = most_peaks, sums, write
        self.peaks: np.ndarray = np.zeros(0, PEAK)
        # This only rises, so it needs no lock: an old value just lets more peaks in.
        self._lowest = 0.0

    def jobs(
        self, coarser: ScratchImage | None, guide: ScratchImage | None, monitor: Monitor
    ) -> Iterator[tuple[_Job, float]]:
        for (tile, patch), done in self._level.patches(_HALO, monitor):
            sums = coarser.read(halved(tile.grow(_PEAK_REACH + 1))) if coarser else None
            guiding = guide.read(tile.grow(_PEAK_REACH)) if guide else None
            yield _Job(tile, patch.first(self._scales.components.count), sums, guiding), done

    def weigh(self, job: _Job) -> tuple[Window, Patch | None, np.ndarray]:
        around = job.tile.grow(_PEAK_REACH + 1)
        coarser = job.handed_down.doubled(around) if job.handed_down else None
        coarser_rarity = None if coarser is None else coarser[-1]
        cues, rarity = measure_cues(job.components, self._scale, self._scales, coarser_rarity)
        peaks, number = _peaks(cues, job, self._lowest), self._level.number
        if number >= len(self._scorer.weights):
            return job.tile, None, peaks
        weights = self._scorer.weights[number]
        sums, cues = crop(mixed(cues.values, weights.T), _PEAK_REACH), cues.cropped(_PEAK_REACH)
        if coarser is not None:
            sums += crop(coarser[:-1], _PEAK_REACH + 1)
        if number:
            sums = np.concatenate([sums, crop(rarity, _PEAK_REACH)[None]])
        else:
            scores = soft_maximum(sums + self._scorer.biases[:, None, None])
            sums = np.where(cues.weight > 0, scores, np.float32(np.nan))[None]
        return job.tile, Patch(sums, cues.weight), peaks

    def keep(self, weighed: tuple[Window, Patch | None, np.ndarray]) -> None:
        tile, sums, peaks = weighed
        if sums is not None and self._sums is not None:
            self._sums.write(tile, sums)
        elif sums is not None:
            self._write((tile.placed_in(self._level.origin), sums.values[0]))
        self.peaks = np.concatenate([self.peaks, peaks])
        if len(self.peaks) > 2 * self._most_peaks:
            self.peaks = self.highest_peaks()
            self._lowest = float(self.peaks["height"][-1])

    def highest_peaks(self) -> np.ndarray:
        order = np.lexsort((self.peaks["column"], self.peaks["row"], -self.peaks["height"]))
        return self.peaks[order[: self._most_peaks]]


def _peaks(cues: Patch, job: _Job, lowest: float) -> np.ndarray:
    """Those of a height above 0, and not below the `lowest` that may still be wanted."""
    saliency = cues.values[:3].sum(axis=0)
    heights = saliency if job.guide is None else saliency + job.guide.values[0]
    if cues.weight.min() <= VALID_SHARE:
        heights = np.where(cues.weight > VALID_SHARE, heights, np.float32(-np.inf))
    inner = crop(heights, _PEAK_REACH)
    rows, columns = np.divmod(np.flatnonzero(inner >= max(lowest, _ABOVE_ZERO)), inner.shape[1])
    flat, width = heights.ravel(), heights.shape[1]
    at = (rows + _PEAK_REACH) * width + columns + _PEAK_REACH
    # Each neighbour rules out about half of the rest, which beats a filter of the whole tile.
    for down, across in _NEIGHBOURS:
        at = at[flat[at] >= flat[at + down * width + across]]
    peaks, (rows, columns) = np.empty(len(at), PEAK), np.divmod(at, width)
    peaks["height"], peaks["saliency"] = flat[at], saliency.ravel()[at]
    peaks["row"] = rows + job.tile.top - _PEAK_REACH
    peaks["column"] = columns + job.tile.left - _PEAK_REACH
    return peaks
