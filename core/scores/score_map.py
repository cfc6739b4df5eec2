"""Writing a score raster: its values, what its metadata records, and what styling it needs."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..formats.bands import band_ranges
from ..raster.writer import RasterOutput, TileWriter
from ..runtime.monitor import Monitor
from ..runtime.version import __version__
from ..scene.scene import Scene
from ..spatial.window import Window
from .lineage import IMAGE_KEY, Lineage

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
