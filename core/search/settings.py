"""What the user asks of a search."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

from ..detectors.base import DEFAULT_SEED
from ..raster.grid import Grid
from ..raster.pixel_sizes import metres_per_pixel
from ..runtime.errors import RxError, whole_number
from ..scores.thresholds import check_percent


@dataclass(frozen=True)
class DetectSettings:
    """The algorithm's parameters of the same names."""

    target_size: int = 0
    target_metres: float = 0.0
    max_objects: int = 500
    min_pixels: int = 1
    top_percent: float | None = None
    seed: int = DEFAULT_SEED
    min_confidence: float = 0.0
    keep_collar: bool = False

    def __post_init__(self) -> None:
        for name in ("target_size", "max_objects", "min_pixels", "seed"):
            whole_number(name.upper(), getattr(self, name), 0)
        if self.top_percent is not None:
            check_percent("TOP_PERCENT", self.top_percent)
        if not 0 <= self.min_confidence <= 1:
            raise RxError(f"MIN_CONFIDENCE must be from 0 to 1, not {self.min_confidence:g}.")
        if not 0 <= self.target_metres < math.inf:
            raise RxError(f"TARGET_METRES must be 0 or more, not {self.target_metres:g}.")
        if self.target_size and self.target_metres:
            raise RxError("Give either TARGET_SIZE or TARGET_METRES, and leave the other at 0.")

    def recorded(self, size: int) -> dict[str, Any]:
        """For the scores' metadata, from which a later search takes them. `size` is in pixels."""
        settings = asdict(self) | {"target_size": size}
        del settings["target_metres"]
        return settings

    def size_on(self, grid: Grid) -> int:
        """The size hint in pixels; 0 if there is none."""
        if not self.target_metres:
            return self.target_size
        metres = metres_per_pixel(grid)
        if metres is None:
            raise RxError(
                "TARGET_METRES needs a georeferenced image, and this one has no position on the "
                "Earth. Give the size in pixels, as TARGET_SIZE."
            )
        return max(round(min(self.target_metres / metres, 2**31)), 1)
