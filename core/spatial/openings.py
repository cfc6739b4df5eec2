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
    # Blocked pixels lie before and after each copy of the image, as far as a move reaches.
    work = np.empty((PATH_LENGTH + 2, len(level) + 2 * (down + 1)), np.int16)
    work[:, : down + 1] = work[:, -down - 1 :] = _BLOCKED
    for moves in (
        (down - 1, down, down + 1),
        (1 - down, 1, 1 + down),
        (1, down + 1, down),
        (-1, down - 1, down),
    ):
        checkpoint()
        _raise_to_paths(highest, level, moves, work)
    floor = crop(highest.reshape(image.shape), PATH_MARGIN)
    height = (crop(steps, PATH_MARGIN).astype(np.float32) - floor) * _STEP
    return np.where(floor == _BLOCKED, np.float32(np.nan), height)


def _raise_to_paths(
    highest: np.ndarray, level: np.ndarray, moves: tuple[int, ...], work: np.ndarray
) -> None:
    """Raise each pixel to the lowest level on the best path of these moves that passes it."""
    count = len(level)
    start = (work.shape[1] - count) // 2
    inner = work[:, start:-start]

    def extend(source: int, sign: int, limit: np.ndarray, target: int) -> np.ndarray:
        first, second, third = (work[source, start + sign * move :][:count] for move in moves)
        best = np.maximum(first, second, out=inner[target])
        np.maximum(best, third, out=best)
        return np.minimum(best, limit, out=best)

    # Row k: the best path that starts at each pixel, and makes k moves.
    inner[0] = level
    for row in range(1, PATH_LENGTH):
        extend(row - 1, 1, level, row)
    # Then the best whole path that has each pixel first, second, and so on, in two spare rows.
    source = PATH_LENGTH - 1
    np.maximum(highest, inner[source], out=highest)
    for moves_left in reversed(range(PATH_LENGTH - 1)):
        target = PATH_LENGTH + moves_left % 2
        np.maximum(highest, extend(source, -1, inner[moves_left], target), out=highest)
        source = target
