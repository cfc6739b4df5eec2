"""The feature maps, which are all that tells RX, RRX, ORX and NRX apart, and their scaling."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from ..numerics.blas import product
from ..numerics.chunks import buffer, buffer_like, chunks, squared_norms
from ..numerics.moments import Moments

# Pixels whose pairwise distances give the automatic σ.
DISTANCE_PIXELS = 1000


@dataclass(frozen=True, eq=False)
class Scaling:
    """x → (x − centre) × gain, all (bands,).

    With `angle_weights`, x is first weighted and brought to unit length.
    """

    centre: np.ndarray
    gain: np.ndarray | None = None
    angle_weights: np.ndarray | None = None

    def __call__(self, pixels: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Any columns of `out` beyond the bands become 0."""
        if self.angle_weights is not None:
            pixels = unit_length(pixels * self.angle_weights)
        bands = len(self.centre)
        out[:, bands:] = 0
        # numpy is twice as fast on all of `out` as on some columns of it.
        centre, gain = np.zeros((2, out.shape[1]), out.dtype)
        centre[:bands] = self.centre
        if np.can_cast(pixels.dtype, out.dtype) and (centre[:bands] == self.centre).all():
            out[:, :bands] = pixels
            out -= centre
        else:
            # Rounding first would lose a small spread around a large value.
            np.subtract(pixels, self.centre, out=out[:, :bands], casting="same_kind")
        if self.gain is not None:
            gain[:bands] = self.gain
            out *= gain
        return out

    def of_bands(self, bands: slice) -> Scaling:
        gain, weights = (None if v is None else v[bands] for v in (self.gain, self.angle_weights))
        return Scaling(self.centre[bands], gain, weights)

    def scaled(self, pixels: np.ndarray) -> np.ndarray:
        return self(pixels, np.empty(pixels.shape))

    def remoteness(self, pixels: np.ndarray) -> np.ndarray:
        """Each pixel's squared distance from the centre, once scaled."""
        parts = [squared_norms(self.scaled(pixels[rows])) for rows in chunks(*pixels.shape)]
        return np.concatenate(parts)


