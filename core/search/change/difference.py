"""What is left of the later date once the earlier one is taken away."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.blas import mixed
from ...numerics.moments import matrix_power
from ...spatial.patch import Patch

_ROUNDS = 5
# A change of less than this share of the image's own contrast counts as noise.
_FAINTEST = 0.03
# Draws the mapping between the dates towards one gain for all components.
_RIDGE = 0.1
# With −0.5, a faint tint would count as much as black on white.
_WHITENING_POWER = -0.1


@dataclass(frozen=True, eq=False)
class Difference:
    """difference = later · `of_later` − earlier · `of_earlier` − `offset`, for their components.

    `noise` (c, c) is the covariance of what is too faint to be a change.
    """

    of_earlier: np.ndarray
    of_later: np.ndarray
    offset: np.ndarray
    noise: np.ndarray

    @classmethod
    def learn(cls, earlier: np.ndarray, later: np.ndarray, rounding: np.ndarray) -> Difference:
        """From the components (n, c) of the same pixels. Changed ones get ever less weight."""
        weights = np.ones(len(later))
        for _ in range(_ROUNDS):
            means = [weights @ date / weights.sum() for date in (earlier, later)]
            x, y = earlier - means[0], later - means[1]
            xx, xy, yy = ((a.T * weights) @ b / weights.sum() for a, b in ((x, x), (x, y), (y, y)))
            floor = _FAINTEST**2 * np.trace(yy) / len(yy) * np.eye(len(yy)) + rounding
            gain = np.sqrt((np.trace(yy) + 1e-30) / (np.trace(xx) + 1e-30))
            ridge = _RIDGE * (np.trace(xx) + 1e-30) / len(xx) * np.eye(len(xx))
            mapping = np.linalg.solve(xx + ridge, xy + gain * ridge)
            # Least squares would flatten the earlier date, and leave some of every bright roof.
            flattened = np.trace(mapping.T @ xx @ mapping)
            mapping *= np.sqrt((np.trace(yy) + 1e-30) / (flattened + 1e-30))
            rest = y - x @ mapping
            covariance = (rest.T * weights) @ rest / weights.sum() + floor
            lengths = np.square(rest @ matrix_power(covariance, -0.5)).sum(axis=1)
            weights = 1 / (1 + np.square(lengths / (2 * np.median(lengths) + 1e-9)))
        whitening = matrix_power(covariance, _WHITENING_POWER)
        whitening /= np.sqrt(np.trace(whitening @ covariance @ whitening))
        parts = (mapping @ whitening, whitening, (means[1] - means[0] @ mapping) @ whitening)
        of_earlier, of_later, offset = (part.astype(np.float32) for part in parts)
        return cls(of_earlier, of_later, offset, whitening @ floor @ whitening)

    def __call__(self, earlier: Patch, later: Patch) -> Patch:
        """Inside a margin of 1. What a shift of one pixel would explain is left out."""
        old, new = mixed(earlier.values, self.of_earlier), mixed(later.values, self.of_later)
        old += self.offset[:, None, None]
        weight = np.minimum(earlier.weight, later.weight)
        old_gaps, new_gaps = (None if d.weight.min() else d.weight == 0 for d in (earlier, later))
        values = np.empty_like(new)
        # One plane at a time fits the cache.
        for before, after, plane in zip(old, new, values):
            np.subtract(_beyond(after, before, old_gaps), _beyond(before, after, new_gaps), plane)
        if weight.min() == 0:
            np.copyto(values, 0, where=weight == 0)
        return Patch(values, weight).cropped(1)


def _beyond(values: np.ndarray, other: np.ndarray, gaps: np.ndarray | None) -> np.ndarray:
    """How far each value is outside the range of the `other`'s 3 × 3 pixels, but for its `gaps`."""
    # All rows are taken as one line, which is quicker.
    width, beyond = other.shape[-1], np.zeros_like(values)
    inner = slice(width + 1, -width - 1)
    nearest = middle = values.ravel()[inner]
    low, high = np.minimum, np.maximum
    for extreme, bound, neutral in ((low, high, 1e30), (high, low, -1e30)):
        line = (other if gaps is None else np.where(gaps, np.float32(neutral), other)).ravel()
        down = extreme(extreme(line[: -2 * width], line[width:-width]), line[2 * width :])
        nearest = bound(nearest, extreme(extreme(down[:-2], down[1:-1]), down[2:]))
    np.subtract(middle, nearest, out=beyond.ravel()[inner])
    return beyond
