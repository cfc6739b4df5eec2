"""Scoring each distinct spectrum once, where there can be only so many."""

from __future__ import annotations

from typing import Callable

import numpy as np

# A table of float32 for spectra of this many bits takes 64 MB.
MAX_BITS = 24
# Few enough to stay in the cache, and to show other threads soon what has been scored.
_PIXELS_AT_ONCE = 2**16


class ScoreTable:
    """Remembers what `score` gives for spectra (n, bands) of an integer type.

    Threads share it without a lock: two that meet the same new spectrum store the same score.
    """

    def __init__(self, score: Callable[[np.ndarray], np.ndarray], dtype: np.dtype, bands: int):
        self._score = score
        # 0 stands for unknown, since pages of zeros take no memory until they are written to.
        self._known = np.zeros(256 ** (dtype.itemsize * bands), np.float32)

    @staticmethod
    def suits(dtype: np.dtype, bands: int) -> bool:
        return dtype.kind in "iu" and 8 * dtype.itemsize * bands <= MAX_BITS

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        scores = np.empty(len(spectra), np.float32)
        for start in range(0, len(spectra), _PIXELS_AT_ONCE):
            rows = slice(start, start + _PIXELS_AT_ONCE)
            keys = _keys(spectra[rows])
            found = self._known.take(keys, out=scores[rows], mode="clip")
            new = np.flatnonzero(found == 0)
            if len(new):
                distinct, first = np.unique(keys[new], return_index=True)
                self._known[distinct] = self._score(spectra[rows][new[first]])
                found[new] = self._known[keys[new]]
        return scores


def _keys(spectra: np.ndarray) -> np.ndarray:
    """The bits of all bands, side by side."""
    first, *others = spectra.view(f"u{spectra.itemsize}").T
    keys = first.astype(np.uint32)
    for band in others:
        keys <<= 8 * spectra.itemsize
        keys |= band
    return keys
