"""Judging a ranked list of objects by the labelled targets that it finds."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..raster.positions import ROW, connect, positions_in
from ..raster.values import Pixels
from ..runtime.errors import RxError
from ..runtime.monitor import Monitor
from ..scene.scene import Scene
from .truth import Truth

# Labels are rarely exact, so an object is on a target if this share of it is this many pixels near.
TOLERANCE, MIN_SHARE = 2, 0.1
# Each outlined pixel is held in memory.
MAX_OUTLINED = 10_000_000
_PIXELS_AT_ONCE = 200_000


class TooManyOutlined(RxError):
    """The objects cover more than `MAX_OUTLINED` pixels."""


@dataclass(frozen=True)
class Hits:
    """How many `new` targets each object finds, in the order of the list, out of `targets`."""

    new: np.ndarray
    targets: int

    @property
    def found(self) -> int:
        return int(self.new.sum())

    @property
    def false_objects(self) -> int:
        return int((self.new == 0).sum())

    @property
    def average_precision(self) -> float:
        found, false = self.new.cumsum(), (self.new == 0).cumsum()
        return float((self.new * found / (found + false)).sum() / self.targets)


def judge(objects: Iterable[np.ndarray], scene: Scene, truth: Truth, monitor: Monitor) -> Hits:
    """`objects` are the positions of each object's pixels, from the first rank down.

    Pixels without a score or a label are left out, and so are objects that have only those.
    """
    positions, owners, listed = _gather(objects, monitor)
    known, marked = _look_up(positions, scene, truth, monitor)
    positions, owners, target_of = positions[known], owners[known], connect(marked)
    near, touches = _nearby(positions, owners, marked, target_of, monitor)
    sizes = np.bincount(owners, minlength=listed)
    on_target = np.bincount(owners[near], minlength=listed) >= MIN_SHARE * sizes - 1e-9
    touches = touches[on_target[touches[:, 0]]]
    # The touches are in order of rank, so a target's first one is the object that finds it.
    finders = touches[np.unique(touches[:, 1], return_index=True)[1], 0]
    if unjudged := int((sizes == 0).sum()):
        monitor.info(f"Left out {unjudged:,} object(s) that lie where there is no score or label.")
    return Hits(np.bincount(finders, minlength=listed)[sizes > 0], int(target_of.max()) + 1)


def _gather(objects: Iterable[np.ndarray], monitor: Monitor) -> tuple[np.ndarray, np.ndarray, int]:
    """All positions in order, the object that each belongs to, and the number of objects."""
    parts, count = [], 0
    for own in objects:
        monitor.check()
        parts.append(own)
        count += len(own)
        if count > MAX_OUTLINED:
            raise TooManyOutlined(
                f"The objects cover over {MAX_OUTLINED:,} pixels. Give a shorter list as OBJECTS."
            )
    positions = np.concatenate([np.zeros(0, np.int64), *parts])
    owners = np.repeat(np.arange(len(parts), dtype=np.int32), np.fromiter(map(len, parts), np.intp))
    order = np.argsort(positions)
    return positions[order], owners[order], len(parts)


def _look_up(
    positions: np.ndarray, scene: Scene, truth: Truth, monitor: Monitor
) -> tuple[np.ndarray, np.ndarray]:
    """Which `positions` have a score and a label, and the sorted positions of the targets."""
    known, marked = np.zeros(len(positions), bool), []

    def look(pixels: Pixels, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        window = pixels.window
        start, stop = np.searchsorted(positions, [window.top * ROW, window.bottom * ROW])
        rows, columns = np.divmod(positions[start:stop], ROW)
        inside = np.flatnonzero((columns >= window.left) & (columns < window.right))
        usable = pixels.mask & (labels >= 0)
        inside = inside[usable[rows[inside] - window.top, columns[inside] - window.left]]
        return start + inside, positions_in(window, usable & (labels > 0))

    def keep(found: tuple[np.ndarray, np.ndarray]) -> None:
        known[found[0]] = True
        marked.append(found[1])

    truth.stream(scene, look, keep, monitor)
    if not any(map(len, marked)):
        raise truth.no_anomaly()
    return known, np.sort(np.concatenate(marked))


def _nearby(
    positions: np.ndarray,
    owners: np.ndarray,
    marked: np.ndarray,
    target_of: np.ndarray,
    monitor: Monitor,
) -> tuple[np.ndarray, np.ndarray]:
    """Which positions are near a target, and the sorted pairs (n, 2) of object and such target."""
    near, pairs = np.zeros(len(positions), bool), [np.zeros(0, np.int64)]
    for start in range(0, len(positions), _PIXELS_AT_ONCE):
        monitor.check()
        part = slice(start, start + _PIXELS_AT_ONCE)
        for down in range(-TOLERANCE, TOLERANCE + 1):
            first = np.searchsorted(marked, positions[part] + down * ROW - TOLERANCE)
            end = np.searchsorted(marked, positions[part] + down * ROW + TOLERANCE, "right")
            near[part] |= first < end
            for across in range(2 * TOLERANCE + 1):
                there = first + across < end
                objects = owners[part][there].astype(np.int64)
                pairs.append(np.unique(objects * ROW + target_of[first[there] + across]))
    return near, np.column_stack(np.divmod(np.unique(np.concatenate(pairs)), ROW))
