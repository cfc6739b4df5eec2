"""Spectra as a few components without units, and how rare NRX finds them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..detectors.features import Landmarks
from ..detectors.model import Model
from ..detectors.nystroem import NystroemRX
from ..detectors.scaling import Scaling, spread_out
from ..numerics.blas import product
from ..numerics.chunks import buffer_like, chunks
from ..numerics.mahalanobis import eigen, inverse_root
from ..numerics.moments import Moments
from ..numerics.pivots import Pivots
from ..runtime.monitor import Monitor
from ..runtime.parallel import cancellable, pipeline

# Where the logarithm bends, in medians. Small targets show best on nearly linear values, and larger
# ones when the shadows are stretched.
_FINE_KNEE, _COARSE_KNEE = 4.0, 0.2
# NRX at full resolution costs this many kernels a pixel. More landmarks found no more targets.
_FINE_LANDMARKS = 24
MAX_COMPONENTS = 10
LANDMARKS = 48
_PIVOTING_PIXELS = 1000
_RIDGE, _RIDGE_PIXELS = 1e-3, 10
# Differences of this many of a band's smallest steps count as noise, such as that of compression.
_NOISE_STEPS = 1.5
_QUANTILE_PIXELS = 10_000
_LARGEST, _SIGN_BIT = np.float32(1e30), np.int32(-(2**31))


class _Offsets(NamedTuple):
    """(x − dark) / span, as `sizes` and the bits of their `signs`, in buffers."""

    sizes: np.ndarray
    signs: np.ndarray

    def logs(self, knee: float) -> np.ndarray:
        logs = buffer_like("logs", self.sizes, np.float32)
        np.multiply(self.sizes, np.float32(1 / knee), out=logs)
        logs += 1
        # This copies the sign, several times faster than numpy's copysign.
        bits = np.log(logs, out=logs).view(np.int32)
        bits |= self.signs
        return logs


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

    def offsets(self, spectra: np.ndarray) -> _Offsets:
        scaling = Scaling(self.dark, 1 / self.span)
        with np.errstate(over="ignore"):
            scaled = scaling(spectra, buffer_like("scaled", spectra, np.float32))
        sizes = np.abs(scaled, out=buffer_like("sizes", spectra, np.float32))
        if spectra.dtype.kind == "f":
            np.minimum(sizes, _LARGEST, out=sizes)
        signs = scaled.view(np.int32)
        signs &= _SIGN_BIT
        return _Offsets(sizes, signs)


@dataclass(frozen=True, eq=False)
class Components:
    """The leading principal components of log(1 + (x − dark) / (knee × span)).

    The logarithm is mirrored below `dark`. A low knee stretches the shadows, and a high one is
    nearly linear. `noise` (c, c) is the covariance that rounding of the stored values stands for.
    """

    levels: BandLevels
    knee: float
    axes: np.ndarray
    mean: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, sample: np.ndarray, levels: BandLevels, knee: float) -> Components:
        logs = Moments.of_mapped(
            spread_out(sample, _QUANTILE_PIXELS),
            lambda rows: levels.offsets(rows).logs(knee).astype(np.float64),
            sample.shape[1],
        )
        step_at_median = _NOISE_STEPS * levels.step / ((1 + knee) * levels.span)
        # The trace of noise keeps a direction even if the sample happens to be constant.
        _, axes = eigen(logs.covariance + np.diag(1e-9 * step_at_median**2), 0.0)
        axes = np.asfortranarray(axes[:, ::-1][:, :MAX_COMPONENTS])
        # Builds of LAPACK choose different signs, which would change what a seed gives.
        axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
        noise = axes * step_at_median[:, None]
        mean = product(logs.mean[None], axes)
        return cls(
            levels, knee, axes.astype(np.float32), mean.astype(np.float32), product(noise.T, noise)
        )

    @property
    def count(self) -> int:
        return self.axes.shape[1]

    def whitening(self, covariance: np.ndarray) -> np.ndarray:
        """W (c, k), such that ‖d W‖² averages 1 over differences d with this covariance."""
        factor = inverse_root(covariance + self.noise, 1e-9)
        return (factor / np.sqrt(max(factor.shape[1], 1))).astype(np.float32)


def side_by_side(sets: Sequence[Components], spectra: np.ndarray) -> np.ndarray:
    """(n, bands) → (n, components of all `sets`), which share their levels. It is column-major."""
    edges = [0, *accumulate(own.count for own in sets)]
    values = np.empty((len(spectra), edges[-1]), np.float32, order="F")
    for rows in chunks(len(spectra), 2 * spectra.shape[1]):
        offsets = sets[0].levels.offsets(spectra[rows])
        for own, start, end in zip(sets, edges, edges[1:]):
            part = product(offsets.logs(own.knee), own.axes, out=values[rows, start:end])
            part -= own.mean
    return values


@dataclass(frozen=True, eq=False)
class View:
    """A background at one knee: its components, their `covariance`, and NRX learnt on them."""

    components: Components
    covariance: np.ndarray
    model: Model

    @classmethod
    def learn(
        cls,
        sample: np.ndarray,
        levels: BandLevels,
        knee: float,
        seed: int,
        landmarks: int = LANDMARKS,
    ) -> View:
        """Fewer `landmarks` are those of the usual number that say most about the sample."""
        components = Components.of(sample, levels, knee)
        points = side_by_side([components], sample).astype(np.float64)
        # With a small ridge, every one of a few pixels would be as rare as any other.
        ridge = max(_RIDGE, _RIDGE_PIXELS / len(sample))
        detector = NystroemRX(rank=LANDMARKS, regularization=ridge, seed=seed)
        # Without this noise, a value one step off a smooth background would be very rare.
        variances, axes = eigen(components.noise, 0.0)
        # The symmetric root is the same whichever eigenvectors LAPACK chose.
        root = product(axes * np.sqrt(variances), axes.T)
        draws = detector.random("noise").standard_normal(points.shape)
        noisy = (points + product(draws, root)).astype(np.float32)
        features = detector.feature_map(noisy)
        if landmarks < len(features.points):
            features = _thinned(features, spread_out(noisy, _PIVOTING_PIXELS), landmarks)
        model = detector.solve(features, features.moments(noisy))
        # Only the logarithm of a score is used, for which float32 is always enough.
        return cls(components, Moments.of(points).covariance, replace(model, single_precision=True))

    def rarity(self, image: np.ndarray, job_size: int) -> np.ndarray:
        """log(1 + NRX) of an image of components (c, rows, columns)."""
        rows = image.reshape(len(image), -1).T
        scores = self.model.score_rows(rows, job_size=job_size).astype(np.float32)
        return np.log(scores + 1).reshape(image.shape[1:])


def _thinned(features: Landmarks, pixels: np.ndarray, count: int) -> Landmarks:
    among = features.among_points(slice(None)).copy()
    chosen, _ = Pivots(among, features(pixels)[:, :-1]).first(count)
    return replace(features, points=features.points[chosen])


def learn_views(sample: np.ndarray, seed: int, monitor: Monitor) -> list[View]:
    """The fine view and the coarse one."""
    levels, views = cancellable(partial(BandLevels.of, sample), monitor.part(0, 0.3)), list[View]()
    learn = partial(View.learn, sample, levels, seed=seed)
    jobs = [
        (partial(learn, _FINE_KNEE, landmarks=_FINE_LANDMARKS), 0.5),
        (partial(learn, _COARSE_KNEE), 1.0),
    ]
    pipeline(jobs, lambda job: job(), views.append, monitor.part(0.3, 1))
    return views
