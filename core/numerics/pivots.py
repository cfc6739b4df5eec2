"""Choosing the few landmarks that say most about some pixels, by pivoted Cholesky."""

from __future__ import annotations

import numpy as np

from .chunks import squared_norms

# A landmark with less than this outside the others' span would magnify float32's rounding.
_SMALLEST_PIVOT = 1e-6


class Pivots:
    """`among` (m, m) is the candidates' kernel matrix, and `against` (n, m) that of the pixels.

    Each pivot is the candidate that explains most of what the earlier ones leave of the pixels.
    """

    def __init__(self, among: np.ndarray, against: np.ndarray) -> None:
        self._among, self._chosen = among, list[int]()
        self._factor = np.zeros((0, len(among)))
        self._left = np.diag(among).copy()
        self._unexplained = np.array(against.T, order="C")

    def first(self, count: int) -> tuple[list[int], np.ndarray]:
        """Up to `count` pivots, and the matrix that makes their kernel orthonormal coordinates."""
        while len(self._chosen) < count and self._add_one():
            pass
        chosen = self._chosen[:count]
        return chosen, np.linalg.inv(np.triu(self._factor[: len(chosen), chosen]))

    def _add_one(self) -> bool:
        sizes = squared_norms(self._unexplained)
        gains = sizes / np.where(self._left > _SMALLEST_PIVOT, self._left, np.inf)
        pivot = int(gains.argmax())
        if not gains[pivot] > 0:
            return False
        row = self._among[pivot] - np.einsum("i,ij->j", self._factor[:, pivot], self._factor)
        self._unexplained -= np.outer(row / row[pivot], self._unexplained[pivot])
        self._factor = np.vstack([self._factor, row / np.sqrt(row[pivot])])
        self._left -= self._factor[-1] ** 2
        self._chosen.append(pivot)
        return True
