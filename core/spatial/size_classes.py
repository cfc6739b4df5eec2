"""How the cues add up to evidence for a target of each size, and to one score."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

# With a size given, a class loses this much for each doubling that it is too large or too small.
_TOO_LARGE, _TOO_SMALL = 6.0, 2.0
# A class that loses this much more than the best has no say, and is not computed.
_OUT_OF_REACH = 7.0


@dataclass(frozen=True)
class SizeClass:
    """Targets up to about `size` pixels across.

    `weights[level][cue]` is the weight of a cue where a pixel is 2 ** level wide.
    """

    size: int
    bias: float
    weights: Mapping[int, Mapping[str, float]]


SIZE_CLASSES = (
    SizeClass(7, 0.0, {0: {"prominence": 2.0, "isolation": 2.0, "spot": 1.3, "rarity": 0.5}}),
    SizeClass(
        18,
        -2.8,
        {
            0: {"contrast": 2.5, "prominence": 2.5, "thread": -3.0},
            1: {"contrast": 2.5},
            2: {"contrast": 1.3, "prominence": 0.7, "isolation": 1.2},
            3: {"spot": 0.5},
        },
    ),
    SizeClass(
        45,
        -1.0,
        {
            0: {"prominence": 1.0},
            1: {"prominence": 0.8},
            2: {"contrast": 0.8, "prominence": 2.0, "isolation": 1.2},
            3: {"contrast": 0.8, "prominence": 1.2},
            4: {"spot": 1.0},
        },
    ),
    SizeClass(150, -0.6, {2: {"contrast": 1.0}, 3: {"rarity": 1.3}, 4: {"rarity": 1.7}}),
)


def classes_for(target_size: float, pixels: int) -> list[SizeClass]:
    """The classes to look for among so many pixels. A size favours those near it, unless 0."""
    # A target that would fill the image has nothing to stand out from.
    classes = [SIZE_CLASSES[0], *(other for other in SIZE_CLASSES[1:] if other.size**2 < pixels)]
    if not target_size:
        return classes
    doublings = [math.log2(size_class.size / target_size) for size_class in classes]
    losses = [max(_TOO_LARGE * excess, -_TOO_SMALL * excess) for excess in doublings]
    return [
        replace(size_class, bias=size_class.bias - (loss - min(losses)))
        for size_class, loss in zip(classes, losses)
        if loss - min(losses) < _OUT_OF_REACH
    ]


def soft_maximum(evidence: Sequence[np.ndarray]) -> np.ndarray:
    """log Σ exp: the strongest evidence, and a little more where others agree."""
    highest = np.maximum.reduce(evidence)
    return highest + np.log(sum(np.exp(own - highest) for own in evidence))
