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
    def from_level(cls, first: int) -> Scorer:
        """For targets that are up to 10 to 20 pixels across at that level. It has one sum."""
        weights, biases = (np.array(numbers, np.float32) for numbers in fitted.SCORER_WITH_SIZE)
        return cls(np.pad(weights, ((first, 0), (0, 0), (0, 0))), biases)


def classes_in(pixels: int) -> int:
    """How many size classes count. Targets that fill the image have nothing to stand out from."""
    return 1 + sum(size**2 < pixels for size in SIZE_CLASSES[1:])


def soft_maximum(sums: np.ndarray) -> np.ndarray:
    """log Σ exp along the first axis: the strongest sum, and a little more where others agree."""
    if len(sums) == 1:
        return sums[0]
    highest = sums.max(axis=0)
    return highest + rough_log(rough_exp(sums - highest).sum(axis=0))
