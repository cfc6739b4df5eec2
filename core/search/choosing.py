"""From ranked candidates, which overlap, to a list of objects, which do not."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Callable

import numpy as np
from scipy import sparse

from ..catalog.catalog import Catalog
from ..catalog.fields import CLEAR
from ..runtime.monitor import Monitor, how_many
from ..spatial.runs import ROW, Outlines

# Two outlines that share more than this of the smaller one are of the same object.
_SAME = 0.3
# Unless one is so many times as large. Then the smaller may lie on it, as a boat on a lake. If that
# is the better one, it leaves no room for its host below the second figure.
_LARGER, _FAR_LARGER = 4, 25
# A candidate is a group if it holds this many others, that are this many times shorter.
_MEMBERS, _FAR_SHORTER = 3, 2.5
# Logits that are no further apart than this are nearly as good. The long tail starts at the next,
# and a whole that is listed instead of its better parts needs the last.
_NEARLY, _LONG_TAIL, _GOOD = 1.0, -2.0, -1.0
# A soft patch keeps less than this share of its area when its level doubles, and a glow less still.
# The last is for the ground round a target, which that target steepens.
_SOFT, _GLOW, _HALO = 0.65, 0.55, 0.7
# The members of a group have at most so much less log of contrast than it, unlike mere mottling.
_FAINTER = 0.3
# So many candidates are traced for each place on the list, before it is seen how many are missing.
# Tracing changes their order, so a short list is taken from as many as the usual one.
_TRIED, _FEWEST_TRIED = 1.8, 900


def choose(
    candidates: Catalog,
    trace: Callable[[Catalog], Catalog],
    length: float,
    monitor: Monitor,
    *,
    min_pixels: int = 1,
    room: float = math.inf,
) -> Catalog:
    """Go down the column `logit` until the list has that `length`, or covers `room` pixels.

    `trace` gives the objects in some candidates, with their own logits.
    An object that is `unwanted` is not listed, but still keeps its other candidates off the list.
    No pixel is given to two objects.
    """
    candidates = _in_order(candidates).ranked()
    traced, done, found = candidates.first(0), 0, 0
    while done < len(candidates) and found < length:
        more = max(max(done / (found + 1), 1) * _TRIED * (length - found), _FEWEST_TRIED - done, 1)
        some = candidates.take(slice(done, done := int(min(done + more, len(candidates)))))
        traced = Catalog.joined([traced, trace(some)])
        if not len(traced):
            continue
        rivals = _Rivals(ranked := _in_order(_with_nested_swapped(traced)))
        is_listed, too_small, too_large = rivals.listed(length, min_pixels, room)
        found = (wanted := is_listed & ~ranked["unwanted"].astype(bool)).sum()
    if not len(traced):
        return traced
    if too_small:
        monitor.info(f"MIN_PIXELS left out {how_many(too_small, 'candidate')} as too small.")
    if too_large:
        monitor.info(f"TOP_PERCENT left no room for {how_many(too_large, 'candidate')}.")
    return replace(ranked, outlines=rivals.apart(is_listed)).take(wanted)


def _in_order(candidates: Catalog) -> Catalog:
    return candidates.take(np.argsort(-candidates["logit"], kind="stable"))


def _lie_on(ranked: Catalog, parts: np.ndarray, hosts: np.ndarray) -> np.ndarray:
    """Whether each part is an object of its own, as a boat on a lake, and not a car's light.

    It differs from its ring in another way than its host, or by more. And it has even ground round
    it, unless its host is only a glow, such as a wake.
    """
    areas, contrasts, logits = (ranked[name] for name in ("area", "contrast", "logit"))
    is_sharper, agrees = contrasts[parts] > contrasts[hosts], _agreement(ranked, parts, hosts) > 0
    return (
        (ranked["is_apart"][parts] | agrees & (ranked["steepness"][hosts] < _GLOW))
        & (areas[hosts] >= _LARGER * areas[parts])
        & (is_sharper | ~agrees)
        & (logits[parts] > np.clip(logits[hosts], _LONG_TAIL, 0) - _NEARLY)
    )


def _agreement(ranked: Catalog, some: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Above 0 for pairs that differ from their rings in the same direction."""
    steps = ranked["inside"] - ranked["around"]
    return np.einsum("nc,nc->n", steps[some], steps[others])


