"""The state of a review: verdicts, notes and new outlines, what comes next, and undo."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timezone
from functools import partial
from typing import Any, Callable, NamedTuple, Protocol

import numpy as np

from ..catalog.catalog import Catalog, Origin, Record
from ..catalog.fields import CONFIRMED, DETAILS, DUPLICATE, REVIEW_FIELDS
from ..runtime.monitor import RxError
from ..search.learning import Classifier, Reranker

# Objects that the analyst steps over, up to so many at once, are not offered again until the end.
_MOST_SKIPPED = 3
# So that a verdict stays quick, only so many objects from the top of a list are ranked again.
MOST_RANKED = 10_000
# An object from beyond the list comes up if it is this likely, and would be among the next so many.
_WORTH_A_LOOK, _NEXT = 0.2, 12


class ReviewStore(Protocol):
    """Where the objects are kept. Each method does all that it is asked, or raises an RxError."""

    def change(self, texts: Mapping[int, Mapping[str, str]]) -> None: ...

    def add(self, objects: Catalog) -> list[int]: ...

    def replace(self, key: int, record: Record) -> None: ...

    def remove(self, keys: Sequence[int]) -> None: ...


class _Step(NamedTuple):
    """How to take back a command: what to undo, last first, and the order and the row before it."""

    undoings: list[Callable[[], None]]
    order: np.ndarray
    row: int
    skipped: frozenset[int]


class ReviewQueue:
    """It edits a `Catalog`, and its `store` with it. Commands return the row to go on with.

    A row counts in the order in which the objects are shown, which changes with every verdict. An
    index counts in the catalog, which is by rank, and then has the objects that came later. A key
    is an object's id in the store.
    """

    def __init__(self, objects: Catalog, store: ReviewStore, *, learns: bool = True) -> None:
        objects = objects.take(np.argsort(objects.ids, kind="stable")).by_rank()
        names = (*REVIEW_FIELDS, *DETAILS, "traits", "recipe")
        self._all = objects.updated(**{name: objects[name] for name in names})
        self._store, self._learns, self.reviewer = store, learns, ""
        self._labels, self._is_judged = objects.labels, objects.verdicts != ""
        self._foreign = objects["status"][objects.has_value("status") & ~self._is_judged]
        self._order, self._origins = np.arange(len(objects)), objects.origins
        self._history: list[_Step] = []
        self._chances: np.ndarray | None = None
        # Objects from beyond the list's end, which are not in the store.
        self._reserve: set[int] = set()
        self._skipped = frozenset[int]()
        # An object that was drawn stays beside the one that it was put in at.
        self._beside: dict[int, int] = {}
        origins = set(self._origins) - {Origin()}
        self.has_several_images = len(origins) > 1
        # An object that the user drew names no image. In a list of one image, it is in that.
        self.usual_origin = origins.pop() if len(origins) == 1 else Origin()
        self._take_stock()
        self._settle()

    @property
    def count(self) -> int:
        return len(self._order)

    def objects(self, rows: Any = slice(None)) -> Catalog:
        """A copy of those in some rows."""
        return self._all.take(self._order[rows])

    @property
    def reserve(self) -> Catalog:
        return self._all.take(sorted(self._reserve))

    def record(self, row: int) -> Record:
        return self._all.record(self._order[row])

    def origin_of(self, record: Record) -> Origin:
        return record.origin if any(record.origin) else self.usual_origin

    def origin_named(self, source: str) -> Origin:
        return next((o for o in self._origins if o.source == source), self.usual_origin)

    def in_image(self, origin: Origin) -> Catalog:
        wanted = {origin, *([Origin()] if origin == self.usual_origin else [])}
        return self.objects([self._origins[index] in wanted for index in self._order.tolist()])

    @property
    def labels(self) -> np.ndarray:
        """For each row, 1 if confirmed, −1 if rejected, and otherwise 0."""
        return self._labels[self._order]

    @property
    def is_judged(self) -> np.ndarray:
        """For each row. An unsure object and a duplicate are, though they teach nothing."""
        return self._is_judged[self._order]

    @property
    def confirmed(self) -> int:
        return int((self.labels > 0).sum())

    @property
    def depth(self) -> int:
        """How many commands can be undone."""
        return len(self._history)

    @property
    def classifier(self) -> Classifier:
        return self._reranker.lesson(self._labels)

    def chances(self, rows: Any) -> np.ndarray:
        """As learnt, or else the objects' own confidence. NaN if they have neither."""
        if self._chances is None:
            return self.objects(rows).numbers("confidence")
        return self._chances[self._order[rows]]

    def row_of(self, key: int | None) -> int | None:
        return next(iter(np.flatnonzero(self._all.ids[self._order] == key).tolist()), None)

    def open_rows(self) -> np.ndarray:
        """Those without a verdict, in the order in which they are offered."""
        rows = np.flatnonzero(~self.is_judged)
        return rows[np.argsort(np.isin(self._order[rows], list(self._skipped)), kind="stable")]

    def judge(self, verdicts: Mapping[int, str], category: str = "") -> int:
        """By row. They are undone together. Those that are confirmed get any `category`."""
        first, offered = min(verdicts), self.open_rows()[: _MOST_SKIPPED + 1].tolist()
        named = {CONFIRMED: {"category": category}} if category else {}
        self._write({row: {"status": v, **named.get(v, {})} for row, v in verdicts.items()})
        if len(verdicts) == 1 and first in offered:
            self._skipped |= set(self._order[offered[: offered.index(first)]].tolist())
        self._settle()
        rows = self.open_rows()
        if self._chances is None:
            rows = np.r_[np.sort(rows[rows > first]), rows]
        return int(rows[0]) if len(rows) else min(first + 1, self.count - 1)

    def annotate(self, row: int, note: str) -> None:
        self._write({row: {"note": note}})

    def merge(self, row: int, other: int, drawn: Catalog | None = None) -> int:
        """Make the `other` a duplicate of this object, which takes over its confirmation.

        If the two are pieces of one thing, this one gets the outline that is `drawn` round both.
        """
        kept, gone, depth = self.record(row), self.record(other), self.depth
        if DUPLICATE in (kept.verdict, gone.verdict):
            raise RxError("One of these is a duplicate already. Choose the entry that it repeats.")
        changes = {other: {"status": DUPLICATE, "same_as": kept.text("uid") or kept.text("rank")}}
        if gone.verdict == CONFIRMED:
            category = kept.text("category") or gone.text("category")
            changes[row] = {"status": CONFIRMED} | ({"category": category} if category else {})
        self._write(changes)
        try:
            if drawn is not None:
                row = self.replace(row, self.with_review_of(row, drawn))
                self._history[depth].undoings.extend(self._history.pop().undoings)
        except RxError:
            self.undo()
            raise
        self._settle([row])
        return row

    def with_review_of(self, row: int, drawn: Catalog) -> Catalog:
        old = self.record(row)
        return drawn.updated(**{name: old[name] for name in (*REVIEW_FIELDS, *DETAILS)})

    def add(self, drawn: Catalog, row: int) -> int:
        """An object that the search missed. It is put in at this row."""
        self._check_status()
        step, indices = self._new_step(row), self._append(drawn.updated(**signed_by(self.reviewer)))
        self._enlist(indices, row, step)
        self._history.append(step)
        self._drop_from_reserve(drawn)
        self._settle()
        return self._order.tolist().index(indices[0])

    def replace(self, row: int, drawn: Catalog) -> int:
        """Give an object another outline, or make it several."""
        step, index, old = self._new_step(row), int(self._order[row]), self.record(row)
        self._put(index, drawn.record(0))
        step.undoings.append(partial(self._put, index, old))
        self._history.append(step)
        try:
            self._enlist(self._append(drawn.take(slice(1, None))), row + 1, step)
        except RxError:
            self.undo()
            raise
        self._drop_from_reserve(drawn)
        self._settle(range(row, row + len(drawn)))
        return self._order.tolist().index(index)

    def undo(self) -> int:
        step = self._history[-1]
        while step.undoings:
            step.undoings[-1]()
            step.undoings.pop()
        self._history.pop()
        self._order, self._skipped = step.order, step.skipped
        key = self.record(step.row).id if self.count else None
        self._take_stock()
        self._learn()
        if self._chances is None:
            self._sort(())
        return self.row_of(key) or 0

    def set_learning(self, learns: bool) -> None:
        self._learns = learns
        self._settle()

    def take_traits(self, objects: Catalog, shown: Sequence[int]) -> None:
        """With the recipe, for objects that lacked them. The `shown` rows stay as they are."""
        index_of = {key: index for index, key in enumerate(self._all.ids.tolist())}
        for record in (record for record in objects if record.id in index_of):
            for name in ("traits", "recipe"):
                self._all[name][index_of[record.id]] = record[name]
        self._take_stock()
        self._settle(shown)

    def take_reserve(self, objects: Catalog, shown: Sequence[int]) -> None:
        """Objects from beyond the list's end. Each joins the list once it is likely enough."""
        self._reserve.update(self._append(objects))
        self._take_stock()
        self._settle(shown)

    def _append(self, objects: Catalog) -> list[int]:
        """To the catalog, and not yet to the list. Returns their indices."""
        indices = list(range(len(self._all), len(self._all) + len(objects)))
        self._all = Catalog.joined([self._all, replace(objects, ids=np.full(len(objects), -1))])
        self._labels = np.pad(self._labels, (0, len(objects)))
        self._is_judged = np.pad(self._is_judged, (0, len(objects)))
        self._origins += objects.origins
        return indices

    def _drop_from_reserve(self, drawn: Catalog) -> None:
        """What lies under a drawn outline must not come up as well."""
        reserve, indices = self.reserve, sorted(self._reserve)
        for record in drawn:
            rows = reserve.overlaps(record.geometry())
            self._reserve -= {indices[r] for r in rows if reserve.record(r).sheet == record.sheet}

    def _new_step(self, row: int) -> _Step:
        return _Step([], self._order, row, self._skipped)

    def _check_status(self) -> None:
        if len(self._foreign):
            raise RxError(
                f'The field "status" holds something else here, such as "{self._foreign[0]}". '
                "Rename that field, so that verdicts do not overwrite it."
            )

    def _write(self, by_row: Mapping[int, dict[str, str]]) -> None:
        """A verdict is signed, and ends what an earlier one said of a duplicate."""
        self._check_status()
        texts, before = {}, {}
        for row, values in by_row.items():
            old, index = self.record(row), int(self._order[row])
            if any(old.text(name) != text for name, text in values.items()):
                ended = {"same_as": ""} if old.verdict == DUPLICATE else {}
                signed = signed_by(self.reviewer) | ended if "status" in values else {}
                texts[index] = signed | values
                before[index] = {name: old.text(name) for name in texts[index]}
        if texts:
            self._set(texts)
            self._history.append(self._new_step(min(by_row)))
            self._history[-1].undoings.append(partial(self._set, before))

    def _set(self, texts: Mapping[int, dict[str, str]]) -> None:
        self._store.change({int(self._all.ids[index]): values for index, values in texts.items()})
        for index, values in texts.items():
            self._all.put(index, self._all.record(index).updated(**values))
        self._read_verdicts(list(texts))

    def _read_verdicts(self, indices: list[int]) -> None:
        objects = self._all.take(indices)
        self._labels[indices], self._is_judged[indices] = objects.labels, objects.verdicts != ""

    def _put(self, index: int, record: Record) -> None:
        self._store.replace(int(self._all.ids[index]), record)
        self._all.put(index, record)
        self._take_stock([index])

    def _enlist(self, indices: list[int], row: int, step: _Step) -> None:
        """Store objects of the catalog under the next ranks, and list them from this row on."""
        if not indices:
            return
        ranks = self.objects().numbers("rank")
        first = int(np.max(ranks[np.isfinite(ranks)], initial=0)) + 1
        objects = self._all.take(indices).updated(rank=list(range(first, first + len(indices))))
        keys, waited = self._store.add(objects), self._reserve.intersection(indices)
        self._all.ids[indices], self._all["rank"][indices] = keys, objects["rank"]
        self._reserve -= waited
        if row < self.count:
            before = int(self._order[row - 1]) if row else -1
            self._beside |= dict.fromkeys(indices, self._beside.get(before, before))
        self._order = np.insert(self._order, row, indices)
        if not waited:
            self._take_stock(indices)

        def take_back() -> None:
            self._store.remove(keys)
            self._all.ids[indices], self._labels[indices], self._is_judged[indices] = -1, 0, False
            self._reserve |= waited

        step.undoings.append(take_back)

    def _take_stock(self, changed: Sequence[int] = ()) -> None:
        """Of the traits to learn from, and of the verdicts of the objects that have `changed`."""
        self._read_verdicts(list(changed))
        order, counts = self._order, np.zeros(len(self._all), bool)
        counts[[*self._reserve, *changed]] = True
        counts[order[(order < MOST_RANKED) | (self._labels[order] != 0)]] = True
        self._reranker = Reranker(np.where(counts, self._all["traits"], ""))

    def _learn(self) -> None:
        is_taught = self._learns and self._labels[self._reranker.all_known].any()
        self._chances = self._reranker.chances(self._labels) if is_taught else None

    def _settle(self, shown: Iterable[int] = ()) -> None:
        staying = self._skipped | set(self._order[list(shown)].tolist())
        self._learn()
        if self._chances is not None and self._reserve:
            waiting = np.r_[self._order[~self.is_judged], list(self._reserve)].astype(int)
            best = self._likeliest_first(waiting)[:_NEXT]
            best = best[self._chances[best] >= _WORTH_A_LOOK].tolist()
            step = self._history[-1] if self._history else self._new_step(0)
            try:
                self._enlist([index for index in best if index in self._reserve], self.count, step)
            except RxError:
                # A layer that takes verdicts but no new objects is still worth reviewing.
                self._reserve.clear()
        self._sort(staying)

    def _sort(self, staying: Collection[int]) -> None:
        """Once anything is learnt, objects with a verdict keep their rows, like those `staying`."""
        moves = ~self.is_judged & ~np.isin(self._order, list(staying)) | (self._chances is None)
        self._order = self._order.copy()
        self._order[moves] = self._likeliest_first(self._order[moves])

    def _likeliest_first(self, indices: np.ndarray) -> np.ndarray:
        chances = np.zeros(len(indices)) if self._chances is None else self._chances[indices]
        places = np.arange(len(self._all))
        places[list(self._beside)] = list(self._beside.values())
        return indices[np.lexsort((indices, places[indices], -np.nan_to_num(chances)))]


def signed_by(reviewer: str) -> dict[str, str]:
    """The fields that say who gave a verdict, and that it was now."""
    now = datetime.now(timezone.utc).isoformat(timespec="milliseconds")
    return {"reviewer": reviewer.strip(), "reviewed_at": now.replace("+00:00", "Z")}
