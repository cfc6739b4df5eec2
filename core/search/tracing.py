"""Candidates' outlines, traced again at the finest level that their size allows, all at once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..catalog.catalog import Catalog
from ..catalog.traits import PROBES, Silhouettes
from ..numerics.blas import mixed
from ..runtime.monitor import Monitor, checkpoint
from ..runtime.parallel import mapped
from ..spatial.masks import dilated, padded
from ..spatial.runs import Outlines, Runs, Sheet, places_of_runs, ranges
from ..spatial.window import Window
from .evidence import VALID_SHARE
from .features import with_sizes
from .growing import HALF_HEIGHT, REACH, along_and_across
from .scales import Scales

# An outline is traced in a window of at most this side, so a very large one has coarser steps.
# Beyond so many of the best candidates, the window is smaller.
_MAX_SIDE, _BEST, _SIDE_OF_THE_REST = 128, 50, 48
# A shape whose largest piece has this share of its pixels is one object.
_ONE_PIECE = 0.75
# A piece of a group is an object if it has this share of the largest one's volume.
_MEMBER = 0.4
# A shape that runs on past this share of the rim around it has no edge.
_OPEN = 0.5
# A solid shape has this share of its pixels in squares of 2 × 2. Speckle and texture have less.
_SOLID = 0.9
# Notches are closed up to this share of an object's side, so that a dull part stays with it.
_NOTCH = 0.3
# Below this many pixels, a shape has no notches.
_FEWEST_NOTCHED = 17
# So many values of the finer levels are traced at once.
_VALUES_AT_ONCE = 1_500_000
# Heights are tallied in quarters of a doubling, from a little below a candidate's cutoff.
_BINS, _BELOW = 48, 3
_LEVELS = 2 ** ((np.arange(_BINS) - _BELOW) / 4)
# What reaches the rim of its window is taken to run on for so many pixels.
_BEYOND = 3


def trace(candidates: Catalog, scales: Scales, monitor: Monitor) -> Catalog:
    """The objects in the ranked `candidates`, with their `outlines` at level 0, and the `area`,
    `length`, `steepness` and middle `peak` of those. Each keeps its candidate's other columns.

    A group that only a coarse level joins gives several. Plain ground between bright objects, which
    a coarse level takes for a dark object, gives none.
    """
    near = _outlines_in(candidates, dilated(candidates["extent"]))
    first, last = near.boxes
    sides = (last + 1 - first).max(axis=1)
    most = np.where(candidates["rank"] <= _BEST, _MAX_SIDE, _SIDE_OF_THE_REST)
    steps = np.minimum(np.log2(most / sides).astype(np.int64), candidates["level"])
    candidates = replace(candidates, outlines=near).updated(steps=steps)
    # Those of a size share a sheet best.
    order = np.argsort(sides << steps, kind="stable")
    work = np.cumsum(np.square(sides << steps)[order]) * (scales.components.count + 3)
    batches = np.split(order, np.flatnonzero(np.diff(work // _VALUES_AT_ONCE)) + 1)
    parts = mapped(lambda batch: _traced(candidates.take(batch), scales), batches, monitor)
    traced = Catalog.joined(parts)
    return with_sizes(traced.take(np.argsort(traced["rank"], kind="stable")), scales)


def _outlines_in(candidates: Catalog, masks: np.ndarray) -> Outlines:
    return Outlines.of_masks(masks).moved(*(candidates["place"] - REACH).T)


def _traced(pending: Catalog, scales: Scales) -> Catalog:
    """Each is tried so many `steps` below its level. If it falls apart there, it goes one up."""
    found = []
    while len(pending):
        checkpoint()
        objects, is_ragged = _pieces(pending, scales)
        found.append(objects)
        pending = pending.take(is_ragged).updated(steps=pending["steps"][is_ragged] - 1)
    objects = Catalog.joined(found)
    if not (len(objects) and objects.outlines):
        return objects
    zooms = 1 << objects["level"] - objects["steps"]
    shapes = Silhouettes.of(outlines := _filled(objects.outlines))
    middles = shapes.inside[:, PROBES // 2] * zooms
    return replace(objects, outlines=outlines.zoomed(zooms)).updated(
        area=shapes.pixels * zooms**2,
        length=np.sqrt(3) * shapes.long * zooms,
        peak=np.column_stack([middles.imag, middles.real]).astype(np.int64),
    )


def _pieces(candidates: Catalog, scales: Scales) -> tuple[Catalog, np.ndarray]:
    """The objects inside the candidates' outlines, and which of those are too ragged to tell."""
    steps, count = candidates["steps"], len(candidates)
    near = (candidates.outlines or Outlines.of([])).zoomed(1 << steps)
    sheet, owners = Sheet(near), ranges(np.arange(count), near.pixels, 0)
    heights = _heights(candidates, near, owners, scales)
    rim = sheet.mask & dilated(~sheet.mask)
    edges, steepness = _edges(np.abs(heights), owners, rim[sheet.mask])
    candidates, edges = candidates.updated(steepness=steepness), edges.take(owners)
    above, below = np.zeros((2, *sheet.mask.shape), bool)
    above[sheet.mask], below[sheet.mask] = heights > edges, heights < -edges
    # Between a light part and a dark one lies a seam that looks like the ground.
    above |= below | dilated(above) & dilated(below) & sheet.mask

    def counts(mask: np.ndarray) -> np.ndarray:
        return np.bincount(sheet.owners, np.einsum("yx->y", mask.view(np.uint8)), count)

    shapes = sheet.outlines(above)
    is_open = (counts(above & rim) > _OPEN * counts(rim)) & (steps > 0)
    is_solid = counts(_in_squares(above)) >= _SOLID * np.maximum(shapes.pixels, 1)
    labels = shapes.pieces(diagonally=True)
    order = np.argsort(labels, kind="stable")
    pieces = Outlines(shapes.runs.take(order, axis=0), np.bincount(labels))
    # By their volume, or a broad bump would take over the evidence of a sharp target beside it.
    lengths, parents = shapes.runs[:, 2] - shapes.runs[:, 1], shapes.owners[order[pieces.starts]]
    volumes = np.bincount(labels.repeat(lengths), np.abs(heights[above[sheet.mask]]))
    # The evidence is that of the candidate's own region, so a piece must reach into that.
    volumes = volumes * (np.bincount(labels, _in_region(candidates, shapes)) > 0)
    largest, pixels = np.zeros((2, count))
    np.maximum.at(largest, parents, volumes)
    np.maximum.at(pixels, parents, pieces.pixels)
    is_ragged = ~(is_open | is_solid | (pixels > _ONE_PIECE * shapes.pixels)) & (steps > 0)
    shares = np.where(is_solid & (steps > 0), _MEMBER, 1)
    is_object = volumes >= (shares * largest).clip(1e-9)[parents]
    is_object &= ~(is_open | is_ragged)[parents]
    return replace(candidates.take(parents[is_object]), outlines=pieces.take(is_object)), is_ragged


