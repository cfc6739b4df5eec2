"""The classical target detectors. Higher is more like the target t.

With μ and Σ the background's mean and covariance, and ⟨a, b⟩ = (a − μ)ᵀ Σ⁺ (b − μ):

    matched filter  ⟨t, x⟩ / ⟨t, t⟩
    ACE             ⟨t, x⟩² / (⟨t, t⟩ ⟨x, x⟩)
    spectral angle  −∠(t, x), in radians

Of several targets, a pixel is compared with the one whose direction is nearest its own.

Rejected pixels join Σ, so that their direction counts as background. For the angle, a pixel loses
as much again as it is nearer to their mean than to t.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.blas import product
from ..numerics.chunks import chunks, squared_norms
from ..numerics.moments import Moments
from ..runtime.monitor import RxError
from .features import Scaling, Spectra, unit_length
from .linear import LinearRX
from .model import Model

# A target that is this few standard deviations from the mean has no direction.
_NEAREST_TARGET = 1e-6


@dataclass(frozen=True, eq=False)
class Whitened:
    """The matched filter and ACE. `targets` (m, bands) are whitened by the `background`."""

    background: Model
    targets: np.ndarray

    @classmethod
    def of(cls, background: Moments, targets: np.ndarray, rejected: Moments) -> Whitened:
        centred = replace(background, mean=0 * background.mean)
        if rejected.count:
            offset = rejected.mean - background.mean
            spread = rejected.scatter / rejected.count + np.outer(offset, offset)
            centred = replace(centred, scatter=centred.scatter + centred.count * spread)
        model = LinearRX().solve(Spectra(Scaling(background.mean), None), centred)
        whitened = model.distance.whiten(model.features(targets)).copy()
        if not np.linalg.norm(whitened, axis=1).min() > _NEAREST_TARGET:
            raise RxError(
                "The examples' mean spectrum is that of the whole image, so nothing is more like "
                "them than the rest. Outline the objects more tightly."
            )
        return cls(model, whitened)

    def __call__(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The matched filter and ACE (n,) of `pixels` (n, bands), and the index of the target."""
        (along, lengths), nearest = np.empty((2, len(pixels))), np.zeros(len(pixels), int)
        sizes = np.linalg.norm(self.targets, axis=1)
        directions = (self.targets.T / sizes).astype(self.targets.dtype)
        for rows in chunks(len(pixels), pixels.shape[1] + len(sizes)):
            whitened = self.background.distance.whiten(self.background.features(pixels[rows]))
            nearest[rows], along[rows] = _highest(product(whitened, directions))
            lengths[rows] = squared_norms(whitened)
        return along / sizes[nearest], along**2 / np.where(lengths > 0, lengths, 1.0), nearest


@dataclass(frozen=True, eq=False)
class SpectralAngle:
    """The directions of the `targets` (m, bands), and of any `rejected` pixels (0 or 1, bands)."""

    targets: np.ndarray
    rejected: np.ndarray

    @classmethod
    def of(cls, targets: np.ndarray, rejected: Moments) -> SpectralAngle:
        if not targets.any(axis=1).all():
            raise RxError(
                "The examples are 0 in every band, and so have no spectral angle. Change METHOD."
            )
        return cls(unit_length(targets), unit_length(rejected.mean[None])[: bool(rejected.count)])

    def __call__(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores (n,), and the index of the target."""
        scores, nearest = np.empty(len(pixels)), np.zeros(len(pixels), int)
        directions = np.vstack([self.targets, self.rejected]).T
        for rows in chunks(len(pixels), sum(directions.shape)):
            cosines = product(unit_length(pixels[rows].astype(np.float64)), directions).clip(-1, 1)
            nearest[rows], nearest_cosine = _highest(cosines[:, : len(self.targets)])
            scores[rows] = np.arccos(cosines.max(axis=1)) - 2 * np.arccos(nearest_cosine)
        return scores, nearest


def _highest(values: np.ndarray) -> tuple[np.ndarray | int, np.ndarray]:
    """The column and the value, for each row."""
    return (0, values[:, 0]) if values.shape[1] == 1 else (values.argmax(1), values.max(1))
