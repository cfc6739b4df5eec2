"""Judging a ranked list of objects by the labelled targets that it finds."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..raster.values import Pixels
from ..runtime.monitor import Monitor, RxError, checkpoint, how_many
from ..runtime.parallel import piece
from ..scene.scene import Scene
from ..spatial.runs import ROW, connect, positions_in
from .truth import Truth

# Labels are rarely exact, so an object is on a target if this share of it is this many pixels near.
TOLERANCE, MIN_SHARE = 2, 0.1
# By their boxes, grown by a pixel, it is on a target from this intersection over union on.
MIN_BOX_OVERLAP = 0.2
# Overlap is measured on this many objects from the top, which are those that a user looks at.
FIRST_OBJECTS = 30
# Each outlined pixel is held in memory.
MAX_OUTLINED = 10_000_000
_PIXELS_AT_ONCE, _BOXES_AT_ONCE = 200_000, 200


class TooManyOutlined(RxError):
    """The objects cover more than `MAX_OUTLINED` pixels."""


@dataclass(frozen=True)
class Hits:
    """Whether each object of a list finds a `new` one of the `targets`, and its overlap with it.

    `overlaps` are intersection over union, and 0 for a false object.
    """

    new: np.ndarray
    overlaps: np.ndarray
    targets: int
    # The average precision of the same list by boxes, for which a part cannot stand for the whole.
    box_ap: float = math.nan

    @property
    def found(self) -> int:
        return int(self.new.sum())

    @property
    def false_objects(self) -> int:
        return len(self.new) - self.found

    @property
    def average_precision(self) -> float:
        precisions = self.new.cumsum() / np.arange(1, len(self.new) + 1)
        return float(precisions[self.new].sum() / self.targets)

    @property
    def leading_overlaps(self) -> np.ndarray:
        return self.overlaps[:FIRST_OBJECTS][self.new[:FIRST_OBJECTS]]

    @property
    def overlap(self) -> float | None:
        """The median for the hits among the `FIRST_OBJECTS` objects, if there are any."""
        return float(np.median(self.leading_overlaps)) if len(self.leading_overlaps) else None


@dataclass(frozen=True)
class Claims:
    """For each object, the targets that it could find, the likeliest first, each with its overlap.

    They do not depend on the objects' order, so that many orders can be judged quickly.
    """

    of_objects: list[list[tuple[int, float]]]
    targets: int

    @classmethod
    def of(
        cls,
        positions: np.ndarray,
        owners: np.ndarray,
        count: int,
        marked: np.ndarray,
        monitor: Monitor,
    ) -> Claims:
        """`owners` says which of `count` objects each position is in. `marked` must be sorted."""
        target_of = connect(marked)
        sizes, target_sizes = np.bincount(owners, minlength=count), np.bincount(target_of)
        near: Counter[tuple[int, int]] = Counter()
        shared: Counter[tuple[int, int]] = Counter()
        for start in range(0, len(positions), at_once := piece(_PIXELS_AT_ONCE)):
            monitor.check()
            part = slice(start, start + at_once)
            for counts, reach in ((near, TOLERANCE), (shared, 0)):
                counts.update(_within(reach, positions[part], owners[part], marked, target_of))
        claims: list[list[tuple[int, float]]] = [[] for _ in range(count)]
        for (owner, target), pixels in sorted(near.items(), key=lambda pair: (-pair[1], pair[0])):
            if pixels >= MIN_SHARE * sizes[owner] - 1e-9:
                both = shared[owner, target]
                claims[owner].append((target, both / (sizes[owner] + target_sizes[target] - both)))
        return cls(claims, len(target_sizes))

    @classmethod
    def by_boxes(
        cls, positions: np.ndarray, owners: np.ndarray, count: int, marked: np.ndarray
    ) -> Claims:
        """The same, where an object must have about the target's box."""
        target_of = connect(marked)
        boxes = _boxes(positions, owners, count)
        targets = _boxes(marked, target_of, target_of.max(initial=-1) + 1)
        claims: list[list[tuple[int, float]]] = [[] for _ in range(count)]
        order = np.argsort(boxes[0, :, 0])
        for start in range(0, count, _BOXES_AT_ONCE):
            checkpoint()
            first, end = boxes[:, some := order[start:][:_BOXES_AT_ONCE], None]
            near = np.flatnonzero(((targets[0] < end.max(0)) & (targets[1] > first.min(0))).all(1))
            low, high = targets[:, near]
            both = (np.minimum(end, high) - np.maximum(first, low)).clip(0).prod(axis=2)
            overlaps = both / ((end - first).prod(axis=2) + (high - low).prod(axis=1) - both)
            pairs = np.argwhere(overlaps >= MIN_BOX_OVERLAP)
            for row, column in pairs[np.argsort(-overlaps[tuple(pairs.T)], kind="stable")]:
                claims[some[row]].append((int(near[column]), float(overlaps[row, column])))
        return cls(claims, targets.shape[1])

    def hits(self, order: Sequence[int]) -> Hits:
        """Of a list of these objects. Each finds at most one target, and each target one object."""
        new, overlaps, found = np.zeros(len(order), bool), np.zeros(len(order)), set()
        for place, owner in enumerate(order):
            for target, overlap in self.of_objects[owner]:
                if target not in found:
                    found.add(target)
                    new[place], overlaps[place] = True, overlap
                    break
        return Hits(new, overlaps, self.targets)


