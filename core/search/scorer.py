"""How the cues of all levels add up to the score map."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from . import fitted

# The score map has a sum of cues for targets of about each of these sizes, in pixels across.
SIZE_CLASSES = (7, 30, 150)
# With a size given, a class loses this much for each doubling that it is too large or too small.
_TOO_LARGE, _TOO_SMALL = 6.0, 2.0
# A class that loses this much more than the best has no say.
_OUT_OF_REACH = 7.0


class Scorer(NamedTuple):
    """`weights` are (levels, size classes, cues), and there is a bias for each class."""

    weights: np.ndarray
    biases: np.ndarray

    @classmethod
    def for_size(cls, size: int, pixels: int) -> Scorer:
        """For an image of so many `pixels`. A `size` other than 0 has weights of its own."""
        weights, biases = fitted.SCORER_WITH_SIZE if size else fitted.SCORER
        losses = class_losses(size, pixels)
        return cls(np.array(weights, np.float32), np.array(biases, np.float32) - losses)


def class_losses(size: int, pixels: int) -> np.ndarray:
    """What is taken from the sum of each size class. A `size` but 0 favours those near it."""
    # Targets that would fill the image have nothing to stand out from.
    too_large = np.square([0, *SIZE_CLASSES[1:]]) >= pixels
    doublings = np.log2(np.array(SIZE_CLASSES) / size) if size else np.zeros(len(SIZE_CLASSES))
    losses = np.maximum(_TOO_LARGE * doublings, -_TOO_SMALL * doublings)
    losses -= losses[~too_large].min()
    return np.where(too_large | (losses >= _OUT_OF_REACH), math.inf, losses).astype(np.float32)


def soft_maximum(sums: np.ndarray) -> np.ndarray:
    """log Σ exp along the first axis: the strongest sum, and a little more where others agree."""
    highest = sums.max(axis=0)
    return highest + np.log(np.exp(sums - highest).sum(axis=0))
