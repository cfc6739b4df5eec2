"""The pass up the levels, which halves each, and learns from a sample what is usual in it.

After the components, the coarser levels have two channels that tell of level 0's `detail`, which
is each pixel less its blur:

roughness  the mean log of its length
grain      its mean square, partly whitened. Only level 1 of a large image has it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ..detectors.features import spread_out
from ..numerics.blas import product
from ..numerics.chunks import squared_norms
from ..numerics.moments import matrix_power
from ..numerics.rough import rough_log
from ..raster.values import Pixels
from ..runtime.monitor import Monitor
from ..runtime.parallel import cancellable
from ..runtime.staging import Staging
from ..scene.sampling import Drawn, Keys, Sampler
from ..spatial.patch import RING_MARGIN, Patch, crop, halve
from ..spatial.runs import ROW
from ..spatial.window import Window
from .components import Components, Rarity
from .pyramid import Level

SAMPLE_SIZE = 20_000
# Differences are multiplied by their covariance to this power. With −0.5 a faint tint would count
# as much as black on white, and with 0 only brightness would count.
WHITENING_POWER = -0.3
# This share of a component's noise remains in the detail.
_NOISE_IN_DETAIL = 0.1


class Sample(NamedTuple):
    """Pixels at `places` (n, 2): all their channels, and their components less their rings'."""

    places: np.ndarray
    channels: np.ndarray
    differences: np.ndarray


def roughness_of(detail: np.ndarray, components: Components) -> np.ndarray:
    floor = np.float32(_NOISE_IN_DETAIL * np.trace(components.noise) + 1e-14)
    return rough_log(np.einsum("c...,c...->...", detail, detail) + floor) * np.float32(0.5)


def _grain_of(detail: np.ndarray, components: Components) -> np.ndarray:
    """The squared length of the partly whitened `detail`, which it overwrites."""
    noise = np.diag(components.noise) + 1e-14
    weights = (np.diag(components.covariance) + noise) ** WHITENING_POWER
    detail *= weights.astype(np.float32)[:, None, None]
    floor = np.float32(_NOISE_IN_DETAIL * noise @ weights**2)
    return np.einsum("cyx,cyx->yx", detail, detail) + floor


