"""The earlier date laid on the later one, and what is left once it is taken away."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...numerics.blas import mixed
from ...numerics.moments import matrix_power
from ...spatial.patch import Patch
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
        old_gaps, new_gaps = (
            date.weight == 0 if date.weight.min() == 0 else None for date in (earlier, later)
        )
        values = np.empty_like(new)
        # One plane at a time fits the cache.
        for before, after, plane in zip(old, new, values):
            np.subtract(_beyond(after, before, old_gaps), _beyond(before, after, new_gaps), plane)
        if weight.min() == 0:
            np.copyto(values, 0, where=weight == 0)
        return Patch(values, weight).cropped(1)


def _beyond(values: np.ndarray, other: np.ndarray, gaps: np.ndarray | None) -> np.ndarray:
    """How far each value is outside the range of the `other`'s 3 × 3 pixels, but for its `gaps`."""
    # All rows are taken as one line, which is quicker.
    width, beyond = other.shape[-1], np.zeros_like(values)
    inner = slice(width + 1, -width - 1)
    nearest = middle = values.ravel()[inner]
    for extreme, bound, neutral in (
        (np.minimum, np.maximum, 1e30),
        (np.maximum, np.minimum, -1e30),
    ):
        line = (other if gaps is None else np.where(gaps, np.float32(neutral), other)).ravel()
        down = extreme(extreme(line[: -2 * width], line[width:-width]), line[2 * width :])
        nearest = bound(nearest, extreme(extreme(down[:-2], down[1:-1]), down[2:]))
    np.subtract(middle, nearest, out=beyond.ravel()[inner])
    return beyond


# Places are exact at every so many pixels, and interpolated between.
_LATTICE = 128
# A little more, or rounding would decide for a place that lies between two pixels.
_HALF = 0.5001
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
        lines = [np.arange(window[2 + axis]) + window[axis] + self.shift[axis] for axis in (0, 1)]
        (left, across), (top, down) = map(self._shares, lines, (0, 1))
        knots = self._offsets[:, top : top + down.shape[1], left : left + across.shape[1]]
        # Interpolating is a product of three matrices.
        columns, rows = down @ knots @ across.T
        columns += lines[0] + _HALF
        rows += lines[1][:, None] + _HALF
        limits = self.level.window.grow(1)
        columns = np.clip(columns - limits.left, 0, limits.width, out=columns).astype(np.intp)
        rows = np.clip(rows - limits.top, 0, limits.height, out=rows).astype(np.intp)
        left, top = int(columns.min()), int(rows.min())
        part = Window(left, top, int(columns.max()) + 1 - left, int(rows.max()) + 1 - top)
        patch, at = (
            self.level.stored(part.placed_in(limits)),
            (rows - top) * part.width + (columns - left),
        )
        values = patch.values.reshape(len(patch.values), -1).take(at, axis=1, mode="wrap")
        return self.level.converted(Patch(values, patch.weight.take(at, mode="wrap")))

    def places_of(self, pixels: np.ndarray) -> np.ndarray:
        """Columns and rows (n, 2) in its own level."""
        pixels = pixels + self.shift
        (left, across), (top, down) = self._cells(pixels[:, 0], 0), self._cells(pixels[:, 1], 1)
        upper, lower = (
            self._offsets[:, row, left] * (1 - across) + self._offsets[:, row, left + 1] * across
            for row in (top, top + 1)
        )
        return np.floor(pixels + (upper * (1 - down) + lower * down).T + _HALF).astype(np.int64)

    def _shares(self, along: np.ndarray, axis: int) -> tuple[int, np.ndarray]:
        """The first knot that any of them needs, and the share (n, knots) of each from there on."""
        cells, fractions = self._cells(along, axis)
        shares, each = np.zeros((len(along), cells[-1] + 2 - cells[0])), np.arange(len(along))
        shares[each, cells - cells[0]], shares[each, cells + 1 - cells[0]] = (
            1 - fractions,
            fractions,
        )
        return int(cells[0]), shares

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
