"""What an object looks like, and which bands set it apart."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..raster.scene import Scene
from ..spatial.window import Window
from .ranking import Anomaly

# The background's range, in percent of its pixels.
RANGE = (2, 98)
_MIN_CHIP_RADIUS, _MAX_CHIP_RADIUS = 12, 60
_MAX_TELLING = 3


@dataclass(frozen=True)
class Range:
    """The background in each band. `spread` is like a standard deviation, and never 0."""

    low: np.ndarray
    median: np.ndarray
    high: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, sample: np.ndarray) -> Range:
        values = sample[:: len(sample) // 10_000 + 1].astype(np.float64)
        low, median, high = np.percentile(values, [RANGE[0], 50, RANGE[1]], axis=0)
        spread = np.where(high > low, (high - low) / 4, values.std(axis=0))
        return cls(low, median, high, np.where(spread > 0, spread, 1.0))


@dataclass(frozen=True)
class Stretch:
    """Neighbouring bands, as a slice, in which an object is `higher` or lower."""

    bands: slice
    higher: bool


@dataclass(frozen=True)
class Explanation:
    """`image` (rows, columns, bands), `scores` and `inside` cover `window` of the score raster.

    If `outside_range`, the `telling` stretches are where the peak's `spectrum` leaves the
    background's range most. Otherwise they are where it differs most from its `surroundings`.
    """

    window: Window
    image: np.ndarray
    scores: np.ndarray
    inside: np.ndarray
    spectrum: np.ndarray
    surroundings: np.ndarray
    telling: list[Stretch]
    outside_range: bool


def explain(anomaly: Anomaly, scene: Scene, scores: Scene, background: Range) -> Explanation:
    """`scores` is the output that `anomaly` was found in, and `scene` the image behind it."""
    runs = anomaly.runs - (anomaly.row, anomaly.column, anomaly.column)
    radius = int(np.clip(np.abs(runs).max() + 6, _MIN_CHIP_RADIUS, _MAX_CHIP_RADIUS))
    window = Window(anomaly.column, anomaly.row, 1, 1).grow(radius)
    inside = np.zeros(window.shape, bool)
    for row, start, end in np.clip(runs + radius, (-1, 0, 0), len(inside)).tolist():
        inside[max(row, 0) : row + 1, start:end] = True
    in_image = window._replace(
        left=window.left + scene.window.left, top=window.top + scene.window.top
    )
    image = _chip(scene, in_image)
    spectrum, around = image[radius, radius], image[~inside & ~np.isnan(image[:, :, 0])]
    surroundings = np.median(around, axis=0) if len(around) else background.median

    excess = spectrum - np.clip(spectrum, background.low, background.high)
    departure = (excess if excess.any() else spectrum - surroundings) / background.spread
    return Explanation(
        window,
        image,
        _chip(scores, window)[:, :, 0],
        inside,
        spectrum,
        surroundings,
        _strongest_stretches(departure),
        bool(excess.any()),
    )


def _chip(scene: Scene, window: Window) -> np.ndarray:
    chip = np.full((*window.shape, len(scene.bands)), np.nan)
    pixels = scene.pixels_in(window)
    if pixels is not None:
        chip[pixels.window.within(window)] = pixels.scatter(pixels.spectra.astype(np.float64))
    return chip


def _strongest_stretches(departure: np.ndarray) -> list[Stretch]:
    """Where the departure is at least half its largest, the weightiest first."""
    signs = np.sign(departure) * (np.abs(departure) >= np.abs(departure).max() / 2)
    edges = [0, *map(int, np.flatnonzero(np.diff(signs)) + 1), len(signs)]
    stretches = [Stretch(slice(a, b), signs[a] > 0) for a, b in zip(edges, edges[1:]) if signs[a]]
    stretches.sort(key=lambda stretch: -abs(departure[stretch.bands].sum()))
    return stretches[:_MAX_TELLING]
