"""The earlier date laid on the later one, and what is left once it is taken away."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...numerics.blas import mixed
from ...numerics.moments import matrix_power
from ...spatial.patch import Patch, crop
from ...spatial.window import Window
from ..pyramid import Level
from ..resolution import Resolution
from .pairing import pixels_in_other

_ROUNDS = 5
# A change of less than this share of the image's own contrast counts as noise.
_FAINTEST = 0.03
# Draws the mapping between the dates towards one gain for all components.
_RIDGE = 0.1
# With −0.5, a faint tint would count as much as black on white.
_WHITENING_POWER = -0.1


@dataclass(frozen=True, eq=False)
class Difference:
    """difference = later · `of_later` − earlier · `of_earlier` − `offset`, for their components.

    `noise` (c, c) is the covariance of what is too faint to be a change.
    """

    of_earlier: np.ndarray
    of_later: np.ndarray
    offset: np.ndarray
    noise: np.ndarray

    @classmethod
    def learn(cls, earlier: np.ndarray, later: np.ndarray, rounding: np.ndarray) -> Difference:
        """From the components (n, c) of the same pixels. Changed ones get ever less weight."""
        weights = np.ones(len(later))
        for _ in range(_ROUNDS):
            means = [weights @ date / weights.sum() for date in (earlier, later)]
            x, y = earlier - means[0], later - means[1]
            xx, xy, yy = ((a.T * weights) @ b / weights.sum() for a, b in ((x, x), (x, y), (y, y)))
            floor = _FAINTEST**2 * np.trace(yy) / len(yy) * np.eye(len(yy)) + rounding
            gain = np.sqrt((np.trace(yy) + 1e-30) / (np.trace(xx) + 1e-30))
            ridge = _RIDGE * (np.trace(xx) + 1e-30) / len(xx) * np.eye(len(xx))
            mapping = np.linalg.solve(xx + ridge, xy + gain * ridge)
            # Least squares would flatten the earlier date, and leave some of every bright roof.
            mapping *= np.sqrt(
                (np.trace(yy) + 1e-30) / (np.trace(mapping.T @ xx @ mapping) + 1e-30)
            )
            rest = y - x @ mapping
            covariance = (rest.T * weights) @ rest / weights.sum() + floor
            lengths = np.square(rest @ matrix_power(covariance, -0.5)).sum(axis=1)
            weights = 1 / (1 + np.square(lengths / (2 * np.median(lengths) + 1e-9)))
        whitening = matrix_power(covariance, _WHITENING_POWER)
        whitening /= np.sqrt(np.trace(whitening @ covariance @ whitening))
        parts = (mapping @ whitening, whitening, (means[1] - means[0] @ mapping) @ whitening)
        of_earlier, of_later, offset = (part.astype(np.float32) for part in parts)
        return cls(of_earlier, of_later, offset, whitening @ floor @ whitening)

    def __call__(self, earlier: Patch, later: Patch) -> Patch:
        """Inside a margin of 1. What a shift of one pixel would explain is left out."""
        old, new = mixed(earlier.values, self.of_earlier), mixed(later.values, self.of_later)
        old += self.offset[:, None, None]
        weight = np.minimum(earlier.weight, later.weight)
        if not (is_whole := weight.min() > 0):
            old[:, earlier.weight == 0] = new[:, later.weight == 0] = np.nan
        values = _beyond(new, old)
        values -= _beyond(old, new)
        return Patch(values if is_whole else np.nan_to_num(values), crop(weight, 1))


def _beyond(values: np.ndarray, other: np.ndarray) -> np.ndarray:
    """How far each value is outside the range of the `other`'s 3 × 3 pixels."""
    ends = []
    for extreme in (np.fmin, np.fmax):
        down = extreme(extreme(other[:, :-2], other[:, 1:-1]), other[:, 2:])
        ends.append(extreme(extreme(down[..., :-2], down[..., 1:-1]), down[..., 2:]))
    return crop(values, 1) - np.minimum(np.maximum(crop(values, 1), ends[0]), ends[1])


# Places are exact at every so many pixels, and interpolated between.
_LATTICE = 128
# A shift is believed if it fits so many standard deviations better than the others.
_SURE = 8.0
# In percent of the pixels.
_CLIPPED_FROM = 80


