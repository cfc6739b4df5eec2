"""The pass up the levels, which halves each, and learns from a sample what is usual in it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Callable

import numpy as np

from ..detectors.features import spread_out
from ..numerics.blas import product
from ..numerics.chunks import squared_norms
from ..numerics.moments import matrix_power
from ..runtime.monitor import Monitor
from ..runtime.parallel import mapped
from ..runtime.staging import Staging
from ..scene.sampling import KEY_RANGE, Keys
from ..spatial.patch import FEWEST_IN_RING, RING_MARGIN
from ..spatial.runs import ROW, positions_in
from ..spatial.window import Window
from . import resolution
from .components import WHITENING_POWER, Components, Rarity
from .pyramid import Level, halved

_SAMPLE_SIZE, _RARITY_PIXELS = 6000, 1000
# The coarsest level that is searched still has this many pixels.
_FEWEST_PIXELS = 64
# Coarser levels are judged by the statistics of this one, since a single large object can make up
# much of their own.
_COARSEST_REFERENCE = 2
# A squared difference of over so many times the median, as on a dead line, teaches nothing.
_FAULTY = 60
# The fine levels of a large image are sampled on only about this many rows.
_SAMPLED_ROWS = 48
# A pixel's surroundings are the ring round it so many levels up. So no fine level is filtered.
RING_LEVELS = 2
_RING = np.argwhere(np.pad(np.zeros((3, 3), bool), 1, constant_values=True)) - RING_MARGIN


@dataclass(frozen=True, eq=False)
class Scale:
    """A level, and the `differences` (n, c) from their rings of its pixels at `places` (n, 2).

    The `metric` (c, c) gives the usual difference a length of 1.
    """

    level: Level
    places: np.ndarray
    differences: np.ndarray
    metric: np.ndarray
    usual_rarity: float
    usual_brightness_step: float


@dataclass(frozen=True, eq=False)
class Scales:
    """An image that is ready to be searched. Its valid `pixels` lie in `content`, at level 0.

    `each` has the finest first. The `levels` go on beyond those, for the surroundings of the last.
    The first few have their `strangeness`, which is kernel RX of differences.
    """

    components: Components
    rarity: Callable[[np.ndarray], np.ndarray]
    pixels: int
    content: Window
    levels: list[Level]
    each: list[Scale] = field(default_factory=list)
    strangeness: list[Rarity] = field(default_factory=list)
    usual_roughness: float = 0.0

    @property
    def is_large(self) -> bool:
        """Whether the image is large enough to be weighed at half its working resolution."""
        return self.pixels > resolution.MANY_PIXELS and len(self.levels) > 1 + RING_LEVELS

    def is_blurred(self, number: int) -> bool:
        """Whether a level is blurred before it is weighed. The finest that is weighed is not."""
        return number > self.is_large

    def reference(self, number: int) -> tuple[np.ndarray, Rarity]:
        """The metric and the strangeness by which a level's candidates are compared with others."""
        number = min(number, _COARSEST_REFERENCE)
        return self.each[number].metric, self.strangeness[number]

    @property
    def channels(self) -> slice:
        """Those of a level that are components."""
        return slice(self.components.count)


def measure_scales(
    scales: Scales, most_levels: float, seed: int, staging: Staging, monitor: Monitor
) -> Scales:
    """From `scales` that have only their finest level."""
    count = int(min(1 + max(math.log2(scales.pixels / _FEWEST_PIXELS) / 2, 0), most_levels))
    *parts, learning = monitor.shares([*(4.0**-n for n in range(count + RING_LEVELS - 1)), 0.2])
    places = [_halve_and_sample(scales, seed, staging, part) for part in parts]
    each = mapped(lambda n: _learn(scales, n, places[n]), range(count), learning.part(0, 0.6))
    strangeness = mapped(
        lambda scale: Rarity.learn(scale.differences, scales.components.noise, seed),
        each[: _COARSEST_REFERENCE + 1],
        learning.part(0.6, 1),
    )
    rows, columns = places[0].T >> 1
    roughness = float(np.median(scales.levels[1].at(rows, columns, slice(-1, None)).values))
    return replace(scales, each=each, strangeness=strangeness, usual_roughness=roughness)


