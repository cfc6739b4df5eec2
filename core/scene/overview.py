"""A small three-band copy of a scene, gathered from a pass that is made anyway."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..formats.bands import Band, wavelengths_of
from ..raster.values import Decoded
from ..spatial.patch import Patch
from ..spatial.window import Window
from .scene import Scene

_MAX_SIDE = 1000
_RED_GREEN_BLUE = (640, 550, 470)


class Overview:
    """`image` (rows, columns, 3) holds every `step`-th pixel of `window`, in the bands `shown`."""

    def __init__(self, scene: Scene) -> None:
        self.window = scene.bounds
        self.step = -(-max(self.window.shape) // _MAX_SIDE)
        self.shown = display_bands(scene.bands)
        scalings = np.array([(band.scale, band.offset) for band in scene.bands])
        self._scales, self._offsets = scalings[self.shown].T
        shape = [-(-length // self.step) for length in self.window.shape]
        self.image = np.full((*shape, 3), np.nan)

    def add(self, pixels: Decoded) -> None:
        """Of the scene as it is stored. Several threads may add at once."""
        self.put(pixels.window, Patch(pixels.stored, pixels.mask))

    def put(self, window: Window, stored: Patch) -> None:
        part = window.relative_to(self.window)
        rows, columns = (slice(-start % self.step, None, self.step) for start in part[1::-1])
        values = stored.values[:, rows, columns][self.shown].transpose(1, 2, 0)
        top, left = -(-part.top // self.step), -(-part.left // self.step)
        covered = self.image[top : top + len(values), left : left + values.shape[1]]
        is_valid = stored.weight[rows, columns, None]
        np.copyto(covered, values * self._scales + self._offsets, where=is_valid)


def display_bands(bands: Sequence[Band]) -> list[int]:
    """Indices of red, green and blue where the file says which those are, else a spread."""
    colours = [band.colour for band in bands]
    if {"Red", "Green", "Blue"} <= set(colours):
        return [colours.index(colour) for colour in ("Red", "Green", "Blue")]
    wavelengths = np.array([wavelength or np.inf for wavelength in wavelengths_of(bands)])
    nearest = [int(np.abs(wavelengths - target).argmin()) for target in _RED_GREEN_BLUE]
    if len(set(nearest)) == 3:
        return nearest
    if len(bands) <= 4:
        return [min(index, len(bands) - 1) for index in (2, 1, 0)]
    return [int(share * len(bands)) for share in (0.65, 0.35, 0.1)]


def coloured(image: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """RGBA, with nodata transparent."""
    scaled = np.fmin(np.fmax((image - low) / np.where(high > low, high - low, 1), 0), 1)
    shades = (255 * np.linspace(0, 1, 4096) ** 0.75).round().astype(np.uint8)
    opaque = np.uint8(255) * ~np.isnan(image[:, :, 0])
    return np.dstack([shades[(4095 * scaled).astype(np.int16)], opaque])
