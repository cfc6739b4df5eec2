"""An image at every scale, on disk. Level 0 is the image, and each further level halves it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Callable, TypeVar

import numpy as np

from ..raster.scratch_image import ScratchImage
from ..raster.values import Pixels
from ..runtime.monitor import Monitor
from ..runtime.parallel import pipeline
from ..runtime.staging import Staging
from ..scene.scene import Scene
from ..spatial.patch import Patch, crop, halve, halved
from ..spatial.window import Window

Result = TypeVar("Result")

TILE_SIZE = (512, 256)


class Level:
    """The image where a pixel is 2 ** `number` wide.

    Its windows count from `origin`, a pixel of the scene that moves with the image's content. So
    results are the same however the image is padded.
    """

    def __init__(
        self, number: int, origin: Window, tiles: list[Window], image: ScratchImage
    ) -> None:
        self.number, self.origin, self.tiles, self.image = number, origin, tiles, image

    @classmethod
    def of(cls, scene: Scene, anchor: tuple[int, int], channels: int, staging: Staging) -> Level:
        """An empty level 0. Its tiles are those in which an output of the scene is best written."""
        origin = Window(anchor[1], anchor[0], 0, 0)
        tiles = [tile.relative_to(origin) for tile in scene.bounds.tiles(*TILE_SIZE)]
        image = ScratchImage(staging, scene.bounds.relative_to(origin), channels)
        return cls(0, origin, tiles, image)

    def fill(
        self, scene: Scene, convert: Callable[[Pixels], Patch], monitor: Monitor
    ) -> tuple[int, Window]:
        """Write all of a scene into level 0. Returns the number of valid pixels, and their box."""
        counts, boxes = [], []

        def store(converted: tuple[Window, Patch]) -> None:
            window, patch = converted[0].relative_to(self.origin), converted[1]
            self.image.write(window, patch)
            counts.append(np.count_nonzero(valid := patch.weight > 0))
            if counts[-1]:
                boxes.append(Window.of_mask(valid).placed_in(window))

        scene.stream(lambda pixels: (pixels.window, convert(pixels)), store, monitor)
        if not boxes:
            raise scene.no_valid_pixel()
        return sum(counts), reduce(Window.joined, boxes)

    def coarser(self, channels: int, staging: Staging) -> Level:
        """The next level, still empty."""
        window = halved(self.image.window)
        image = ScratchImage(staging, window, channels)
        return Level(self.number + 1, self.origin, window.tiles_from_corner(*TILE_SIZE), image)

    def patches(self, halo: int, monitor: Monitor) -> Iterator[tuple[tuple[Window, Patch], float]]:
        """For a `pipeline`: each tile that has data, and a patch of it with its halo."""
        for done, tile in enumerate(self.tiles, start=1):
            monitor.check()
            patch = self.image.read(tile.grow(halo))
            if crop(patch.weight, halo).any():
                yield (tile, patch), done / len(self.tiles)

    def each_tile(
        self,
        halo: int,
        compute: Callable[[Window, Patch], Result],
        consume: Callable[[Result], None],
        monitor: Monitor,
    ) -> None:
        pipeline(self.patches(halo, monitor), lambda job: compute(*job), consume, monitor, spare=1)


def levels_above(finest: Level, count: int, staging: Staging, monitor: Monitor) -> list[Level]:
    """`count` levels of an image of one channel, from the `finest` on."""
    levels = [finest]

    def keep(halved_tile: tuple[Window, Patch]) -> None:
        levels[-1].image.write(*halved_tile)

    for part in shares_of(monitor, [4.0**-number for number in range(count - 1)]):
        levels.append(levels[-1].coarser(1, staging))
        levels[-2].each_tile(2, lambda tile, own: (halved(tile), halve(own, tile, 2)), keep, part)
    return levels


def shares_of(monitor: Monitor, work: Sequence[float]) -> list[Monitor]:
    """A part of the monitor for each of several steps, in proportion to their `work`."""
    edges = np.r_[0, np.cumsum(work)] / max(sum(work), 1e-9)
    return [monitor.part(float(start), float(end)) for start, end in zip(edges, edges[1:])]
