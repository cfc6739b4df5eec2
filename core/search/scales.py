"""The passes that build the pyramid of components, and learn what is usual at each scale."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..detectors.scaling import spread_out
from ..numerics.blas import product
from ..numerics.chunks import squared_norms
from ..numerics.mahalanobis import matrix_power
from ..numerics.rough import rough_log
from ..raster.positions import ROW
from ..raster.values import Pixels
from ..runtime.monitor import Monitor
from ..runtime.parallel import cancellable
from ..runtime.staging import Staging
from ..scene.overview import Overview
from ..scene.sampling import Drawn, Keys, Sampler
from ..scene.survey import Survey
from ..spatial.patch import RING_MARGIN, Patch, crop, halve
from ..spatial.window import Window
from .components import Components
from .pyramid import Level, keeps_bands, read_level, shares_of
from .rarity import Rarity
from .resolution import Resolution

# The coarsest level still has this many pixels.
_FEWEST_PIXELS = 64
_SAMPLE_SIZE, _RARITY_PIXELS = 20_000, 3000
# Differences are multiplied by their covariance to this power. With −0.5 a faint tint would count
# as much as black on white, and with 0 only brightness would count.
_WHITENING_POWER = -0.3
# Coarser levels are judged by the statistics of this one, since a single large object can make up
# much of their own.
_COARSEST_REFERENCE = 2
# The fine levels of a large image are sampled on only about this many rows.
_SAMPLED_ROWS = 32
# Surroundings that lie to one side of a pixel make a slope look like a contrast. Its square is
# damped by their valid share, but no more than in a corner.
_CORNER_SHARE = np.float32(0.25)


def differences(own: Patch, weight: np.ndarray, rings: Patch) -> Patch:
    """Pixels less the means of their `rings`, weighted by how far to trust that."""
    if rings.weight.min() < 1:
        weight = weight * np.maximum(rings.weight, _CORNER_SHARE)
    return Patch(own.values - rings.values, weight)


def roughness_of(detail: np.ndarray, components: Components) -> np.ndarray:
    """The log of the length of the `detail`, which is each pixel less its blur."""
    # The floor is what remains of the noise in such a difference.
    floor = np.float32(np.trace(components.noise) / 10 + 1e-14)
    return rough_log(np.einsum("c...,c...->...", detail, detail) + floor) * np.float32(0.5)


@dataclass(frozen=True, eq=False)
class Scale:
    """A level, and a sample of its pixels' `differences` (n, c) at `places` (n, 2).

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

    It has so many valid `pixels`, and `content` is their box at level 0. That level has the
    components. The others have the mean of its roughness too, as a last channel.
    """

    components: Components
    rarity: Rarity
    each: list[Scale]
    pixels: int
    content: Window

    @property
    def is_large(self) -> bool:
        """Whether it is worth the shortcuts."""
        return self.each[0].level.resolution.is_large and len(self.each) > 1

    def read_components(self, number: int, window: Window) -> Patch:
        return self.each[number].level.read(window).first(self.components.count)


def measure_scales(
    survey: Survey,
    resolution: Resolution,
    most_levels: float,
    seed: int,
    staging: Staging,
    overview: Overview,
    monitor: Monitor,
) -> Scales:
    """The `overview` is filled on the way."""
    components = cancellable(partial(Components.of, survey.sample), monitor.part(0, 0.02))
    rarity = cancellable(
        lambda: Rarity.learn(components(survey.sample), components.noise, seed),
        monitor.part(0.02, 0.04),
    )
    filled = 0.25 if keeps_bands(resolution.scene, resolution.zoom) else 0.75
    reading = monitor.part(0.04, filled)
    level, pixels, content = read_level(resolution, components, overview, staging, reading)
    count = int(min(1 + max(math.log2(pixels / _FEWEST_PIXELS) / 2, 0), most_levels))
    scales = Scales(components, rarity, [], pixels, content)
    for part in shares_of(monitor.part(filled, 1), [4.0**-number for number in range(count)]):
        has_grain = resolution.is_large and not level.number
        coarser = level.coarser(components.count + 1 + has_grain, staging)
        sample = _sample_and_halve(level, coarser, scales, seed, part.part(0, 0.95))
        learn = partial(_learn, level, sample, scales, seed)
        scales.each.append(cancellable(learn, part.part(0.95, 1)))
        level = coarser
    return scales


class _Sample(NamedTuple):
    places: np.ndarray
    values: np.ndarray
    differences: np.ndarray


def _sample_and_halve(
    level: Level, coarser: Level, scales: Scales, seed: int, monitor: Monitor
) -> _Sample:
    components, count, window = scales.components, scales.components.count, level.image.window
    step = 1
    if level.resolution.is_large and scales.pixels >> 2 * level.number > 10 * _SAMPLE_SIZE:
        step = max((scales.content.height >> level.number) // _SAMPLED_ROWS, 1)
    # Positions must not be negative, and keys must count from the origin.
    corner = Window(window.left - 1, window.top // step - 1, 0, 0)
    sampler = Sampler(Keys(seed, (-corner.top, -corner.left)), _SAMPLE_SIZE)

    def measure(tile: Window, patch: Patch) -> tuple[Window, Patch, Drawn]:
        blurred, planes = patch.blurred(), list(patch.values)
        coarse, half = halve(blurred, tile, RING_MARGIN)
        if not level.number:
            fine = Patch(_fine_planes(patch, blurred, components, coarser), patch.weight)
            more = halve(fine.blurred(), tile, RING_MARGIN)[1].values
            half, planes = Patch(np.concatenate([half.values, more]), half.weight), [*planes, *fine.values]
        first = -tile.top % step
        valid = crop(patch.weight, RING_MARGIN)[first::step] > 0
        lines = Window(tile.left, (tile.top + first) // step, *valid.shape[::-1])
        drawn = sampler.draw(Pixels(lines.relative_to(corner), np.flatnonzero(valid)[:, None], valid))
        rows, columns = np.divmod(drawn.spectra[:, 0], tile.width)
        rows = first + rows * step
        own = blurred.first(count) if level.number else patch
        difference = _differences_at(patch.first(count), own, rows, columns)
        values = [crop(plane, RING_MARGIN)[rows, columns] for plane in planes]
        found = Drawn(drawn.keys, drawn.positions, np.vstack([*values, difference]).T)
        return coarse, half.first(coarser.image.channels), found

    def keep(measured: tuple[Window, Patch, Drawn]) -> None:
        coarser.image.write(*measured[:2])
        sampler.add(measured[2])

    level.each_tile(RING_MARGIN, measure, keep, monitor)
    drawn = sampler.result()
    places = (np.column_stack(np.divmod(drawn.positions, ROW)) + (corner.top, corner.left)) * (step, 1)
    return _Sample(places, drawn.spectra[:, :-count], drawn.spectra[:, -count:])


def _fine_planes(patch: Patch, blurred: Patch, components: Components, coarser: Level) -> np.ndarray:
    """The roughness and, if the `coarser` level has room for it, the grain."""
    detail = patch.values - blurred.values
    planes = [roughness_of(detail, components)]
    if coarser.image.channels > components.count + 1:
        detail *= _grain_weights(components)[:, None, None]
        planes.append(np.einsum("cyx,cyx->yx", detail, detail))
    return np.stack(planes)


def _grain_weights(components: Components) -> np.ndarray:
    variances = np.diag(components.covariance + components.noise) + 1e-14
    return (variances**_WHITENING_POWER).astype(np.float32)


def _differences_at(patch: Patch, own: Patch, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(c, n), for pixels that count from inside the `RING_MARGIN`."""
    side, rings = 2 * RING_MARGIN + 1, np.empty((len(patch.values), len(rows)), np.float32)
    if len(distinct := np.unique(rows)) * side > len(patch.weight):
        rings = crop(patch.ring_means().values, RING_MARGIN)[:, rows, columns]
    elif len(distinct):
        strips = distinct[:, None] + np.arange(side)
        means = Patch(patch.values[:, strips], patch.weight[strips]).ring_means()
        rings = crop(means.values, RING_MARGIN)[:, np.searchsorted(distinct, rows), 0, columns]
    return crop(own.values, RING_MARGIN)[:, rows, columns] - rings


