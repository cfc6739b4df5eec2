"""From ranked candidates, which overlap, to a list of objects, which do not."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Callable

import numpy as np
from scipy import sparse

from ..catalog.catalog import Catalog
from ..runtime.monitor import Monitor
from ..spatial.runs import ROW, Outlines

# Two outlines that share more than this of the smaller one are of the same object.
_SAME = 0.3
# Unless one is this many times as large: then the smaller may lie on it, as a boat on a lake.
_FAR_LARGER = 25
# A candidate is a group if it holds this many others, that are this many times shorter, and whose
# logit is no further than this below its own.
_MEMBERS, _FAR_SHORTER, _NEARLY_AS_GOOD = 3, 2.5, 1.0
# Below this logit, nothing is worth a hole in another object.
_LONG_TAIL = -2.0
# So many candidates are traced for each place on the list, before it is seen how many are missing.
_TRIED = 1.8


def choose(
    candidates: Catalog,
    trace: Callable[[Catalog], Outlines],
    length: float,
    monitor: Monitor,
    *,
    min_pixels: int = 1,
    room: float = math.inf,
) -> Catalog:
    """Go down the column `logit` until the list has that `length`, or covers `room` pixels.

    An object that is `unwanted` is not listed, but still keeps its other candidates off the list.
    No pixel is given to two objects.
    """
    if not len(candidates):
        return candidates
    ranked = candidates.take(np.argsort(-candidates["logit"], kind="stable")).ranked()
    outlines, wanted = Outlines.of([]), np.zeros(0, bool)
    while (done := len(wanted)) < len(ranked) and (missing := length - wanted.sum()) > 0:
        each = max(done / (wanted.sum() + 1), 1) * _TRIED
        more = ranked.take(slice(done, int(min(done + each * missing + 1, len(ranked)))))
        rivals = _Rivals(ranked, outlines := Outlines.joined([outlines, trace(more)]))
        is_listed, too_small, too_large = rivals.listed(length, min_pixels, room)
        wanted = is_listed & ~ranked["unwanted"][: len(is_listed)].astype(bool)
    if too_small:
        monitor.info(f"MIN_PIXELS left out {too_small:,} candidate(s) that were too small.")
    if too_large:
        monitor.info(f"TOP_PERCENT left no room for {too_large:,} candidate(s).")
    return replace(ranked.first(len(wanted)), outlines=rivals.apart(is_listed)).take(wanted)


class _Rivals:
    """The `outlines` of the first of the `ranked` candidates, and how they overlap."""

    def __init__(self, ranked: Catalog, outlines: Outlines) -> None:
        self._ranked, self._outlines, self._count = ranked, outlines, len(outlines.counts)
        self._holders, self._held = outlines.holding(ranked["peak"])
        # Of two runs that meet, the first is the better candidate's.
        self._runs = outlines.meetings()
        better, worse = (outlines.runs.take(runs, axis=0) for runs in self._runs)
        lengths = np.minimum(better[:, 2], worse[:, 2]) - np.maximum(better[:, 1], worse[:, 1])
        self._owners = [outlines.owners[runs] for runs in self._runs]
        pairs = sparse.csr_matrix(
            (lengths.astype(float), self._owners[::-1]), (self._count,) * 2
        ).tocoo()
        self._new, self._old = new, old = pairs.row.astype(np.int64), pairs.col
        shared, pixels, logits = pairs.data, outlines.pixels, ranked["logit"]
        is_same = shared > _SAME * np.minimum(pixels[new], pixels[old])
        # As a boat lies on a lake. A mere part would differ from its ring as the whole does.
        self._lies_on = (
            is_same
            & (pixels[old] >= _FAR_LARGER * pixels[new])
            & (self._agreement(new, old) < 0)
            & (logits[new] > np.clip(logits[old], _LONG_TAIL, 0) - _NEARLY_AS_GOOD)
        )
        is_double = is_same & (pixels[new] < _FAR_LARGER * pixels[old])
        # The pixels that the new one loses if the old one is listed.
        self._losses = np.where(self._lies_on, 0, np.where(is_double, np.inf, shared))

    def listed(self, length: float, min_pixels: int, room: float) -> tuple[np.ndarray, int, int]:
        """Which are on the list, and how many were too small and too large for it."""
        losses: list[list[tuple[int, float]]] = [[] for _ in range(self._count)]
        for new, old, loss in zip(self._new.tolist(), self._old.tolist(), self._losses.tolist()):
            losses[new].append((old, loss))
        is_listed, too_small, too_large = [False] * self._count, 0, 0
        are_groups, are_unwanted = self._groups(), self._ranked["unwanted"]
        for index, pixels in enumerate(self._outlines.pixels.tolist()):
            lost = sum(loss for old, loss in losses[index] if is_listed[old])
            if length <= 0 or not pixels or lost > _SAME * pixels or index in are_groups:
                continue
            if pixels > room:
                too_large += 1
            elif pixels < min_pixels:
                too_small += 1
            else:
                is_listed[index], room = True, room - pixels
                length -= not are_unwanted[index]
        return np.array(is_listed), too_small, too_large

    def apart(self, is_listed: np.ndarray) -> Outlines:
        """The outlines, of which the listed ones share no pixel. The better one keeps it."""
        meets = np.flatnonzero(is_listed[self._owners[0]] & is_listed[self._owners[1]])
        old, new, better, worse = (each[meets] for each in (*self._owners, *self._runs))
        lies_on = np.isin(new * ROW + old, (self._new * ROW + self._old)[self._lies_on])
        losers, winners = np.where(lies_on, [better, worse], [worse, better])
        return self._outlines.cut(losers, self._outlines.runs[winners])

    def _groups(self) -> set[int]:
        """The candidates that are groups, such as a marina, whose members should be listed."""
        logits, lengths, peaks = (self._ranked[name] for name in ("logit", "length", "peak"))
        groups, members = self._holders, self._held
        is_member = logits[members] > logits[groups] - _NEARLY_AS_GOOD
        is_member &= lengths[members] < lengths[groups] / _FAR_SHORTER
        is_member &= self._agreement(members, groups) > 0
        groups, members = np.divmod(np.sort((groups * ROW + members)[is_member]), ROW)
        for _ in range(_MEMBERS - 1):
            # The best of each group is one member, with all that are too near to it to be others.
            best = members[np.searchsorted(groups, groups)]
            is_other = (
                np.hypot(*(peaks[members] - peaks[best]).T) > (lengths[best] + lengths[members]) / 2
            )
            groups, members = groups[is_other], members[is_other]
        return set(groups.tolist())

    def _agreement(self, some: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Above 0 for pairs that differ from their rings in the same direction."""
        steps = self._ranked["inside"] - self._ranked["around"]
        return np.einsum("nc,nc->n", steps[some], steps[others])
