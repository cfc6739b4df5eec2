"""What the user asks of a search, of one image or of many."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ..catalog.images import RecordedSearch
from ..catalog.traits import SCALED_BY
from ..detectors.base import DEFAULT_SEED
from ..formats.opening import Image, is_meant_alone
from ..formats.source import Source
from ..raster.grid import metres_per_pixel
from ..raster.photo_grid import HEIGHTS, PhotoGrid
from ..runtime.monitor import RxError, whole_number
from ..runtime.staging import Staging
from ..scene.scene import Scene
from ..scene.selection import Selection
from ..scores.thresholds import check_percent
from .saved_search import SavedSearch

# The settings that say what is sought, which a saved search keeps.
_SOUGHT = ("target_size", "target_metres", "min_pixels", "keep_collar")
# Those that the scores' metadata records, so that the search can be repeated.
_RECORDED = (
    *("target_size", "max_objects", "min_pixels", "top_percent"),
    *("seed", "min_confidence", "keep_collar"),
)
# A saved search picks its list from one that is at least this long.
_FEWEST_TO_PICK_FROM = 1000


@dataclass(frozen=True)
class SearchRequest(Selection):
    """The algorithms' parameters of the same names. Only a search of many images has `height`."""

    target_size: int = 0
    target_metres: float = 0.0
    max_objects: int = 500
    min_pixels: int = 1
    top_percent: float | None = None
    seed: int = DEFAULT_SEED
    min_confidence: float = 0.0
    keep_collar: bool = False
    search: SavedSearch | None = None
    height: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.height and not HEIGHTS[0] <= self.height <= HEIGHTS[1]:
            raise RxError(f"HEIGHT must be 0, or from {HEIGHTS[0]} to {HEIGHTS[1]:,} metres.")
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

    @classmethod
    def recorded_in(cls, search: RecordedSearch) -> SearchRequest:
        """The defaults, for scores that are of no search."""
        with suppress(ValueError, TypeError, AttributeError, RxError):
            if search.method in ("detect", "similar", "change"):
                settings = json.loads(search.settings).items()
                return cls(**{name: value for name, value in settings if name in _RECORDED})
        return cls()

    def recorded(self, size: int) -> dict[str, Any]:
        settings = {name: getattr(self, name) for name in _RECORDED} | {"target_size": size}
        return settings | ({"search": self.search.path} if self.search else {})

    @property
    def remembered(self) -> dict[str, Any]:
        """The settings that a list's recipe keeps, and so a saved search too."""
        path = self.search.path if self.search else ""
        return {name: getattr(self, name) for name in _SOUGHT} | {"search": path}

    @property
    def bands_sought(self) -> Any:
        """All those that the saved search was taught on, or else BANDS."""
        return f"1-{self.search.recipe.band_count}" if self.search else self.bands

    def source_of(self, image: Image, staging: Staging, *, alone: bool | None = None) -> Source:
        if alone is None and self.search:
            alone = is_meant_alone(image.path, self.bands_sought)
        return super().source_of(image, staging, alone=alone)

    def following_search(self, scene: Scene) -> tuple[Scene, SearchRequest]:
        """What was left at its default is taken from the saved search, if there is one."""
        if self.search is None:
            return scene, self
        recipe, usual = self.search.recipe, SearchRequest()
        kept = _SOUGHT[2:] if self.target_size or self.target_metres else _SOUGHT
        names = [name for name in kept if getattr(self, name) == getattr(usual, name)]
        return recipe.applied_to(scene), replace(self, **{n: getattr(recipe, n) for n in names})

    def check_bands(self, surveyed: Scene) -> None:
        if self.search:
            self.search.recipe.check_usable(surveyed.bands)

    def objects_to_choose(self, confident: int) -> float:
        """How many objects to outline, before the list is shortened to what was asked for.

        `confident` is the number of candidates that reach the least confidence.
        """
        longest = self.max_objects or math.inf
        if self.search:
            return max(2 * longest, _FEWEST_TO_PICK_FROM)
        # Tracing makes some more of them sure. One more tells whether the list was cut.
        return max(min(longest, 2 * confident) + 1, SCALED_BY)

    def size_on(self, scene: Scene) -> int:
        """The size hint in pixels; 0 if there is none."""
        if not self.target_metres:
            return self.target_size
        metres = pixel_metres(scene)
        if metres is None:
            raise RxError(
                "TARGET_METRES needs a georeferenced image, or a drone photo with its tags, and "
                "this one has no position on the Earth. Give the size in pixels, as TARGET_SIZE."
            )
        return max(round(min(self.target_metres / metres, 2**31)), 1)


def pixel_metres(scene: Scene) -> float | None:
    """The size of the central pixel, by the map grid or a photo's tags. None if they do not say."""
    return metres_per_pixel(PhotoGrid.of_photo(scene.source) or scene.grid)
