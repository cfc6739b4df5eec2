"""From band values to centred units in which the kernel width is 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from ..numerics.chunks import chunks, squared_norms

# Pixels whose pairwise distances give the automatic σ.
DISTANCE_PIXELS = 1000


@dataclass(frozen=True, eq=False)
class Scaling:
    """x → (x − centre) × gain, all (bands,).

    With `angle_weights`, x is first weighted and brought to unit length.
    """

    centre: np.ndarray
    gain: np.ndarray | None = None
    angle_weights: np.ndarray | None = None

    def __call__(self, pixels: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Any columns of `out` beyond the bands become 0."""
        if self.angle_weights is not None:
            pixels = unit_length(pixels * self.angle_weights)
        bands = len(self.centre)
        out[:, bands:] = 0
        # numpy is twice as fast on all of `out` as on some columns of it.
        centre, gain = np.zeros((2, out.shape[1]), out.dtype)
        centre[:bands] = self.centre
        if np.can_cast(pixels.dtype, out.dtype) and (centre[:bands] == self.centre).all():
            out[:, :bands] = pixels
            out -= centre
        else:
            # Rounding first would lose a small spread around a large value.
            np.subtract(pixels, self.centre, out=out[:, :bands], casting="same_kind")
        if self.gain is not None:
            gain[:bands] = self.gain
            out *= gain
        return out

    def of_bands(self, bands: slice) -> Scaling:
        gain, weights = (None if v is None else v[bands] for v in (self.gain, self.angle_weights))
        return Scaling(self.centre[bands], gain, weights)

    def scaled(self, pixels: np.ndarray) -> np.ndarray:
        return self(pixels, np.empty(pixels.shape))

    def remoteness(self, pixels: np.ndarray) -> np.ndarray:
        """Each pixel's squared distance from the centre, once scaled."""
        parts = [squared_norms(self.scaled(pixels[rows])) for rows in chunks(*pixels.shape)]
        return np.concatenate(parts)


def unit_length(pixels: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(squared_norms(pixels))
    return pixels / np.where(lengths > 0, lengths, 1.0)[:, None]


def spread_out(pixels: np.ndarray, count: int) -> np.ndarray:
    """At most `count` rows, evenly spaced."""
    return pixels[:: -(-len(pixels) // count)]


def middle(pixels: np.ndarray) -> np.ndarray:
    """A median of each band that is one of its values, so that subtracting it is exact."""
    ordered = np.sort(spread_out(pixels, DISTANCE_PIXELS), axis=0)
    return ordered[len(ordered) // 2].astype(np.float64)


def median_distance(pixels: np.ndarray, scaling: Scaling, rng: np.random.Generator) -> float:
    """The median distance between pixels that differ; 0 if none do."""
    drawn = pixels[rng.permutation(len(pixels))[:DISTANCE_PIXELS]]
    if (drawn == drawn[0]).all():
        others = pixels[(pixels != drawn[0]).any(axis=1)]
        drawn = np.concatenate([drawn[:1], others[:DISTANCE_PIXELS]])
    distances = pdist(scaling.scaled(drawn))
    # Equal directions differ by rounding once brought to unit length.
    distances = distances[distances > (0 if scaling.angle_weights is None else 1e-12)]
    return float(np.median(distances)) if len(distances) else 0.0
