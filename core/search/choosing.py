"""From ranked candidates, which overlap, to objects with finely traced outlines, which do not."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Callable

import numpy as np
from scipy import ndimage

from ..catalog.catalog import Catalog, Record
from ..numerics.blas import mixed
from ..runtime.monitor import Monitor
from ..spatial.masks import EIGHT_NEIGHBOURS, closed, dilated, padded
from ..spatial.runs import Outlines, Runs
from ..spatial.window import Window
from .evidence import VALID_SHARE
from .growing import REACH, heights_of
from .scales import Scales

# Two outlines that share more than this of the smaller one are of the same object.
_SAME = 0.3
# Unless one is this many times as large: then the smaller may lie on it, as a boat on a lake.
_FAR_LARGER = 25
# Before it is traced, a candidate's area is known to within about this factor.
_ABOUT = 16
# A candidate is a group if it holds this many others, that are this many times shorter, and whose
# logit is no further than this below its own.
_MEMBERS, _FAR_SHORTER, _NEARLY_AS_GOOD = 3, 2.5, 1.0


@dataclass
class _Chosen:
    """An object: the `index` of its candidate, and its outline."""

    index: int
    outline: Runs


def choose(
    candidates: Catalog,
    outline_of: Callable[[Record], Runs | None],
    length: float,
    monitor: Monitor,
    *,
    min_pixels: int = 1,
    room: float = math.inf,
) -> Catalog:
    """Go down the column `logit` until the list has that `length`, or covers `room` pixels.

    An object that is `unwanted` is not listed, but still keeps its other candidates off the list.
    """
    listed, limit = _Listed(candidates), min(length, len(candidates))
    too_small, too_large, unwanted = 0, 0, candidates["unwanted"]
    wanted: list[_Chosen] = []
    for index in np.argsort(-candidates["logit"], kind="stable").tolist():
        monitor.advance(len(wanted) / limit)
        if len(wanted) == limit:
            break
        if listed.has(index):
            continue
        outline = outline_of(candidates.record(index))
        if outline is None or _is_group(candidates, index, outline):
            continue
        if outline.pixels > room - listed.pixels:
            too_large += 1
        elif outline.pixels < min_pixels:
            too_small += 1
        else:
            listed.offer(new := _Chosen(index, outline))
            if listed.objects and listed.objects[-1] is new and not unwanted[index]:
                wanted.append(new)
    if too_small:
        monitor.info(f"MIN_PIXELS left out {too_small:,} candidate(s) that were too small.")
    if too_large:
        monitor.info(f"TOP_PERCENT left no room for {too_large:,} candidate(s).")
    outlines = Outlines.of([chosen.outline for chosen in wanted])
    return replace(candidates.take([chosen.index for chosen in wanted]), outlines=outlines)


def _is_group(candidates: Catalog, index: int, outline: Runs) -> bool:
    """Whether a candidate is a group, such as a marina, whose members should be listed."""
    logits, lengths, peaks = candidates["logit"], candidates["length"], candidates["peak"]
    box, (rows, columns) = outline.bounds, peaks.T
    members = np.flatnonzero((rows >= box.top) & (rows < box.bottom) & (columns < box.right))
    members = members[columns[members] >= box.left]
    is_good = logits[members] > logits[index] - _NEARLY_AS_GOOD
    members = members[is_good & (lengths[members] < lengths[index] / _FAR_SHORTER)]
    if len(members) < _MEMBERS:
        return False
    members = members[_agreement(candidates, members, index) > 0]
    members = members[outline.contains(peaks[members])]
    for _ in range(_MEMBERS):
        if not len(members):
            return False
        best = members[logits[members].argmax()]
        distances = np.hypot(*(peaks[members] - peaks[best]).T)
        members = members[distances > (lengths[best] + lengths[members]) / 2]
    return True


def _agreement(candidates: Catalog, some: Any, other: int) -> np.ndarray:
    """Above 0 if they differ from their rings in the same direction."""
    inside, around = candidates["inside"], candidates["around"]
    return (inside[some] - around[some]) @ (inside[other] - around[other])


class _Listed:
    """The objects so far, which cover so many `pixels`."""

    def __init__(self, candidates: Catalog) -> None:
        self.objects: list[_Chosen] = []
        self.pixels, self._candidates = 0, candidates
        self._boxes = np.zeros((4, len(candidates)), np.int64)

    def has(self, index: int) -> bool:
        """Whether a candidate's peak is in an object of about its size, which saves tracing it."""
        (row, column), pixels = self._candidates["peak"][index], self._candidates["area"][index]
        return any(
            pixels / _ABOUT < old.outline.pixels < pixels * _ABOUT
            and old.outline.contains(np.array([[row, column]]))[0]
            for old in self._near(Window(column, row, 1, 1))
        )

    def offer(self, new: _Chosen) -> None:
        """List it, unless it is on the list already. No pixel is given to two objects."""
        whole, hosts = new.outline, []
        for old in self._near(whole.bounds):
            shared = whole.pixels - whole.without(old.outline).pixels
            is_same = shared > _SAME * min(whole.pixels, old.outline.pixels)
            if is_same and self._lies_on(new, old):
                hosts.append(old)
            elif is_same and whole.pixels < _FAR_LARGER * old.outline.pixels:
                return
            elif shared:
                new.outline = new.outline.without(old.outline)
        if new.outline.pixels < (1 - _SAME) * whole.pixels:
            return
        for host in hosts:
            self.pixels -= host.outline.pixels
            host.outline = host.outline.without(new.outline)
            self.pixels += host.outline.pixels
        box = new.outline.bounds
        self._boxes[:, len(self.objects)] = box.left, box.top, box.right, box.bottom
        self.objects.append(new)
        self.pixels += new.outline.pixels

    def _near(self, box: Window) -> list[_Chosen]:
        left, top, right, bottom = self._boxes[:, : len(self.objects)]
        meets = (left < box.right) & (top < box.bottom) & (right > box.left) & (bottom > box.top)
        return [self.objects[place] for place in np.flatnonzero(meets)]

    def _lies_on(self, small: _Chosen, large: _Chosen) -> bool:
        """Whether a small object lies on a far larger one, as a boat lies on a lake.

        A mere part would differ from its ring in the same direction as the whole does.
        """
        logits = self._candidates["logit"]
        return bool(
            large.outline.pixels >= _FAR_LARGER * small.outline.pixels
            and _agreement(self._candidates, small.index, large.index) < 0
            and logits[small.index] > min(logits[large.index], 0) - _NEARLY_AS_GOOD
        )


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
    inside, around = (
        (mean @ metric)[:, None] for mean in (candidate["inside"], candidate["around"])
    )
    near = dilated(padded(mask, 1)).repeat(zoom, axis=0).repeat(zoom, axis=1)
    heights = np.where(
        near & (patch.weight > VALID_SHARE), heights_of(values, inside, around)[0], 0
    )
    # The coarse level blends the object with its ring, so here it is higher than 1.
    inside_heights = heights[heights > candidate["cutoff"]]
    height = (
        max(np.square(inside_heights).sum() / inside_heights.sum(), 1) if len(inside_heights) else 1
    )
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
