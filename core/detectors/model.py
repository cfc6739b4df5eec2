"""A learnt background, which scores pixels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..numerics.chunks import chunks
from ..numerics.moments import Mahalanobis
from ..runtime.monitor import RxError
from .features import FeatureMap, spread_out

# Smaller jobs are quick anyway, so they keep the full precision of float64.
SINGLE_PRECISION_PIXELS = 2**18


@dataclass(frozen=True, eq=False)
class Provenance:
    """How a model was learnt: from `count` pixels, which span `rank` dimensions of its features."""

    method: str
    settings: dict[str, Any]
    count: int
    rank: int

    @property
    def label(self) -> str:
        """The method as users know it."""
        statistic = self.settings.get("statistic", "rxd")
        return str(self.method if statistic == "rxd" else statistic).upper()


@dataclass(frozen=True, eq=False)
class Model:
    """Scores a pixel by the Mahalanobis distance of its features. Scoring changes nothing in it."""

    provenance: Provenance
    features: FeatureMap
    distance: Mahalanobis
    single_precision: bool
    # Rounding can take a formula below this.
    lowest_score: ClassVar[float] = 0.0

    @property
    def sigma(self) -> float | None:
        """The kernel width, or None for linear RX."""
        return self.features.sigma

    def score(self, pixels: Any) -> np.ndarray:
        """Scores (...) of `pixels` (..., bands). Pixels that are masked or not finite get NaN."""
        rows, valid = as_rows(pixels)
        if rows.shape[1] != self.features.bands:
            raise RxError(
                f"The model was learnt on {self.features.bands} bands, but these pixels have "
                f"{rows.shape[1]}. Pass the same bands, along the last axis."
            )
        scores = np.full(len(rows), np.nan)
        scores[valid] = self.score_rows(rows if valid.all() else rows[valid], job_size=len(rows))
        return scores.reshape(np.shape(pixels)[:-1])

    def score_rows(self, rows: np.ndarray, *, job_size: int) -> np.ndarray:
        """Scores of finite `rows` (n, bands), which are part of a job of `job_size` pixels."""
        if not (self.single_precision and job_size > SINGLE_PRECISION_PIXELS):
            return self._score_in(rows, np.float64)
        scores = self._score_in(rows, np.float32)
        overflowed = ~np.isfinite(scores)
        if overflowed.any():
            scores[overflowed] = self._score_in(rows[overflowed], np.float64)
        return scores

    def score_features(self, features: np.ndarray) -> np.ndarray:
        """The formula, which is a quadratic in the `features`. It overwrites them."""
        return self.distance(features)

    def _score_in(self, rows: np.ndarray, dtype: Any) -> np.ndarray:
        scores = np.empty(len(rows))
        width = max(self.features.width, self.features.bands) * np.dtype(dtype).itemsize // 4
        with np.errstate(all="ignore"):
            for chunk in chunks(len(rows), width):
                scores[chunk] = self.score_features(self.features(rows[chunk], dtype))
        return np.maximum(scores, self.lowest_score, out=scores)

    def with_measured_precision(self, sample: np.ndarray, tolerance: float) -> Model:
        """This model, allowed float32 if that stays within `tolerance` on part of `sample`."""
        remoteness = self.features.scaling.remoteness(sample)
        probe = np.concatenate([spread_out(sample, 1500), sample[np.argsort(remoteness)[-200:]]])
        exact = self._score_in(probe, np.float64)
        error = np.abs(self._score_in(probe, np.float32) - exact)
        return replace(self, single_precision=bool((error <= tolerance * np.abs(exact)).all()))


def as_rows(pixels: Any) -> tuple[np.ndarray, np.ndarray]:
    """`pixels` (..., bands) as rows (n, bands), and which rows are finite and unmasked."""
    array = np.asarray(pixels)
    if array.ndim < 2 or not array.shape[-1] or array.dtype.kind not in "buif":
        raise RxError(
            "Pixels must be real numbers shaped (pixels, bands) or (rows, columns, bands), "
            f"not {array.dtype} shaped {array.shape}."
        )
    rows = array.reshape(-1, array.shape[-1])
    valid = np.isfinite(rows).all(axis=1)
    if np.ma.is_masked(pixels):
        valid &= ~np.ma.getmaskarray(pixels).reshape(rows.shape).any(axis=1)
    return rows, valid
