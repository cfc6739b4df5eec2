"""The working resolution: a search for large targets looks at an average of the image."""

from __future__ import annotations

import math
from typing import Any, Callable

import numpy as np

from ..raster.values import Pixels
from ..runtime.parallel import tile_size
from ..runtime.staging import Staging
from ..scene.scene import Scene
from ..spatial.patch import Patch, crop, double
from ..spatial.runs import Runs
from ..spatial.tile_store import ScratchImage
from ..spatial.window import Window

TILE_SIZE = (512, 256)
# The image is halved as long as the target stays this many pixels across, and so many remain.
_SMALLEST_TARGET, _FEWEST_PIXELS = 20, 4096
# An image is large if it has more pixels than this at the working resolution.
MANY_PIXELS = 3_000_000
# A tile's scores are enlarged in one piece, so beyond this zoom tiles get smaller.
_LARGEST_TILE_ZOOM = 4
# A thin image gets tiles so many times as long, or their number would cost more than their pixels.
_STRETCH = 16
SCORE_MARGIN = 2


def halvings_for(size: int, scene: Scene) -> int:
    """How often the image can be halved in a search for targets of up to this size."""
    most = min(size / _SMALLEST_TARGET, math.sqrt(scene.job_size / _FEWEST_PIXELS))
    return int(math.log2(max(most, 1)))


class Resolution:
    """A grid whose pixel i is `zoom` pixels of the scene wide, and centred on `zoom` × i.

    Its `window` counts from `origin`, a pixel of the scene that moves with the image's content. So
    results are the same however the image is padded. If it `is_large`, its scores are made at
    level 1.
    """

    def __init__(
        self, scene: Scene, anchor: tuple[int, int], staging: Staging, zoom: int = 1
    ) -> None:
        self.scene, self.zoom, self.origin = scene, zoom, Window(anchor[1], anchor[0], 0, 0)
        self.window = self._covering(scene.bounds)
        self.is_large = scene.job_size > MANY_PIXELS * zoom**2
        self._valid = None
        if (zoom > 1 or self.is_large) and scene.valid_pixels != scene.bounds.size:
            self._valid = ScratchImage(staging, scene.bounds, 0, bool)

    def tiles(self, window: Window) -> list[Window]:
        """Divide a level's `window` into the tiles that are worked on."""
        sides = (
            side * min(self.zoom, _LARGEST_TILE_ZOOM) // self.zoom for side in tile_size(*TILE_SIZE)
        )
        width, height = (max(side, 1) for side in sides)
        stretch = _STRETCH if min(window.shape) * _STRETCH <= min(width, height) else 1
        return window.tiles_from_corner(width * stretch, height * stretch)

    def reduce(self, window: Window, patch: Patch) -> tuple[Window, Patch]:
        """Average a `window` of the scene down to this grid.

        A pixel that the window covers only in part gets a lower weight.
        """
        reduced = self._covering(window)
        if self.zoom == 1:
            return reduced, patch
        inner = window.relative_to(self._behind(reduced, self.zoom))
        # Values are 0 where there is no data.
        weight, *sums = (
            _sums_down(_sums_down(plane, inner.top, self.zoom).T, inner.left, self.zoom).T
            for plane in (patch.weight, *patch.values)
        )
        return reduced, Patch(np.stack(sums) / np.maximum(weight, 1), weight / self.zoom**2)

    def keep_mask(self, pixels: Pixels) -> None:
        """Remember which of the scene's pixels have data, so that only those get a score."""
        if self._valid:
            self._valid.write(
                pixels.window, Patch(np.zeros((0, *pixels.window.shape)), pixels.mask)
            )

    def restore(self, tile: Window, level: int, scores: Patch) -> tuple[Window, np.ndarray]:
        """A tile's `scores`, with the `SCORE_MARGIN`, on the scene's grid. Nodata is NaN."""
        zoom = self.zoom << level
        window = self._behind(tile, zoom).clip(self.scene.bounds)
        if zoom == 1:
            part = window.within(self._behind(tile.grow(SCORE_MARGIN), 1))
            return window, _masked(scores.values[0][part], scores.weight[part])
        values = scores.values[0]
        if not scores.weight.all():
            values = np.where(scores.weight > 0, values, scores.blurred().values[0])
        values = crop(values, SCORE_MARGIN - 1)
        for _ in range(zoom.bit_length() - 1):
            values = double(values)
        values = values[window.within(self._behind(tile.grow(1), zoom).grow(-zoom // 2))]
        return window, _masked(values, self._valid.read(window).weight) if self._valid else values

    def outline(self, runs: Runs) -> Runs:
        """Move an outline from this grid to that of the scene's outputs."""
        corner = self.origin.relative_to(self.scene.window)
        return runs.zoomed(self.zoom).moved(corner.top, corner.left)

    def in_scene(self, pixels: np.ndarray) -> np.ndarray:
        """The centres of columns and rows (n, 2), on the grid of the scene's source."""
        return pixels * self.zoom + self.origin[:2] + self.zoom % 2 / 2

    def from_scene(self, centres: np.ndarray) -> np.ndarray:
        return (centres - self.origin[:2] - self.zoom % 2 / 2) / self.zoom

    def reduced(self, mask_of: Callable[[Window], Any], window: Window) -> np.ndarray:
        """A mask of the scene, in a `window` of this grid. None stands for all pixels."""
        mask = mask_of(self._behind(window, self.zoom))
        return np.ones(window.shape, bool) if mask is None else mask[:: self.zoom, :: self.zoom]

    def enlarged(self, mask: ScratchImage, window: Window) -> np.ndarray:
        """A mask on this grid, in a `window` of the scene."""
        covering, zoom = self._covering(window), self.zoom
        whole = mask.read(covering).weight.repeat(zoom, axis=0).repeat(zoom, axis=1)
        return whole[window.within(self._behind(covering, zoom))]

    def inside(self, window: Window) -> Window:
        """The pixels that lie wholly in a `window` of the scene."""
        return self._covering(window.grow(1)).grow(-1)

    def _covering(self, window: Window) -> Window:
        relative, zoom = window.relative_to(self.origin), self.zoom
        ends = (relative.left, relative.top, relative.right - 1, relative.bottom - 1)
        left, top, right, bottom = ((end + zoom // 2) // zoom for end in ends)
        return Window(left, top, right + 1 - left, bottom + 1 - top)

    def _behind(self, window: Window, zoom: int) -> Window:
        left, top, width, height = (zoom * length for length in window)
        return Window(left - zoom // 2, top - zoom // 2, width, height).placed_in(self.origin)


def _sums_down(image: np.ndarray, offset: int, count: int) -> np.ndarray:
    """Of every `count` rows. The first sum lacks `offset` of them."""
    sums = np.zeros_like(image, shape=(-(-(offset + len(image)) // count), image.shape[1]))
    for first in range(min(count, len(image))):
        rows, start = image[first::count], (offset + first) // count
        sums[start : start + len(rows)] += rows
    return sums


def _masked(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return values if weight.all() else np.where(weight > 0, values, np.float32(np.nan))
