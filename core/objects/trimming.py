"""Cutting away the glow that coarse scales spread round a strong object."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..raster.positions import ROW, positions_of_runs
from ..raster.scene import Scene
from ..spatial.specks import EIGHT_NEIGHBOURS
from ..spatial.window import Window
from .labelling import Objects, Strip

# Logarithmic scores this far below an object's peak are its glow.
DEPTH = 10.0
# A larger object is left as it is, which bounds memory.
_MAX_WINDOW = 1_000_000
_LEVELS = 5


def trimmed(runs: np.ndarray, peak: float, threshold: float, scores: Scene) -> Objects | None:
    """The object within `DEPTH` of its peak, or as near that as leaves it in one piece.

    None if it stays as it is.
    """
    (top, left, _), (bottom, _, right) = runs.min(axis=0).tolist(), runs.max(axis=0).tolist()
    window = Window(left, top, right - left, bottom + 1 - top)
    pixels = peak - DEPTH > threshold and window.size <= _MAX_WINDOW and scores.pixels_in(window)
    if not pixels:
        return None
    rows, columns = np.divmod(positions_of_runs(runs), ROW)
    own, image = (rows - top, columns - left), np.full(window.shape, -np.inf)
    image[own] = pixels.scatter(pixels.spectra[:, 0])[own]
    core = image >= peak - DEPTH
    for level in np.linspace(peak - DEPTH, threshold, _LEVELS, endpoint=False):
        pieces = ndimage.label(image >= level, EIGHT_NEIGHBOURS)[0]
        if pieces[core].min() == pieces[core].max():
            return Strip.of(image, pieces == pieces[core][0], top, left).objects
    return None
