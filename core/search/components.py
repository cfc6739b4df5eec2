"""Each spectrum as a few components without units, and kernel RX on such numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np

from ..detectors.features import Scaling, median_distance, spread_out
from ..detectors.model import Model
from ..detectors.nystroem import NystroemRX
from ..formats.bands import Band
from ..numerics.blas import product
from ..numerics.chunks import buffer_like, chunks, group_weights, sorted_by_column
from ..numerics.moments import Moments, eigen, inverse_root, matrix_power
from ..numerics.rough import rough_log
from ..raster.values import Pixels
from ..runtime.monitor import RxError
from ..scene.decibels import amplitudes
from ..scene.survey import Survey
from ..spatial.patch import Patch

# Where the logarithm bends, in medians. A lower knee stretches shadows until they lead the list.
_KNEE = 2.0
MAX_COMPONENTS = 10
# Differences of this many of a band's smallest steps count as noise, such as that of compression.
_NOISE_STEPS = 1.5
# More bands are averaged in this many groups, which costs no accuracy on the labelled cubes.
_MOST_GROUPS = 24
_QUANTILE_PIXELS = 10_000
# Differences are multiplied by their covariance to this power. With −0.5 a faint tint would count
# as much as black on white, and with 0 only brightness would count.
WHITENING_POWER = -0.3
_NO_BANDS = np.zeros(0, bool)
_LARGEST, _SIGN_BIT = np.float32(1e8), np.int32(-(2**31))


@dataclass(frozen=True)
class BandLevels:
    """For each band: a `dark` value, the `span` from it to the median, and the smallest `step`."""

    dark: np.ndarray
    span: np.ndarray
    step: np.ndarray

    @classmethod
    def of(cls, sample: np.ndarray) -> BandLevels:
        values = spread_out(sample, _QUANTILE_PIXELS)
        extremes = [sample.min(axis=0), sample.max(axis=0)]
        ordered = sorted_by_column(np.vstack([values, *extremes])).astype(float)
        tail = len(values) // 1000
        dark, median, bright = ordered[:, [tail, len(values) // 2, -1 - tail]].T
        steps = np.diff(ordered)
        step = steps.min(axis=1, where=steps > 0, initial=np.inf)
        step[np.isinf(step)] = 0
        span = np.max([median - dark, (bright - dark) / 100, step], axis=0)
        return cls(dark, np.where(span > 0, span, 1.0), step)

    @cached_property
    def groups(self) -> np.ndarray:
        """The weights (bands, groups) that average neighbouring bands, if there are many."""
        return group_weights(len(self.dark), _MOST_GROUPS)

    def _scaled(self, spectra: np.ndarray) -> np.ndarray:
        """(x − dark) / (knee × span), as the mean of each of the `groups`."""
        gain, out = 1 / (_KNEE * self.span), buffer_like("scaled", spectra, np.float32)
        if len(gain) > _MOST_GROUPS and spectra.itemsize <= 2:
            # Short integers can neither overflow nor lose digits, so one product does it all.
            out[:], weights = spectra, self.groups * gain[:, None]
            means = product(out, weights.astype(np.float32))
            return np.subtract(means, (self.dark @ weights).astype(np.float32), out=means)
        with np.errstate(over="ignore"):
            scaled = Scaling(self.dark, gain)(spectra, out)
        if spectra.dtype.kind == "f" and max(scaled.max(), -scaled.min()) > _LARGEST:
            np.clip(scaled, -_LARGEST, _LARGEST, out=scaled)
        is_grouped = len(gain) > _MOST_GROUPS
        return product(scaled, self.groups.astype(np.float32)) if is_grouped else scaled

    def logs(self, spectra: np.ndarray) -> np.ndarray:
        """About log(1 + x) / 8 of the scaled values, mirrored below 0. The result is a buffer.

        It is an eighth root less 1, which takes half the time of a logarithm.
        """
        scaled = self._scaled(spectra)
        logs = np.abs(scaled, out=buffer_like("logs", scaled, np.float32))
        logs += 1
        for _ in range(3):
            np.sqrt(logs, out=logs)
        logs -= 1
        # This copies the sign, several times faster than numpy's copysign.
        signs, bits = scaled.view(np.int32), logs.view(np.int32)
        signs &= _SIGN_BIT
        bits |= signs
        return logs


@dataclass(frozen=True, eq=False)
class Components:
    """The leading principal components of the bands' logarithms.

    `covariance` (c, c) is the background's, and `noise` that of rounding the stored values. The
    `levels` of bands that are `in_decibels` are those of their amplitudes.
    """

    levels: BandLevels
    axes: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    noise: np.ndarray
    in_decibels: np.ndarray

    @classmethod
    def of(cls, sample: np.ndarray, in_decibels: np.ndarray = _NO_BANDS) -> Components:
        levels = BandLevels.of(sample := amplitudes(sample, in_decibels))
        logs = Moments.of_mapped(
            spread_out(sample, _QUANTILE_PIXELS),
            lambda rows: levels.logs(rows).astype(np.float64),
            levels.groups.shape[1],
        )
        step_at_median = _NOISE_STEPS * levels.step / (8 * (1 + _KNEE) * levels.span)
        step_at_median = np.sqrt(step_at_median**2 @ levels.groups**2)
        # The trace of noise keeps a direction even if the sample happens to be constant.
        _, axes = eigen(logs.covariance + np.diag(1e-9 * step_at_median**2), 0.0)
        axes = np.asfortranarray(axes[:, ::-1][:, :MAX_COMPONENTS])
        # Builds of LAPACK choose different signs, which would change what a seed gives.
        axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
        noise = axes * step_at_median[:, None]
        return cls(
            levels,
            axes.astype(np.float32),
            product(logs.mean[None], axes).astype(np.float32),
            product(axes.T, product(logs.covariance, axes)),
            product(noise.T, noise),
            in_decibels,
        )

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        """Turn spectra (n, bands) into components (n, c), in column-major order."""
        values = np.empty((len(spectra), self.count), np.float32, order="F")
        for rows in chunks(len(spectra), spectra.shape[1]):
            logs = self.levels.logs(amplitudes(spectra[rows], self.in_decibels))
            part = product(logs, self.axes, out=values[rows])
            part -= self.mean
        return values

    def for_date(self, survey: Survey, order: Sequence[int]) -> Components:
        """The same axes, for another image. `order` has each band's place in that."""
        other, axes = Components.of(survey.sample, survey.in_decibels), self.axes
        if list(order) != sorted(order):
            if len(order) > _MOST_GROUPS:
                raise RxError("BEFORE has its bands in another order. Give both dates the same.")
            axes = np.asfortranarray(axes[np.argsort(order)])
        turn = other.axes.T @ axes
        spreads = (turn.T @ other.covariance @ turn, turn.T @ other.noise @ turn)
        return Components(other.levels, axes, other.mean @ turn, *spreads, other.in_decibels)

    def of_stored(self, bands: Sequence[Band]) -> Components:
        """The same components, from values to which the bands' scale is not yet applied.

        Decibels are kept as amplitudes, with that scale.
        """
        if self.in_decibels.any():
            return replace(self, in_decibels=_NO_BANDS)
        scales, offsets = np.array([(band.scale, band.offset) for band in bands]).T
        dark, span, step = astuple(self.levels)
        levels = BandLevels((dark - offsets) / scales, span / scales, step / scales)
        return replace(self, levels=levels)

    def of_pixels(self, pixels: Pixels) -> Patch:
        return Patch(pixels.planes(self(pixels.spectra)), pixels.mask.astype(np.float32))

    def of_patch(self, bands: Patch) -> Patch:
        """Turn a patch of the bands into components. Pixels without data get 0."""
        values = self(bands.values.reshape(len(bands.values), -1).T).T
        values, weight = values.reshape(-1, *bands.weight.shape), bands.weight.astype(np.float32)
        return Patch(values if weight.min() == 1 else values * weight, weight)

    def relative_steps(self, inside: np.ndarray, around: np.ndarray) -> np.ndarray:
        """The share by which the eighth roots rise from `around` to `inside` (n, c), in the bands
        that differ most."""
        steps = (inside - around) @ self.axes.T
        roots = 1 + np.abs((around + self.mean) @ self.axes.T)
        return (steps**3 / roots).sum(axis=1) / (np.square(steps).sum(axis=1) + 1e-20)

    def roughness(self, ranges: np.ndarray) -> np.ndarray:
        """The log of the length of the components' `ranges` (c, ...), which it overwrites."""
        noise = np.diag(self.noise) + 1e-14
        weights = (np.diag(self.covariance) + noise) ** WHITENING_POWER
        return _log_length(ranges, weights, noise @ weights**2)

    def roughness_of_bands(self, ranges: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The same from the bands' `ranges`, at pixels that have these components."""
        gains = 1 / self.levels.span
        noise = np.square(_NOISE_STEPS * self.levels.step * gains).sum()
        roughness = _log_length(ranges, gains, noise)
        # Where it is bright, the same step of a band is a smaller one of its logarithm.
        mean_logs = np.einsum("c...,c->...", values, self.brightness / len(gains))
        mean_logs += (self.mean @ self.brightness).item() / len(gains)
        return roughness - 7 * np.abs(mean_logs)

    @property
    def count(self) -> int:
        return self.axes.shape[1]

    @property
    def brightness(self) -> np.ndarray:
        """The weights (c,) that give the sum of all bands' logarithms."""
        return self.axes.sum(axis=0)

    @property
    def whitening(self) -> np.ndarray:
        """W (c, k), such that ‖x W‖² averages 1 over the background."""
        factor = inverse_root(self.covariance + self.noise, 1e-9)
        return (factor / np.sqrt(max(factor.shape[1], 1))).astype(np.float32)


def _log_length(planes: np.ndarray, weights: np.ndarray, noise: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        planes *= weights.astype(planes.dtype)[:, None, None]
        squared = np.einsum("c...,c...->...", planes, planes).astype(np.float32, copy=False)
    squared += np.float32(noise + 1e-14)
    return rough_log(squared) * np.float32(0.5)


# Each pixel costs this many kernels.
_LANDMARKS = 32
_POINTS, _DISTANCE_POINTS = 5000, 250
_RIDGE, _RIDGE_POINTS = 1e-3, 10


@dataclass(frozen=True, eq=False)
class Rarity:
    """log(1 + NRX): how unlike the points that it learnt from a point is."""

    whitening: np.ndarray
    model: Model

    @classmethod
    def learn(cls, points: np.ndarray, noise: np.ndarray, seed: int) -> Rarity:
        """From `points` (n, c) around 0. `noise` (c, c) is the covariance of their rounding."""
        points = spread_out(points, _POINTS).astype(np.float64)
        # With a small ridge, every one of a few points would be as rare as any other.
        ridge = max(_RIDGE, _RIDGE_POINTS / len(points))
        whitening = matrix_power(product(points.T, points) / len(points) + noise, -0.5)
        # Without this noise, a value one step off a smooth background would be very rare.
        rng = np.random.default_rng(seed)
        noisy = points + product(rng.standard_normal(points.shape), matrix_power(noise, 0.5))
        whitened = product(noisy, whitening).astype(np.float32)
        some = spread_out(whitened, _DISTANCE_POINTS)
        sigma = median_distance(some, Scaling(np.zeros(len(noise))), rng) or 1.0
        detector = NystroemRX(rank=_LANDMARKS, sigma=sigma, regularization=ridge, seed=seed)
        features = detector.feature_map(whitened)
        model = detector.solve(features, features.moments(whitened))
        # Only the logarithm of a score is used, for which float32 is always enough.
        return cls(whitening.astype(np.float32), replace(model, single_precision=True))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The rarity (n,) of each of `points` (n, c)."""
        # The job counts as a large one, so that a point gets the same precision in any company.
        scores = self.model.score_rows(product(points, self.whitening), job_size=2**31)
        return np.log(scores.astype(np.float32) + 1)
