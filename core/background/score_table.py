"""Scoring each distinct spectrum once, where there can be only so many."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..runtime.monitor import Monitor
from ..runtime.parallel import pipeline

# A table of float32 for spectra of this many bits takes 64 MB.
MAX_BITS = 24
_KEYS_AT_ONCE = 2**18


class ScoreTable:
    """For spectra (n, bands) of an integer type: `note` them all, `fill` it, and look them up.

    They are scored in the order of their values, so blocks and threads cannot change a bit.
    """

    def __init__(self, dtype: np.dtype, bands: int) -> None:
        self._dtype, self._bands = dtype.newbyteorder("="), bands
        self._occurs = np.zeros(256 ** (dtype.itemsize * bands), bool)
        self._scores = np.zeros(len(self._occurs), np.float32)

    @staticmethod
    def suits(dtype: np.dtype, bands: int) -> bool:
        return dtype.kind in "iu" and 8 * dtype.itemsize * bands <= MAX_BITS

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self._occurs))

    def note(self, spectra: np.ndarray) -> None:
        """Several threads may note at once."""
        self._occurs[self._keys(spectra)] = True

    def fill(self, score: Callable[[np.ndarray], np.ndarray], monitor: Monitor) -> None:
        def score_from(start: int) -> tuple[np.ndarray, np.ndarray]:
            keys = start + np.flatnonzero(self._occurs[start : start + _KEYS_AT_ONCE])
            return keys, score(self._spectra(keys))

        size = len(self._occurs)
        starts = ((start, start / size) for start in range(0, size, _KEYS_AT_ONCE))
        pipeline(starts, score_from, lambda scored: self._scores.put(*scored), monitor)

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        return self._scores.take(self._keys(spectra), mode="clip")

    def _keys(self, spectra: np.ndarray) -> np.ndarray:
        """The bits of all bands, side by side."""
        size = self._dtype.itemsize
        first, *others = spectra.astype(self._dtype, copy=False).view(f"u{size}").T
        keys = first.astype(np.uint32)
        for band in others:
            keys <<= 8 * size
            keys |= band
        return keys

    def _spectra(self, keys: np.ndarray) -> np.ndarray:
        shifts = 8 * self._dtype.itemsize * np.arange(self._bands)[::-1]
        return (keys >> shifts[:, None]).astype(self._dtype).T
