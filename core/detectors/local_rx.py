"""Local RX: each pixel against the ring between an inner and an outer window around it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..numerics.chunks import chunks
from ..runtime.monitor import RxError, one_of, whole_number
from .linear import LinearRX
from .model import Model, as_rows
from .ring_covariance import distances_by_planes, distances_by_sliding, ring_sums

COVARIANCES = ("local", "global")
MAX_WINDOW = 201
# Up to this many dimensions, whole-tile arithmetic beats one LAPACK call a pixel.
_MAX_PLANE_DIMENSIONS = 40


class LocalRX:
    """(x − μ)ᵀ Σ⁻¹ (x − μ), with μ and, if `covariance` is "local", Σ taken from the ring.

    `inner` and `outer` are odd widths in pixels. The windows stay centred on the pixel: what falls
    outside the image or on nodata is left out of the ring. A ring that is too small or too uniform
    for a covariance is topped up with the global one (see `ring_covariance`).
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
