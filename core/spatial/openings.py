"""Openings: the highest level at which a shape fits under an image and covers each pixel."""

from __future__ import annotations

import numpy as np

from ..runtime.monitor import checkpoint
from .patch import crop

PATH_LENGTH = 17
PATH_MARGIN = PATH_LENGTH - 1
# Paths are followed in 16-bit steps of this size, which is several times quicker than in floats.
_STEP = np.float32(1 / 256)
_BLOCKED = np.int16(-(2**15))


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


def above_squares(image: np.ndarray, valid: np.ndarray, side: int) -> np.ndarray:
    """How far `image` rises above its opening by a square. The margin is `side` − 1."""
    floor = under_shape(image.ravel(), ~valid.ravel(), (1, image.shape[1]), side)
    return crop(np.where(valid, image - floor.reshape(image.shape), np.float32(0)), side - 1)


def above_paths(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """How far `image` rises above its opening by paths; NaN where no path fits.

    A path is `PATH_LENGTH` valid pixels that keep within 45° of one of four headings, so it follows
    a slanted stripe, a shore or a road. The margin is `PATH_MARGIN`.
    """
    steps = np.clip(np.rint(image / _STEP), 1 - 2**15, 2**15 - 1).astype(np.int16)
    level, down = np.where(valid, steps, _BLOCKED).ravel(), image.shape[1]
    highest = np.full_like(level, _BLOCKED)
    reach = PATH_MARGIN * (down + 1)
    for moves in (
        (down - 1, down, down + 1),
        (1 - down, 1, 1 + down),
        (1, down + 1, down),
        (-1, down - 1, down),
    ):
        checkpoint()
        ahead = _lowest_along(level, moves, down + 1)
        behind = _lowest_along(level, tuple(-move for move in moves), down + 1)
        for one_way, other_way in zip(ahead, reversed(behind)):
            np.minimum(one_way, other_way, out=one_way)
            np.maximum(highest[reach:-reach], one_way, out=highest[reach:-reach])
    floor = crop(highest.reshape(image.shape), PATH_MARGIN)
    height = (crop(steps, PATH_MARGIN).astype(np.float32) - floor) * _STEP
    return np.where(floor == _BLOCKED, np.float32(np.nan), height)


def _lowest_along(level: np.ndarray, moves: tuple[int, ...], longest: int) -> list[np.ndarray]:
    """For 0, 1, 2, … moves from each pixel: the lowest level on the best path of that length."""
    lowest = [level.copy()]
    for done in range(1, PATH_LENGTH):
        count = len(level) - 2 * done * longest
        first, second, third = (lowest[-1][longest + move :][:count] for move in moves)
        best = np.maximum(first, second)
        np.maximum(best, third, out=best)
        lowest.append(np.minimum(best, level[done * longest :][:count], out=best))
    count = len(lowest[-1])
    return [values[(len(values) - count) // 2 :][:count] for values in lowest]
