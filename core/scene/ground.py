"""The ground to search: clear of cloud, and of the chosen surface.

Masks mistake targets for other things: a bright ship for cloud, and any ship for land. So a speck,
which is a patch no larger than a target, is given the class of its surroundings.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Callable

import numpy as np

from ..formats.bands import (
    CLOUD,
    FILL,
    MARGIN,
    SHADOW,
    VEGETATION,
    WATER,
    Band,
    name_bands,
    wavelengths_of,
)
from ..formats.source import Source
from ..raster.grid import Grid, metres_per_pixel
from ..raster.values import missing_values
from ..runtime.monitor import Monitor, RxError, interruptible
from ..spatial.masks import near, thin_specks
from ..spatial.window import Window
from .partial_fill import flag_map

_OBSCURED = CLOUD | MARGIN | SHADOW
# Set where the product marks cloud or shadow that is more than a speck.
_OVERCAST = 128
# In metres. The largest ships are 400 by 60, and look larger for their blur and their wake.
_SPECK_LENGTH = 600
# Half the width of the widest speck, in metres. Cloud specks in pixels of 30 to 60 m may be half as
# wide again.
_CLOUD_DEPTH, _HOLE_DEPTH = 40, 80
# In metres. A ship at a quay cannot be told from the land, so water takes in this much shore.
_SHORE = 60
# Pixel sizes in metres: the smallest that is used, which bounds the filters' windows, and the one
# assumed for an image without georeferencing.
_FINEST_PIXEL, _UNKNOWN_PIXEL = 2.5, 10.0
# Allows for map scale: a nominal 10 m pixel is seldom exactly 10 m on the ground.
_SLACK = 1.02
_TILE = 512
Step = Callable[[int, float, np.ndarray], np.ndarray]


class Ground:
    """The pixels to search, classified from `bands`. With no bands, nothing is left out."""

    def __init__(self, source: Source, grid: Grid, surface: str, keep_clouds: bool) -> None:
        self.name = "SURFACE" if surface != "everything" else "the product's quality bands"
        self.bounds, self._source, self.surface = grid.window, source, surface
        self._flag = {"everything": 0, "not vegetation": VEGETATION}.get(surface, WATER)
        wanted = FILL | self._flag | (0 if keep_clouds else _OBSCURED)
        self._quality = [b for b in source.quality_bands if b.quality and b.quality.marks(wanted)]
        kinds = [band.quality for band in self._quality if band.quality]
        self._hides_clouds = not keep_clouds and any(kind.marks(_OBSCURED) for kind in kinds)
        has_class = not self._flag or any(kind.marks(self._flag) for kind in kinds)
        self._test = None if has_class else surface_test(source, self._flag)
        self.bands = [*self._quality, *(self._test.bands if self._test else ())]
        # Whether the mask marks any cloud or shadow, once `report` has looked.
        self.is_cloudy = False
        if not self.bands:
            return

        self._flags = flag_map(source, self.bands, self._classify, FILL)
        pixel = max(metres_per_pixel(grid) or _UNKNOWN_PIXEL, _FINEST_PIXEL)
        length = round(_SPECK_LENGTH / pixel)
        if self._hides_clouds:
            depth = max(_CLOUD_DEPTH, min(2 * pixel, 1.5 * _CLOUD_DEPTH)) / pixel
            # Where one pixel is wider than any target, no cloud is a speck.
            self._refine(_mark_overcast, length if depth * _SLACK >= 1 else 0, depth)
        if self._flag == WATER:
            for step in (_fill_holes, _drop_puddles):
                self._refine(step, max(length, 3), max(_HOLE_DEPTH / pixel, 1.5))
        if surface == "water":
            self._refine(_add_shore, 0, _SHORE / pixel)

    def _refine(self, step: Step, length: int, depth: float) -> None:
        depth *= _SLACK
        halo = length + math.ceil(depth) + 1
        self._flags = self._flags.refined(halo, partial(step, length, depth))

    def _classify(self, window: Window, values: np.ndarray) -> np.ndarray:
        flags, count = np.zeros(window.shape, np.uint8), len(self._quality)
        for index, band in enumerate(self._quality):
            flags |= band.quality.flags(values[:, :, index]) if band.quality else 0
        if self._test:
            stored = values[:, :, count:]
            flags |= self._test(stored) * np.uint8(self._flag)
            missing = missing_values(stored.reshape(window.size, -1), self._test.bands)
            if missing is not None:
                flags[missing.all(axis=1).reshape(window.shape)] = FILL
        unmasked = self._source.reader.unmasked(window, [band.number for band in self.bands])
        return flags if unmasked is None else np.where(unmasked, flags, FILL)

    def contains(self, window: Window) -> np.ndarray:
        flags = self._flags.read(window)
        wanted = WATER if self.surface == "water" else 0
        return flags & (FILL | _OVERCAST | self._flag) == wanted

    def report(self, bounds: Window, monitor: Monitor) -> None:
        """Log what is left out of `bounds`, and refuse if that is everything."""
        counts, tiles = np.zeros(256, np.int64), list(bounds.tiles(_TILE, _TILE))
        with interruptible(monitor.check):
            for done, tile in enumerate(tiles, start=1):
                counts += np.bincount(self._flags.read(tile).ravel(), minlength=256)
                monitor.advance(done / len(tiles))

        def count(among: int, value: int) -> int:
            return int(counts[np.arange(256) & (FILL | among) == value].sum())

        total, clear = count(0, 0), count(_OVERCAST, 0)
        if self._hides_clouds and total:
            if not clear:
                raise RxError(
                    f"{self._source.path} is all cloud or shadow here, by its own mask. Choose "
                    "another scene or area, or turn on KEEP_CLOUDS."
                )
            self.is_cloudy, kept = clear < total, clear - count(_OVERCAST | _OBSCURED, 0)
            specks = (
                f" Kept {kept:,} such pixels in specks, which may be targets." if kept > 0 else ""
            )
            monitor.info(
                f"Left out {1 - clear / total:.1%} of the image as cloud or shadow. To search that "
                f"too, turn on KEEP_CLOUDS.{specks}"
            )
        if self._flag and clear:
            chosen = count(_OVERCAST | self._flag, WATER if self.surface == "water" else 0)
            basis = self._test.basis if self._test else "the product's classes"
            if not chosen:
                raise RxError(
                    f'No pixel is "{self.surface}", as told from {basis}. Change SURFACE.'
                )
            monitor.info(
                f'Searching only "{self.surface}": {chosen / clear:.1%} of the ground, as told '
                f"from {basis}."
            )


def _mark_overcast(length: int, depth: float, flags: np.ndarray) -> np.ndarray:
    """The margin that a product adds round a cloud counts in a speck's length, not in its width."""
    cloud, shadow = flags & (CLOUD | MARGIN) > 0, flags & SHADOW > 0
    overcast = cloud & ~thin_specks(cloud, length, depth, flags & (CLOUD | FILL) == 0)
    overcast |= shadow & ~thin_specks(shadow, length, depth, flags & (SHADOW | FILL) == 0)
    return flags | overcast * np.uint8(_OVERCAST)


