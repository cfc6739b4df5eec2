"""An image at every scale. Level 0 has the working resolution, and each next one halves it.

The coarser levels have one more channel after the components, which is their roughness: the mean
log of how far apart the pixels of level 0 lie in each square of 2 × 2.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable, TypeVar

import numpy as np

from ..raster.values import Decoded, scaled
from ..runtime.monitor import Monitor
from ..runtime.parallel import pipeline, tile_size
from ..runtime.staging import Staging
from ..scene.decibels import amplitudes
from ..scene.kept_pixels import MOST_KEPT_BANDS, KeptPixels
from ..scene.overview import Overview
from ..scene.survey import Survey
from ..spatial.patch import Patch, pooled, widened
from ..spatial.tile_store import PIECE, ScratchImage
from ..spatial.window import ORIGIN, Window
from .components import Components
from .resolution import Resolution

Result = TypeVar("Result")

# A tile has about so many pixels. Its sides are multiples of the second, so that
# it covers whole pixels of the next few levels.
_TILE_SIDE, _UNIT = 480, 8
# This bounds the memory on many cores: a worker takes about 5 MB for each channel of its tile.
_CHANNELS_AT_ONCE, _FEWEST_WORKERS = 50, 4


@dataclass(frozen=True)
class Level:
    """The `image` on a `resolution`, which is halved `number` times from the working one.

    Level 0 may be the scene's kept pixels, whose `corner` is not at 0. If those are the bands as
    they are stored, reading turns them into `components`.
    """

    number: int
    resolution: Resolution
    image: ScratchImage
    components: Components | None = None
    corner: Window = ORIGIN

    @classmethod
    def empty(cls, number: int, resolution: Resolution, channels: int, staging: Staging) -> Level:
        return cls(number, resolution, ScratchImage(staging, resolution.window, channels))

    @property
    def window(self) -> Window:
        return self.resolution.window

    def stored(self, window: Window) -> Patch:
        return self.image.read(window.placed_in(self.corner))

    def converted(self, patch: Patch) -> Patch:
        if self.components:
            return self.components.of_patch(patch)
        return Patch(patch.values, patch.weight.astype(np.float32, copy=False))

    def read(self, window: Window) -> Patch:
        return self.converted(self.stored(window))

    def at(self, rows: np.ndarray, columns: np.ndarray, channels: slice = slice(None)) -> Patch:
        """The pixels at these places, which broadcast. The bands are always read whole."""
        places = rows + self.corner.top, columns + self.corner.left
        return self.converted(self.image.at(*places, slice(None) if self.components else channels))

    def chips(self, places: np.ndarray, reach: int, channels: slice = slice(None)) -> Patch:
        """A stack of squares around rows and columns (n, 2)."""
        steps = np.arange(-reach, reach + 1)
        return self.at(places[:, :1, None] + steps[:, None], places[:, 1:, None] + steps, channels)

    def each_tile(
        self,
        compute: Callable[[Window], Result],
        monitor: Monitor,
        consume: Callable[[Result], None] = lambda _: None,
        zoom: int = 1,
    ) -> None:
        """`compute` gets each tile that has data, on the grid that is `zoom` times as coarse."""

        def work(tile: Window) -> list[Result]:
            has_data = self.image.weight.read(tile.zoomed(zoom).placed_in(self.corner)).any()
            return [compute(tile)] if has_data else []

        side = tile_size(_TILE_SIDE, _TILE_SIDE)[0] * 3 // (2 * zoom + 1)
        tiles = _tiles_of(self.window.reduced(zoom), side)
        jobs = ((tile, done / len(tiles)) for done, tile in enumerate(tiles, start=1))
        workers = max(_CHANNELS_AT_ONCE // (self.image.channels + 1), _FEWEST_WORKERS)
        pipeline(
            jobs, work, lambda done: [*map(consume, done)], monitor, spare=2, max_workers=workers
        )


def _tiles_of(window: Window, side: int) -> list[Window]:
    """Of even sizes. A thin image gets long ones, or they would cost more than its pixels."""

    def evenly(length: int, most: int, unit: int) -> int:
        unit = unit if min(length, most) >= 4 * unit else _UNIT
        return -(-length // (unit * -(-length // max(most, unit)))) * unit

    halo = side // 12
    width = evenly(window.width, max(side**2 // (window.height + halo), side * 3 // 2), PIECE[0])
    height = evenly(window.height, side**2 // (width + halo), PIECE[1])
    return list(window.reduced(_UNIT).zoomed(_UNIT).tiles(width, height))


def is_converted(survey: Survey) -> bool:
    """Whether its pixels are kept as components or amplitudes, and not as they are stored."""
    return len(survey.to_score.bands) > MOST_KEPT_BANDS or bool(survey.in_decibels.any())


def kept_pixels(
    survey: Survey,
    components: Components,
    overview: Overview | None,
    staging: Staging,
    monitor: Monitor,
) -> KeptPixels:
    """The survey's, or else read anew. Many bands are kept as components, and decibels as
    amplitudes. Those fill the overview as they pass.
    """
    scene, in_decibels = survey.to_score, survey.in_decibels
    if survey.kept and survey.kept.scene.bands == scene.bands and not is_converted(survey):
        return survey.kept
    if survey.kept:
        survey.kept.image.close()
    convert: Callable[[np.ndarray], np.ndarray] | None = None
    if len(scene.bands) > MOST_KEPT_BANDS:
        convert = components.of_stored(scene.bands)
    elif in_decibels.any():
        convert = lambda stored: amplitudes(scaled(stored, scene.bands), in_decibels)  # noqa: E731
    kept = KeptPixels(scene, staging, convert)

    def add(pixels: Decoded) -> None:
        kept.add(pixels)
        if overview:
            overview.add(pixels)

    scene.as_stored.stream(add, lambda _: None, monitor)
    return kept


def finest_level(
    kept: KeptPixels, components: Components, zoom: int, staging: Staging, monitor: Monitor
) -> Level:
    bands = kept.scene.bands
    converting = components.of_stored(bands) if len(bands) <= MOST_KEPT_BANDS else None
    whole = Level(0, Resolution(kept.scene, kept.content), kept.image, converting, kept.content)
    if zoom == 1:
        return whole
    resolution, dtype = whole.resolution.coarser(zoom), kept.image.values.dtype
    # Means of 16-bit numbers lose nothing that counts by being rounded, and take half the room.
    dtype = dtype if dtype.itemsize == 2 else np.result_type(dtype, np.float32)
    image = ScratchImage(staging, resolution.window, kept.image.channels, dtype)

    def average(tile: Window) -> None:
        means = whole.stored(tile.zoomed(zoom)).pooled(zoom)
        rounded = means if dtype.kind == "f" else Patch(np.rint(means.values), means.weight)
        image.write(tile, rounded)

    whole.each_tile(average, monitor, zoom=zoom)
    return Level(0, resolution, image, converting)


def halved(
    level: Level,
    staging: Staging,
    monitor: Monitor,
    components: Components | None = None,
    visit: Callable[[Window, np.ndarray], None] = lambda *_: None,
    *,
    is_smooth: bool = True,
) -> Level:
    """The next level. With its `components`, level 0 gains the roughness.

    Unless it `is_smooth`, a pixel is the plain mean of four as they are stored, so that only a
    quarter of them are converted. `visit` gets each tile of the finer level with its weights, on
    any thread.
    """
    gains_roughness = components and not level.number
    channels = components.count + 1 if components else level.image.channels
    coarser = Level.empty(level.number + 1, level.resolution.coarser(2), channels, staging)

    def halve(tile: Window) -> None:
        around = level.stored(tile.zoomed(2).grow(int(is_smooth)))
        patch = around.cropped(int(is_smooth))
        visit(tile.zoomed(2), patch.weight)
        means = patch.pooled(2) if gains_roughness or not is_smooth else patch
        half = level.converted(around).halved() if is_smooth else level.converted(means)
        if components and gains_roughness:
            ranges = _ranges(patch, means)
            if level.components:
                roughness = level.components.roughness_of_bands(ranges, half.values)
            else:
                roughness = components.roughness(ranges)
            half = Patch(np.concatenate([half.values, roughness[None]]), half.weight)
        coarser.image.write(tile, half)

    level.each_tile(halve, monitor, zoom=2)
    return coarser


def _ranges(patch: Patch, means: Patch) -> np.ndarray:
    """Of each channel in each square of 2 × 2. A single pixel that stands out shows in them."""
    values, dtype = patch.values, means.values.dtype
    if patch.weight.min() <= 0:
        usual = widened(means.values.astype(values.dtype), 2).repeat(2, axis=1)
        values = np.where(patch.weight, values, usual)
    with np.errstate(over="ignore"):
        highest, lowest = pooled(values, 2, np.maximum), pooled(values, 2, np.minimum)
        return np.subtract(highest, lowest, dtype=dtype)