class Registered:
    """A `level` of the earlier date, read at the nearest pixels to those of another `resolution`.

    That keeps it as sharp as it is. `shift` is added to the columns and rows that are asked for.
    """

    def __init__(self, level: Level, resolution: Resolution) -> None:
        self.level, self.shift, earlier_resolution = level, np.zeros(2), level.resolution
        self._window = window = resolution.window.grow(2 * _LATTICE)
        columns, rows = (
            np.arange(start, end + _LATTICE, _LATTICE)
            for start, end in ((window.left, window.right), (window.top, window.bottom))
        )
        knots = np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2)
        grids = resolution.scene.source_grid, earlier_resolution.scene.source_grid
        places = earlier_resolution.from_scene(pixels_in_other(resolution.in_scene(knots), *grids))
        offsets = np.nan_to_num(places - knots, nan=2**30).clip(-(2**30), 2**30)
        self._offsets = offsets.T.reshape(2, len(rows), len(columns))
        self._is_moved_whole = bool(np.ptp(offsets, axis=0).max() < 0.01)

    def read(self, window: Window) -> Patch:
        if self._is_moved_whole:
            left, top = self.places_of(np.array([window[:2]]))[0].tolist()
            return self.level.read(window._replace(left=left, top=top))
        columns, rows = (np.arange(length) + start for start, length in zip(window[:2], window[2:]))
        columns, rows = columns + self.shift[0], rows + self.shift[1]
        (left, across), (top, down) = self._cells(columns, 0), self._cells(rows, 1)
        offsets = (
            self._offsets[:, top] * (1 - down[:, None]) + self._offsets[:, top + 1] * down[:, None]
        )
        offsets = offsets[..., left] * (1 - across) + offsets[..., left + 1] * across
        places = np.floor([offsets[0] + columns + 0.5, offsets[1] + rows[:, None] + 0.5])
        limits = self.level.image.window.grow(1)
        columns = places[0].clip(limits.left, limits.right).astype(np.intp)
        rows = places[1].clip(limits.top, limits.bottom).astype(np.intp)
        left, top = int(columns.min()), int(rows.min())
        patch = self.level.read(
            Window(left, top, int(columns.max()) + 1 - left, int(rows.max()) + 1 - top)
        )
        at = (rows - top) * patch.weight.shape[1] + columns - left
        return Patch(
            patch.values.reshape(len(patch.values), -1).take(at, axis=1), patch.weight.take(at)
        )

    def places_of(self, pixels: np.ndarray) -> np.ndarray:
        """Columns and rows (n, 2) in its own level."""
        pixels = pixels + self.shift
        (left, across), (top, down) = self._cells(pixels[:, 0], 0), self._cells(pixels[:, 1], 1)
        upper, lower = (
            self._offsets[:, row, left] * (1 - across) + self._offsets[:, row, left + 1] * across
            for row in (top, top + 1)
        )
        return np.floor(pixels + (upper * (1 - down) + lower * down).T + 0.5).astype(np.int64)

    def _cells(self, along: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The knot before each, and how far it is to the next."""
        steps = (along - self._window[axis]) / _LATTICE
        cells = np.floor(steps).clip(0, self._offsets.shape[2 - axis] - 2).astype(np.intp)
        return cells, steps - cells


def shift_between(chips: Sequence[tuple[Patch, Patch]]) -> np.ndarray:
    """Columns and rows from each later chip's content to the earlier one's, by phase correlation.

    0 unless it is clear. The chips are pairs of earlier and later, all of one shape.
    """
    shape, total = chips[0][0].weight.shape, 0
    taper = np.outer(*(np.hanning(length + 2)[1:-1] ** 0.5 for length in shape)).astype(np.float32)
    for pair in chips:
        spectra = []
        for date in pair:
            # Masks have edges too, and the two dates may share them.
            detail = (date.values[:3] - date.first(3).blurred().values) * (date.weight > 0)
            # No few pixels may dominate, or one ship that has moved would pass for a shift.
            limits = np.percentile(np.abs(detail[:, date.weight > 0]), _CLIPPED_FROM, axis=1)[
                :, None, None
            ]
            spectra.append(
                fft.rfft2((detail / (limits + 1e-9)).clip(-1, 1) * (limits > 1e-6) * taper)
            )
        total = total + (spectra[0] * spectra[1].conj()).sum(axis=0)
    fit = fft.fftshift(fft.irfft2(total / (np.abs(total) ** 0.5 + 1e-30), shape))
    best = np.array(np.unravel_index(fit.argmax(), shape))
    if not fit.max() > _SURE * fit.std() or (best == 0).any() or (best + 1 == shape).any():
        return np.zeros(2)
    near = fit[best[0] - 1 : best[0] + 2, best[1] - 1 : best[1] + 2].clip(0)
    within = np.array([near[:, 1], near[1]]) @ (-1, 0, 1) / (near[:, 1].sum(), near[1].sum())
    return (best + within - np.array(shape) // 2)[::-1]
