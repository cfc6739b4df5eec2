"""A chip: the piece of the image round an object, and the reason why the object stands out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..formats.camera import ORIENTATIONS
from ..objects.object_list import Anomaly
from ..objects.reasons import REACH, Range, Reason, probes
from ..scene.overview import coloured
from ..scene.scene import Scene
from ..spatial.window import Window

_MIN_CHIP_RADIUS = 12
# In units of the background's range.
_BRIGHT = 1.5


@dataclass(frozen=True)
class Chip:
    """`image` (rows, columns, bands) and `inside` cover `window` of the score raster."""

    window: Window
    image: np.ndarray
    inside: np.ndarray
    reason: Reason

    def upright(self, orientation: int) -> Chip:
        """As a photo with this EXIF orientation is meant to be seen."""
        (right, by_row), (by_column, down) = ORIENTATIONS[orientation]
        image, inside = (
            (own.swapaxes(0, 1) if by_row else own)[:: down + by_column, :: right + by_row]
            for own in (self.image, self.inside)
        )
        return replace(self, image=image, inside=inside)

    def picture(self, shown: list[int], background: Range, white: float = 0) -> np.ndarray:
        """RGBA, in the overview's colours but scaled as one, up to `white` or its own."""
        low, span = background.low[shown], 4 * background.spread[shown]
        white = white or self.white(shown, background)
        return coloured(self.image[:, :, shown], low, low + white * span)

    def white(self, shown: list[int], background: Range) -> float:
        """The level at which the object just fits."""
        levels = (self.image[:, :, shown] - background.low[shown]) / (4 * background.spread[shown])
        # A cloud beside the object must not leave it in the dark.
        return float(max(np.nanmax(levels[self.inside]), min(np.nanmax(levels), _BRIGHT), 0.1))

    @property
    def outline(self) -> np.ndarray:
        """The pixel edges round the object, as (n, 2, 2) ends in x and y. Centres are whole."""
        padded, pieces = np.pad(self.inside, 1), []
        for axis, along in ((0, (1, 0)), (1, (0, 1))):
            rows, columns = np.nonzero(np.diff(padded, axis=axis))
            starts = np.column_stack([columns, rows]) - 0.5 - along
            pieces.append(np.stack([starts, starts + along], axis=1))
        return np.concatenate(pieces)


def cut_chip(anomaly: Anomaly, scene: Scene, background: Range) -> Chip:
    """`scene` is the image behind the scores that `anomaly` was found in."""
    runs = anomaly.runs - (anomaly.row, anomaly.column, anomaly.column)
    radius = int(np.clip(np.abs(runs).max() + 6, _MIN_CHIP_RADIUS, REACH))
    window = Window(anomaly.column, anomaly.row, 1, 1).grow(radius)
    inside = np.zeros(window.shape, bool)
    for row, start, end in np.clip(runs + radius, (-1, 0, 0), len(inside)).tolist():
        inside[max(row, 0) : row + 1, start:end] = True
    image = read_chip(scene, window.placed_in(scene.window))
    places = probes(anomaly) - (window.top, window.left)
    rows, columns = places[places[:, 0] >= 0].T
    return Chip(window, image, inside, Reason.of(image[rows, columns], background))


def read_chip(scene: Scene, window: Window) -> np.ndarray:
    """(rows, columns, bands), NaN where the scene has no pixel."""
    pixels = scene.pixels_over(window)
    return pixels.scatter(pixels.spectra.astype(np.float64))