def unit_length(pixels: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(squared_norms(pixels))
    return pixels / np.where(lengths > 0, lengths, 1.0)[:, None]


def spread_out(pixels: np.ndarray, count: int) -> np.ndarray:
    """At most `count` rows, evenly spaced."""
    return pixels[:: -(-len(pixels) // count)]


def middle(pixels: np.ndarray) -> np.ndarray:
    """A median of each band that is one of its values, so that subtracting it is exact."""
    ordered = np.sort(spread_out(pixels, DISTANCE_PIXELS), axis=0)
    return ordered[len(ordered) // 2].astype(np.float64)


def median_distance(pixels: np.ndarray, scaling: Scaling, rng: np.random.Generator) -> float:
    """The median distance between pixels that differ; 0 if none do."""
    drawn = pixels[rng.permutation(len(pixels))[:DISTANCE_PIXELS]]
    if (drawn == drawn[0]).all():
        others = pixels[(pixels != drawn[0]).any(axis=1)]
        drawn = np.concatenate([drawn[:1], others[:DISTANCE_PIXELS]])
    distances = pdist(scaling.scaled(drawn))
    # Equal directions differ by rounding once brought to unit length.
    distances = distances[distances > (0 if scaling.angle_weights is None else 1e-12)]
    return float(np.median(distances)) if len(distances) else 0.0


KERNELS = ("rbf", "laplacian", "angle", "polynomial")
# float32 rounds angles larger than this too coarsely for their sine to be accurate.
_MAX_SINGLE_PHASE = 1000
# A lower one adds nothing to a score, but its subnormal results are several times slower.
_LOWEST_SINGLE_EXPONENT = np.float32(-40)


@dataclass(frozen=True, eq=False)
class FeatureMap(ABC):
    """Pixels (n, bands) → features (n, width). `sigma` is the kernel width, if there is one."""

    scaling: Scaling
    sigma: float | None

    @property
    def bands(self) -> int:
        return len(self.scaling.centre)

    @property
    @abstractmethod
    def width(self) -> int: ...

    @abstractmethod
    def __call__(self, pixels: np.ndarray, dtype: Any = np.float64) -> np.ndarray:
        """The features, in a buffer that the next call on this thread overwrites."""

    def moments(self, pixels: np.ndarray) -> Moments:
        return Moments.of_mapped(pixels, self, self.width)


@dataclass(frozen=True, eq=False)
class Spectra(FeatureMap):
    """z(x) = x."""

    @property
    def width(self) -> int:
        return self.bands

    def __call__(self, pixels: np.ndarray, dtype: Any = np.float64) -> np.ndarray:
        return self.scaling(pixels, buffer_like("scaled", pixels, dtype))


@dataclass(frozen=True, eq=False)
class Fourier(FeatureMap):
    """z(x) = [cos Wx, sin Wx], with Wᵀ in `frequencies` (bands, D).

    zᵀz′ / D approximates the RBF kernel. The factor 1 / √D cancels in the score, so it is left out.
    """

    frequencies: np.ndarray

    @property
    def width(self) -> int:
        return 2 * self.frequencies.shape[1]

    def __call__(self, pixels: np.ndarray, dtype: Any = np.float64) -> np.ndarray:
        x = self.scaling(pixels, buffer_like("scaled", pixels, dtype))
        features = buffer("features", len(x), self.width, dtype)
        cosines, sines = features[:, : self.width // 2], features[:, self.width // 2 :]
        # The phases have their own buffer, since numpy is ten times slower if its input and
        # output lie in one.
        phases = buffer("phases", len(x), self.width // 2, dtype)
        product(x, self.frequencies.astype(dtype, copy=False), out=phases)
        reach = np.abs(self.frequencies).sum(axis=0).max()
        if dtype == np.float32 and max(x.max(), -x.min()) * reach > _MAX_SINGLE_PHASE:
            phases[np.abs(phases) > _MAX_SINGLE_PHASE] = np.nan  # To be redone in float64.
        np.cos(phases, out=cosines)
        np.sin(phases, out=sines)
        return features


@dataclass(frozen=True, eq=False)
class Landmarks(FeatureMap):
    """z(x) = [k(x, l₁), …, k(x, lᵣ), k(x, x)], for the scaled landmarks in `points` (r, bands).

    RBF and angle: exp(−‖x − l‖² / 2). Laplacian: exp(−‖x − l‖). Polynomial: (1 + xᵀl)².
    """

    kernel: str
    points: np.ndarray

    @property
    def width(self) -> int:
        return len(self.points) + 1

    @cached_property
    def _weights(self) -> np.ndarray:
        """[x, ‖x‖², 1] times this is 1 + xᵀl for the polynomial, else −‖x − l‖² / 2."""
        ones = np.ones(len(self.points))
        if self.kernel == "polynomial":
            return np.vstack([self.points.T, 0 * ones, ones])
        return np.vstack([self.points.T, -ones / 2, -squared_norms(self.points) / 2])

    def __call__(self, pixels: np.ndarray, dtype: Any = np.float64) -> np.ndarray:
        return self._features(self.extended(pixels, dtype))

    def extended(self, pixels: np.ndarray, dtype: Any) -> np.ndarray:
        """[x, ‖x‖², 1] of the scaled pixels, in a buffer."""
        extended = buffer_like("scaled", pixels, dtype, extra_columns=2)
        return _with_lengths(self.scaling(pixels, extended))

    def among_points(self, rows: slice | np.ndarray) -> np.ndarray:
        """Some rows of the landmarks' own kernel matrix, in a buffer."""
        return self._features(_with_lengths(np.pad(self.points[rows], ((0, 0), (0, 2)))))[:, :-1]

    def _features(self, extended: np.ndarray) -> np.ndarray:
        features = buffer("features", len(extended), self.width, extended.dtype)
        self.write_kernel(extended, features[:, :-1])
        features[:, -1] = (1 + extended[:, -2]) ** 2 if self.kernel == "polynomial" else 1
        return features

    def write_kernel(self, extended: np.ndarray, out: np.ndarray) -> None:
        k = product(extended, self._weights.astype(extended.dtype, copy=False), out)
        if self.kernel == "polynomial":
            np.square(k, out=k)
            return
        if self.kernel == "laplacian":
            np.negative(np.sqrt(2 * np.abs(k)), out=k)
        elif k.dtype == np.float64:
            # Rounding can leave the exponent above 0 beside a very distant landmark. Scores that
            # this spoils in float32 are redone in float64, so float32 is spared the pass.
            np.minimum(k, 0, out=k)
        if k.dtype == np.float32 and self._may_underflow(extended[:, -2]):
            np.maximum(k, _LOWEST_SINGLE_EXPONENT, out=k)
        np.exp(k, out=k)

    def _may_underflow(self, lengths: np.ndarray) -> bool:
        farthest = np.sqrt(lengths.max(initial=0)) + self._reach
        return bool(farthest**2 / 2 > -_LOWEST_SINGLE_EXPONENT)

    @cached_property
    def _reach(self) -> float:
        return float(np.sqrt(squared_norms(self.points).max()))


def _with_lengths(extended: np.ndarray) -> np.ndarray:
    extended[:, -2], extended[:, -1] = squared_norms(extended[:, :-2]), 1
    return extended
