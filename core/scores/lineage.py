"""Which image a score raster was made from, as its metadata records it."""

from __future__ import annotations

import json
import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..formats.bands import band_ranges
from ..formats.identity import fingerprint
from ..formats.source import Source
from ..runtime.addresses import is_address, public_name, recall
from ..runtime.paths import beside, name_of
from ..scene.scene import Scene
from ..spatial.window import Window

IMAGE_KEY = "RX_IMAGE"


class Lineage(NamedTuple):
    """`file` is the image's path or the public name of its address, and otherwise empty.

    The scores of a saved review also have the image's path `relative` to them, and its
    `fingerprint`, since copying a folder changes both its paths and its dates.
    """

    name: str
    file: str
    bands: str
    relative: str = ""
    fingerprint: str = ""

    @classmethod
    def of(cls, scene: Scene) -> Lineage:
        """Scores hand on their own, so it leads to the image through any number of steps."""
        source = scene.source
        # Without its open options, the file would be another image.
        file = os.path.abspath(source.given) if os.path.exists(source.given) else ""
        file = file or (public_name(source.given) if is_address(source.given) else "")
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
        return json.dumps(
            {k: v for k, v in self._asdict().items() if v or k not in self._field_defaults}
        )

    def portable(self, image: str, scores: str) -> Lineage:
        """For `scores` that should find `image` after the folder of both was copied."""
        try:
            relative = os.path.relpath(image, os.path.dirname(scores)).replace(os.sep, "/")
        except ValueError:  # On another drive.
            relative = ""
        return Lineage(self.name, os.path.abspath(image), self.bands, relative, fingerprint(image))

    def image_of(self, scores: str) -> str:
        """The image's path, or nothing if it is gone or has changed since `scores` were written."""
        absolute = recall(self.file) if is_address(self.file) else self.file
        # A file on a share can be checked like any other, and one on the web cannot.
        if is_address(absolute) and not os.path.exists(absolute):
            return absolute
        name = name_of(self.file)
        relative = self.relative and os.path.normpath(beside(scores, f"./{self.relative}"))
        places = filter(os.path.exists, [relative, absolute, name and beside(scores, name)])
        if self.fingerprint:
            return next((own for own in places if fingerprint(own) == self.fingerprint), "")
        path = next(places, "")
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
