"""A copy of a scene's pixels, from which any thread can read any of them quickly."""

from __future__ import annotations

from functools import reduce
from typing import Callable

import numpy as np

from ..raster.values import Decoded, scaled
from ..runtime.staging import Staging
from ..spatial.patch import Patch
from ..spatial.tile_store import ScratchImage
from ..spatial.window import Window
from .scene import Scene

# More bands than this would take too much of the disk.
MOST_KEPT_BANDS = 16


class KeptPixels:
    """The `image` has the stored values, or the channels that `convert` makes of the spectra."""

    def __init__(
        self,
        scene: Scene,
        staging: Staging,
        convert: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self.scene, self._convert = scene, convert
        channels, dtype = len(scene.bands), scene.source.reader.dtype.newbyteorder("=")
        if convert:
            channels, dtype = convert(np.zeros((1, channels), dtype)).shape[1], np.dtype("f4")
        self.image = ScratchImage(staging, scene.bounds, channels, dtype, bool)
        self._blocks: list[tuple[int, Window]] = []

    def add(self, pixels: Decoded) -> None:
        """Of the scene as it is stored. Several threads may add at once."""
        if not len(pixels.spectra):
            return
        values, valid = pixels.stored, pixels.mask
        if self._convert:
            values = pixels.planes(self._convert(pixels.spectra))
        elif values.dtype.kind == "f" and len(pixels.spectra) < valid.size:
            values = np.where(valid, values, 0)
        self.image.write(pixels.window, Patch(values, valid))
        self._blocks.append((len(pixels.spectra), Window.of_mask(valid).placed_in(pixels.window)))

    @property
    def count(self) -> int:
        return sum(count for count, _ in self._blocks)

    @property
    def content(self) -> Window:
        """The smallest window that holds them."""
        if not self._blocks:
            raise self.scene.no_valid_pixel()
        return reduce(Window.joined, (window for _, window in self._blocks))

    @property
    def has_spectra(self) -> bool:
        return self._convert is None

    def spectra_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(n, bands) for (n,) places, with their scales. NaN where the scene has no pixel."""
        patch = self.image.at(rows, columns)
        spectra = scaled(patch.values.T, self.scene.bands)
        return np.where(patch.weight[:, None], spectra, np.float64("nan"))
