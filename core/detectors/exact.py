"""KRX and SRX: exact kernel RX on all pixels (Kwon and Nasrabadi, 2005), or on a few of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from ..numerics.chunks import chunks
from ..numerics.moments import PSEUDO_INVERSE_CUT, Mahalanobis, Moments, eigen
from ..runtime.monitor import RxError, whole_number
from .base import DEFAULT_SAMPLE_SIZE, DEFAULT_SEED, KernelDetector
from .features import FeatureMap, Landmarks
from .model import Model

MAX_KRX_PIXELS = 15_000
# The share of most remote pixels that regularised SRX does not draw from.
_REMOTE_SHARE = 0.01


class KernelRX(KernelDetector):
    """KRX. With K̃ the centred kernel matrix of all n pixels, and k̃ that of x against them:

    regularised  [k̃(x, x) − k̃ᵀ (K̃ + (n − 1) λ I)⁻¹ k̃] / λ
    published    (n − 1) k̃ᵀ (K̃ K̃)⁺ k̃

    The published formula is the paper's equation 3, times n − 1.
    `sigma` 0 is automatic. More than 15,000 pixels are refused.
    """

    method = "krx"
    pixel_limit: ClassVar[int | None] = MAX_KRX_PIXELS
    published_width = 16.0

    def __init__(
        self,
        *,
        kernel: str = "rbf",
        sigma: float = 0.0,
        formula: str = "regularised",
        regularization: float = 1e-3,
        standardize: bool = False,
        seed: int = DEFAULT_SEED,
    ) -> None:
        super().__init__(kernel, sigma, formula, regularization, standardize, 0, seed)

    def feature_map(self, sample: np.ndarray) -> Landmarks:
        if len(sample) > MAX_KRX_PIXELS:
            raise too_many_pixels(len(sample))
        scaling, sigma = self.scaling(sample)
        return Landmarks(scaling, sigma, self.kernel, scaling.scaled(sample))

    def measure(self, features: FeatureMap, pixels: np.ndarray) -> Moments:
        """KRX needs no moments, since its landmarks are the whole background."""
        return Moments.empty(0)

    def solve(self, features: FeatureMap, moments: Moments) -> Model:
        n = features.width - 1
        matrix = np.empty((n, n))
        for rows in chunks(n, n):
            matrix[rows] = cast(Landmarks, features).among_points(rows)
        row_means = matrix.mean(axis=1)
        grand_mean = float(row_means.mean())
        k_mean = row_means - grand_mean
        matrix -= row_means[:, None]
        matrix -= k_mean

        if self.published:
            ridge = 0.0
            values, vectors = eigen(matrix, np.sqrt(PSEUDO_INVERSE_CUT))
            vectors *= np.sqrt(n - 1) / values
            distance = Mahalanobis.from_factor(k_mean, vectors)
        else:
            ridge = self.ridge(float(np.trace(matrix)) / (n - 1))
            distance = Mahalanobis.with_ridge(k_mean, matrix, (n - 1) * ridge)
        return KernelModel(self.provenance(n, n), features, distance, False, ridge, grand_mean)

    def finish(self, features: FeatureMap, moments: Moments, sample: np.ndarray) -> Model:
        if features.width > SubsampledRX.rank_limits[1] + 1:
            # A float32 copy of so large a factor would cost more memory than its speed is worth.
            return self.solve(features, moments)
        return super().finish(features, moments, sample)


class SubsampledRX(KernelRX):
    """SRX: KRX learnt from `rank` random pixels, as in the paper's equation 4."""

    method = "srx"
    rank_limits = (2, 5000)
    pixel_limit = None

    def __init__(
        self,
        *,
        rank: int = 500,
        kernel: str = "rbf",
        sigma: float = 0.0,
        formula: str = "regularised",
        regularization: float = 1e-3,
        standardize: bool = False,
        seed: int = DEFAULT_SEED,
    ) -> None:
        super().__init__(
            kernel=kernel,
            sigma=sigma,
            formula=formula,
            regularization=regularization,
            standardize=standardize,
            seed=seed,
        )
        self.rank = whole_number("RANK", rank, *self.rank_limits)
        self.sample_size = DEFAULT_SAMPLE_SIZE

    def feature_map(self, sample: np.ndarray) -> Landmarks:
        scaling, sigma = self.scaling(sample)
        order = self.random("landmarks").permutation(len(sample))
        if not self.published:
            # Among so few pixels, an anomaly that is drawn explains itself and scores as normal.
            remoteness = scaling.remoteness(sample)[order]
            remote = remoteness > np.quantile(remoteness, 1 - _REMOTE_SHARE)
            order = np.concatenate([order[~remote], order[remote]])
        return Landmarks(scaling, sigma, self.kernel, scaling.scaled(sample[order[: self.rank]]))


@dataclass(frozen=True, eq=False)
class KernelModel(Model):
    """`grand_mean` is the mean of the kernel matrix. `ridge` 0 means the published formula."""

    ridge: float
    grand_mean: float

    def score_features(self, features: np.ndarray) -> np.ndarray:
        k, k_self = features[:, :-1], features[:, -1]
        row_mean = k.mean(axis=1, dtype=np.float64)
        k -= row_mean.astype(k.dtype)[:, None]
        quadratic = self.distance(k)
        if not self.ridge:
            return quadratic
        centred_self = k_self - 2 * row_mean + self.grand_mean
        return (centred_self - quadratic) / self.ridge


def too_many_pixels(count: int) -> RxError:
    return RxError(
        f"Exact KRX learns from at most {MAX_KRX_PIXELS:,} pixels. With up to {count:,} here, "
        f"its kernel matrix would need {8 * count**2 / 1e9:,.1f} GB of memory. Use NRX or SRX, "
        "which approximate it at any size, or choose fewer pixels with EXTENT or BACKGROUND."
    )
