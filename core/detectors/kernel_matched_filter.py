"""A matched filter in NRX's feature space, with the examples among the landmarks.

With z = K̂^(−1/2) k as in NRX, μ and C the background's mean and covariance of z, t the examples'
mean of z − μ, and R the counter-examples' mean of (z − μ)(z − μ)ᵀ:

    w = (C + R / 100 + λI)⁻¹ t,    likeness = arsinh(max(wᵀ(z − μ), 0) / √(wᵀ (C + λI) w))

That is the logarithm of the filter's response in standard deviations of the background. R dulls it
to the counter-examples. A pixel that is more like those than the examples loses the difference.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..numerics.blas import product
from ..numerics.chunks import chunks
from ..numerics.moments import inverse_root
from .base import MIN_TOTAL_VARIANCE
from .features import Landmarks, Scaling, median_distance, middle

_BACKGROUND_LANDMARKS, _EXAMPLE_LANDMARKS = 48, 32
_RIDGE = 1e-3
# Weaker directions of the landmarks' span would magnify float32's rounding.
_CUT = 1e-6
# More would also blind the filter to targets, which the rejected objects often resemble.
_COUNTER_SHARE = 0.01


class Weighted(NamedTuple):
    """`points` (n, channels), with `weights` (n,) that add up to 1. There may be none."""

    points: np.ndarray
    weights: np.ndarray

    def some(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if len(self.points) <= count:
            return self.points
        return self.points[rng.choice(len(self.points), count, replace=False, p=self.weights)]


@dataclass(frozen=True, eq=False)
class KernelMatchedFilter:
    """Filters on the kernels k: for the examples, and for any counter-examples.

    Each column of `weights` (landmarks + 1, 1 or 2) ends with its offset.
    """

    features: Landmarks
    weights: np.ndarray

    @classmethod
    def learn(
        cls, sample: np.ndarray, liked: Weighted, disliked: Weighted, rng: np.random.Generator
    ) -> KernelMatchedFilter:
        """`sample` (n, channels) stands for the background."""
        centre = middle(sample)
        sigma = median_distance(np.vstack([sample, liked.points]), Scaling(centre), rng) or 1.0
        scaling = Scaling(centre, np.full(len(centre), 1 / sigma))
        landmarks = [sample[rng.permutation(len(sample))[:_BACKGROUND_LANDMARKS]]]
        landmarks += [examples.some(_EXAMPLE_LANDMARKS, rng) for examples in (liked, disliked)]
        features = Landmarks(scaling, sigma, "rbf", scaling.scaled(np.vstack(landmarks)))
        to_z = inverse_root(features.among_points(slice(None)), _CUT)
        moments = features.moments(sample)
        k_mean = moments.mean[:-1]
        covariance = product(to_z.T, product(moments.covariance[:-1, :-1], to_z))
        ridge = _RIDGE * max(np.trace(covariance), MIN_TOTAL_VARIANCE)
        ridged = covariance + ridge * np.eye(len(covariance))

        def centred(examples: Weighted) -> np.ndarray:
            if not len(examples.points):
                return np.zeros((0, len(covariance)))
            return product(features(examples.points)[:, :-1] - k_mean, to_z)

        def filter_for(examples: Weighted, others: Weighted) -> np.ndarray:
            blind = centred(others) * np.sqrt(_COUNTER_SHARE * others.weights)[:, None]
            target = examples.weights @ centred(examples)
            w = scipy.linalg.solve(ridged + blind.T @ blind, target, assume_a="sym")
            on_k = to_z @ w / np.sqrt(max(w @ ridged @ w, np.finfo(float).tiny))
            return np.append(on_k, -on_k @ k_mean)

        pairs = [(liked, disliked), (disliked, liked)][: 1 + bool(len(disliked.points))]
        return cls(features, np.column_stack([filter_for(*pair) for pair in pairs]))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The likeness (n,) of `points` (n, channels)."""
        weights = self.weights.astype(np.float32)
        responses = np.empty((len(points), weights.shape[1]), np.float32)
        with np.errstate(under="ignore"):
            for rows in chunks(len(points), self.features.width):
                responses[rows] = product(self.features(points[rows], np.float32), weights)
        likeness = np.arcsinh(np.maximum(responses, 0))
        return 2 * likeness[:, 0] - likeness.max(axis=1)
