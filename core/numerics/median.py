"""A weighted median of more values than memory holds, whatever their order."""

from __future__ import annotations

import numpy as np

_BINS_PER_UNIT, _LIMIT = 32, 128
_BINS = 2 * _LIMIT * _BINS_PER_UNIT


class RunningMedian:
    """Exact to 1/32, for a median between −128 and 128."""

    def __init__(self) -> None:
        self._counts = np.zeros(_BINS)

    @staticmethod
    def count(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """What to `add` for these values. Thread-safe."""
        bins = np.clip((values + _LIMIT) * _BINS_PER_UNIT, 0, _BINS - 1).astype(np.intp)
        return np.bincount(bins.ravel(), weights.ravel(), _BINS)

    def add(self, counts: np.ndarray) -> None:
        self._counts += counts

    @property
    def value(self) -> float:
        below = np.r_[0, self._counts.cumsum()]
        edges = np.arange(_BINS + 1) / _BINS_PER_UNIT - _LIMIT
        return float(np.interp(below[-1] / 2, below, edges))
