"""The mean and covariance of any number of rows, summed piece by piece."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..runtime.errors import RxError
from .blas import add_gram
from .chunks import buffer_like, chunks


@dataclass(frozen=True, eq=False)
class Moments:
    """A count, a mean (p,) and a scatter matrix Σ (x − mean)(x − mean)ᵀ (p, p).

    `a + b` gives the moments of the rows of both, so blocks, scenes and machines can be merged.
    """

    count: int
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def empty(cls, width: int) -> Moments:
        return cls(0, np.zeros(width), np.zeros((width, width)))

    @classmethod
    def of(cls, rows: np.ndarray) -> Moments:
        """The moments of finite `rows` (n, p)."""
        return cls.of_mapped(rows, lambda chunk: chunk, rows.shape[1])

    @classmethod
    def of_mapped(
        cls, rows: np.ndarray, mapping: Callable[[np.ndarray], np.ndarray], width: int
    ) -> Moments:
        """The moments of `mapping(rows)` (n, width), which is never held whole."""
        count = len(rows)
        if not count:
            return cls.empty(width)
        # Sums about a value near the mean, in float64: real covariances are ill-conditioned.
        # A column of ones makes the same product return the plain sums as well.
        sums = np.zeros((width + 1, width + 1), order="F")
        shift = None
        for chunk in chunks(count, 2 * max(width, rows.shape[1])):
            values = mapping(rows[chunk])
            shifted = buffer_like("shifted", values, np.float64, extra_columns=1)
            shifted[:, :width] = values
            if shift is None:
                first = shifted[0, :width]
                shift = np.append(first + (shifted[:64, :width] - first).mean(axis=0), 0.0)
            shifted[:, width] = 1.0
            shifted -= shift
            add_gram(shifted, sums)
        offset = sums[:width, width] / count
        upper = sums[:width, :width]
        scatter = upper + np.triu(upper, 1).T - count * np.outer(offset, offset)
        return cls(count, np.asarray(shift)[:width] + offset, scatter)

    def __add__(self, other: Moments) -> Moments:
        if self.mean.shape != other.mean.shape:
            raise RxError(
                f"Moments of {len(self.mean)} and of {len(other.mean)} values cannot be merged. "
                "Measure every part with the same bands and settings."
            )
        if not (self.count and other.count):
            return self if self.count else other
        count = self.count + other.count
        step = other.mean - self.mean
        between = np.outer(step, step * (self.count * other.count / count))
        mean = self.mean + step * (other.count / count)
        return Moments(count, mean, self.scatter + other.scatter + between)

    @property
    def covariance(self) -> np.ndarray:
        return self.scatter / max(self.count - 1, 1)

    def select(self, columns: np.ndarray) -> Moments:
        return Moments(self.count, self.mean[columns], self.scatter[np.ix_(columns, columns)])
