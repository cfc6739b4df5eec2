"""A score raster: its values, what styling it needs, and the image that it was made from."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..formats.bands import band_ranges
from ..formats.identity import fingerprint
from ..formats.source import Source
from ..raster.writer import RasterOutput, TileWriter
from ..runtime.monitor import Monitor
from ..runtime.paths import beside, is_address, name_of, public_name, recall
from ..runtime.version import __version__
from ..scene.scene import Scene
from ..spatial.window import Window

METHOD_KEY = "RX_METHOD"
# Only on scores that follow χ² where the background is Gaussian: its degrees of freedom.
RANK_KEY = "RX_RANK"
SCORING_KEY = "RX_SCORING"
_MAX_SAMPLE = 300_000
# Just inside the values that programs take for nodata.
_LARGEST = 1e38


def describe(method: str, settings: Mapping[str, Any], scene: Scene) -> dict[str, str]:
    """An output's metadata."""
    return {
        METHOD_KEY: method,
        "RX_SETTINGS": json.dumps(settings),
        "RX_BANDS": band_ranges(scene.bands),
        IMAGE_KEY: Lineage.of(scene).text,
        "RX_VERSION": __version__,
    }


def as_stored(scores: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        stored = scores.astype(np.float32, copy=False)
    if not -_LARGEST < stored.min(initial=0) <= stored.max(initial=0) < _LARGEST:
        np.clip(stored, -_LARGEST, _LARGEST, out=stored)
    return stored


class ScoreMap:
    """Takes the scores of a scene window by window, and keeps their count and distribution."""

    def __init__(self, scene: Scene, writer: TileWriter) -> None:
        self.valid_pixels = 0
        self.highest = -np.inf
        self._origin, self._writer = scene.window, writer
        self._sample: list[np.ndarray] = []
        self._held, self._stride = 0, 1

    def write(self, scored: tuple[Window, np.ndarray]) -> None:
        """A window and its float32 scores (rows, columns), with NaN for nodata."""
        window, scores = scored
        self._writer.write(window.relative_to(self._origin), scores)
        missing = np.isnan(scores)
        valid = scores[~missing] if missing.any() else scores.ravel()
        self._sample.append(valid[-self.valid_pixels % self._stride :: self._stride].copy())
        self._held += len(self._sample[-1])
        self.valid_pixels += len(valid)
        self.highest = max(self.highest, float(valid.max(initial=-np.inf)))
        if self._held > _MAX_SAMPLE:
            self._sample = [np.concatenate(self._sample)[::3]]
            self._held, self._stride = len(self._sample[0]), 3 * self._stride

    def quantiles(self, shares: list[float]) -> list[float]:
        """Estimates, from an even sample."""
        return np.quantile(np.concatenate(self._sample).astype(np.float64), shares).tolist()


@contextmanager
def writing_scores(
    scene: Scene, output: RasterOutput, metadata: Mapping[str, str], monitor: Monitor
) -> Iterator[ScoreMap]:
    with output.writing("Anomaly score", metadata, monitor) as writer:
        scores = ScoreMap(scene, writer)
        yield scores
        if not scores.valid_pixels:
            raise scene.no_valid_pixel()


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
        entries = self._asdict().items()
        return json.dumps({k: v for k, v in entries if v or k not in self._field_defaults})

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
            return next((place for place in places if fingerprint(place) == self.fingerprint), "")
        path = next(places, "")
        are_files = all(map(os.path.isfile, (path, scores)))
        is_newer = are_files and os.path.getmtime(path) > os.path.getmtime(scores)
        return "" if is_newer else path


def scored_part(image: Scene, scores: Scene) -> Scene | None:
    """The pixels of `image` that have a score, on the scores' grid. None if the grids differ."""
    image_grid, grid = image.source_grid, scores.grid
    window = image_grid.window
    if (image_grid.window, image_grid.affine) != (grid.window, grid.affine):
        corners = grid.window.outline(1)
        shifts = image_grid.to_pixels(grid.to_map(corners)) - corners
        if not np.abs(shifts - shifts[0].round()).max() < 0.1:
            return None
        window = Window(int(shifts[0, 0].round()), int(shifts[0, 1].round()), *grid.window[2:])
    if window.clip(image_grid.window) != window:
        return None
    return replace(image, window=window, regions=(*image.regions, _Scored(scores, window)))


class _Scored:
    name = "the scores"

    def __init__(self, scores: Scene, bounds: Window) -> None:
        self._scores, self.bounds = scores, bounds

    def contains(self, window: Window) -> np.ndarray:
        return self._scores.pixels_over(window.relative_to(self.bounds)).mask