def halve_and_sample(
    level: Level, components: Components, step: int, seed: int, staging: Staging, monitor: Monitor
) -> tuple[Level, Sample]:
    """Returns the next level. The sample is drawn from every `step`-th row."""
    count, has_grain = components.count, level.resolution.is_large and not level.number
    coarser = level.coarser(count + 1 + has_grain, staging)
    # Positions must not be negative, and keys must count from the origin.
    corner = Window(level.image.window.left - 1, level.image.window.top // step - 1, 0, 0)
    sampler = Sampler(Keys(seed, (-corner.top, -corner.left)), SAMPLE_SIZE)

    def measure(tile: Window, patch: Patch) -> tuple[Window, Patch, Drawn]:
        blurred, channels = patch.blurred(), list(patch.values)
        window, half = halve(blurred.first(count + 1), tile, RING_MARGIN)
        if not level.number:
            detail = patch.values - blurred.values
            channels.append(roughness_of(detail, components))
            channels += [_grain_of(detail, components)] if has_grain else []
            means = Patch(np.stack(channels[count:]), patch.weight).blurred()
            more = halve(means, tile, RING_MARGIN)[1].values
            half = Patch(np.concatenate([half.values, more]), half.weight)
        drawn, rows, columns = draw(tile, crop(patch.weight, RING_MARGIN))
        level_patch = (blurred if level.number else patch).first(count).cropped(RING_MARGIN)
        difference = level_patch.values[:, rows, columns] - _rings_at(
            patch.first(count), rows, columns
        )
        found = [crop(channel, RING_MARGIN)[rows, columns] for channel in channels]
        return window, half, Drawn(drawn.keys, drawn.positions, np.vstack([*found, difference]).T)

    def draw(tile: Window, weight: np.ndarray) -> tuple[Drawn, np.ndarray, np.ndarray]:
        valid = weight[(first := -tile.top % step) :: step] > 0
        lines = Window(tile.left, (tile.top + first) // step, tile.width, len(valid))
        indices = np.flatnonzero(valid)[:, None]
        drawn = sampler.draw(Pixels(lines.relative_to(corner), indices, valid))
        rows, columns = np.divmod(drawn.spectra[:, 0], tile.width)
        return drawn, first + rows * step, columns

    def keep(measured: tuple[Window, Patch, Drawn]) -> None:
        coarser.image.write(*measured[:2])
        sampler.add(measured[2])

    level.each_tile(RING_MARGIN, measure, keep, monitor)
    drawn = sampler.result()
    lines, columns = np.divmod(drawn.positions, ROW)
    places = np.column_stack([(lines + corner.top) * step, columns + corner.left])
    return coarser, Sample(places, drawn.spectra[:, :-count], drawn.spectra[:, -count:])


def _rings_at(patch: Patch, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The ring means (c, n) of pixels that count from inside the `RING_MARGIN`."""
    side, distinct = 2 * RING_MARGIN + 1, np.unique(rows)
    if not 0 < len(distinct) * side < len(patch.weight):
        means = crop(patch.ring_means().values, RING_MARGIN) if len(rows) else patch.values
        return means[:, rows, columns]
    strips = distinct[:, None] + np.arange(side)
    means = Patch(patch.values[:, strips], patch.weight[strips]).ring_means().values
    return crop(means, RING_MARGIN)[:, np.searchsorted(distinct, rows), 0, columns]


# The coarsest level still has this many pixels.
_FEWEST_PIXELS = 64
_RARITY_PIXELS = 3000
# Coarser levels are judged by the statistics of this one, since a single large object can make up
# much of their own.
_COARSEST_REFERENCE = 2
# The fine levels of a large image are sampled on only about this many rows.
_SAMPLED_ROWS = 32


@dataclass(frozen=True, eq=False)
class Scale:
    """A level, and the `differences` (n, c) from their rings of its pixels at `places` (n, 2).

    The `metric` (c, c) gives the usual difference a length of 1. Candidates are compared across
    levels by `reference_metric`, and by `strangeness`, which is kernel RX of differences.
    """

    level: Level
    places: np.ndarray
    differences: np.ndarray
    metric: np.ndarray
    usual_rarity: float
    usual_roughness: float
    usual_grain: float
    usual_brightness_step: float
    reference_metric: np.ndarray
    strangeness: Rarity


@dataclass(frozen=True, eq=False)
class Scales:
    """An image that is ready to be searched. `each` has the finest first.

    It has so many valid `pixels`, and `content` is their box at level 0.
    """

    components: Components
    rarity: Callable[[np.ndarray], np.ndarray]
    each: list[Scale]
    pixels: int
    content: Window

    @property
    def is_large(self) -> bool:
        """Whether the image is large enough to be weighed at half its working resolution."""
        return self.each[0].level.resolution.is_large and len(self.each) > 1

    def read_components(self, number: int, window: Window) -> Patch:
        return self.each[number].level.read(window).first(self.components.count)


def measure_scales(
    scales: Scales, level: Level, most_levels: float, seed: int, staging: Staging, monitor: Monitor
) -> Scales:
    """Fill in `each` of the `scales`, from the finest `level` on."""
    pixels, components = scales.pixels, scales.components
    count = int(min(1 + max(math.log2(pixels / _FEWEST_PIXELS) / 2, 0), most_levels))
    for part in monitor.shares([4.0**-number for number in range(count)]):
        halving, step = part.part(0, 0.95), _row_step(level, scales)
        coarser, sample = halve_and_sample(level, components, step, seed, staging, halving)
        learn = partial(_learn, level, sample, scales, seed)
        scales.each.append(cancellable(learn, part.part(0.95, 1)))
        level = coarser
    return scales


def _row_step(level: Level, scales: Scales) -> int:
    """Every how many rows to sample. Several samples' worth of valid pixels must remain."""
    if not level.resolution.is_large:
        return 1
    pixels, height = scales.pixels >> 2 * level.number, scales.content.height >> level.number
    return max(min(height // _SAMPLED_ROWS, pixels // (2 * SAMPLE_SIZE)), 1)


def _learn(level: Level, sample: Sample, scales: Scales, seed: int) -> Scale:
    """Measure what is usual at one level. `scales` must already hold the finer levels."""
    components, channels = scales.components, sample.channels
    noise, brightness, count = components.noise, components.brightness, components.count
    steps = np.abs(product(sample.differences, brightness[:, None]))
    metric = _metric(sample.differences.astype(np.float64), noise)
    if level.number > _COARSEST_REFERENCE:
        reference = scales.each[-1].reference_metric, scales.each[-1].strangeness
    else:
        reference = metric, Rarity.learn(sample.differences, noise, seed)
    return Scale(
        level,
        sample.places,
        sample.differences,
        metric,
        float(np.median(scales.rarity(spread_out(channels[:, :count], _RARITY_PIXELS)))),
        scales.each[0].usual_roughness if level.number else float(np.median(channels[:, count])),
        float(np.median(channels[:, -1])) if channels.shape[1] > count + 1 else math.nan,
        float(np.median(steps) + np.sqrt(brightness @ noise @ brightness) + 1e-9),
        *reference,
    )


def _metric(differences: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A matrix that partly whitens `differences`, and gives the usual one a length of 1."""
    covariance = product(differences.T, differences) / len(differences) + noise
    # Large differences get less weight, so that anomalies do not hide themselves.
    for _ in range(2):
        lengths = squared_norms(product(differences, matrix_power(covariance, -0.5)))
        weights = 1 / (1 + lengths / (3 * np.median(lengths) + 1e-9))
        covariance = product(differences.T * weights, differences) / weights.sum() + noise
    metric = matrix_power(covariance, WHITENING_POWER)
    usual = np.median(squared_norms(product(differences, metric)))
    return (metric / np.sqrt(usual + np.trace(metric @ noise @ metric) + 1e-30)).astype(np.float32)
