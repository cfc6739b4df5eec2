"""Which image a score raster was made from, as its metadata records it."""

from __future__ import annotations

import json
import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..formats.bands import band_ranges
from ..formats.source import Source
from ..scene.scene import Scene
from ..spatial.window import Window

IMAGE_KEY = "RX_IMAGE"


class Lineage(NamedTuple):
    """`file` is empty for an image that is not on a disk, since an address may hold a password."""

    name: str
    file: str
    bands: str

    @classmethod
    def of(cls, scene: Scene) -> Lineage:
        """Scores hand on their own, so it leads to the image through any number of steps."""
        source = scene.source
        # Without its open options, the file would be another image.
        file = os.path.abspath(source.given) if os.path.exists(source.given) else ""
        return cls.recorded_in(source) or cls(source.title, file, band_ranges(scene.bands))

    @classmethod
    def recorded_in(cls, scores: Source) -> Lineage | None:
        try:
            lineage = cls(**json.loads(scores.metadata.get(IMAGE_KEY, "")))
        except (ValueError, TypeError, RecursionError):
            return None
        return lineage if all(isinstance(text, str) for text in lineage) else None

    @property
    def text(self) -> str:
        return json.dumps(self._asdict())

    def image_of(self, scores: str) -> str:
        """The image's path, or nothing if it is gone or has changed since `scores` were written."""
        name = self.file.replace("\\", "/").rpartition("/")[2]
        places = [self.file, os.path.join(os.path.dirname(scores), name)] if name else []
        # Scores may come from anyone, and must not make us call on a server of their choice.
        if self.file.replace("\\", "/").startswith("//"):
            del places[:1]
        path = next(filter(os.path.exists, places), "")
        is_newer = all(map(os.path.isfile, (path, scores))) and (
            os.path.getmtime(path) > os.path.getmtime(scores)
        )
        return "" if is_newer else path


def scored_part(image: Scene, scores: Scene) -> Scene | None:
    """The pixels of `image` that have a score, on the scores' grid. None if the grids differ."""
    own, grid = image.source_grid, scores.grid
    window = own.window
    if (own.window, own.affine) != (grid.window, grid.affine):
        corners = grid.window.outline(1)
        shifts = own.to_pixels(grid.to_map(corners)) - corners
        if not np.abs(shifts - shifts[0].round()).max() < 0.1:
            return None
        window = Window(int(shifts[0, 0].round()), int(shifts[0, 1].round()), *grid.window[2:])
    if window.clip(own.window) != window:
        return None
    return replace(image, window=window, regions=(*image.regions, _Scored(scores, window)))


class _Scored:
    name = "the scores"

    def __init__(self, scores: Scene, bounds: Window) -> None:
        self._scores, self.bounds = scores, bounds

    def contains(self, window: Window) -> np.ndarray:
        return self._scores.pixels_over(window.relative_to(self.bounds)).mask
