"""A pass over a scene in tiles with a halo, for work that looks at a pixel's neighbours."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Callable, TypeVar

import numpy as np

from ..raster.values import Block, Pixels, is_scaled
from ..runtime.monitor import Monitor
from ..runtime.parallel import piece, pipeline
from ..spatial.window import Window
from .scene import Scene

Result = TypeVar("Result")

# Rows are read once and held for the tiles that need them. An image too wide for this budget is
# worked through in upright panels.
PANEL_BYTES = 96 * 2**20


def stream_tiles(
    scene: Scene,
    size: tuple[int, int],
    halo: int,
    compute: Callable[[Window, Pixels], Result],
    consume: Callable[[Result], None],
    monitor: Monitor,
) -> None:
    """`compute` gets a tile of `size` (width, height), and the pixels in it and its halo.

    It runs on all cores, and `consume` on this thread. What lies outside the scene is not valid.
    """

    def work(job: tuple[Window, list[Block]]) -> Result:
        tile, strips = job
        window = tile.grow(halo)
        valid = np.zeros(window.shape, bool)
        parts = [scene.decode(strip) for strip in strips]
        for part in parts:
            valid[part.window.within(window)] = part.mask
        spectra = np.concatenate([part.spectra for part in parts])
        return compute(tile, Pixels(window, spectra, valid))

    pipeline(_jobs(scene, size, halo, monitor), work, consume, monitor, spare=1)


def _jobs(
    scene: Scene, size: tuple[int, int], halo: int, monitor: Monitor
) -> Iterator[tuple[tuple[Window, list[Block]], float]]:
    bounds, (width, height), done = scene.bounds, size, 0
    strip_rows = _strip_rows(scene, width, height)
    # Scaled tiles are worked on in float64, which leaves less room for the rows.
    room = piece(PANEL_BYTES) // (3 if is_scaled(scene.bands) else 1)
    columns = room // ((2 * strip_rows + height + 2 * halo) * scene.pixel_bytes)
    for panel in bounds.tiles(max(columns // width, 1) * width, scene.source_grid.height):
        around = panel.grow(halo).clip(bounds)
        unread = around.tiles(scene.source_grid.width, strip_rows)
        held: list[Block] = []
        reached = around.top
        for tile in panel.tiles(width, height):
            needed = tile.grow(halo).clip(bounds)
            held = [block for block in held if block.window.bottom > needed.top]
            while reached < needed.bottom:
                monitor.check()
                strip = next(unread)
                held += filter(None, [scene.read(strip)])
                scene.source.reader.release()
                reached = strip.bottom
            done += tile.size
            parts = [b.part(b.window.clip(needed)) for b in held if b.window.clip(needed).size]
            if parts:
                yield (tile, parts), done / bounds.size


def _strip_rows(scene: Scene, width: int, height: int) -> int:
    """Whole stored blocks, unless those are too tall to hold."""
    stored = scene.source.reader.block[1]
    if stored * width * scene.pixel_bytes > piece(PANEL_BYTES) // 2:
        return height
    return stored * max(min(height, 64) // stored, 1)
