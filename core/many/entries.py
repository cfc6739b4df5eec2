"""One entry for each thing: the detection that leads it, and its other sightings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ..catalog.catalog import Catalog, Record
from ..catalog.fields import CLEAR, CONFIRMED
from ..catalog.sightings import Sighting, seen_text, sightings_of
from ..formats.folders import in_short
from ..runtime.monitor import Monitor, how_many
from ..runtime.paths import name_of
from ..search.request import SearchRequest
from .detections import Detections, stand_in
from .searching import Searched

_WITNESSES = 10
# The hash of an image that had none, once another has been seen at its path.
_REPLACED = "replaced"


class Entry(NamedTuple):
    """`sightings` are the image and the number of each of its detections, and start with the lead.

    One that was `reviewed` may have none any more, and its own `image` may have left the run.
    """

    sightings: list[tuple[int, int]]
    image: int | None
    reviewed: Record | None = None

    @classmethod
    def of(
        cls, found: Sequence[Record], image: int | None, reviewed: Record | None = None
    ) -> Entry:
        return cls([(one["image"], one["number"]) for one in found], image, reviewed)

    @property
    def images(self) -> set[int]:
        images = (self.image, *(image for image, _ in self.sightings))
        return {image for image in images if image is not None}


def reviewed_entries(
    earlier: Catalog, detections: Detections, searched: Sequence[Searched], monitor: Monitor
) -> list[Entry]:
    """The reviewed objects of an earlier list. They take their sightings, old and new."""
    earlier = earlier.by_rank()
    records = list(earlier.take(earlier.holds_work()))
    # All are matched before any takes a sighting.
    images, anchored, entries = ImageMatcher(earlier, detections, searched), [], []
    matches = [list(map(images.index_of, sightings_of(record))) for record in records]
    for record, indices in zip(records, matches):
        monitor.check()
        record = images.renamed(record, indices)
        known = [(i, seen) for i, seen in zip(indices, sightings_of(record)) if i is not None]
        lead = stand_in(record, known[0][0] if known else -1)
        found = list(filter(None, (detections.at(index, seen, lead) for index, seen in known)))
        detections.take(found)
        anchored.append((record, found, indices[0] if indices else None, [*found, lead][0]))
    for record, found, image, lead in anchored:
        monitor.check()
        dates = sorted(seen.date for seen in sightings_of(record))
        seen_images = {detection["image"] for detection in found}
        others = [new for new in detections.others_of(lead) if new["image"] not in seen_images]
        if record.verdict == CONFIRMED:
            # On another day it is news, even if it looks the same: the next ship at a berth.
            dated = ((other, searched[other["image"]].date) for other in others if dates)
            others = [other for other, date in dated if date and dates[0] <= date <= dates[-1]]
        detections.take(others)
        entries.append(Entry.of(found + others, image, record))
    if gone := [r.text("source") for r, _, image, _ in anchored if r.file and image is None]:
        monitor.warn(
            f"Kept {how_many(len(gone), 'reviewed object')} in place from images that are gone "
            f"from this run, or that now show something else: {in_short(sorted(set(gone)))}."
        )
    return entries


def new_entries(detections: Detections, request: SearchRequest, monitor: Monitor) -> list[Entry]:
    """From the likeliest down, each with the sightings that are still free."""
    entries, longest, confidences = list[Entry](), request.max_objects, detections.all["confidence"]
    is_sure = confidences >= request.min_confidence
    for row in np.argsort(-confidences, kind="stable")[: is_sure.sum()]:
        if not detections.is_free[row]:
            continue
        if 0 < longest <= len(entries):
            text = f"MAX_OBJECTS kept the first {longest:,}. Raise it for a longer list."
            if clear := (detections.is_free & is_sure & (confidences >= CLEAR)).sum():
                further = how_many(clear, "further sighting stands", "further sightings stand")
                monitor.warn(f"{text} {further} out clearly too.")
            else:
                monitor.info(text)
            break
        lead = detections.all.record(row)
        detections.take(found := [lead, *detections.others_of(lead)])
        entries.append(Entry.of(found, lead["image"]))
        monitor.advance(len(entries) / longest if longest else 0)
    return entries


class ImageMatcher:
    """Which images of a run are those that an `earlier` list, which is by rank, names.

    The next card has the same names, so an image is known by its hash.
    A list of release 1.2 has no hashes, and new tags or overviews change one. An image of the same
    name and date is then the same if one of its best objects is back, in its pixels and its place.
    """

    def __init__(
        self, earlier: Catalog, detections: Detections, searched: Sequence[Searched]
    ) -> None:
        self._detections, self._searched = detections, searched
        self._by_hash, self._by_name = defaultdict(list), defaultdict(list)
        for index, image in enumerate(searched):
            self._by_hash[image.facts.file_hash].append(index)
            self._by_name[name_of(image.file)].append(index)
        self._files = {image.file for image in searched}
        self._by_hash.pop("", None)
        self._witnesses: dict[object, list[tuple[Sighting, Record]]] = defaultdict(list)
        for record in earlier:
            for seen in sightings_of(record) if record.text("look") else ():
                self._witnesses[seen.file, seen.date, seen.file_hash].append((seen, record))

    def index_of(self, seen: Sighting) -> int | None:
        """Of several copies, the one whose path ends most like the earlier one."""

        def shared_steps(index: int) -> int:
            paths = (seen.file, self._searched[index].file)
            steps = zip(*(path.replace("\\", "/").split("/")[::-1] for path in paths))
            return len(list(takewhile(lambda pair: pair[0] == pair[1], steps)))

        same = self._by_hash.get(seen.file_hash) or [
            index for index in self._by_name.get(seen.name, []) if self._shows(index, seen)
        ]
        return max(same, key=shared_steps, default=None)

    def _shows(self, index: int, seen: Sighting) -> bool:
        # Without a date, the same roofs are no sign of the same image.
        if self._searched[index].date != seen.date or (seen.file_hash and not seen.date):
            return False
        for sighting, record in self._witnesses_of(seen):
            found = self._detections.at(index, sighting, earlier := stand_in(record, index))
            if found is not None and self._detections.lies_at(found, earlier):
                return True
        return False

    def _witnesses_of(self, seen: Sighting) -> list[tuple[Sighting, Record]]:
        return self._witnesses[seen.file, seen.date, seen.file_hash][:_WITNESSES]

    def renamed(self, record: Record, indices: Sequence[int | None]) -> Record:
        """With the present name and hash of each of its images, whose `indices` these are."""
        sightings = []
        for seen, index in zip(sightings_of(record), indices):
            if index is not None:
                image = self._searched[index]
                seen = seen._replace(file=image.file, file_hash=image.facts.file_hash)
            elif not seen.file_hash and seen.file in self._files and self._witnesses_of(seen):
                seen = seen._replace(file_hash=_REPLACED)
            sightings.append(seen)
        if not sightings:
            return record
        first, *others = sightings
        if indices[0] is not None:
            record = record.updated(file=first.file, source=self._searched[indices[0]].image.name)
        return record.updated(file_hash=first.file_hash, seen=seen_text(first, others))