def _with_nested_swapped(traced: Catalog) -> Catalog:
    """A whole changes places with a small part that leads it by little. So does a sharp target with
    the soft patch round it, which owes its evidence to it. Such a patch is then no clear object.
    """
    hosts, parts = (traced.outlines or Outlines.of([])).holding(traced["peak"])
    logits, areas, sources = traced["logit"], traced["area"], np.arange(len(traced))
    lead, lies_on = logits[parts] - logits[hosts], _lie_on(traced, parts, hosts)
    is_soft = (traced["steepness"][hosts] < _SOFT) & (_agreement(traced, parts, hosts) > 0)
    swaps = np.where(
        lies_on,
        is_soft & (lead < 0) & (logits[parts] > _LONG_TAIL),
        (areas[hosts] >= _FAR_LARGER * areas[parts])
        & (logits[hosts] > _GOOD)
        & (lead > 0)
        & (lead < _NEARLY),
    )
    for takers, givers in ((parts[swaps], hosts[swaps]), (hosts[swaps], parts[swaps])):
        order = np.argsort(-logits[givers], kind="stable")
        some, best = np.unique(takers[order], return_index=True)
        sources[some] = givers[order[best]]
    chances = traced["confidence"]
    is_halo = (areas[hosts] >= _FAR_LARGER * areas[parts]) & (traced["steepness"][hosts] < _HALO)
    is_halo &= chances[sources[parts]] > chances[sources[hosts]].clip(CLEAR)
    halos = hosts[is_halo & (chances[sources[hosts]] > CLEAR / 2)]
    if len(doubtful := np.flatnonzero(chances <= CLEAR / 2)):
        sources[halos] = doubtful[logits[doubtful].argmax()]
    return traced.updated(logit=logits[sources], confidence=chances[sources])


class _Rivals:
    """The `outlines` of the first of the `ranked` candidates, and how they overlap."""

    def __init__(self, ranked: Catalog) -> None:
        outlines = ranked.outlines or Outlines.of([])
        self._ranked, self._outlines, self._count = ranked, outlines, len(outlines.counts)
        self._holders, self._held = outlines.holding(ranked["peak"])
        # Of two runs that meet, the first is the better candidate's.
        self._runs = outlines.meetings()
        better, worse = (outlines.runs.take(runs, axis=0) for runs in self._runs)
        lengths = np.minimum(better[:, 2], worse[:, 2]) - np.maximum(better[:, 1], worse[:, 1])
        self._owners = [outlines.owners[runs] for runs in self._runs]
        entries = (lengths.astype(float), self._owners[::-1])
        pairs = sparse.csr_matrix(entries, (self._count,) * 2).tocoo()
        self._new, self._old = new, old = pairs.row.astype(np.int64), pairs.col
        shared, pixels = pairs.data, outlines.pixels
        is_same = shared > _SAME * np.minimum(pixels[new], pixels[old])
        self._lies_on = is_same & _lie_on(ranked, new, old)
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
        groups, members, contrasts = self._holders, self._held, self._ranked["contrast"]
        is_member = logits[members] > logits[groups] - _NEARLY
        is_member &= lengths[members] < lengths[groups] / _FAR_SHORTER
        is_member &= contrasts[members] > contrasts[groups] - _FAINTER
        is_member &= _agreement(self._ranked, members, groups) > 0
        groups, members = np.divmod(np.sort((groups * ROW + members)[is_member]), ROW)
        for _ in range(_MEMBERS - 1):
            # The best of each group is one member, with all that are too near to it to be others.
            best = members[np.searchsorted(groups, groups)]
            apart = np.hypot(*(peaks[members] - peaks[best]).T)
            is_other = apart > (lengths[best] + lengths[members]) / 2
            groups, members = groups[is_other], members[is_other]
        return set(groups.tolist())
