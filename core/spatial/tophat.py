"""Keeping small targets and suppressing broad features in an image of scores."""

from __future__ import annotations

import numpy as np

from ..runtime.monitor import checkpoint, whole_number

DEFAULT_TARGET_SIZE = 7
MAX_TARGET_SIZE = 250
# A Gaussian of one pixel, near enough.
_BLUR = (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16)


class TopHat:
    """How far the log score rises above the highest level that a large shape fits under.

    One shape is a square just wider than `target_size`, which removes broad areas. The other is a
    line in any of four directions, which also removes shores and roads. The two results are
    averaged, and then averaged with their own blur, so that a patch outranks a lone noisy pixel.
    Shapes are centred on valid pixels and ignore the rest, so an edge of the data is no feature.
    """

    def __init__(self, target_size: int) -> None:
        self.target_size = whole_number("TARGET_SIZE", target_size, 1, MAX_TARGET_SIZE)
        self._side = (self.target_size + 1) | 1
        self._length = (3 * self.target_size // 2 + 1) | 1
        self.halo = self._length - 1 + len(_BLUR) // 2

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        """The result inside the halo of `scores` (rows, columns), in which nodata is NaN."""
        # In a flat array each direction is a step. What wraps round an edge stays in the halo.
        across, down = 1, scores.shape[1]
        level = np.copysign(np.log1p(np.abs(scores)), scores).astype(np.float32).ravel()
        missing = np.isnan(level)

        def opening(steps: tuple[int, ...], length: int) -> np.ndarray:
            return _under_shape(level, missing, steps, length)

        under_line = opening((across,), self._length)
        for step in (down, down + 1, down - 1):
            np.maximum(under_line, opening((step,), self._length), out=under_line)
        height = level - (opening((across, down), self._side) + under_line) / 2
        height[~np.isfinite(height)] = 0
        weight = _blur((~missing).astype(np.float32), down)
        weight[missing] = np.nan
        result = (height + _blur(height, down) / weight) / 2
        return result.reshape(scores.shape)[self.halo : -self.halo, self.halo : -self.halo]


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


def _under_shape(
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


def _blur(values: np.ndarray, down: int) -> np.ndarray:
    for step in (1, down):
        margin, blurred = len(_BLUR) // 2 * step, values.copy()
        count = len(values) - 2 * margin
        blurred[margin:-margin] = sum(w * values[i * step :][:count] for i, w in enumerate(_BLUR))
        values = blurred
    return values
