"""Local RX: each pixel against the ring between an inner and an outer window around it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..numerics.blas import add_gram, cholesky
from ..numerics.chunks import chunks
from ..runtime.monitor import RxError, checkpoint, one_of, whole_number
from .linear import LinearRX
from .model import Model, as_rows

COVARIANCES = ("local", "global")
MAX_WINDOW = 201
# Up to this many dimensions, whole-tile arithmetic beats one LAPACK call a pixel.
_MAX_PLANE_DIMENSIONS = 40


class LocalRX:
    """(x − μ)ᵀ Σ⁻¹ (x − μ), with μ and, if `covariance` is "local", Σ taken from the ring.

    `inner` and `outer` are odd widths in pixels. The windows stay centred on the pixel: what falls
    outside the image or on nodata is left out of the ring. A ring that is too small or too uniform
    for a covariance is topped up with the global one.
    """

    method = "localrx"

    def __init__(self, *, inner: int = 15, outer: int = 31, covariance: str = "local") -> None:
        self.inner = whole_number("INNER", inner, 1, MAX_WINDOW - 2)
        self.outer = whole_number("OUTER", outer, 3, MAX_WINDOW)
        self.covariance = one_of("COVARIANCE", covariance, COVARIANCES)
        if not (inner % 2 and outer % 2 and inner < outer):
            raise RxError(
                f"INNER and OUTER must be odd, with OUTER the larger, not {inner} and {outer}. "
                "Try 15 and 31."
            )

    @property
    def halo(self) -> int:
        return self.outer // 2

    def slides(self, dimensions: int) -> bool:
        """Whether each pixel takes a factorisation of its own, which is the slow case."""
        return self.covariance == "local" and dimensions > _MAX_PLANE_DIMENSIONS

    def score(self, image: Any) -> np.ndarray:
        """Scores (rows, columns) of `image` (rows, columns, bands); NaN where it is not valid."""
        if np.ndim(image) != 3:
            raise RxError(f"Local RX needs a (rows, columns, bands) image, not {np.shape(image)}.")
        rows, valid = as_rows(image)
        padded = np.pad(valid.reshape(np.shape(image)[:2]), self.halo)
        return self.score_tile(rows[valid], padded, LinearRX().fit(image))[0]

    def score_tile(
        self, pixels: np.ndarray, valid: np.ndarray, whole: Model
    ) -> tuple[np.ndarray, int]:
        """Scores inside a tile's halo, and how many of them needed the global covariance.

        `pixels` (n, bands) are those where `valid` (rows, columns) holds. `whole` is linear RX of
        the whole image. In its whitened units the global covariance is I, and redundant bands
        are gone.
        """
        # Plane 0 is 1 on valid pixels, so that its sums count them. The rest is 0 elsewhere.
        planes = np.zeros((whole.distance.factor.shape[1] + 1, *valid.shape))
        planes[0] = valid
        positions, flat = np.flatnonzero(valid), planes.reshape(len(planes), -1)
        for rows in chunks(*pixels.shape):
            flat[1:, positions[rows]] = whole.distance.whiten(whole.features(pixels[rows])).T

        inside = np.s_[..., self.halo : -self.halo, self.halo : -self.halo]
        if self.covariance == "global":
            sums = ring_sums(planes, self.inner, self.outer)
            deviations = planes[1:][inside] - sums[1:] / np.maximum(sums[0], 1)
            scores, topped_up = np.square(deviations).sum(axis=0), sums[0] == 0
        elif self.slides(len(planes) - 1):
            scores, topped_up = distances_by_sliding(planes, self.inner, self.outer)
        else:
            scores, topped_up = distances_by_planes(planes, self.inner, self.outer)
        return np.where(valid[inside], scores, np.nan), int((topped_up & valid[inside]).sum())


# Mahalanobis distances from each pixel's ring, by running sums.
#
# The input is `planes` (1 + d, rows, columns): a plane of ones, then the whitened bands, all 0 on
# invalid pixels, with a halo of half the outer window. For a ring of n pixels, the sum G of
# [1, z][1, z]ᵀ holds n, the mean and the scatter S at once: the first step of its Cholesky
# factorisation centres the rest. Adding m to the diagonal stands for m more pixels with the global
# covariance, which is I here. The score is (z − μ)ᵀ [(S + m I) / (n − 1 + m)]⁻¹ (z − μ).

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
