"""What all global detectors share: their settings, and the steps from pixels to a model."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ..numerics.moments import Moments
from ..runtime.monitor import RxError, one_of, whole_number
from .features import (
    DISTANCE_PIXELS,
    KERNELS,
    FeatureMap,
    Scaling,
    median_distance,
    middle,
    spread_out,
    unit_length,
)
from .model import Model, Provenance, as_rows

FORMULAS = ("regularised", "published")
DEFAULT_SEED = 0
DEFAULT_SAMPLE_SIZE = 30_000
# Keeps the ridge above 0 when the pixels learnt from are all alike.
MIN_TOTAL_VARIANCE = 1e-9


class Detector(ABC):
    """Settings only. `fit` returns a model and leaves the detector as it was."""

    method: ClassVar[str]
    # Scoring uses float32 if its relative error on a few test pixels is below this. It is a third
    # or less of the bound that we promise, since a whole image holds worse pixels than those.
    probe_tolerance: ClassVar[float] = 1.5e-3
    # The most pixels that the detector can learn from, where it has to hold them all.
    pixel_limit: ClassVar[int | None] = None
    # The lowest and highest rank, for detectors that have one.
    rank_limits: ClassVar[tuple[int, int]]

    def __init__(self, *, sample_size: int, seed: int) -> None:
        self.sample_size = whole_number("SAMPLE_SIZE", sample_size, 0)
        self.seed = whole_number("SEED", seed, 0)
        if self.sample_size == 1:
            raise RxError("SAMPLE_SIZE must be 2 or more, or 0 to learn from all pixels.")

    def fit(self, pixels: Any) -> Model:
        """Learn the background of `pixels` (..., bands), leaving out masked and non-finite ones."""
        rows, valid = as_rows(pixels)
        chosen = np.flatnonzero(valid)
        if 0 < self.sample_size < len(chosen):
            chosen = np.sort(self.random("sample").choice(chosen, self.sample_size, replace=False))
        sample = rows if len(chosen) == len(rows) else rows[chosen]
        if len(sample) < 2 or np.array_equal(sample.min(axis=0), sample.max(axis=0)):
            raise RxError("A background needs at least two valid pixels that differ.")
        features = self.feature_map(sample)
        return self.finish(features, self.measure(features, sample), sample)

    @abstractmethod
    def feature_map(self, sample: np.ndarray) -> FeatureMap:
        """Choose the features, from a sample (n, bands) of the background."""

    def measure(self, features: FeatureMap, pixels: np.ndarray) -> Moments:
        """The mean and covariance of the features of some pixels. Results add up with `+`."""
        return features.moments(pixels)

    @abstractmethod
    def solve(self, features: FeatureMap, moments: Moments) -> Model:
        """Turn the moments of the background's features into a model that scores in float64."""

    def finish(self, features: FeatureMap, moments: Moments, sample: np.ndarray) -> Model:
        """Solve for the model, and let it score in float32 if `sample` shows that to be safe."""
        return self.solve(features, moments).with_measured_precision(sample, self.probe_tolerance)

    def random(self, purpose: str) -> np.random.Generator:
        """Each purpose has its own random numbers, so that giving σ by hand moves no landmark."""
        return np.random.default_rng([self.seed, *purpose.encode()])

    def provenance(self, count: int, rank: int) -> Provenance:
        return Provenance(self.method, dict(vars(self)), count, rank)


class KernelDetector(Detector):
    """A detector that works in a kernel's feature space."""

    # The published formula's automatic σ is this many times the median distance between pixels.
    published_width: ClassVar[float] = 1.0

    def __init__(
        self,
        kernel: str,
        sigma: float,
        formula: str,
        regularization: float,
        standardize: bool,
        sample_size: int,
        seed: int,
    ) -> None:
        super().__init__(sample_size=sample_size, seed=seed)
        self.kernel = one_of("KERNEL", kernel, KERNELS)
        self.formula = one_of("FORMULA", formula, FORMULAS)
        self.sigma = float(sigma)
        self.regularization = float(regularization)
        self.standardize = bool(standardize)
        if not 0 <= self.sigma < math.inf:
            raise RxError(f"SIGMA must be a positive number, or 0 for automatic, not {sigma}.")
        if not (0 < self.regularization < math.inf or (self.published and not regularization)):
            raise RxError(
                f"REGULARIZATION must be above 0, not {regularization}. "
                "For none at all, set FORMULA to the published one."
            )

    @property
    def published(self) -> bool:
        return self.formula == "published"

    def ridge(self, total_variance: float) -> float:
        """λ, as a share of the variance in feature space, so that the setting has no units."""
        return float(self.regularization * max(total_variance, MIN_TOTAL_VARIANCE))

    def scaling(self, sample: np.ndarray) -> tuple[Scaling, float]:
        """The scaling that makes the kernel's width 1, and the σ that it stands for."""
        weights = np.ones(sample.shape[1])
        if self.standardize:
            spread = np.sqrt(np.diag(Moments.of(sample).covariance))
            weights /= np.where(spread > 0, spread, 1.0)
        if self.kernel == "angle":
            centre = middle(unit_length(spread_out(sample, DISTANCE_PIXELS) * weights))
            unscaled = Scaling(centre, np.ones_like(weights), weights)
        else:
            unscaled = Scaling(middle(sample), weights)
        sigma = self.sigma or self._automatic_sigma(sample, unscaled)
        gain = np.asarray(unscaled.gain) / sigma
        return Scaling(unscaled.centre, gain, unscaled.angle_weights), sigma

    def _automatic_sigma(self, sample: np.ndarray, unscaled: Scaling) -> float:
        distance = median_distance(sample, unscaled, self.random("sigma"))
        if not distance:
            raise RxError(
                "The kernel sees no difference between these pixels. The spectral angle needs "
                "two or more bands that vary apart: change KERNEL, or add to BANDS."
            )
        return distance * (self.published_width if self.published else 1.0)