def _halve_and_sample(scales: Scales, seed: int, staging: Staging, monitor: Monitor) -> np.ndarray:
    """Add the next level. Returns the rows and columns of a sample of the last one."""
    level, found = scales.levels[-1], []
    pixels, keys = max(scales.pixels >> 2 * level.number, 1), Keys(seed, (0, 0))
    # Several samples' worth of valid pixels must remain.
    step = max(min(level.window.height // _SAMPLED_ROWS, pixels // (8 * _SAMPLE_SIZE)), 1)
    highest = np.uint32(min(_SAMPLE_SIZE * step / pixels, 1) * (KEY_RANGE - 1))

    def draw(tile: Window, weight: np.ndarray) -> None:
        is_valid = weight[(first := -tile.top % step) :: step] > 0
        lines = Window(tile.left, (tile.top + first) // step, tile.width, len(is_valid))
        positions = positions_in(lines, is_valid & (keys.over(lines) <= highest))
        found.append(positions + positions // ROW * ROW * (step - 1))

    smooth = pixels <= resolution.MANY_PIXELS or level.number > 0
    scales.levels.append(halved(level, staging, monitor, scales.components, draw, is_smooth=smooth))
    return np.column_stack(np.divmod(np.sort(np.concatenate(found)), ROW))


def _learn(scales: Scales, number: int, places: np.ndarray) -> Scale:
    """Measure what is usual at one level, from its pixels at some `places`."""
    level, above = scales.levels[number], scales.levels[number + RING_LEVELS]
    noise, brightness = scales.components.noise, scales.components.brightness
    chips = level.chips(places, reach := int(scales.is_blurred(number)), scales.channels)
    centres = pixels = chips.values[..., reach, reach].T
    if reach:
        shares = chips.weight * np.outer((1, 2, 1), (1, 2, 1)).astype(np.float32)
        sums = np.einsum("cnyx,nyx->nc", chips.values, shares)
        centres = sums / np.einsum("nyx->n", shares)[:, None]
    rows, columns = ((places >> RING_LEVELS)[:, None] + _RING).transpose(2, 0, 1)
    rings = above.at(rows, columns, scales.channels)
    sums = np.einsum("cnr,nr->nc", rings.values, rings.weight)
    counts = np.maximum(rings.weight.sum(axis=1, keepdims=True), FEWEST_IN_RING)
    differences = centres - sums / counts
    steps = np.abs(product(differences, brightness[:, None]))
    metric = _metric(differences.astype(np.float64), noise)
    usual_rarity = float(np.median(scales.rarity(spread_out(pixels, _RARITY_PIXELS).copy())))
    usual_step = float(np.median(steps) + np.sqrt(brightness @ noise @ brightness) + 1e-9)
    return Scale(level, places, differences, metric, usual_rarity, usual_step)


def _metric(differences: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A matrix that partly whitens `differences`, and gives the usual one a length of 1."""
    covariance = product(differences.T, differences) / len(differences) + noise
    # Large differences get less weight, so that anomalies do not hide themselves.
    for _ in range(2):
        lengths = squared_norms(product(differences, matrix_power(covariance, -0.5)))
        lengths /= np.median(lengths) + 1e-9
        weights = (lengths < _FAULTY) / (1 + lengths / 3)
        covariance = product(differences.T * weights, differences) / weights.sum() + noise
    metric = matrix_power(covariance, WHITENING_POWER)
    usual = np.median(squared_norms(product(differences, metric)))
    return (metric / np.sqrt(usual + np.trace(metric @ noise @ metric) + 1e-30)).astype(np.float32)