def _learn(level: Level, sample: _Sample, scales: Scales, seed: int) -> Scale:
    """`scales` has the finer levels so far."""
    noise, brightness = scales.components.noise, scales.components.brightness
    count = scales.components.count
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
        float(np.median(scales.rarity(spread_out(sample.values[:, :count], _RARITY_PIXELS)))),
        scales.each[0].usual_roughness if level.number else float(np.median(sample.values[:, count])),
        float(np.median(sample.values[:, -1]) + np.diag(noise) @ _grain_weights(scales.components) ** 2 / 10 + 1e-14),
        float(np.median(steps) + np.sqrt(brightness @ noise @ brightness) + 1e-9),
        *reference,
    )


def _metric(differences: np.ndarray, noise: np.ndarray) -> np.ndarray:
    covariance = product(differences.T, differences) / len(differences) + noise
    # Large differences get less weight, so that anomalies do not hide themselves.
    for _ in range(2):
        lengths = squared_norms(product(differences, matrix_power(covariance, -0.5)))
        weights = 1 / (1 + lengths / (3 * np.median(lengths) + 1e-9))
        covariance = product(differences.T * weights, differences) / weights.sum() + noise
    metric = matrix_power(covariance, _WHITENING_POWER)
    usual = np.median(squared_norms(product(differences, metric)))
    return (metric / np.sqrt(usual + np.trace(metric @ noise @ metric) + 1e-30)).astype(np.float32)
