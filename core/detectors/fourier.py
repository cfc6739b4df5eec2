"""RRX and ORX: linear RX on random Fourier features of the RBF kernel."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..numerics.moments import Mahalanobis, Moments
from ..runtime.monitor import whole_number
from .base import DEFAULT_SAMPLE_SIZE, DEFAULT_SEED, KernelDetector
from .features import FeatureMap, Fourier
from .model import Model


class RandomFourierRX(KernelDetector):
    """RRX. With z(x) = [cos Wx, sin Wx] / √D and W (D, bands) drawn from N(0, 1/σ²):

    regularised  (z − μ)ᵀ (C + λI)⁻¹ (z − μ)
    published    (z − μ)ᵀ C⁺ (z − μ)

    The published formula is the paper's equation 5, on centred features.
    `rank` is D. `sigma` 0 is automatic. `sample_size` 0 learns from all pixels.
    """

    method = "rrx"
    rank_limits = (1, 2500)

    def __init__(
        self,
        *,
        rank: int = 100,
        sigma: float = 0.0,
        formula: str = "regularised",
        regularization: float = 1e-4,
        standardize: bool = False,
        sample_size: int = DEFAULT_SAMPLE_SIZE,
        seed: int = DEFAULT_SEED,
    ) -> None:
        super().__init__("rbf", sigma, formula, regularization, standardize, sample_size, seed)
        self.rank = whole_number("RANK", rank, *self.rank_limits)

    def frequencies(self, bands: int) -> np.ndarray:
        """W (D, bands) for σ = 1."""
        return self.random("frequencies").standard_normal((self.rank, bands))

    def feature_map(self, sample: np.ndarray) -> Fourier:
        return Fourier(*self.scaling(sample), self.frequencies(sample.shape[1]).T)

    def solve(self, features: FeatureMap, moments: Moments) -> Model:
        covariance = moments.covariance
        if self.published:
            distance = Mahalanobis.with_pseudo_inverse(moments.mean, covariance)
        else:
            ridge = self.ridge(float(np.trace(covariance)))
            distance = Mahalanobis.with_ridge(moments.mean, covariance, ridge)
        return Model(self.provenance(moments.count, self.rank), features, distance, False)


class OrthogonalRX(RandomFourierRX):
    """ORX: RRX with W = S Q / σ, for a uniformly random orthogonal Q and χ(bands) lengths in S.

    This is the paper's equation 6. A `rank` above the number of bands stacks independent
    blocks.
    """

    method = "orx"

    def frequencies(self, bands: int) -> np.ndarray:
        rng = self.random("frequencies")
        blocks = []
        for _ in range(-(-self.rank // bands)):
            q, r = scipy.linalg.qr(rng.standard_normal((bands, bands)))
            q *= np.sign(np.diag(r))  # Without this, QR's sign convention biases Q.
            blocks.append(np.sqrt(rng.chisquare(bands, (bands, 1))) * q)
        return np.vstack(blocks)[: self.rank]
