"""A candidate's outline, traced again at the finest level that shows it as a solid shape."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..catalog.catalog import Record
from ..numerics.blas import mixed
from ..spatial.morphology import closed, dilated, padded
from ..spatial.runs import Runs
from ..spatial.specks import EIGHT_NEIGHBOURS
from ..spatial.window import Window
from .growing import REACH, heights_of
from .peaks import VALID_SHARE
from .scales import Scales

# An outline is traced in a window of at most this side, so a very large one has coarser steps.
_MAX_SIDE = 128
# A shape whose largest piece has the first share of its pixels is one object. Below the second
# share it is a group.
_ONE_PIECE, _GROUP = 0.75, 0.5
# A shape that runs on past this share of the rim around it has no edge.
_OPEN = 0.5
# A solid shape has this share of its pixels in squares of 2 × 2. Speckle and texture have less.
_SOLID = 0.9
# Notches are closed up to this share of an object's side, so that a dull part stays with it.
_NOTCH = 0.3
# The outline lies at least this share of the way up the object's height at the finer level.
_RETRACED = 0.35


def trace(candidate: Record, scales: Scales) -> Runs | None:
    """Outline a candidate about half way from its ring to its own mean, which leaves out the glow.

    Returns None for a group of objects that only a coarse level joins, since each of those has its
    own candidate. It does so too for plain ground between bright objects, which a coarse level
    takes for a dark object.
    """
    level, box = candidate["level"], Window.of_mask(candidate["mask"])
    mask = candidate["mask"][box.top : box.bottom, box.left : box.right]
    window = box.placed_in(Window(candidate["column"], candidate["row"], 1, 1).grow(REACH))
    for number in range(level):
        if (max(mask.shape) + 2) << (level - number) > _MAX_SIDE:
            continue
        finer, above, rim = _above_cutoff(candidate, mask, window, number, scales)
        if np.count_nonzero(above & rim) > _OPEN * np.count_nonzero(rim):
            return None
        pieces, count = ndimage.label(above, EIGHT_NEIGHBOURS)
        sizes = np.bincount(pieces[above])[1:]
        if len(sizes) and (sizes.max() >= _ONE_PIECE * sizes.sum() or _is_solid(above)):
            if sizes.max() < _GROUP * sizes.sum():
                return None
            largest = above if count == 1 else pieces == 1 + sizes.argmax()
            return _filled(largest, finer).zoomed(2**number)
    return _filled(mask, window).zoomed(2**level)


def _above_cutoff(
    candidate: Record, mask: np.ndarray, window: Window, number: int, scales: Scales
) -> tuple[Window, np.ndarray, np.ndarray]:
    """Of the pixels of a finer level in and beside `mask`: those high enough, and the outermost."""
    zoom, wider = 2 ** (candidate["level"] - number), window.grow(1)
    corner = (wider.left * zoom - zoom // 2, wider.top * zoom - zoom // 2)
    finer = Window(*corner, wider.width * zoom, wider.height * zoom)
    patch, metric = scales.read_components(number, finer), scales.each[number].metric
    values = mixed(patch.values, metric)[:, None]
    inside, around = ((own @ metric)[:, None] for own in (candidate["inside"], candidate["around"]))
    near = dilated(padded(mask, 1)).repeat(zoom, axis=0).repeat(zoom, axis=1)
    heights = np.where(
        near & (patch.weight > VALID_SHARE), heights_of(values, inside, around)[0], 0
    )
    # The coarse level blends the object with its ring, so here it is higher than 1.
    own = heights[heights > candidate["cutoff"]]
    height = max(np.square(own).sum() / own.sum(), 1) if len(own) else 1
    rim = near & dilated(~padded(near, 1))[1:-1, 1:-1]
    return finer, heights > max(candidate["cutoff"], _RETRACED * height), rim


def _is_solid(mask: np.ndarray) -> bool:
    pairs = mask[1:] & mask[:-1]
    squares = padded(pairs[:, 1:] & pairs[:, :-1], 1)
    pairs = squares[1:] | squares[:-1]
    return np.count_nonzero(pairs[:, 1:] | pairs[:, :-1]) >= _SOLID * np.count_nonzero(mask)


def _filled(mask: np.ndarray, window: Window) -> Runs:
    """Close an outline's notches and holes. It reaches no further, so its length stays."""
    if (pixels := np.count_nonzero(mask)) <= 16:
        return Runs.of(mask, window)
    mask = closed(mask, round(_NOTCH * math.sqrt(pixels)))
    runs = Runs.of(mask, window)
    # A hole would split a row.
    if np.diff(runs.table[:, 0]).all():
        return runs
    return Runs.of(ndimage.label(~padded(mask, 1))[0][1:-1, 1:-1] != 1, window)
