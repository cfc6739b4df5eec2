"""How the cues of all levels add up to the score map."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.rough import rough_exp, rough_log
from . import fitted

# The score map has a sum of cues for targets of about each of these sizes, in pixels across.
SIZE_CLASSES = (7, 30, 150)


class Scorer(NamedTuple):
    """`weights` are (levels, sums, cues), and there is a bias for each sum."""

    weights: np.ndarray
    biases: np.ndarray

    @classmethod
    def for_any_size(cls, pixels: int) -> Scorer:
        """For an image of so many `pixels`."""
        weights, biases = (np.array(numbers, np.float32) for numbers in fitted.SCORER)
        return cls(weights[:, : classes_in(pixels)], biases[: classes_in(pixels)])

    @classmethod
    def for_size(cls, size: float, skipped: int) -> Scorer:
        """One sum, for targets of up to `size` pixels once so many levels are `skipped`."""
        weights = np.array(fitted.WEIGHTS_WITH_SIZE, np.float32)[:, [class_of(size)]]
        return cls(np.pad(weights, ((skipped, 0), (0, 0), (0, 0))), np.zeros(1, np.float32))


def class_of(size: float) -> int:
    """The nearer of the first two size classes. No target is larger at the working resolution."""
    return int(size**2 > SIZE_CLASSES[0] * SIZE_CLASSES[1])


def classes_in(pixels: int) -> int:
    """How many size classes count. Targets that fill the image have nothing to stand out from."""
    return 1 + sum(size**2 < pixels for size in SIZE_CLASSES[1:])


def soft_maximum(sums: np.ndarray) -> np.ndarray:
    """log Σ exp along the first axis: the strongest sum, and a little more where others agree."""
    if len(sums) == 1:
        return sums[0]
    highest = sums.max(axis=0)
    return highest + rough_log(rough_exp(sums - highest).sum(axis=0))
