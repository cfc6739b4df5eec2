"""Which objects make the list, and in what order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..runtime.checks import whole_number
from .labelling import Objects

# Shape begins to count for an object that is this many pixels wide, and against one that is this
# many times as long as it is wide, such as a road or a dead detector column.
_BROAD, _SLENDER = 12, 12
_SHAPE_WEIGHT = 4
# Width counts no further, or lakes and clouds would lead every list.
_WIDEST = 22
# A weak object whose mean is far below its peak is a gradual swell of the ground. Every strong one
# has such a glow, so it counts only up to a limit.
_FADE_WEIGHT, _MAX_FADE = 0.7, 3.5


@dataclass(frozen=True)
class Listing:
    """`max_objects` 0 is no limit.

    Objects rank by their peak. With `by_shape`, which suits logarithmic scores, a broad one goes
    before a speck, a speck before a line, and a crisp one before one that fades away. The outlines
    of strong ones are then trimmed.
    """

    min_pixels: int = 1
    max_objects: int = 0
    by_shape: bool = False

    def __post_init__(self) -> None:
        whole_number("MIN_PIXELS", self.min_pixels, 0)
        whole_number("MAX_OBJECTS", self.max_objects, 0)

    def merits(self, objects: Objects) -> np.ndarray:
        peaks = objects.tallies["peak"]
        if not self.by_shape:
            return peaks
        lengths = objects.lengths()
        widths = objects.tallies["pixels"] / lengths
        broad = np.log1p((np.minimum(widths, _WIDEST) / _BROAD) ** 2)
        slender = np.log1p((lengths / widths / _SLENDER) ** 2)
        fade = np.minimum(peaks - objects.tallies["total"] / objects.tallies["pixels"], _MAX_FADE)
        return peaks + _SHAPE_WEIGHT * (broad - slender) - _FADE_WEIGHT * fade
