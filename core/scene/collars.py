"""What the searches leave out beside an image's content: collars, and their fringes.

A collar is fill that nobody declared: one spectrum over a large area that reaches the border, and
ends in a sharp step. A fringe is nearly fill, and adjoins fill of either kind. JPEG's noise is one,
and so is the strip of ones along a PlanetScope scene.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from ..detectors.features import spread_out
from ..formats.bands import Band
from ..formats.source import Source
from ..raster.values import Block, as_stored_value, columns_reaching, is_scaled
from ..runtime.monitor import Monitor, interruptible
from ..spatial.masks import joined_to_border, specks
from ..spatial.patch import crop
from ..spatial.tile_store import TileStore
from ..spatial.window import Window
from .partial_fill import PARTIAL, RIM_HALO, WHOLE, fill_with_rim, flag_map

# A pixel's flags for one fill. They leave room to be shifted by the index of each of several.
MOST_FILLS = 4
SAME, NEAR, SHADING = (1 << MOST_FILLS * place for place in range(3))
# Bytes are near a fill if all bands are within this of it. Any values are if this share of the
# bands holds it, or for whole numbers is within 1.
_JPEG_NOISE, _SHARE_OF_BANDS = 12, 0.25
# Shading lies within this share of the way from a fill to the usual pixel.
_SHADING = 1 / 3
# A spectrum is suspected if it has this share of so many pixels.
_REPEATED, _EXAMINED = 0.005, 5000
# Clear sky and calm water repeat spectra too, but also others near them. For each of its own
# pixels, fill has at most this many near it. JPEG leaves more near black and white.
_OTHERS_NEAR, _OTHERS_NEAR_EXTREMES = 0.1, 1.5
# If less than this share of the pixels would remain, it is the even background of a few targets.
_LEAST_REST = 0.03


@dataclass(frozen=True)
class Fill:
    """`levels` has each band number's stored value. `usual_gap` is the mean way to other pixels."""

    levels: Mapping[int, Any]
    is_declared: bool
    usual_gap: float = 0.0

    @property
    def is_blank(self) -> bool:
        """Whether it is 0, or one negative number, in every band."""
        return len(levels := set(self.levels.values())) == 1 and max(levels) <= 0

    @property
    def name(self) -> str:
        return name_spectrum(list(self.levels.values()))

    def likeness(self, values: np.ndarray, bands: Sequence[Band]) -> tuple[np.ndarray, np.ndarray]:
        """Which of `values` (rows, columns, bands) are the same as it, and which that or near."""
        is_byte, step = values.dtype == np.uint8, int(values.dtype.kind != "f")
        reach, levels = _JPEG_NOISE if is_byte else step, [self.levels[b.number] for b in bands]
        found = np.zeros((2, *values.shape[:2]), bool)
        columns = columns_reaching(values, min(levels) - reach, max(levels) + reach)
        same, close = np.ones((2, len(values), len(columns)), bool)
        close, count = close & is_byte, np.zeros(same.shape, np.uint16)
        # Band by band, since reducing a short last axis is many times slower.
        for band, level in zip(np.moveaxis(values, -1, 0), levels if len(columns) else ()):
            band = band[:, columns] if len(columns) < band.shape[1] else band
            same &= band == level
            count += (band >= level - step) & (band <= level + step)
            if is_byte:
                close &= (band >= level - reach) & (band <= level + reach)
        found[:, :, columns] = same, close | (count >= _SHARE_OF_BANDS * len(levels))
        return found[0], found[1]

    def flags(self, values: np.ndarray, bands: Sequence[Band]) -> np.ndarray:
        same, near = self.likeness(values, bands)
        flags = same * np.uint16(SAME) | near * np.uint16(NEAR)
        if self.usual_gap and near.any():
            gaps = _gaps(values, [self.levels[band.number] for band in bands])
            flags |= (gaps < _SHADING * self.usual_gap) * np.uint16(SHADING)
        return flags


def declared_fills(bands: Sequence[Band], dtype: np.dtype, given: float | None) -> list[Fill]:
    """The file's nodata and the NODATA `given`, if they are whole numbers."""
    fills = []
    for values in dict.fromkeys([tuple(band.nodata for band in bands), (given,) * len(bands)]):
        stored = (as_stored_value(value, dtype) for value in values if value is not None)
        levels = [level.item() for level in stored if level is not None]
        if len(levels) == len(bands) and dtype.kind != "f":
            fills.append(Fill(dict(zip((band.number for band in bands), levels)), True))
    return fills


