"""The state of a review: verdicts, notes and new outlines, what comes next, and undo."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Callable, NamedTuple, Protocol

import numpy as np

from ..learning.prospects import signs_of
from ..learning.recipe import Recipe
from ..objects.fields import rank_order
from ..objects.records import Origin, Record
from ..objects.verdicts import verdict_in
from ..runtime.errors import RxError
from .line_up import LineUp

# Objects that the analyst steps over, up to so many at once, are not offered again until the end.
_MOST_SKIPPED = 3


class QueueEntry(NamedTuple):
    """`key` is the feature's id. The rest are its attributes, of any type, or None."""

    key: int
    rank: Any = None
    status: Any = None
    note: Any = None
    length_m: Any = None
    source: Any = None
    path: Any = None
    confidence: Any = None
    traits: Any = None
    recipe: Any = None
    file: Any = None
    view: Any = None
    file_hash: Any = None

    @classmethod
    def of(cls, key: int, record: Record) -> QueueEntry:
        return cls(key, *map(record.updated(file=record.file).values.get, cls._fields[1:]))

    @property
    def origin(self) -> Origin:
        return Origin.of(self.source, self.path, self.file, self.file_hash)

    @property
    def verdict(self) -> str:
        return verdict_in(self.status)


class ReviewStore(Protocol):
    """Where the objects are kept. Each method does all that it is asked, or raises an RxError."""

    def change(self, field: str, texts: Mapping[int, str]) -> None: ...

    def add(self, records: Sequence[Record]) -> list[int]: ...

    def replace(self, key: int, record: Record) -> None: ...

    def remove(self, keys: Sequence[int]) -> None: ...


class _Step(NamedTuple):
    """How to take back a command: what to undo, last first, and the order and the row before it."""

    undoings: list[Callable[[], None]]
    order: np.ndarray
    row: int
    skipped: frozenset[int]


