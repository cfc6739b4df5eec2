"""Openings: the highest level at which a shape fits under an image and covers each pixel."""

from __future__ import annotations

import numpy as np

from ..runtime.monitor import checkpoint


def _running(extreme: np.ufunc, values: np.ndarray, step: int, length: int) -> np.ndarray:
    """Overwrite flat `values` with the extreme of the `length` centred on each, `step` apart."""
    covered, spans = 1, values
    while covered < length:
        shift = min(covered, length - covered)
        spans = extreme(spans[: -shift * step], spans[shift * step :])
        covered += shift
    margin = length // 2 * step
    values[margin:-margin] = spans
    return values


def under_shape(
    level: np.ndarray, missing: np.ndarray, steps: tuple[int, ...], length: int
) -> np.ndarray:
    """The opening of a flat image by a line along one step, or by a square along two.

    Shapes are centred on valid pixels and ignore the rest, so an edge of the data is no feature.
    What wraps round the image's side stays within `length` − 1 pixels of it.
    """
    checkpoint()
    floor = np.where(missing, np.float32(np.inf), level)
    for step in steps:
        floor = _running(np.minimum, floor, step, length)
    floor[missing] = -np.inf
    for step in steps:
        floor = _running(np.maximum, floor, step, length)
    return floor