def judge(objects: Iterable[np.ndarray], scene: Scene, truth: Truth, monitor: Monitor) -> Hits:
    """`objects` are the positions of each object's pixels, from the first rank down.

    Pixels without a score or a label are left out, and so are objects that have only those.
    """
    positions, owners, listed = _gather(objects, monitor)
    known, marked = _look_up(positions, scene, truth, monitor)
    judged = np.unique(owners[known]).tolist()
    if unjudged := listed - len(judged):
        monitor.info(f"Left out {how_many(unjudged, 'object')} on ground with no score or label.")
    return hits_in(positions[known], owners[known], listed, marked, judged, monitor)


def hits_in(
    positions: np.ndarray,
    owners: np.ndarray,
    count: int,
    marked: np.ndarray,
    order: Sequence[int],
    monitor: Monitor,
) -> Hits:
    """With their box AP, for a list of those objects of `Claims.of` that are in this `order`."""
    hits = Claims.of(positions, owners, count, marked, monitor).hits(order)
    by_boxes = Claims.by_boxes(positions, owners, count, marked).hits(order)
    return replace(hits, box_ap=by_boxes.average_precision)


def _boxes(positions: np.ndarray, owners: np.ndarray, count: int) -> np.ndarray:
    """The first and the end row and column (2, count, 2) of each owner, grown by a pixel."""
    boxes, order = np.zeros((2, count, 2)), np.argsort(owners, kind="stable")
    present, starts = np.unique(owners[order], return_index=True)
    places = np.column_stack(np.divmod(positions[order], ROW))
    boxes[0, present] = np.minimum.reduceat(places, starts) - 1
    boxes[1, present] = np.maximum.reduceat(places, starts) + 2
    return boxes


def _gather(objects: Iterable[np.ndarray], monitor: Monitor) -> tuple[np.ndarray, np.ndarray, int]:
    """All positions in order, the object that each belongs to, and the number of objects."""
    parts, count = [], 0
    for pixels in objects:
        monitor.check()
        parts.append(pixels)
        count += len(pixels)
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


def _within(
    reach: int, positions: np.ndarray, owners: np.ndarray, marked: np.ndarray, target_of: np.ndarray
) -> dict[tuple[int, int], int]:
    """For an object and a target, how many of the object's pixels are within `reach` of it."""
    pairs = []
    for down in range(-reach, reach + 1):
        first = np.searchsorted(marked, positions + down * ROW - reach)
        end = np.searchsorted(marked, positions + down * ROW + reach, "right")
        for across in range(2 * reach + 1):
            pixels = np.flatnonzero(first + across < end)
            pairs.append(pixels * ROW + target_of[first[pixels] + across])
    pixels, targets = np.divmod(np.unique(np.concatenate(pairs)), ROW)
    keys, counts = np.unique(owners[pixels].astype(np.int64) * ROW + targets, return_counts=True)
    return {divmod(key, ROW): count for key, count in zip(keys.tolist(), counts.tolist())}