def _water_and_land(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    seen = flags & (FILL | _OVERCAST | WATER)
    return seen == WATER, seen == 0


def _fill_holes(length: int, depth: float, flags: np.ndarray) -> np.ndarray:
    """Ships and platforms belong to the water, with any margin that they got as specks of cloud."""
    water, land = _water_and_land(flags)
    margin = flags & (_OBSCURED | _OVERCAST) == MARGIN
    return flags | thin_specks(land, length, depth, water | margin) * np.uint8(WATER)


def _drop_puddles(length: int, depth: float, flags: np.ndarray) -> np.ndarray:
    """Pools, shadows and blue roofs belong to the land."""
    water, land = _water_and_land(flags)
    return flags ^ thin_specks(water, length, depth, land) * np.uint8(WATER)


def _add_shore(_length: int, depth: float, flags: np.ndarray) -> np.ndarray:
    return flags | near(_water_and_land(flags)[0], depth) * np.uint8(WATER)


SURFACES = ("everything", "water", "land", "not vegetation")
# For each: the wavelength wanted and the range that will do, in nanometres, and the sunlight
# there in W/(m² µm), which makes radiance comparable between bands.
_COLOURS = {
    "green": (560, (510, 600), 1830),
    "red": (665, (620, 690), 1520),
    "near infrared": (840, (760, 960), 1030),
}
_VEGETATION_INDEX = 0.4
_DARK_INFRARED, _LEAST_GREEN = 0.12, 0.95


@dataclass(frozen=True)
class SurfaceTest:
    """`tells` gets the values of each of the `bands`. `basis` is for messages."""

    bands: Sequence[Band]
    tells: Callable[..., np.ndarray]
    basis: str

    def __call__(self, stored: np.ndarray) -> np.ndarray:
        """From `stored` (rows, columns, bands)."""
        planes = zip(np.moveaxis(stored.astype(np.float64), -1, 0), self.bands)
        with np.errstate(invalid="ignore"):
            return self.tells(*(plane * band.scale + band.offset for plane, band in planes))


def surface_test(source: Source, flag: int) -> SurfaceTest:
    """One that tells WATER or VEGETATION from a source's spectra."""
    if source.is_only_water:
        basis = "the product, which has values only over water"
        return SurfaceTest(source.bands[:1], lambda v: np.full(v.shape, flag == WATER), basis)
    tells: Callable[..., np.ndarray] = np.greater if flag == WATER else _is_vegetation
    colours = ["green" if flag == WATER else "red", "near infrared"]
    if flag == WATER and source.product == "PlanetScope" and not source.is_radiance:
        tells, colours = _is_planet_water, ["green", "red", "near infrared"]
    found = [_band_for(source, colour) for colour in colours]
    if missing := " or ".join(c for c, band in zip(colours, found) if band is None):
        ranges = ["{} ({} to {} nm)".format(c, *_COLOURS[c][1]) for c in colours]
        raise RxError(
            f"That choice of SURFACE needs a {' and a '.join(ranges)} band, and no band of "
            f"{source.path} is known to be {missing}. Give the bands wavelengths, or name them "
            f'"{colours[0]}" and "NIR", or use the original download. Or set MASK or AREA instead.'
        )
    lights = [_COLOURS[colour][2] if source.is_radiance else 1 for colour in colours]
    bands = [
        replace(band, scale=band.scale / light, offset=band.offset / light)
        for band, light in zip(filter(None, found), lights)
    ]
    return SurfaceTest(bands, tells, name_bands(bands))


def _is_vegetation(red: np.ndarray, infrared: np.ndarray) -> np.ndarray:
    """Over dark water both are near 0, and their ratio is noise."""
    return (infrared - red > _VEGETATION_INDEX * (infrared + red)) & (red > 0)


def _is_planet_water(green: np.ndarray, red: np.ndarray, infrared: np.ndarray) -> np.ndarray:
    """Stray light from the shore gives PlanetScope's lakes more near infrared than green.

    They are still darker in it than sunlit land, and not reddish as dark soil and asphalt are.
    """
    return (green > infrared) | ((infrared < _DARK_INFRARED) & (green >= _LEAST_GREEN * red))


def _band_for(source: Source, colour: str) -> Band | None:
    wanted, (low, high), _ = _COLOURS[colour]
    fitting = {
        abs(wavelength - wanted): band
        for band, wavelength in zip(source.bands, wavelengths_of(source.bands))
        if wavelength and low <= wavelength <= high and not band.marked_bad
    }
    # Programs call the first three bands red, green and blue whatever they hold, so that is only
    # believed of a band without a name.
    shown = (b for b in source.bands if b.colour.lower() == colour and not (b.name or b.wavelength))
    return fitting[min(fitting)] if fitting else next(shown, None)