def suspected_fills(sample: np.ndarray, bands: Sequence[Band], dtype: np.dtype) -> list[Fill]:
    """The spectra that a `sample` repeats as fill would, the commonest first."""
    if not len(sample):
        return []
    sample = stored_spectra(spread_out(sample, _EXAMINED), bands, dtype)
    fills, rest = [], np.ones(len(sample), bool)
    for spectrum, count in commonest_spectra(sample, max(_REPEATED * len(sample), 8), MOST_FILLS):
        fill = Fill(dict(zip((band.number for band in bands), spectrum.tolist())), False)
        (same,), (near,) = fill.likeness(sample[None], bands)
        is_extreme = dtype == np.uint8 and (spectrum.max() <= 3 or spectrum.min() >= 252)
        allowed = count * (_OTHERS_NEAR_EXTREMES if is_extreme else _OTHERS_NEAR)
        others = near & ~same & (_gaps(sample, spectrum) <= _JPEG_NOISE)
        if others.sum() <= allowed and (rest & ~near).mean() >= _LEAST_REST:
            fills.append(fill)
            rest &= ~near
    gaps = (np.median(_gaps(sample[rest], fill.levels.values())) for fill in fills)
    return [replace(fill, usual_gap=float(gap)) for fill, gap in zip(fills, gaps)]


def _gaps(values: np.ndarray, levels: Collection[float]) -> np.ndarray:
    """The mean distance of the bands of `values` (..., bands) from their `levels`."""
    total = np.zeros(values.shape[:-1])
    for band, level in zip(np.moveaxis(values, -1, 0), levels):
        total += np.abs(np.subtract(band, level, dtype=float))
    return total / len(levels)


def stored_spectra(spectra: np.ndarray, bands: Sequence[Band], dtype: np.dtype) -> np.ndarray:
    """`spectra` (n, bands) without their bands' scales and offsets."""
    if not is_scaled(bands):
        return spectra
    stored = (spectra - [band.offset for band in bands]) / [band.scale for band in bands]
    return (stored if dtype.kind == "f" else stored.round()).astype(dtype)


def commonest_spectra(spectra: np.ndarray, least: float, most: int) -> list[tuple[np.ndarray, int]]:
    """At `most` so many of those that occur at `least` so often, with their counts."""
    # Spectra as byte strings: np.unique along an axis is slow with hundreds of bands.
    rows = np.ascontiguousarray(spectra).view(f"V{spectra.shape[1] * spectra.itemsize}")
    _, firsts, counts = np.unique(rows, return_index=True, return_counts=True)
    order = np.argsort(-counts, kind="stable")[:most]
    return [(spectra[firsts[i]], int(counts[i])) for i in order if counts[i] >= least]


def name_spectrum(stored: Sequence[Any]) -> str:
    """For messages: "0 in every band"."""
    values = [f"{value:.9g}" for value in stored]
    if len(set(values)) == 1:
        return f"{values[0]} in every band"
    shown = values if len(values) <= 6 else [*values[:6], "…"]
    return f"the same spectrum ({', '.join(shown)})"


# What joins the border must have this share of the image, or of the border.
_LARGE_AREA, _LONG_BORDER = 0.02, 0.2
# An overexposed area shades into the rest along more than this share of its edge.
_SOFT_EDGE = 0.6
# In pixels. A shorter patch of zeros may be a black object.
_LONG = 24
_TILE = (512, 512)
_WAY_BACK = "To search it too, turn on KEEP_COLLAR."