class ReviewQueue:
    """`entries` are in the order in which to show them. Commands return the row to go on with."""

    def __init__(
        self, entries: Iterable[QueueEntry], store: ReviewStore, *, learns: bool = True
    ) -> None:
        self._all = sorted(entries, key=lambda entry: (rank_order(entry.rank), entry.key))
        self._store, self._learns, self.entries = store, learns, list[QueueEntry]()
        self._foreign = next((e.status for e in self._all if e.status and not e.verdict), None)
        self._history: list[_Step] = []
        self._reserve: dict[int, Record] = {}
        self._skipped = frozenset[int]()
        origins = {entry.origin for entry in self._all} - {Origin()}
        self.has_several_images = len(origins) > 1
        # An object that the user drew names no image. In a list of one image, it is in that.
        self.usual_origin = origins.pop() if len(origins) == 1 else Origin()
        traits, statuses = [e.traits for e in self._all], [e.status for e in self._all]
        self.line_up = LineUp(traits, signs_of(statuses))
        self._settle()

    def origin_of(self, entry: QueueEntry) -> Origin:
        return entry.origin if any(entry.origin) else self.usual_origin

    @property
    def signs(self) -> np.ndarray:
        """For each row, 1 if confirmed, −1 if rejected, and otherwise 0."""
        return self.line_up.signs[self.line_up.order]

    @property
    def confirmed(self) -> int:
        return int((self.signs > 0).sum())

    @property
    def can_undo(self) -> bool:
        return bool(self._history)

    def chance(self, row: int) -> float | None:
        """As learnt, or else the object's own confidence."""
        chances = self.line_up.chances
        own = self.entries[row].confidence if chances is None else chances[self.line_up.order[row]]
        return own if isinstance(own, float) and not math.isnan(own) else None

    @property
    def recipe(self) -> Recipe | None:
        """That of the objects with a verdict."""
        texts = dict.fromkeys(entry.recipe for entry in self.entries if entry.verdict)
        return next(filter(None, map(Recipe.from_text, texts)), None)

    def row_of(self, key: int | None) -> int | None:
        return next((row for row, entry in enumerate(self.entries) if entry.key == key), None)

    def open_rows(self) -> np.ndarray:
        """Those without a verdict, in the order in which they are offered."""
        rows = np.flatnonzero(self.signs == 0)
        is_skipped = np.isin(self.line_up.order[rows], list(self._skipped))
        return rows[np.argsort(is_skipped, kind="stable")]

    def judge(self, verdicts: Mapping[int, str]) -> int:
        """By row. They are undone together."""
        first, offered = min(verdicts), self.open_rows()[: _MOST_SKIPPED + 1].tolist()
        self._write("status", verdicts)
        if len(verdicts) == 1 and first in offered:
            self._skipped |= set(self.line_up.order[offered[: offered.index(first)]].tolist())
        self._settle()
        return self._following(first)

    def annotate(self, row: int, note: str) -> None:
        self._write("note", {row: note})
        self._show()

    def add(self, record: Record, row: int) -> int:
        """An object that the search missed. It is put in at this row."""
        self._check_status()
        step, index = self._new_step(row), len(self._all)
        self._enlist({index: record}, row, step)
        self._history.append(step)
        self._drop_from_reserve([record])
        self._settle()
        return self.line_up.order.tolist().index(index)

    def replace(self, row: int, old: Record, new: Sequence[Record]) -> int:
        """Give an object another outline, or make it several."""
        step, index = self._new_step(row), int(self.line_up.order[row])
        self._put(index, new[0])
        step.undoings.append(partial(self._put, index, old))
        self._history.append(step)
        try:
            self._enlist(dict(enumerate(new[1:], start=len(self._all))), row + 1, step)
        except RxError:
            self.undo()
            raise
        self._drop_from_reserve(new)
        self._settle(range(row, row + len(new)))
        return self.line_up.order.tolist().index(index)

    def undo(self) -> int:
        step = self._history[-1]
        while step.undoings:
            step.undoings[-1]()
            step.undoings.pop()
        self._history.pop()
        self.line_up.order, self._skipped = step.order, step.skipped
        key = self._all[step.order[step.row]].key if len(step.order) else None
        self._learn()
        if self.line_up.chances is None:
            self.line_up.sort(())
        self._show()
        return self.row_of(key) or 0

    def set_learning(self, learns: bool) -> None:
        self._learns = learns
        self._settle()

    def take_traits(self, traits: Mapping[int, str], recipe: str, shown: Sequence[int]) -> None:
        """By key, for objects that lacked them. The rows that are `shown` stay as they are."""
        for index, entry in enumerate(self._all):
            if entry.key in traits:
                self._all[index] = entry._replace(traits=traits[entry.key], recipe=recipe)
        self._retake()
        self._settle(shown)

    def take_reserve(self, records: Sequence[Record], shown: Sequence[int]) -> None:
        """Objects from beyond the list's end. Each joins the list once it is likely enough."""
        self._reserve |= dict(enumerate(records, start=len(self._all)))
        self._all += [QueueEntry.of(-1, record) for record in records]
        self._retake()
        self._settle(shown)

    def _drop_from_reserve(self, drawn: Sequence[Record]) -> None:
        """What lies under a drawn outline must not come up as well."""
        for shape in (own.geometry() for own in drawn):
            kept = (own for own in self._reserve.items() if not shape.Intersects(own[1].geometry()))
            self._reserve = dict(kept)

    def _following(self, row: int) -> int:
        rows = self.open_rows()
        if self.line_up.chances is None:
            rows = np.r_[np.sort(rows[rows > row]), rows]
        return int(rows[0]) if len(rows) else min(row + 1, len(self.entries) - 1)

    def _new_step(self, row: int) -> _Step:
        return _Step([], self.line_up.order, row, self._skipped)

    def _check_status(self) -> None:
        if self._foreign is not None:
            raise RxError(
                f'The field "status" holds something else here, such as "{self._foreign}". Rename '
                "that field, so that verdicts do not overwrite it."
            )

    def _write(self, field: str, by_row: Mapping[int, str]) -> None:
        self._check_status()
        texts = {int(self.line_up.order[row]): text for row, text in by_row.items()}
        before = {index: getattr(self._all[index], field) or "" for index in texts}
        if texts != before:
            self._set(field, texts)
            self._history.append(self._new_step(min(by_row)))
            self._history[-1].undoings.append(partial(self._set, field, before))

    def _set(self, field: str, texts: Mapping[int, str]) -> None:
        self._store.change(field, {self._all[index].key: text for index, text in texts.items()})
        for index, text in texts.items():
            changes: dict[str, Any] = {field: text}
            self._all[index] = self._all[index]._replace(**changes)
        self.line_up.signs[list(texts)] = signs_of([self._all[index].status for index in texts])

    def _put(self, index: int, record: Record) -> None:
        self._store.replace(key := self._all[index].key, record)
        self._all[index] = QueueEntry.of(key, record)
        self._retake(index)

    def _enlist(self, records: Mapping[int, Record], row: int, step: _Step) -> None:
        """Store objects under the next ranks. Their indices are new, or those of the reserve."""
        if not records:
            return
        ranks = (rank_order(self._all[index].rank) for index in self.line_up.order.tolist())
        last = int(max((rank for rank in ranks if math.isfinite(rank)), default=0))
        ranked = [own.updated(rank=last + n) for n, own in enumerate(records.values(), start=1)]
        keys, waited = self._store.add(ranked), records.keys() & self._reserve.keys()
        for index, key, record in zip(records, keys, ranked):
            self._all[index : index + 1] = [QueueEntry.of(key, record)]
            self._reserve.pop(index, None)
        if not waited:
            self._retake(*records)
        self.line_up.insert(row, list(records))

        def take_back() -> None:
            self._store.remove(keys)
            self._reserve |= {index: records[index] for index in waited}
            for index, record in records.items():
                self._all[index] = QueueEntry.of(-1, record) if index in waited else QueueEntry(-1)
            self._retake(*records)

        step.undoings.append(take_back)

    def _retake(self, *changed: int) -> None:
        self.line_up.take_traits([entry.traits for entry in self._all])
        self.line_up.signs[list(changed)] = signs_of([self._all[own].status for own in changed])

    def _learn(self) -> None:
        self.line_up.chances = None
        if self._learns:
            self.line_up.learn()

    def _settle(self, shown: Iterable[int] = ()) -> None:
        staying = self._skipped | set(self.line_up.order[list(shown)].tolist())
        self._learn()
        try:
            coming = {own: self._reserve[own] for own in self.line_up.coming_up(self._reserve)}
            step = self._history[-1] if self._history else self._new_step(0)
            self._enlist(coming, len(self.line_up.order), step)
        except RxError:
            # A layer that takes verdicts but no new objects is still worth reviewing.
            self._reserve.clear()
        self.line_up.sort(staying)
        self._show()

    def _show(self) -> None:
        self.entries[:] = map(self._all.__getitem__, self.line_up.order.tolist())
