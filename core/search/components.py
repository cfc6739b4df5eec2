"""Each spectrum as a few components without units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..detectors.scaling import Scaling, spread_out
from ..numerics.blas import product
from ..numerics.chunks import buffer_like, chunks
from ..numerics.mahalanobis import eigen, inverse_root
from ..numerics.moments import Moments

# Where the logarithm bends, in medians. A lower knee stretches shadows until they lead the list.
_KNEE = 2.0
MAX_COMPONENTS = 10
# Differences of this many of a band's smallest steps count as noise, such as that of compression.
_NOISE_STEPS = 1.5
_QUANTILE_PIXELS = 10_000
_LARGEST, _SIGN_BIT = np.float32(1e30), np.int32(-(2**31))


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
        by_band = np.ascontiguousarray(np.vstack([values, *extremes]).T)
        # For short integers, the stable sort is a radix sort and many times quicker.
        ordered = np.sort(by_band, kind="stable" if by_band.itemsize <= 2 else None).astype(float)
        tail = len(values) // 1000
        dark, median, bright = ordered[:, [tail, len(values) // 2, -1 - tail]].T
        steps = np.diff(ordered)
        step = np.where(steps > 0, steps, np.inf).min(axis=1)
        step[np.isinf(step)] = 0
        span = np.max([median - dark, (bright - dark) / 100, step], axis=0)
        return cls(dark, np.where(span > 0, span, 1.0), step)

    def logs(self, spectra: np.ndarray) -> np.ndarray:
        """log(1 + (x − dark) / (knee × span)), mirrored below `dark`. The result is a buffer."""
        scaling = Scaling(self.dark, 1 / (_KNEE * self.span))
        with np.errstate(over="ignore"):
            scaled = scaling(spectra, buffer_like("scaled", spectra, np.float32))
        logs = np.abs(scaled, out=buffer_like("logs", spectra, np.float32))
        if spectra.dtype.kind == "f":
            np.minimum(logs, _LARGEST, out=logs)
        logs += 1
        # This copies the sign, several times faster than numpy's copysign.
        signs, bits = scaled.view(np.int32), np.log(logs, out=logs).view(np.int32)
        signs &= _SIGN_BIT
        bits |= signs
        return logs


@dataclass(frozen=True, eq=False)
class Components:
    """The leading principal components of the bands' logarithms.

    `covariance` (c, c) is the background's, and `noise` that of rounding the stored values.
    """

    levels: BandLevels
    axes: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, sample: np.ndarray) -> Components:
        levels = BandLevels.of(sample)
        logs = Moments.of_mapped(
            spread_out(sample, _QUANTILE_PIXELS),
            lambda rows: levels.logs(rows).astype(np.float64),
            sample.shape[1],
        )
        step_at_median = _NOISE_STEPS * levels.step / ((1 + _KNEE) * levels.span)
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
        )

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        """(n, bands) → (n, c), column-major."""
        values = np.empty((len(spectra), self.count), np.float32, order="F")
        for rows in chunks(len(spectra), 2 * spectra.shape[1]):
            part = product(self.levels.logs(spectra[rows]), self.axes, out=values[rows])
            part -= self.mean
        return values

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
