"""The outputs of a search of many images, and what it has to tell."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Callable

from ..formats.folders import in_short
from ..objects.destination import Destination, Review, reviews_of
from ..objects.fields import FIELDS, FIELDS_OF_FOOTPRINTS, FIELDS_OF_MANY, added_fields
from ..objects.object_list import CLEAR
from ..objects.records import Record
from ..objects.sightings import BY_CAMERA, BY_NOTHING, BY_TAGS
from ..objects.table import Table
from ..runtime.errors import RxError
from ..runtime.monitor import Monitor, Writer, write_each
from ..runtime.paths import name_of
from ..runtime.staging import Staging
from .searching import Outcome, Searched
from .store import Store

_OF_PLACES = {
    BY_TAGS: "are placed by their tags, as if the ground were flat and level with the take-off "
    "point. If it is not, give the camera's HEIGHT above it",
    BY_CAMERA: "have a position but no usable height, direction or lens, so the place of their "
    "objects is the camera's",
    BY_NOTHING: "have no position, so their objects are known by row and column",
}


@dataclass(frozen=True)
class JoinedList:
    """`records` are by rank. `dates` has, by uid, those on which each was seen."""

    outcome: Outcome
    notes: list[str]
    crs: str
    records: list[Record]
    dates: dict[str, list[str]]
    footprints: list[Record]

    @property
    def summary(self) -> str:
        waiting = [own for own in self.records if not own.verdict]
        clear = sum((own.number("confidence") or 0) >= CLEAR for own in waiting)
        judged = len(self.records) - len(waiting)
        rest = f"{judged:,} have your verdict, and of the rest " * bool(judged)
        return (
            f"{len(self.records):,} object(s) are listed from {len(self.outcome.searched):,} "
            f"image(s). {rest}{clear:,} stand out clearly, with a confidence of {CLEAR} or more."
        )


class EarlierList:
    """The list that the user has `given`, or else the one that is `replaced`, if any.

    The new list may replace the reviews that are `kept`. `fields` are those that the user added.
    """

    def __init__(
        self, given: Callable[[], Iterable[Record]] | None, replaced: Destination | None
    ) -> None:
        self._read = given or (replaced.records if replaced else list[Record])
        self._is_given, self.kept, self.fields = bool(given), set[Review](), dict[str, str]()
        self.records()

    def records(self) -> list[Record]:
        """Its objects as they are now."""
        records = list(self._read())
        if not (records and records[0].is_of_many):
            if records and self._is_given:
                raise RxError(
                    "EARLIER is no list of Detect in many images, so its objects cannot be found "
                    "again. Choose such a list, or leave EARLIER empty."
                )
            return []
        kinds = records[0].kinds
        self.fields = {name: kinds[name] for name in added_fields(kinds)}
        # The outputs hold this very set.
        self.kept.clear()
        self.kept.update(reviews_of(records))
        return records


@dataclass(frozen=True)
class ManyOutputs:
    """`scores` is a folder."""

    staging: Staging
    store: Store
    earlier: EarlierList
    polygons: Writer[Table] | None
    footprints: Writer[Table] | None = None
    reports: Sequence[Writer[JoinedList]] = ()
    scores: Path | None = None

    def write(self, joined: JoinedList, monitor: Monitor) -> None:
        monitor.info(joined.summary)
        write_each(self.reports, joined, monitor.part(0, 0.9))
        if self.footprints:
            table = Table.of_records(joined.footprints, FIELDS_OF_FOOTPRINTS, joined.crs)
            self.footprints(table, monitor.part(0.9, 0.92))
        if self.polygons:
            fields = FIELDS | FIELDS_OF_MANY | self.earlier.fields
            table = Table.of_records(joined.records, fields, joined.crs)
            self.polygons(table, monitor.part(0.92, 1))


def tell_of_skipped(outcome: Outcome, others: Sequence[str], monitor: Monitor) -> None:
    """`others` are files that were not tried. Refuses a run in which no image could be searched."""
    outcome.left_out.extend((name_of(path), "It is no image.") for path in others)
    for reason in dict.fromkeys(reason for _, reason in outcome.left_out):
        names = [name for name, own in outcome.left_out if own == reason]
        monitor.info(f"Left out: {in_short(names)}. {reason}")
    if not outcome.searched:
        name, reason = [*outcome.failed, *outcome.left_out][0]
        raise RxError(f"No image could be searched. {name}: {reason}")
    if outcome.failed:
        names = [name for name, _ in outcome.failed]
        monitor.warn(f"{len(names):,} image(s) could not be searched: {in_short(names)}.")


def notes_on_places(searched: Sequence[Searched]) -> list[str]:
    counts = Counter(own.placed_by for own in searched)
    return [f"{counts[way]:,} image(s) {text}." for way, text in _OF_PLACES.items() if counts[way]]
