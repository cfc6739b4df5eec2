"""NRX, which is also LRX: kernel RX through r landmarks and the statistics of many pixels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from ..numerics.blas import product
from ..numerics.moments import Mahalanobis, Moments, eigen, inverse_root
from ..runtime.monitor import whole_number
from .base import DEFAULT_SAMPLE_SIZE, DEFAULT_SEED, KernelDetector
from .features import FeatureMap, Landmarks
from .model import Model


class NystroemRX(KernelDetector):
    """NRX. With k the kernel between x and r random landmarks, and K̂ that among the landmarks:

    regularised  (z − μ)ᵀ (C + λI)⁻¹ (z − μ) + ρ / λ,  z = K̂^(−1/2) k,  ρ = k(x, x) − ‖z‖²
    published    (k − k̄)ᵀ (R Rᵀ / (n − 1))⁺ (k − k̄),  R (r, n) the centred k of the background

    The published formula is the paper's equation 10, and its equation 12 where the inverse exists.
    `rank` is r. `sigma` 0 is automatic. `sample_size` 0 learns from all pixels.
    """

    method = "nrx"
    rank_limits = (1, 5000)
    published_width = 16.0

    def __init__(
        self,
        *,
        rank: int = 200,
        kernel: str = "rbf",
        sigma: float = 0.0,
        formula: str = "regularised",
        regularization: float = 1e-3,
        standardize: bool = False,
        sample_size: int = DEFAULT_SAMPLE_SIZE,
        seed: int = DEFAULT_SEED,
    ) -> None:
        super().__init__(kernel, sigma, formula, regularization, standardize, sample_size, seed)
        self.rank = whole_number("RANK", rank, *self.rank_limits)

    def feature_map(self, sample: np.ndarray) -> Landmarks:
        scaling, sigma = self.scaling(sample)
        chosen = self.random("landmarks").permutation(len(sample))[: self.rank]
        return Landmarks(scaling, sigma, self.kernel, scaling.scaled(sample[chosen]))

    def solve(self, features: FeatureMap, moments: Moments) -> Model:
        n, provenance = moments.count, self.provenance(moments.count, features.width - 1)
        k_mean, k_covariance = moments.mean[:-1], moments.covariance[:-1, :-1]
        if self.published:
            distance = Mahalanobis.with_pseudo_inverse(k_mean, k_covariance)
            return PublishedNystroemModel(provenance, features, distance, False)

        # Directions of the landmarks' span that are far weaker than the ridge count as outside it.
        # That leaves the score as it is, and keeps K̂^(−1/2) from magnifying rounding errors.
        cut = float(np.clip(1e-5 * self.regularization, 1e-12, 1e-8))
        to_z = inverse_root(cast(Landmarks, features).among_points(slice(None)), cut)
        z_mean = product(k_mean[None], to_z)
        variances, axes = eigen(product(to_z.T, product(k_covariance, to_z)), 0.0)
        mean_length = float(np.square(z_mean).sum())
        mean_residual = moments.mean[-1] - mean_length - variances.sum() * (n - 1) / n
        ridge = self.ridge(variances.sum() + max(mean_residual, 0.0))

        explained = product(to_z, axes) * np.sqrt(variances / (variances + ridge))
        mean_weights = product(to_z, z_mean.T)[:, 0]
        distance = Mahalanobis.from_factor(k_mean, explained)
        return NystroemModel(
            provenance, features, distance, False, ridge, mean_weights, mean_length
        )


@dataclass(frozen=True, eq=False)
class NystroemModel(Model):
    """The regularised score, rearranged to need one triangular product instead of two full ones.

    Since (C + λI)⁻¹ = [I − C (C + λI)⁻¹] / λ, it is

        [ k(x, x) − 2 μᵀz + ‖μ‖²  −  (z − μ)ᵀ C (C + λI)⁻¹ (z − μ) ] / λ:

    the squared distance from the mean in feature space, less the part the background explains.
    μᵀz is `mean_weights`ᵀ k, and ‖μ‖² is `mean_length`.
    """

    ridge: float
    mean_weights: np.ndarray
    mean_length: float

    def score_features(self, features: np.ndarray) -> np.ndarray:
        k, k_self = features[:, :-1], features[:, -1]
        along_mean = np.einsum("ij,j->i", k, self.mean_weights.astype(k.dtype))
        from_mean = k_self - 2 * along_mean + self.mean_length
        return (from_mean - self.distance(k)) / self.ridge


@dataclass(frozen=True, eq=False)
class PublishedNystroemModel(Model):
    def score_features(self, features: np.ndarray) -> np.ndarray:
        return self.distance(features[:, :-1])