class Collars:
    """The `fills` of some `bands`. `notes` say what has been left out so far, for the log.

    `with_blanks`, any long patch of a blank fill is one, even if it is thin or lies inside.
    """

    def __init__(
        self,
        source: Source,
        bands: Sequence[Band],
        fills: Sequence[Fill],
        with_blanks: bool = False,
    ) -> None:
        self._with_blanks = with_blanks
        self._source, self._bands, self._fills = source, bands, dict(enumerate(fills[:MOST_FILLS]))
        self._joined: TileStore | None = None
        self.notes: set[str] = set()

    def with_undeclared(
        self, bands: Sequence[Band], sample: np.ndarray, bounds: Window, monitor: Monitor
    ) -> Collars | None:
        """With the collars in `bounds`, whose `sample` has these `bands`. None if it has none."""
        source, dtype = self._source, self._source.reader.dtype
        suspects = [] if source.product else suspected_fills(sample, bands, dtype)
        if self._with_blanks and len(sample) and not any(fill.is_blank for fill in suspects):
            darkest = stored_spectra(sample[[sample[:, 0].argmin()]], bands, dtype)[0].tolist()
            blank = Fill(dict(zip((band.number for band in bands), darkest)), False)
            suspects += [blank] if blank.is_blank else []
        if not suspects:
            return None
        found = Collars(source, bands, [*self._fills.values(), *suspects], self._with_blanks)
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
        blanks = sum(SAME << i for i, fill in self._fills.items() if fill.is_blank)
        blanks = blanks if self._with_blanks else 0
        if blanks:
            long = self._flags.refined(_LONG + 1, lambda flags: _long_patches(flags & blanks > 0))
            border = joined
            joined = TileStore(
                bounds, _TILE, lambda at: border.read(at) | (long.read(at) > 0), 0, bool
            )
        self._joined = joined
        for index, fill in list(self._fills.items()):
            if fill.is_declared:
                continue
            tallies = (self._measure(index, joined, tile, bounds) for tile in bounds.tiles(*_TILE))
            area, border, edge, soft = sum(tallies, np.zeros(4))
            share, perimeter = area / bounds.size, 2 * sum(bounds.shape)
            is_large = share >= _LARGE_AREA or border >= _LONG_BORDER * perimeter
            is_blank = area and blanks & SAME << index
            if (is_large or is_blank) and soft <= _SOFT_EDGE * edge:
                self.notes.add(
                    f"Left out {share:.1%} of the image as a collar of undeclared fill: it holds "
                    f"{fill.name}{', and reaches the border' if border else ''}. {_WAY_BACK}"
                )
            else:
                del self._fills[index]

    def _measure(self, index: int, joined: TileStore, tile: Window, bounds: Window) -> np.ndarray:
        """A fill's pixels, those on the border, those just past it, and the shading among those."""
        flags, is_joined = self._flags.read(tile.grow(1)) >> index, joined.read(tile.grow(1))
        filled = crop((flags & SAME > 0) & is_joined, 1)
        if not filled.any():
            return np.zeros(4)
        patches = ndimage.label(flags & NEAR)[0]
        with_fringe = np.isin(patches, np.unique(crop(patches, 1)[filled]))
        past = crop(ndimage.binary_dilation(with_fringe) & ~with_fringe & ~is_joined, 1)
        is_inner = np.zeros(tile.shape, bool)
        is_inner[bounds.grow(-1).clip(tile).within(tile)] = True
        past &= is_inner
        parts = filled, filled & ~is_inner, past, past & (crop(flags, 1) & SHADING > 0)
        return np.array([np.count_nonzero(part) for part in parts])

    @cached_property
    def _flags(self) -> TileStore:
        def classify(_: Window, values: np.ndarray) -> np.ndarray:
            flags = np.zeros(values.shape[:2], np.uint16)
            for index, fill in self._fills.items():
                flags |= fill.flags(values, self._bands) << index
            return flags

        return flag_map(self._source, self._bands, classify, 0, np.uint16)

    @cached_property
    def _left_out(self) -> TileStore:
        def kinds(tile: Window) -> np.ndarray:
            flags, kinds = self._flags.read(tile), np.zeros(tile.shape, np.uint8)
            joined = self._joined.read(tile) if self._joined else False
            for index, fill in self._fills.items():
                kinds[(flags & NEAR << index > 0) & (kinds == 0)] = PARTIAL
                kinds[(flags & SAME << index > 0) & (fill.is_declared | joined)] = WHOLE
            return kinds

        return TileStore(self._flags.window, _TILE, kinds, 0).refined(RIM_HALO, fill_with_rim)


def _long_patches(mask: np.ndarray) -> np.ndarray:
    return mask & ~specks(mask, _LONG, np.zeros_like(mask))
