"""The classical target detectors. Higher is more like the target t.

With μ and Σ the background's mean and covariance, and ⟨a, b⟩ = (a − μ)ᵀ Σ⁺ (b − μ):

    matched filter  ⟨t, x⟩ / ⟨t, t⟩
    ACE             ⟨t, x⟩² / (⟨t, t⟩ ⟨x, x⟩)
    spectral angle  −∠(t, x), in radians

Rejected pixels join Σ, so that their direction counts as background. For the angle, a pixel loses
as much again as it is nearer to their mean than to t.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.blas import product
from ..numerics.chunks import chunks, squared_norms
from ..numerics.moments import Moments
from ..runtime.errors import RxError
from .features import Spectra
from .linear import LinearRX
from .model import Model
from .scaling import Scaling, unit_length

# A target that is this few standard deviations from the mean has no direction.
_NEAREST_TARGET = 1e-6


@dataclass(frozen=True, eq=False)
class Whitened:
    """The matched filter and ACE. `target` is whitened by the `background`."""

    background: Model
    target: np.ndarray

    @classmethod
    def of(cls, background: Moments, target: np.ndarray, rejected: Moments) -> Whitened:
        centred = replace(background, mean=0 * background.mean)
        if rejected.count:
            offset = rejected.mean - background.mean
            spread = rejected.scatter / rejected.count + np.outer(offset, offset)
            centred = replace(centred, scatter=centred.scatter + centred.count * spread)
        model = LinearRX().solve(Spectra(Scaling(background.mean), None), centred)
        whitened = model.distance.whiten(model.features(target[None])).copy()
        if not np.linalg.norm(whitened) > _NEAREST_TARGET:
            raise RxError(
                "The examples' mean spectrum is that of the whole image, so nothing is more like "
                "them than the rest. Outline the objects more tightly."
            )
        return cls(model, whitened[0])

    def __call__(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matched filter and ACE (n,) of `pixels` (n, bands)."""
        along, lengths = np.empty((2, len(pixels)))
        for rows in chunks(*pixels.shape):
            whitened = self.background.distance.whiten(self.background.features(pixels[rows]))
            along[rows] = product(whitened, self.target[:, None])[:, 0]
            lengths[rows] = squared_norms(whitened)
        matched = along / np.square(self.target).sum()
        return matched, matched * along / np.where(lengths > 0, lengths, 1.0)


@dataclass(frozen=True, eq=False)
class SpectralAngle:
    """`directions` (1 or 2, bands) are those of the target and of any rejected pixels."""

    directions: np.ndarray

    @classmethod
    def of(cls, target: np.ndarray, rejected: Moments) -> SpectralAngle:
        if not target.any():
            raise RxError(
                "The examples are 0 in every band, and so have no spectral angle. Choose another "
                "METHOD."
            )
        return cls(unit_length(np.array([target, rejected.mean][: 1 + bool(rejected.count)])))

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        cosines = product(unit_length(pixels.astype(np.float64)), self.directions.T)
        angles = np.arccos(np.clip(cosines, -1, 1))
        return angles.min(axis=1) - 2 * angles[:, 0]
