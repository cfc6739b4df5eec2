"""The passes that build the pyramid of components, and learn what is usual at each scale."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ..detectors.scaling import spread_out
from ..numerics.blas import product
from ..numerics.chunks import squared_norms
from ..numerics.mahalanobis import matrix_power
from ..raster.positions import ROW
from ..raster.values import Pixels
from ..runtime.monitor import Monitor
from ..runtime.parallel import cancellable
from ..runtime.staging import Staging
from ..scene.sampling import Drawn, Keys, Sampler
from ..scene.survey import Survey
from ..spatial.patch import RING_MARGIN, Patch, crop, halve, halved
from ..spatial.window import Window
from .components import Components
from .pyramid import Level, shares_of
from .rarity import Rarity

# The coarsest level still has this many pixels.
_FEWEST_PIXELS = 64
_SAMPLE_SIZE, _RARITY_PIXELS = 20_000, 3000
# Differences are multiplied by their covariance to this power. With −0.5 a faint tint would count
# as much as black on white, and with 0 only brightness would count.
_WHITENING_POWER = -0.3
# Coarser levels are judged by the statistics of this one, since a single large object can make up
# much of their own.
_COARSEST_REFERENCE = 2
# This share of the pixels counts as having a high contrast.
_HIGH_SHARE = 0.15
# A level of more pixels than this is large. It is sampled only on rows that lie so far apart.
_MANY_PIXELS, _ROW_STEP = 3_000_000, 64
# Surroundings that lie to one side of a pixel make a slope look like a contrast. Its square is
# damped by their valid share, but no more than in a corner.
_CORNER_SHARE = np.float32(0.25)


def differences(patch: Patch, level: int) -> Patch:
    """Each pixel less its surroundings, weighted by how far to trust that. See `RING_MARGIN`."""
    own = patch.cropped(RING_MARGIN - 1).blurred() if level else patch.cropped(RING_MARGIN)
    rings = patch.ring_means()
    trust = crop(patch.weight, RING_MARGIN) * np.maximum(rings.weight, _CORNER_SHARE)
    return Patch(np.subtract(own.values, rings.values, out=rings.values), trust)


def with_roughness(patch: Patch, components: Components) -> Patch:
    """With a last channel that tells how far each pixel is from its neighbours. The margin is 1."""
    own = patch.cropped(1)
    detail = own.values - patch.blurred().values
    # The floor is what remains of the noise in a difference from the blur.
    floor = np.float32(np.trace(components.noise) / 10 + 1e-12)
    roughness = np.log(np.einsum("cyx,cyx->yx", detail, detail) + floor) / 2
    return Patch(np.concatenate([own.values, roughness[None]]), own.weight)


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
    usual_brightness_step: float
    high_contrast: float
    reference_metric: np.ndarray
    strangeness: Rarity


@dataclass(frozen=True, eq=False)
class Scales:
    """An image that is ready to be searched. `each` has the finest first.

    It has so many valid `pixels`, and `content` is their box at level 0.
    """

    components: Components
    rarity: Rarity
    each: list[Scale]
    pixels: int
    content: Window

    def is_large(self, number: int) -> bool:
        """Whether that level is worth the shortcuts."""
        return self.pixels >> 2 * number > _MANY_PIXELS

    def read(self, number: int, window: Window) -> Patch:
        """The components and, as a last channel, the roughness of the full resolution."""
        image = self.each[number].level.image
        if number:
            return image.read(window)
        return with_roughness(image.read(window.grow(1)), self.components)

    def read_components(self, number: int, window: Window) -> Patch:
        return self.each[number].level.image.read(window).first(self.components.count)


def measure_scales(
    survey: Survey,
    size: int,
    seed: int,
    staging: Staging,
    on_pixels: Callable[[Pixels], None],
    monitor: Monitor,
) -> Scales:
    """`size` is that of the largest target, or 0. `on_pixels` sees every pixel, on any thread."""
    scene = survey.to_score
    components = cancellable(partial(Components.of, survey.sample), monitor.part(0, 0.02))
    rarity = cancellable(
        lambda: Rarity.learn(components(survey.sample), components.noise, seed),
        monitor.part(0.02, 0.04),
    )
    level = Level.of(scene, survey.anchor, components.count, staging)

    def convert(block: Pixels) -> Patch:
        on_pixels(block)
        return components_of(components, block)

    pixels, content = level.fill(scene, convert, monitor.part(0.04, 0.45))
    count = 1 + max(int(math.log2(pixels / _FEWEST_PIXELS) / 2), 0)
    count = min(count, levels_for(size)) if size else count
    scales = Scales(components, rarity, [], pixels, content)
    for part in shares_of(monitor.part(0.45, 1), [4.0**-number for number in range(count)]):
        coarser = level.coarser(components.count + 1, staging)
        sample = _sample_and_halve(level, coarser, scales, seed, part.part(0, 0.95))
        learn = partial(_learn, level, sample, scales, seed)
        scales.each.append(cancellable(learn, part.part(0.95, 1)))
        level = coarser
    return scales


def levels_for(size: int) -> int:
    """How many levels it takes to find targets of up to this size."""
    return max(size.bit_length() - 1, _COARSEST_REFERENCE + 1)


def components_of(components: Components, pixels: Pixels) -> Patch:
    return Patch(pixels.planes(components(pixels.spectra)), pixels.mask.astype(np.float32))


class _Sample(NamedTuple):
    places: np.ndarray
    values: np.ndarray
    roughness: np.ndarray
    differences: np.ndarray


def _sample_and_halve(
    level: Level, coarser: Level, scales: Scales, seed: int, monitor: Monitor
) -> _Sample:
    components, count, window = scales.components, scales.components.count, level.image.window
    is_tall = scales.content.height >> level.number > 16 * _ROW_STEP
    step = _ROW_STEP if is_tall and scales.is_large(level.number) else 1
    # Positions must not be negative, and keys must count from the origin.
    sampler = Sampler(Keys(seed, (-window.top, -window.left)), _SAMPLE_SIZE)

    def measure(tile: Window, patch: Patch) -> tuple[Window, Patch, Drawn]:
        near = patch.cropped(RING_MARGIN - 2)
        if not level.number:
            near = with_roughness(patch.cropped(RING_MARGIN - 3), components)
        own, first = near.cropped(2), -tile.top % step
        valid = np.zeros(tile.shape, bool)
        valid[first::step] = own.weight[first::step] > 0
        indices = np.flatnonzero(valid)[:, None]
        drawn = sampler.draw(Pixels(tile.relative_to(window), indices, valid))
        rows, columns = np.unravel_index(drawn.spectra[:, 0], valid.shape)
        difference = _differences_at(patch.first(count), level.number, rows, columns)
        found = np.concatenate([own.values[:, rows, columns], difference]).T
        return halved(tile), halve(near, tile, 2), Drawn(drawn.keys, drawn.positions, found)

    def keep(measured: tuple[Window, Patch, Drawn]) -> None:
        coarser.image.write(*measured[:2])
        sampler.add(measured[2])

    level.each_tile(RING_MARGIN, measure, keep, monitor)
    drawn = sampler.result()
    places = np.column_stack(np.divmod(drawn.positions, ROW)) + np.array([window.top, window.left])
    rows = drawn.spectra
    return _Sample(places, rows[:, :count], rows[:, count], rows[:, count + 1 :])


def _differences_at(patch: Patch, level: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(c, n), for pixels that count from inside the `RING_MARGIN`."""
    side, found = 2 * RING_MARGIN + 1, np.empty((len(patch.values), len(rows)), np.float32)
    if len(distinct := np.unique(rows)) * side > len(patch.weight):
        return differences(patch, level).values[:, rows, columns]
    for row in distinct:
        strip = Patch(patch.values[:, row : row + side], patch.weight[row : row + side])
        found[:, rows == row] = differences(strip, level).values[:, 0, columns[rows == row]]
    return found


def _learn(level: Level, sample: _Sample, scales: Scales, seed: int) -> Scale:
    """`scales` has the finer levels so far."""
    noise, brightness = scales.components.noise, scales.components.brightness
    steps = np.abs(product(sample.differences, brightness[:, None]))
    metric = _metric(sample.differences.astype(np.float64), noise)
    lengths = squared_norms(product(sample.differences, metric))
    if level.number > _COARSEST_REFERENCE:
        reference = scales.each[-1].reference_metric, scales.each[-1].strangeness
    else:
        reference = metric, Rarity.learn(sample.differences, noise, seed)
    return Scale(
        level,
        sample.places,
        sample.differences,
        metric,
        float(np.median(scales.rarity(spread_out(sample.values, _RARITY_PIXELS)))),
        scales.each[0].usual_roughness if level.number else float(np.median(sample.roughness)),
        float(np.median(steps) + np.sqrt(brightness @ noise @ brightness) + 1e-9),
        float(np.log(np.quantile(lengths, 1 - _HIGH_SHARE) + 1e-30) / 2),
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