def _in_region(candidates: Catalog, shapes: Outlines) -> np.ndarray:
    """Whether each run of their `shapes` meets its candidate's mask."""
    owners, totals = shapes.owners, candidates["mask"].cumsum(axis=2, dtype=np.int8)
    cells = (shapes.runs - (0, 0, 1)) >> candidates["steps"][owners, None]
    rows, firsts, lasts = (cells - candidates["place"][owners][:, [0, 1, 1]] + REACH).T
    counts = totals[owners, rows, lasts] - totals[owners, rows, firsts]
    return np.asarray((counts > 0) | candidates["mask"][owners, rows, firsts])


def _heights(candidates: Catalog, near: Outlines, owners: np.ndarray, scales: Scales) -> np.ndarray:
    """How far each of the `near` pixels in turn differs from the ground, in units of its cutoff.

    That is in the bands' own values: half the height of their logarithm would take in the glow. Of
    a larger object that stands apart, every colour counts, and the opposite ones are below 0.
    """
    heights, numbers = np.empty(len(owners), np.float32), candidates["level"] - candidates["steps"]
    has_parts = candidates["is_apart"] & (candidates["level"] > 0)
    for number in np.unique(numbers).tolist():
        is_here, scale = numbers == number, scales.each[number]
        here = near.take(is_here)
        patch = scale.level.at(*places_of_runs(here.runs), scales.channels)
        inside, ground = ((candidates[n][is_here] @ scale.metric).T for n in ("inside", "ground"))
        index = ranges(np.arange(len(here.counts)), here.pixels, 0)
        along, squared = along_and_across(mixed(patch.values, scale.metric), inside, ground, index)
        lengths, is_apart = np.sqrt(squared), has_parts[is_here].take(index)
        found = np.where(is_apart, np.copysign(lengths, along), (lengths + along) / 2 * (along > 0))
        heights[is_here[owners]] = found * (patch.weight > VALID_SHARE)
    rises = scales.components.relative_steps(candidates["inside"], candidates["ground"])
    rises = np.copysign(np.abs(rises) + 1e-3, rises).astype(np.float32)
    cutoffs = np.where(has_parts, HALF_HEIGHT, candidates["cutoff"]).astype(np.float32)
    return _grown(heights * rises.take(owners)) / _grown(cutoffs * rises).take(owners)


def _grown(rises: np.ndarray) -> np.ndarray:
    """The share by which a value grows if its eighth root grows by this share."""
    return np.square(np.square(np.square((1 + rises).clip(0, 100)))) - 1


def _edges(
    heights: np.ndarray, owners: np.ndarray, on_rim: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The height of each one's outline, and the share of its area that is left if a level doubles.

    That height is half its body's, or else its cutoff. The body has the most volume and the
    steepest sides: it is a hull, rather than its small bridge or its fading wake.
    """
    bins = (4 * np.log2(heights + np.float32(1e-3)) + _BELOW).clip(0, _BINS - 1).astype(np.int64)
    bins += owners * _BINS
    counts, at_rim = (
        np.bincount(some, minlength=(owners[-1] + 1) * _BINS).reshape(-1, _BINS)
        for some in (bins, bins[on_rim])
    )
    tallies = np.stack([counts, counts * np.log(_LEVELS * 2**0.125), counts + _BEYOND * at_rim])
    areas, totals, spreads = np.cumsum(tallies[..., ::-1], axis=2)[..., ::-1]
    steepness = areas[:, _BELOW + 2 :] / np.maximum(spreads[:, _BELOW - 2 : -4], 1)
    volumes = _LEVELS[_BELOW:-2] * areas[:, _BELOW + 2 :]
    rows, best = np.arange(len(areas)), (volumes * steepness).argmax(axis=1)
    bodies = np.exp(totals[rows, best + _BELOW] / np.maximum(areas[rows, best + _BELOW], 1))
    return np.maximum(bodies / 2, 1).astype(np.float32), steepness[rows, best]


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
