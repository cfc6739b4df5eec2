"""An image at every scale, on disk. Level 0 has the working resolution, and each next halves it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from itertools import groupby
from typing import Callable, TypeVar

import numpy as np

from ..raster.values import Pixels
from ..runtime.monitor import Monitor
from ..runtime.parallel import pipeline
from ..runtime.staging import Staging
from ..scene.overview import Overview
from ..scene.scene import Scene
from ..spatial.patch import Patch, crop, halve, halved
from ..spatial.tile_store import ScratchImage
from ..spatial.window import Window
from .components import MAX_COMPONENTS, Components
from .resolution import Resolution

Result = TypeVar("Result")

# Chips in a square of this side share one read.
CELL, _ROWS_AT_ONCE = 128, 512
# This bounds the memory on many cores: a worker takes about 5 MB for each channel of its tile.
_CHANNELS_AT_ONCE, _FEWEST_WORKERS = 50, 4


@dataclass(frozen=True)
class Level:
    """The image where a pixel is 2 ** `number` of those of the `resolution` wide.

    If its `image` holds the bands as they are stored, reading turns them into `components`.
    """

    number: int
    resolution: Resolution
    image: ScratchImage
    components: Components | None = None

    def read(self, window: Window) -> Patch:
        return self._converted(self.image.read(window))

    def chips(self, places: list[tuple[int, int]], reach: int) -> Patch:
        """A stack of squares around rows and columns. A run of them in one `CELL` shares a read."""
        side, windows = 2 * reach + 1, [Window(x, y, 1, 1).grow(reach) for y, x in places]
        chips = np.empty((1 + self.image.channels, len(places), side, side), self.image.dtype)
        cells = [(row // CELL, column // CELL) for row, column in places]
        for _, run in groupby(range(len(places)), cells.__getitem__):
            members = list(run)
            around = reduce(Window.joined, (windows[index] for index in members))
            patch = self.image.read(around)
            for index in members:
                rows, columns = windows[index].within(around)
                chips[0, index] = patch.weight[rows, columns]
                chips[1:, index] = patch.values[:, rows, columns]
        return self._converted(Patch(chips[1:], chips[0]))

    def at(self, places: np.ndarray, monitor: Monitor) -> Patch:
        """Read the pixels at columns and rows (n, 2), as a patch of one line."""
        found = np.zeros((1 + self.image.channels, 1, len(places)), self.image.dtype)
        cells = places // (CELL, _ROWS_AT_ONCE)
        order = np.lexsort(cells.T)
        starts = np.flatnonzero(np.diff(cells[order], axis=0).any(axis=1)) + 1
        for done, members in enumerate(np.split(order, starts)):
            monitor.advance(done / (len(starts) + 1))
            corner = places[members].min(axis=0)
            columns, rows = (places[members] - corner).T
            patch = self.image.read(
                Window(*np.r_[corner, columns.max() + 1, rows.max() + 1].tolist())
            )
            found[0, 0, members] = patch.weight[rows, columns]
            found[1:, 0, members] = patch.values[:, rows, columns]
        line = self._converted(Patch(found[1:], found[0]))
        return Patch(line.values[:, 0], line.weight[0])

    def _converted(self, patch: Patch) -> Patch:
        return self.components.of_patch(patch) if self.components else patch

    def coarser(self, channels: int, staging: Staging) -> Level:
        """The next level, still empty."""
        window = halved(self.image.window)
        image = ScratchImage(staging, window, channels)
        return Level(self.number + 1, self.resolution, image)

    def each_tile(
        self,
        halo: int,
        compute: Callable[[Window, Patch], Result],
        consume: Callable[[Result], None],
        monitor: Monitor,
    ) -> None:
        """`compute` gets each tile with data in or beside it, and a patch of it with its halo."""

        def work(tile: Window) -> list[Result]:
            patch = self.image.read(tile.grow(halo))
            has_data = crop(patch.weight, max(halo - 1, 0)).max() > 0
            return [compute(tile, self._converted(patch))] if has_data else []

        def hand_on(results: list[Result]) -> None:
            for result in results:
                consume(result)

        # The tiles reach as far as the next level's pixels.
        left, top, width, height = (2 * length for length in halved(self.image.window))
        tiles = self.resolution.tiles(Window(left, top, width - 1, height - 1))
        jobs = ((tile, done / len(tiles)) for done, tile in enumerate(tiles, start=1))
        workers = max(_CHANNELS_AT_ONCE // (self.image.channels + 1), _FEWEST_WORKERS)
        pipeline(jobs, work, hand_on, monitor, spare=2, max_workers=workers)


def keeps_bands(scene: Scene, zoom: int) -> bool:
    """Whether level 0 holds the bands, as they take less of the disk than their components."""
    stored = len(scene.bands) * scene.source.reader.dtype.itemsize
    return zoom == 1 and stored < 4 * min(len(scene.bands), MAX_COMPONENTS)


def read_level(
    resolution: Resolution,
    components: Components,
    overview: Overview | None,
    staging: Staging,
    monitor: Monitor,
) -> tuple[Level, int, Window]:
    """Read the scene into level 0. Returns that, the number of its valid pixels, and their box."""
    scene, components = resolution.scene, components.of_stored(resolution.scene.bands)
    if keeps_bands(scene, resolution.zoom):
        image = ScratchImage(
            staging, resolution.window, len(scene.bands), scene.source.reader.dtype
        )
        level = Level(0, resolution, image, components)
    else:
        level = Level(0, resolution, ScratchImage(staging, resolution.window, components.count))
    counts, boxes = [], []

    def convert(pixels: Pixels) -> tuple[Pixels, Window, Patch]:
        if overview:
            overview.add(pixels, as_stored=True)
        bands = Patch(pixels.planes(pixels.spectra), pixels.mask) if level.components else None
        return pixels, *resolution.reduce(pixels.window, bands or components.of_pixels(pixels))

    def store(converted: tuple[Pixels, Window, Patch]) -> None:
        pixels, window, patch = converted
        # A pixel of the working resolution can lie on several blocks.
        level.image.write(
            window, patch.joined(level.read(window)) if resolution.zoom > 1 else patch
        )
        resolution.keep_mask(pixels)
        if len(pixels.spectra):
            counts.append(len(pixels.spectra))
            boxes.append(Window.of_mask(pixels.mask).placed_in(pixels.window))

    scene.as_stored.stream(convert, store, monitor)
    if not boxes:
        raise scene.no_valid_pixel()
    pixels = max(sum(counts) // resolution.zoom**2, 1)
    return level, pixels, resolution.inside(reduce(Window.joined, boxes))


def levels_above(finest: Level, count: int, staging: Staging, monitor: Monitor) -> list[Level]:
    """`count` levels of an image of one channel, from the `finest` on."""
    levels = [finest]

    def halve_tile(tile: Window, patch: Patch) -> tuple[Window, Patch]:
        return halve(patch.blurred(), tile, 2)

    for part in monitor.shares([4.0**-number for number in range(count - 1)]):
        levels.append(levels[-1].coarser(1, staging))
        levels[-2].each_tile(2, halve_tile, lambda done: levels[-1].image.write(*done), part)
    return levels
