"""Pixels that hold the fill value in only some bands. Their surroundings say what they are.

At a scene's edge each band ends in another place, which leaves a ragged rim of such pixels that
is fill. Elsewhere, a 0 or a 255 is a measurement that reached the end of the scale.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Callable

import numpy as np
from numpy.typing import DTypeLike
from scipy import ndimage

from ..formats.bands import Band
from ..formats.source import Source
from ..raster.values import Block, as_stored_value, columns_reaching
from ..runtime.monitor import checkpoint
from ..spatial.masks import EIGHT_NEIGHBOURS, specks
from ..spatial.tile_store import TileStore
from ..spatial.window import Window

# The widest ragged rim, and the largest patch of clipped values, in pixels.
REACH = 64
RIM_HALO = 2 * REACH + 2
PARTIAL, WHOLE = 1, 2


class PartialFill:
    """`fill` is NODATA. A known product's fill is never a measurement, and needs none of this."""

    def __init__(self, source: Source, fill: float | None) -> None:
        self._source, self._fill = source, fill
        self._maps: dict[tuple[bool, tuple[int, ...]], TileStore] = {}
        self._notes: dict[tuple[int, ...], set[str]] = {}

    def settle(self, block: Block, bands: Sequence[Band]) -> Block:
        if len(bands) < 2:
            return block
        declared = self._clippable_nodata(bands)
        if declared is not None:
            note = (
                f"Small patches hold the nodata value {declared:g} in only some bands, away from "
                "any fill. They are taken as data that reached the end of the scale."
            )
            block = replace(block, clipped=self._find(block, bands, declared, note, clipped=True))
        if self._fill not in (None, declared):
            note = f"Left out a ragged edge, where only some bands hold {self._fill:g}."
            rim = self._find(block, bands, self._fill, note, clipped=False)
            if rim is not None:
                block = block.without(rim)
        return block

    def notes(self, bands: Sequence[Band]) -> list[str]:
        """What has been decided so far, for the log."""
        return sorted(self._notes.get(tuple(band.number for band in bands), ()))

    def _clippable_nodata(self, bands: Sequence[Band]) -> float | None:
        dtype, values = self._source.reader.dtype, {band.nodata for band in bands}
        if self._source.product or dtype.kind == "f":
            return None
        return values.pop() if values == {0} or (values == {255} and dtype == np.uint8) else None

    def _find(
        self, block: Block, bands: Sequence[Band], value: float, note: str, *, clipped: bool
    ) -> np.ndarray | None:
        """The clipped pixels of a block, or else its ragged rim. None if it has none."""
        stored, numbers = as_stored_value(value, block.values.dtype), tuple(b.number for b in bands)
        # Most blocks have none, and then their surroundings are not read.
        if stored is None or not (some := _kinds(block.values, stored) == PARTIAL).any():
            return None
        if (clipped, numbers) not in self._maps:
            kinds = flag_map(self._source, bands, partial(self._classify, stored), 0)
            step = (REACH, _clipped) if clipped else (RIM_HALO, fill_with_rim)
            self._maps[clipped, numbers] = kinds.refined(*step)
        found = self._maps[clipped, numbers].read(block.window).astype(bool) & some
        if not found.any():
            return None
        self._notes.setdefault(numbers, set()).add(note)
        return found

    def _classify(self, fill: np.generic, window: Window, values: np.ndarray) -> np.ndarray:
        """The image's edge may cut a rim, so there fill in most bands counts as fill in all."""
        kinds, whole = _kinds(values, fill), self._source.georeferencing.window
        at_edge = kinds == PARTIAL
        at_edge[whole.grow(-1).clip(window).within(window)] = False
        kinds[at_edge] += (values[at_edge] == fill).mean(axis=1) > 0.5
        return kinds


def _kinds(values: np.ndarray, fill: np.generic) -> np.ndarray:
    kinds, columns = np.zeros(values.shape[:2], np.uint8), columns_reaching(values, fill, fill)
    hits = (values[:, columns] if len(columns) < values.shape[1] else values) == fill
    # Reducing a short last axis is many times slower than going band by band.
    if hits.shape[2] < 16:
        hits = np.ascontiguousarray(hits.transpose(2, 0, 1)).transpose(1, 2, 0)
    kinds[:, columns] = hits.any(axis=2).view(np.uint8) + hits.all(axis=2).view(np.uint8)
    return kinds


def _clipped(kinds: np.ndarray) -> np.ndarray:
    """Only small patches are clipped values. A large one is missing data in that band."""
    return specks(kinds > 0, REACH, kinds == WHOLE)


def fill_with_rim(kinds: np.ndarray) -> np.ndarray:
    """A patch that reaches further from the fill than a rim can is data, such as a dark lake."""
    some, whole = kinds == PARTIAL, kinds == WHOLE

    def spread(seeds: np.ndarray, steps: int) -> np.ndarray:
        if not seeds.any():
            return seeds
        return some & ndimage.binary_dilation(seeds, EIGHT_NEIGHBOURS, steps, some)

    near = spread(whole, REACH)
    beyond = spread(near, 1) & ~near
    return whole | near & ~spread(beyond, REACH)


_SIDE = 512
_READ_BYTES = 16 * 2**20


def flag_map(
    source: Source,
    bands: Sequence[Band],
    classify: Callable[[Window, np.ndarray], np.ndarray],
    outside: int,
    dtype: DTypeLike = np.uint8,
) -> TileStore:
    """`classify` gets a window and its stored values. Tiles follow the file's own."""
    reader, whole = source.reader, source.georeferencing.window
    numbers = [band.number for band in bands]
    width, height = min(reader.block[0], whole.width), min(reader.block[1], 2 * _SIDE)
    rows = max(_READ_BYTES // (width * source.bytes_to_read(bands)), 1)
    across = width * max(_SIDE // width, 1)

    def compute(tile: Window) -> np.ndarray:
        flags = np.empty(tile.shape, dtype)
        for stored in tile.tiles(width, max(rows // height, 1) * height):
            for part in stored.tiles_from_corner(stored.width, rows):
                checkpoint()
                flags[part.within(tile)] = classify(part, reader.read(part, numbers))
            reader.release()
        return flags

    size = across, height * max(_SIDE**2 // (across * height), 1)
    return TileStore(whole, size, compute, outside, dtype)
