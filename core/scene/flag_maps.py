"""Flags for each pixel of a source, worked out from some of its bands."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np
from numpy.typing import DTypeLike

from ..formats.bands import Band
from ..formats.source import Source
from ..runtime.monitor import checkpoint
from ..spatial.tile_cache import TileCache
from ..spatial.window import Window

_SIDE = 512
_READ_BYTES = 16 * 2**20


def flag_map(
    source: Source,
    bands: Sequence[Band],
    classify: Callable[[Window, np.ndarray], np.ndarray],
    outside: int,
    dtype: DTypeLike = np.uint8,
) -> TileCache:
    """`classify` gets a window and its stored values. Tiles follow the file's own."""
    reader, whole = source.reader, source.georeferencing.window
    numbers = [band.number for band in bands]
    width, height = min(reader.block[0], whole.width), min(reader.block[1], 2 * _SIDE)
    pixel_bytes = reader.dtype.itemsize * len(source.bands if reader.by_pixel else bands)
    rows = max(_READ_BYTES // (width * pixel_bytes), 1)
    across = width * max(_SIDE // width, 1)

    def compute(tile: Window) -> np.ndarray:
        flags = np.empty(tile.shape, dtype)
        for stored in tile.tiles(width, max(rows // height, 1) * height):
            for top in range(stored.top, stored.bottom, rows):
                checkpoint()
                part = stored._replace(top=top, height=rows).clip(stored)
                flags[part.within(tile)] = classify(part, reader.read(part, numbers))
            reader.release()
        return flags

    size = across, height * max(_SIDE**2 // (across * height), 1)
    return TileCache(whole, size, compute, outside, dtype)
