"""The working resolution: a search for large targets looks at an average of the image."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..raster.writer import TILE
from ..runtime.monitor import Monitor
from ..scene.scene import Scene
from ..scores.score_map import ScoreMap
from ..spatial.patch import widened
from ..spatial.runs import Outlines
from ..spatial.tile_store import TileStore
from ..spatial.window import ORIGIN, Window

# The image is halved as long as the target stays this many pixels across, and so many remain.
_SMALLEST_TARGET, _FEWEST_PIXELS = 20, 4096
# An image is large if it has more pixels than this at the working resolution.
MANY_PIXELS = 3_000_000


def halvings_for(size: int, scene: Scene) -> int:
    """How often the image can be halved in a search for targets of up to this size."""
    most = min(size / _SMALLEST_TARGET, math.sqrt(scene.job_size / _FEWEST_PIXELS))
    return int(math.log2(max(most, 1)))


@dataclass(frozen=True)
class Resolution:
    """A grid whose pixels are `zoom` of the scene's wide.

    It counts from the corner of the scene's `content`, so results are the same however the image is
    padded.
    """

    scene: Scene
    content: Window
    zoom: int = 1

    @property
    def window(self) -> Window:
        return self.content.relative_to(self.content).reduced(self.zoom)

    @property
    def inside(self) -> Window:
        """The pixels that lie wholly in the content."""
        return Window(0, 0, self.content.width // self.zoom, self.content.height // self.zoom)

    def coarser(self, zoom: int) -> Resolution:
        return replace(self, zoom=self.zoom * zoom)

    def behind(self, window: Window) -> Window:
        """The scene's pixels, for a `window` of this grid."""
        return window.zoomed(self.zoom).placed_in(self.content)

    def outlines(self, outlines: Outlines) -> Outlines:
        """Move them from this grid to that of the scene's outputs."""
        corner = self.content.relative_to(self.scene.window)
        return outlines.zoomed(self.zoom).moved(corner.top, corner.left)

    def in_scene(self, pixels: np.ndarray) -> np.ndarray:
        """The centres of columns and rows (n, 2), on the grid of the scene's source."""
        return (pixels + 0.5) * self.zoom + self.content[:2]

    def from_scene(self, centres: np.ndarray) -> np.ndarray:
        return (centres - self.content[:2]) / self.zoom - 0.5


class Plane(NamedTuple):
    """A `store` of one number for each pixel. Its `corner` lies at that of the `resolution`."""

    store: TileStore
    resolution: Resolution
    corner: Window = ORIGIN

    def over(self, window: Window) -> np.ndarray:
        """Its values for the scene's pixels in a `window`."""
        zoom, inner = self.resolution.zoom, window.relative_to(self.resolution.content)
        coarse = inner.reduced(zoom)
        values = self.store.read(coarse.placed_in(self.corner)).reshape(coarse.shape)
        values = widened(values, zoom).repeat(zoom, axis=0) if zoom > 1 else values
        return values[inner.within(coarse.zoomed(zoom))]


class WorkingScores(NamedTuple):
    """The score map as it was computed, which may be coarser than the scene.

    A pixel has a score where none of the `masks` is 0.
    """

    values: Plane
    masks: tuple[Plane, ...] = ()

    @property
    def bounds(self) -> Window:
        """On the grid of the outputs."""
        return self.values.resolution.content.relative_to(self.values.resolution.scene.window)

    def over(self, window: Window) -> np.ndarray:
        """For a `window` in the `bounds`. NaN where there is none."""
        values = self.values.over(window := window.placed_in(self.values.resolution.scene.window))
        for mask in self.masks:
            if not (is_valid := mask.over(window)).all():
                values = np.where(is_valid, values, np.float32(np.nan))
        return values

    def write(self, scores: ScoreMap, monitor: Monitor) -> None:
        for tile in self.bounds.tiles(8 * TILE, TILE):
            monitor.check()
            scores.write((tile.placed_in(self.values.resolution.scene.window), self.over(tile)))
