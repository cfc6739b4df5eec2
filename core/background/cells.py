"""A division of spectral space into cells, each round a centre that k-means has placed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..detectors.scaling import Scaling, spread_out
from ..numerics.blas import product
from ..numerics.chunks import FEW_BANDS, buffer, chunks, squared_norms

# A power of two, so that a cell's number fills the last bits of a float.
COUNT = 8
_MAX_BANDS, _LEARNING_PIXELS, _ROUNDS = 12, 3000, 4
# BLAS rounds the rows of a last, partial group differently. With none, a pixel's cell is the
# same wherever a block is cut.
_ROW_GROUP = 16


def gathered(spectra: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Those `rows`, in a memory order that does not depend on how they were stored."""
    if spectra.shape[1] >= FEW_BANDS:
        by_pixel = spectra.flags.c_contiguous
        return spectra.take(rows, axis=0) if by_pixel else np.ascontiguousarray(spectra[rows])
    if spectra.flags.f_contiguous:
        return spectra.T.take(rows, axis=1, mode="clip").T
    return np.asfortranarray(spectra[rows])


@dataclass(frozen=True, eq=False)
class Cells:
    """The `centres` (COUNT, bands) are in every `step`-th band, after its `scaling`."""

    step: int
    scaling: Scaling
    centres: np.ndarray

    @classmethod
    def learn(cls, sample: np.ndarray, scaling: Scaling) -> Cells:
        step, pixels = -(-sample.shape[1] // _MAX_BANDS), spread_out(sample, _LEARNING_PIXELS)
        scaling = scaling.of_bands(slice(None, None, step))
        points = scaling.scaled(np.ascontiguousarray(pixels[:, ::step]))
        centres = points[np.linspace(0, len(points) - 1, COUNT).astype(int)]
        for _ in range(_ROUNDS):
            members = cls(step, scaling, centres).of(pixels) == np.arange(COUNT)[:, None]
            sums, counts = product(members.astype(float), points), members.sum(axis=1)[:, None]
            centres = np.where(counts > 0, sums / np.maximum(counts, 1), centres)
        return cls(step, scaling, centres)

    def of(self, spectra: np.ndarray) -> np.ndarray:
        """The number of each spectrum's cell."""
        numbers = np.empty(len(spectra), np.uint8)
        with np.errstate(all="ignore"):
            weights = np.vstack([self.centres.T, -squared_norms(self.centres) / 2]).astype("f4")
            for rows in chunks(len(spectra), max(COUNT, len(weights))):
                numbers[rows] = self._nearest(spectra[rows, :: self.step], weights)
        return numbers

    def _nearest(self, pixels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        count = len(pixels)
        points = buffer("scaled", count + -count % _ROW_GROUP, len(weights), np.float32)
        self.scaling(pixels, points[:count, :-1])
        points[count:], points[:, -1] = 0, 1
        nearness = product(points, weights, buffer("nearness", len(points), COUNT, np.float32))
        # With its cell's number in its last bits, the maximum says where it is. numpy's argmax
        # is several times slower.
        bits = nearness.view(np.int32)
        bits &= -COUNT
        bits |= np.arange(COUNT, dtype=np.int32)
        return nearness.max(axis=1).view(np.int32)[:count] & (COUNT - 1)

    def members(self, spectra: np.ndarray) -> list[np.ndarray]:
        """For each cell, the indices of its spectra."""
        numbers = self.of(spectra)
        order = np.argsort(numbers, kind="stable")
        starts = np.searchsorted(numbers, np.arange(1, COUNT, dtype=np.uint8), sorter=order)
        return np.split(order, starts)
