"""The state of a review: verdicts and notes, what comes next, and undo."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from itertools import chain
from typing import Any, Callable, NamedTuple

from ..objects.verdicts import CONFIRMED, REJECTED, verdict_in
from ..runtime.errors import RxError
from .records import Origin


class Entry(NamedTuple):
    """`key` is the feature's id. The rest are its attributes, of any type, or None."""

    key: int
    rank: Any = None
    status: Any = None
    note: Any = None
    length_m: Any = None
    source: Any = None
    path: Any = None
    confidence: Any = None

    @property
    def verdict(self) -> str:
        return verdict_in(self.status)


def rank_order(rank: Any) -> float:
    """Objects without a rank go last."""
    return rank if isinstance(rank, (int, float)) and not math.isnan(rank) else math.inf


class ReviewQueue:
    """`entries` are in the order of their rank. `save` stores a key, field and text, or raises."""

    def __init__(self, entries: Iterable[Entry], save: Callable[[int, str, str], None]) -> None:
        self.entries = sorted(entries, key=lambda entry: (rank_order(entry.rank), entry.key))
        self._save = save
        self._counts = Counter(entry.verdict for entry in self.entries)
        self._foreign = next((e.status for e in self.entries if e.status and not e.verdict), None)
        self._history: list[tuple[int, str, str]] = []
        origins = {Origin.of(entry.source, entry.path) for entry in self.entries} - {Origin()}
        self.has_several_images = len(origins) > 1
        # An object that the user drew names no image. In a list of one image, it is in that.
        self.usual_origin = origins.pop() if len(origins) == 1 else Origin()

    def origin_of(self, entry: Entry) -> Origin:
        origin = Origin.of(entry.source, entry.path)
        return origin if any(origin) else self.usual_origin

    @property
    def confirmed(self) -> int:
        return self._counts[CONFIRMED]

    @property
    def can_undo(self) -> bool:
        return bool(self._history)

    @property
    def summary(self) -> str:
        counts = self._counts
        return (
            f"{counts['']:,} left, {counts[CONFIRMED]:,} confirmed, {counts[REJECTED]:,} rejected"
        )

    def next_open(self, after: int = -1) -> int | None:
        """The next row without a verdict, going round the end."""
        rows = chain(range(after + 1, len(self.entries)), range(after + 1))
        return next((row for row in rows if not self.entries[row].verdict), None)

    def judge(self, row: int, verdict: str) -> int:
        """Returns the row to go on with."""
        self._change(row, "status", verdict)
        following = self.next_open(row)
        return min(row + 1, len(self.entries) - 1) if following is None else following

    def annotate(self, row: int, note: str) -> None:
        self._change(row, "note", note)

    def undo(self) -> int:
        """Returns the row that is as it was."""
        self._store(*self._history[-1])
        return self._history.pop()[0]

    def _change(self, row: int, field: str, text: str) -> None:
        before = getattr(self.entries[row], field) or ""
        if self._foreign is not None:
            raise RxError(
                f'The field "status" holds something else here, such as "{self._foreign}". Rename '
                "that field, so that verdicts do not overwrite it."
            )
        if text != before:
            self._store(row, field, text)
            self._history.append((row, field, before))

    def _store(self, row: int, field: str, text: str) -> None:
        entry = self.entries[row]
        self._save(entry.key, field, text)
        changes: dict[str, Any] = {field: text}
        self.entries[row] = entry._replace(**changes)
        self._counts[entry.verdict] -= 1
        self._counts[self.entries[row].verdict] += 1
