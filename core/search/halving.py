"""The pass over a level that makes the next one, and draws a sample of its own pixels.

After the components, the coarser levels have two channels that tell of level 0's `detail`, which
is each pixel less its blur:

roughness  the mean log of its length
grain      its mean square, partly whitened. Only level 1 of a large image has it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.rough import rough_log
from ..raster.values import Pixels
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from ..scene.sampling import Drawn, Keys, Sampler
from ..spatial.patch import RING_MARGIN, Patch, crop, halve
from ..spatial.runs import ROW
from ..spatial.window import Window
from .components import Components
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
        own = (blurred if level.number else patch).first(count).cropped(RING_MARGIN)
        difference = own.values[:, rows, columns] - _rings_at(patch.first(count), rows, columns)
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
