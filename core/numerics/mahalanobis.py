"""The Mahalanobis distance that every global detector ends in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ..runtime.errors import RxError
from . import blas
from .chunks import buffer, chunks, squared_norms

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
