"""What the searches leave out beside an image's content: collars, and their fringes.

A collar is fill that nobody declared: one spectrum over a large area that reaches the border, and
ends in a sharp step. A fringe is nearly fill, and adjoins fill of either kind. JPEG's noise is one,
and so is the strip of ones along a PlanetScope scene.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..formats.bands import Band
from ..formats.source import Source
from ..raster.values import Block
from ..runtime.monitor import Monitor, interruptible
from ..spatial.flooding import joined_to_border
from ..spatial.patch import crop
from ..spatial.tile_cache import TileCache
from ..spatial.window import Window
from .fills import MOST_FILLS, NEAR, SAME, SHADING, Fill, suspected_fills
from .flag_maps import flag_map
from .partial_fill import PARTIAL, RIM_HALO, WHOLE, fill_with_rim

# What joins the border must have this share of the image, or of the border.
_LARGE_AREA, _LONG_BORDER = 0.02, 0.2
# An overexposed area shades into the rest along more than this share of its edge.
_SOFT_EDGE = 0.6
_TILE = (512, 512)
_WAY_BACK = "To search it too, turn on KEEP_COLLAR."


class Collars:
    """The `fills` of some `bands`. `notes` say what has been left out so far, for the log."""

    def __init__(self, source: Source, bands: Sequence[Band], fills: Sequence[Fill]) -> None:
        self._source, self._bands, self._fills = source, bands, dict(enumerate(fills[:MOST_FILLS]))
        self._joined: TileCache | None = None
        self.notes: set[str] = set()

    def with_undeclared(
        self, bands: Sequence[Band], sample: np.ndarray, bounds: Window, monitor: Monitor
    ) -> Collars | None:
        """With the collars in `bounds`, whose `sample` has these `bands`. None if it has none."""
        source = self._source
        if source.product or not (suspects := suspected_fills(sample, bands, source.reader.dtype)):
            return None
        found = Collars(source, bands, [*self._fills.values(), *suspects])
        with interruptible(monitor.check):
            found._keep_collars(bounds)
        return found if found.notes else None

    def settle(self, block: Block, bands: Sequence[Band]) -> Block:
        """Without the collars and fringes."""
        # Most blocks have nothing like fill, and then their surroundings are not read.
        doubtful = np.zeros(block.window.shape, bool)
        for fill in self._fills.values():
            if all(band.number in fill.levels for band in bands):
                same, near = fill.likeness(block.values, bands)
                doubtful |= near & ~same if fill.is_declared else near
        found = doubtful & (self._left_out.read(block.window) > 0) if doubtful.any() else doubtful
        if not found.any():
            return block
        if self._joined is None:
            self.notes.add(f"Left out a fringe of nearly the nodata value beside it. {_WAY_BACK}")
        return block.without(found)

    def _keep_collars(self, bounds: Window) -> None:
        any_fill = sum(SAME << index for index in self._fills)
        joined = joined_to_border(bounds, lambda tile: self._flags.read(tile) & any_fill > 0)
        self._joined = joined
        for index, fill in list(self._fills.items()):
            if fill.is_declared:
                continue
            tallies = (self._measure(index, joined, tile, bounds) for tile in bounds.tiles(*_TILE))
            area, border, edge, soft = sum(tallies, np.zeros(4))
            share, perimeter = area / bounds.size, 2 * sum(bounds.shape)
            is_large = share >= _LARGE_AREA or border >= _LONG_BORDER * perimeter
            if is_large and soft <= _SOFT_EDGE * edge:
                self.notes.add(
                    f"Left out {share:.1%} of the image as a collar of undeclared fill: it holds "
                    f"{fill.name}, and reaches the border. {_WAY_BACK}"
                )
            else:
                del self._fills[index]

    def _measure(self, index: int, joined: TileCache, tile: Window, bounds: Window) -> np.ndarray:
        """A fill's pixels, those on the border, those just past it, and the shading among those."""
        flags, is_joined = self._flags.read(tile.grow(1)) >> index, joined.read(tile.grow(1))
        own = crop((flags & SAME > 0) & is_joined, 1)
        if not own.any():
            return np.zeros(4)
        patches = ndimage.label(flags & NEAR)[0]
        with_fringe = np.isin(patches, np.unique(crop(patches, 1)[own]))
        past = crop(ndimage.binary_dilation(with_fringe) & ~with_fringe & ~is_joined, 1)
        is_inner = np.zeros(tile.shape, bool)
        is_inner[bounds.grow(-1).clip(tile).within(tile)] = True
        past &= is_inner
        parts = own, own & ~is_inner, past, past & (crop(flags, 1) & SHADING > 0)
        return np.array([np.count_nonzero(part) for part in parts])

    @cached_property
    def _flags(self) -> TileCache:
        def classify(_: Window, values: np.ndarray) -> np.ndarray:
            flags = np.zeros(values.shape[:2], np.uint16)
            for index, fill in self._fills.items():
                flags |= fill.flags(values, self._bands) << index
            return flags

        return flag_map(self._source, self._bands, classify, 0, np.uint16)

    @cached_property
    def _left_out(self) -> TileCache:
        def kinds(tile: Window) -> np.ndarray:
            flags, kinds = self._flags.read(tile), np.zeros(tile.shape, np.uint8)
            joined = self._joined.read(tile) if self._joined else False
            for index, fill in self._fills.items():
                kinds[(flags & NEAR << index > 0) & (kinds == 0)] = PARTIAL
                kinds[(flags & SAME << index > 0) & (fill.is_declared | joined)] = WHOLE
            return kinds

        return TileCache(self._flags.window, _TILE, kinds, 0).refined(RIM_HALO, fill_with_rim)
