"""Passes over a scene's components, in tiles with a halo."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Callable, TypeVar

import numpy as np

from ..raster.scratch_image import ScratchImage
from ..raster.values import Pixels
from ..runtime.monitor import Monitor
from ..runtime.parallel import pipeline
from ..runtime.staging import Staging
from ..scene.scene import Scene
from ..scene.tiles import stream_tiles
from ..spatial.patch import Patch, crop
from ..spatial.window import Window
from .components import View, side_by_side

Result = TypeVar("Result")

TILE_SIZE = (512, 256)
# Tiles of pixels larger than this would not fit the memory budget with their halos, so the
# components are written to disk first.
MAX_TILED_PIXEL_BYTES = 96


class ComponentTiles:
    """The components of all `views`, side by side.

    Tiles count from `origin`, which moves with the image's content, so that results are the same
    however the image is padded. `on_pixels` sees every pixel of the first pass, on any thread.
    """

    def __init__(
        self,
        scene: Scene,
        anchor: tuple[int, int],
        views: Sequence[View],
        staging: Staging,
        on_pixels: Callable[[Pixels], None] | None = None,
    ) -> None:
        self.scene, self.views, self.origin = scene, views, Window(anchor[1], anchor[0], 0, 0)
        self.window = scene.bounds.relative_to(self.origin)
        self._staging, self._on_pixels = staging, on_pixels
        self._stored: ScratchImage | None = None

    def each(
        self,
        halo: int,
        compute: Callable[[Window, Patch], Result],
        consume: Callable[[Result], None],
        monitor: Monitor,
    ) -> None:
        """`compute` gets each tile that has data, and a patch of it with its halo."""

        def from_pixels(tile: Window, pixels: Pixels) -> Result:
            return compute(tile.relative_to(self.origin), self._placed(pixels)[1])

        if self.scene.pixel_bytes <= MAX_TILED_PIXEL_BYTES:
            stream_tiles(self.scene, TILE_SIZE, halo, from_pixels, consume, monitor)
            self._on_pixels = None
            return
        if self._stored is None:
            channels = sum(view.components.count for view in self.views)
            image = self._stored = ScratchImage(self._staging, self.window, channels)
            self.scene.stream(self._placed, lambda part: image.write(*part), monitor.part(0, 0.6))
            monitor = monitor.part(0.6, 1)
        each_tile(self._stored, halo, compute, consume, monitor)

    def discard(self) -> None:
        """Free the disk of what was kept for further passes."""
        if self._stored is not None:
            self._stored.discard()
            self._stored = None

    def _placed(self, pixels: Pixels) -> tuple[Window, Patch]:
        if on_pixels := self._on_pixels:
            on_pixels(pixels)
        return pixels.window.relative_to(self.origin), components_of(pixels, self.views)


def components_of(pixels: Pixels, views: Sequence[View]) -> Patch:
    values = side_by_side([view.components for view in views], pixels.spectra)
    return Patch(pixels.planes(values), pixels.mask.astype(np.float32))


def each_tile(
    image: ScratchImage,
    halo: int,
    compute: Callable[[Window, Patch], Result],
    consume: Callable[[Result], None],
    monitor: Monitor,
) -> None:
    """`compute` gets each tile that has data, and a patch of it with its halo."""
    tiles = image.window.tiles_from_corner(*TILE_SIZE)

    def jobs() -> Iterator[tuple[tuple[Window, Patch], float]]:
        for done, tile in enumerate(tiles, start=1):
            monitor.check()
            patch = image.read(tile.grow(halo))
            if crop(patch.weight, halo).any():
                yield (tile, patch), done / len(tiles)

    pipeline(jobs(), lambda job: compute(*job), consume, monitor, spare=1)
