"""Mahalanobis distances from each pixel's ring, by running sums.

The input is `planes` (1 + d, rows, columns): a plane of ones, then the whitened bands, all 0 on
invalid pixels, with a halo of half the outer window. For a ring of n pixels, the sum G of
[1, z][1, z]ᵀ holds n, the mean and the scatter S at once: the first step of its Cholesky
factorisation centres the rest. Adding m to the diagonal stands for m more pixels with the global
covariance, which is I here. The score is (z − μ)ᵀ [(S + m I) / (n − 1 + m)]⁻¹ (z − μ).
"""

from __future__ import annotations

import numpy as np

from ..numerics.blas import add_gram, cholesky
from ..runtime.monitor import checkpoint

# A ring with fewer pixels than this for each dimension is topped up to that many.
PIXELS_PER_DIMENSION = 3
# A ring whose variance in some direction is below this share of the global one is singular.
_SINGULAR = 1e-8
# The most float64 values of G held for one patch of pixels.
_PATCH_VALUES = 1_000_000


def _shortfall(counts: np.ndarray, dimensions: int) -> np.ndarray:
    return np.maximum(PIXELS_PER_DIMENSION * dimensions - counts, 0)


def distances_by_planes(
    planes: np.ndarray, inner: int, outer: int
) -> tuple[np.ndarray, np.ndarray]:
    """For few dimensions: each entry of G is a plane, and all pixels are factorised in step.

    Returns the scores, and where the ring was topped up.
    """
    size, halo = len(planes), outer // 2
    shape = (planes.shape[1] - 2 * halo, planes.shape[2] - 2 * halo)
    scores, added = np.empty(shape), np.empty(shape)
    side = max(int(np.sqrt(2 * _PATCH_VALUES) / size), 32)
    for top in range(0, shape[0], side):
        for left in range(0, shape[1], side):
            patch = planes[:, top : top + side + 2 * halo, left : left + side + 2 * halo]
            here = np.s_[top : top + side, left : left + side]
            scores[here], added[here] = _patch_distances(patch, inner, outer)
    return scores, added > 0


def _patch_distances(patch: np.ndarray, inner: int, outer: int) -> tuple[np.ndarray, np.ndarray]:
    size, halo = len(patch), outer // 2
    centres = patch[:, halo:-halo, halo:-halo]
    # Row j of G from its diagonal on, and the pixel itself as one more column.
    rows = []
    for j in range(size):
        checkpoint()
        sums = ring_sums(patch[j:] * patch[j], inner, outer)
        rows.append(np.concatenate([sums, centres[j : j + 1]]))
    added = _shortfall(rows[0][0], size - 1)
    scores, singular = _eliminate([row.copy() for row in rows], added)
    if singular.any():
        added[singular] += size - 1
        scores[singular] = _eliminate([row[:, singular] for row in rows], added[singular])[0]
    return scores, added


def _eliminate(rows: list[np.ndarray], added: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cholesky elimination of every pixel's G, in place: the scores, and which G were singular."""
    counts = rows[0][0] = np.maximum(rows[0][0], 1)
    total, singular = np.zeros_like(counts), np.zeros(counts.shape, bool)
    for j, row in enumerate(rows):
        pivot = row[0]
        if j:
            pivot = pivot + added
            singular |= pivot < _SINGULAR * counts
            pivot[singular] = np.inf
            total += row[-1] ** 2 / pivot
        for step, later in enumerate(rows[j + 1 :], start=1):
            later -= row[step] / pivot * row[step:]
    return total * (counts - 1 + added), singular


def distances_by_sliding(
    planes: np.ndarray, inner: int, outer: int
) -> tuple[np.ndarray, np.ndarray]:
    """For many dimensions: G slides along each row, gaining and losing a column of each window.

    Returns the scores, and where the ring was topped up.
    """
    size, halo = len(planes), outer // 2
    near, far = (outer - inner) // 2, (outer + inner) // 2
    image = np.ascontiguousarray(planes.transpose(2, 1, 0))  # A window's column is contiguous.
    counts = ring_sums(planes[:1], inner, outer)[0]
    added = _shortfall(counts, size - 1)
    scores = np.zeros(counts.shape)
    work = np.empty((size + 1, size + 1), order="F")
    for row in range(len(counts)):
        outside, inside = image[:, row : row + outer], image[:, row + near : row + far]
        sums = np.zeros_like(work)
        gram = sums[:size, :size]
        add_gram(outside[:outer].reshape(-1, size), gram)
        add_gram(inside[near:far].reshape(-1, size), gram, -1.0)
        for column in range(counts.shape[1]):
            checkpoint()
            if column:
                last = column - 1
                add_gram(np.concatenate([outside[last + outer], inside[last + near]]), gram)
                add_gram(np.concatenate([outside[last], inside[last + far]]), gram, -1.0)
            sums[:size, size] = image[column + halo, row + halo]
            if not sums[0, size]:
                continue
            score = _factorise(sums, added[row, column], work)
            if score is None:
                added[row, column] += size - 1
                score = _factorise(sums, added[row, column], work)
            scores[row, column] = score
    return scores, added > 0


def _factorise(sums: np.ndarray, added: float, work: np.ndarray) -> float | None:
    """One pixel's score, or None if its G is singular. The pixel is the last column of `sums`."""
    count = max(sums[0, 0], 1.0)
    work[...] = sums
    diagonal = work.T.reshape(-1)[:: len(work) + 1]
    diagonal += added
    # The last entry only has to keep the factorisation going while it solves for the pixel.
    diagonal[0], diagonal[-1] = count, 1e300
    if not cholesky(work) or diagonal[1:].min() ** 2 < _SINGULAR * count:
        return None
    solved = work[1:-1, -1]
    return float(solved @ solved) * (count - 1 + added)


def ring_sums(planes: np.ndarray, inner: int, outer: int) -> np.ndarray:
    """The sum over the ring of each pixel inside the halo, from a summed-area table."""
    count, rows, columns = planes.shape
    table = np.zeros((count, rows + 1, columns + 1))
    np.cumsum(planes, axis=2, out=table[:, 1:, 1:])
    for row in range(1, rows):
        table[:, row + 1] += table[:, row]
    height, width = rows - outer + 1, columns - outer + 1

    def box(size: int) -> np.ndarray:
        near, far = (outer - size) // 2, (outer + size) // 2
        strip = table[:, far : far + height] - table[:, near : near + height]
        return strip[:, :, far : far + width] - strip[:, :, near : near + width]

    return box(outer) - box(inner)
