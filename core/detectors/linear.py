"""Linear RX (Reed and Yu, 1990), and the uniform target detector that goes with it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.chunks import FEW_BANDS, squared_norms
from ..numerics.moments import Mahalanobis, Moments, eigen
from ..runtime.monitor import RxError, one_of
from .base import DEFAULT_SEED, Detector
from .features import FeatureMap, Scaling, Spectra, middle
from .model import Model

STATISTICS = ("rxd", "utd", "rxd-utd")
# Eigenvalues of the correlation matrix below this share of the largest are float64 rounding.
_ROUNDING_CUT = 1e-14
# An eigenvalue above this is always real variation, never the rounding of stored values.
_MAX_STORAGE_NOISE = 1e-7


class LinearRX(Detector):
    """RXD = (x − μ)ᵀ Σ⁺ (x − μ). UTD = (1 − μ)ᵀ Σ⁺ (x − μ), with 1 a spectrum of ones.

    RXD is equation 1 of Padrón Hidalgo et al., who centre the pixels first.
    `statistic` is "rxd", "utd" or "rxd-utd". `sample_size` 0 learns from all pixels.
    """

    method = "rx"
    probe_tolerance = 3e-5

    def __init__(
        self, *, statistic: str = "rxd", sample_size: int = 0, seed: int = DEFAULT_SEED
    ) -> None:
        super().__init__(sample_size=sample_size, seed=seed)
        self.statistic = one_of("STATISTIC", statistic, STATISTICS)

    def feature_map(self, sample: np.ndarray) -> Spectra:
        return Spectra(Scaling(middle(sample)), None)

    def solve(self, features: FeatureMap, moments: Moments) -> Model:
        centre = features.scaling.centre
        factor = _whitening(moments.covariance, centre)
        provenance = self.provenance(moments.count, factor.shape[1])
        # Local RX relies on whitened pixels having no redundant dimension.
        distance = Mahalanobis.from_factor(moments.mean, factor, pad=False)
        kind = Model if self.statistic == "rxd" else UniformTargetModel
        return kind(provenance, features, distance, False)

    def finish(self, features: FeatureMap, moments: Moments, sample: np.ndarray) -> Model:
        if self.statistic != "rxd" or features.bands < FEW_BANDS:
            # These scores can be close to 0, where float32's relative error is unbounded.
            return self.solve(features, moments)
        return super().finish(features, moments, sample)


@dataclass(frozen=True, eq=False)
class UniformTargetModel(Model):
    lowest_score = -np.inf

    def score_features(self, features: np.ndarray) -> np.ndarray:
        ones = self.distance.whiten(1 - self.features.scaling.centre[None]).copy()
        whitened = self.distance.whiten(features)
        utd = np.einsum("ij,j->i", whitened, ones[0])
        if self.provenance.settings["statistic"] == "utd":
            return utd
        return squared_norms(whitened) - utd


def _whitening(covariance: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """F (bands, rank) with F Fᵀ = Σ⁺, found on the correlation matrix so units play no part."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    if not spread.any():
        raise RxError("The pixels learnt from are all the same. Raise SAMPLE_SIZE, or set it to 0.")
    inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    values, vectors = eigen(covariance * np.outer(inverse, inverse), _ROUNDING_CUT)
    if np.array_equal(centre, centre.astype(np.float32)):
        # A band computed from others and stored as float32 differs from their sum by rounding,
        # which must not count as one more dimension.
        step = np.finfo(np.float32).eps * np.hypot(centre, spread) * inverse
        noise = np.einsum("ij,i->j", vectors**2, step**2)
        real = values > np.minimum(noise, _MAX_STORAGE_NOISE)
        values, vectors = values[real], vectors[:, real]
    return inverse[:, None] * vectors / np.sqrt(values)
