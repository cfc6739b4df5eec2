"""Candidates' outlines, traced again at the finest level that their size allows, all at once."""

from __future__ import annotations

import numpy as np

from ..catalog.catalog import Catalog
from ..numerics.blas import mixed
from ..runtime.monitor import Monitor, checkpoint
from ..runtime.parallel import mapped
from ..spatial.masks import dilated, padded
from ..spatial.runs import Outlines, Runs, Sheet, places_of_runs, ranges
from ..spatial.window import Window
from .evidence import VALID_SHARE
from .growing import REACH, heights_of
from .scales import Scales

# An outline is traced in a window of at most this side, so a very large one has coarser steps.
# Beyond so many of the best candidates, the window is smaller.
_MAX_SIDE, _BEST, _SIDE_OF_THE_REST = 128, 80, 48
# A shape whose largest piece has the first share of its pixels is one object. Below the second
# share it is a group.
_ONE_PIECE, _GROUP = 0.75, 0.5
# The piece that holds the peak counts as this many times its size.
_WITH_PEAK = 1.5
# A shape that runs on past this share of the rim around it has no edge.
_OPEN = 0.5
# A solid shape has this share of its pixels in squares of 2 × 2. Speckle and texture have less.
_SOLID = 0.9
# Notches are closed up to this share of an object's side, so that a dull part stays with it.
_NOTCH = 0.3
# The outline lies at least this share of the way up the object's height at the finer level.
_RETRACED = 0.35


# Below this many pixels, a shape has no notches.
_FEWEST_NOTCHED = 17
# So many values of the finer levels are traced at once.
_VALUES_AT_ONCE = 1_500_000


