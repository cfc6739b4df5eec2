"""From ranked candidates, which overlap, to objects, which do not."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Callable

import numpy as np

from ..catalog.catalog import Catalog, Record
from ..runtime.monitor import Monitor
from ..spatial.runs import Outlines, Runs
from ..spatial.window import Window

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
