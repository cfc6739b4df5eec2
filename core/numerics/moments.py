"""The mean and covariance of any number of rows, and the Mahalanobis distance from them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Callable

import numpy as np
import scipy.linalg

from ..runtime.monitor import RxError
from . import blas
from .blas import add_gram
from .chunks import buffer, buffer_like, chunks, squared_norms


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


# The published formulas' pseudo-inverse ignores eigenvalues below this share of the largest.
PSEUDO_INVERSE_CUT = 1e-13
# Above this size, making a factor triangular takes longer than it is likely to save.
_MAX_TRIANGULATED = 1024


class RidgeTooSmall(RxError):
    """Rounding outweighs the ridge."""


@dataclass(frozen=True, eq=False)
class Mahalanobis:
    """(z − mean)ᵀ P (z − mean), with P = factor factorᵀ.

    `mean` is (p,). `factor` is (p, k) and column-major; if square, it is upper triangular.
    """

    mean: np.ndarray
    factor: np.ndarray

    @classmethod
    def from_factor(cls, mean: np.ndarray, factor: np.ndarray, *, pad: bool = True) -> Mahalanobis:
        """From any (p, k) factor, rotated into a triangle where that makes scoring cheaper."""
        size, rank = factor.shape
        if rank == size or (pad and 2 * rank > size and size <= _MAX_TRIANGULATED):
            factor = scipy.linalg.rq(np.pad(factor, ((0, 0), (size - rank, 0))), mode="r")
        return cls(mean, np.asfortranarray(factor))

    @classmethod
    def with_pseudo_inverse(cls, mean: np.ndarray, covariance: np.ndarray) -> Mahalanobis:
        """P = covariance⁺."""
        return cls.from_factor(mean, inverse_root(covariance, PSEUDO_INVERSE_CUT))

    @classmethod
    def with_ridge(cls, mean: np.ndarray, matrix: np.ndarray, ridge: float) -> Mahalanobis:
        """P = (matrix + ridge I)⁻¹. Overwrites `matrix`, which can be gigabytes."""
        factor = matrix if matrix.flags.f_contiguous else matrix.T
        factor[np.diag_indices_from(factor)] += ridge
        if not blas.cholesky(factor):
            raise RidgeTooSmall("REGULARIZATION is too small for these data. Raise it.")
        blas.invert_triangle(factor)
        for columns in chunks(len(factor), len(factor)):
            factor[:, columns] = np.triu(factor[:, columns], -columns.start)
        return cls(mean, factor)

    @cached_property
    def _single_factor(self) -> np.ndarray:
        return self.factor.astype(np.float32)

    def whiten(self, features: np.ndarray) -> np.ndarray:
        """(features − mean) factor, in the precision of `features`, which it overwrites."""
        factor = self.factor if features.dtype == np.float64 else self._single_factor
        features -= self.mean.astype(features.dtype)
        size, rank = factor.shape
        if size == rank:
            return blas.multiply_by_triangle(features, factor)
        out = buffer("whitened", len(features), rank, features.dtype)
        return blas.product(features, factor, out)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return squared_norms(self.whiten(features))


def _diagonalised(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All eigenvalues, the smallest first, and their eigenvectors."""
    vectors = np.array(matrix, order="F")
    values = blas.diagonalise(vectors) if np.isfinite(matrix).all() else None
    if values is None:
        raise RxError("The values are too large to compute with. Leave fill values out (NODATA).")
    return values, vectors


def eigen(matrix: np.ndarray, cut: float) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues (k,) above `cut` × the largest, and their eigenvectors (p, k)."""
    values, vectors = _diagonalised(matrix)
    first = np.searchsorted(values, cut * max(values[-1], 0.0), side="right")
    return values[first:], vectors[:, first:]


def matrix_power(matrix: np.ndarray, power: float) -> np.ndarray:
    """Of a covariance. It is symmetric, so it is the same whichever eigenvectors LAPACK chose.

    Directions without variance count as having a trace of it.
    """
    values, vectors = _diagonalised(np.asarray(matrix, np.float64))
    values = np.maximum(values, max(1e-9 * values[-1], 1e-24))
    return blas.product(vectors * values**power, vectors.T)


def inverse_root(matrix: np.ndarray, cut: float) -> np.ndarray:
    """F (p, k) such that F Fᵀ is the pseudo-inverse of `matrix`."""
    values, vectors = eigen(matrix, cut)
    return vectors / np.sqrt(values)