def trace(candidates: Catalog, scales: Scales, monitor: Monitor) -> Outlines:
    """At level 0, about half way from each one's ring to its own mean, which leaves out the glow.

    A group of objects that only a coarse level joins gets no pixels, since each of those has its
    own candidate. Nor does plain ground between bright objects, which a coarse level takes for a
    dark object.
    """
    near = _outlines_in(candidates, dilated(candidates["mask"]))
    first, last = near.boxes
    sides = (last + 1 - first).max(axis=1)
    most = np.where(candidates["rank"] <= _BEST, _MAX_SIDE, _SIDE_OF_THE_REST)
    steps = np.minimum(np.log2(most / sides).astype(np.int64), candidates["level"])
    # Those of a size share a sheet best.
    order = np.argsort(sides << steps, kind="stable")
    work = np.cumsum(np.square(sides << steps)[order]) * (scales.components.count + 3)
    batches = np.split(order, np.flatnonzero(np.diff(work // _VALUES_AT_ONCE)) + 1)
    parts = mapped(
        lambda batch: _traced(candidates.take(batch), near.take(batch), steps[batch], scales),
        batches,
        monitor,
    )
    return Outlines.joined(parts).take(np.argsort(order))


def _outlines_in(candidates: Catalog, masks: np.ndarray) -> Outlines:
    return Outlines.of_masks(masks).moved(*(candidates["place"] - REACH).T)


def _traced(candidates: Catalog, near: Outlines, steps: np.ndarray, scales: Scales) -> Outlines:
    """Each is tried so many `steps` below its level. If it falls apart there, it goes one up."""
    shapes, index = [_outlines_in(candidates, candidates["mask"])], np.arange(len(steps))
    is_object, pending = np.ones(len(steps), bool), np.flatnonzero(steps)
    while len(pending):
        checkpoint()
        finer = near.take(pending).zoomed(1 << steps[pending])
        numbers = candidates["level"][pending] - steps[pending]
        largest, is_whole, is_group = _retraced(candidates.take(pending), finer, numbers, scales)
        index[pending[is_whole]] = sum(len(part.counts) for part in shapes) + np.flatnonzero(
            is_whole
        )
        shapes.append(largest)
        is_object[pending[is_group]] = False
        pending = pending[~(is_whole | is_group)]
        steps[pending] -= 1
        pending = pending[steps[pending] > 0]
    outlines = _filled(Outlines.joined(shapes).take(index))
    return outlines.keeping(is_object[outlines.owners]).zoomed(1 << candidates["level"] - steps)


def _retraced(
    candidates: Catalog, near: Outlines, numbers: np.ndarray, scales: Scales
) -> tuple[Outlines, np.ndarray, np.ndarray]:
    """The largest piece of each in its `near` pixels, whether that is it whole, or it is no object.

    Each is read at the level of its number.
    """
    sheet, count = Sheet(near), len(numbers)
    above = np.zeros_like(sheet.mask)
    heights = _heights(candidates, near, numbers, scales)
    above[sheet.mask] = heights > 0

    def counts(mask: np.ndarray) -> np.ndarray:
        return np.bincount(sheet.owners, np.einsum("yx->y", mask.view(np.uint8)), count)

    rim = sheet.mask & dilated(~sheet.mask)
    is_open = counts(above & rim) > _OPEN * counts(rim)
    shapes = sheet.outlines(above)
    pieces = shapes.pieces(diagonally=True)
    # By their volume, or a broad bump would take over the evidence of a sharp target beside it.
    sizes = np.bincount(pieces.repeat(shapes.runs[:, 2] - shapes.runs[:, 1]), heights[heights > 0])
    # Of two ships side by side, each has a candidate that holds both. The peak tells them apart.
    rows, columns = (candidates["peak"] >> numbers[:, None]).T[:, shapes.owners]
    has_peak = (
        (shapes.runs[:, 0] == rows) & (shapes.runs[:, 1] <= columns) & (columns < shapes.runs[:, 2])
    )
    sizes[pieces[has_peak]] *= _WITH_PEAK
    # For each, a run of its largest piece.
    best = np.lexsort((-sizes[pieces], shapes.owners))[shapes.starts[shapes.counts > 0]]
    largest = shapes.keeping(np.isin(pieces, pieces[best]))
    share = largest.pixels / np.maximum(shapes.pixels, 1)
    is_solid = counts(_in_squares(above)) >= _SOLID * np.maximum(shapes.pixels, 1)
    is_group = is_open | (is_solid & (share < _GROUP))
    return largest, ~is_group & (is_solid | (share >= _ONE_PIECE)), is_group


def _heights(
    candidates: Catalog, near: Outlines, numbers: np.ndarray, scales: Scales
) -> np.ndarray:
    """The height of each of the `near` pixels in turn, or 0 if it is below the outline's."""
    heights, owners = (
        np.empty(near.pixels.sum(), np.float32),
        ranges(np.arange(len(numbers)), near.pixels, 0),
    )
    for number in np.unique(numbers).tolist():
        is_here, scale = numbers == number, scales.each[number]
        here = near.take(is_here)
        patch = scale.level.at(*places_of_runs(here.runs), scales.channels)
        inside, around = (candidates[name][is_here] @ scale.metric for name in ("inside", "around"))
        index = ranges(np.arange(len(inside)), here.pixels, 0)
        found = heights_of(mixed(patch.values, scale.metric), inside.T, around.T, index)
        heights[is_here[owners]] = found * (patch.weight > VALID_SHARE)
    cutoffs, starts = candidates["cutoff"].astype(np.float32), np.cumsum(near.pixels) - near.pixels
    # The coarse level blends the object with its ring, so here it is higher than 1.
    high = heights * (heights > cutoffs.take(owners))
    tops = np.add.reduceat(high**2, starts) / (np.add.reduceat(high, starts) + 1e-9)
    return heights * (heights > np.maximum(cutoffs, _RETRACED * np.maximum(tops, 1)).take(owners))


def _in_squares(mask: np.ndarray) -> np.ndarray:
    """Its pixels that lie in a full square of 2 × 2."""
    pairs = mask[1:] & mask[:-1]
    squares = padded(pairs[:, 1:] & pairs[:, :-1], 1)
    pairs = squares[1:] | squares[:-1]
    return pairs[:, 1:] | pairs[:, :-1]


def _filled(outlines: Outlines) -> Outlines:
    """Close their notches and holes. They reach no further, so their lengths stay."""
    sheet, pixels = Sheet(outlines), outlines.pixels
    widest = 2 * np.round(_NOTCH * np.sqrt(pixels)) * (pixels >= _FEWEST_NOTCHED)
    owners = np.broadcast_to(sheet.owners[:, None], sheet.mask.shape)
    narrow, across = _gaps(sheet.mask, owners, widest)
    mask = sheet.mask | narrow
    narrow, down = _gaps(mask.T, owners.T, widest)
    return sheet.outlines(mask | narrow.T | (across & down.T))


def _gaps(mask: np.ndarray, owners: np.ndarray, widest: np.ndarray) -> list[np.ndarray]:
    """Between one owner's pixels in a row: those gaps that are up to its `widest`, and all."""
    window = Window(0, 0, *mask.shape[::-1])
    runs = Runs.of(mask, window).table
    owner = owners[runs[:, 0], runs[:, 1]]
    is_gap = (runs[1:, 0] == runs[:-1, 0]) & (owner[1:] == owner[:-1])
    gaps = np.column_stack([runs[:-1, ::2], runs[1:, 1]])[is_gap]
    is_narrow = gaps[:, 2] - gaps[:, 1] <= widest[owner[1:][is_gap]]
    return [Runs(table).mask(window) for table in (gaps[is_narrow], gaps)]
