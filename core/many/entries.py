"""One entry for each thing: the sighting that leads it, and the others."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..formats.folders import in_short
from ..objects.fields import rank_order
from ..objects.object_list import CLEAR
from ..objects.records import Record
from ..objects.sightings import sightings_of
from ..objects.verdicts import CONFIRMED
from ..runtime.monitor import Monitor
from ..search.settings import DetectSettings
from .matching import ImageMatcher
from .register import Register, Spot, spot_of
from .searching import Searched

_MOST_COUNTED = 10_000


class Entry(NamedTuple):
    """`spots` (n, 2) are the image and number of each sighting, and start with the lead's.

    One that was `reviewed` may have none any more, and its own `image` may have left the run.
    """

    spots: np.ndarray
    image: int | None
    reviewed: Record | None = None

    @classmethod
    def of(cls, spots: Sequence[Spot], image: int | None, reviewed: Record | None = None) -> Entry:
        return cls(np.array([own[:2] for own in spots], np.int32).reshape(-1, 2), image, reviewed)

    @property
    def images(self) -> set[int]:
        return {*self.spots[:, 0].tolist(), *([] if self.image is None else [self.image])}

    def dates(self, searched: Sequence[Searched]) -> list[str]:
        return sorted({searched[image].date for image in self.images})


def reviewed_entries(
    earlier: Sequence[Record], register: Register, searched: Sequence[Searched], monitor: Monitor
) -> list[Entry]:
    """The reviewed objects of an earlier list. They take their sightings, old and new."""
    earlier = sorted(earlier, key=lambda record: rank_order(record.values.get("rank")))
    records = [record for record in earlier if record.is_reviewed]
    # All are matched before any takes a sighting.
    images, anchored, entries = ImageMatcher(earlier, register, searched), [], []
    matches = [list(map(images.index_of, sightings_of(record))) for record in records]
    for record, indices in zip(records, matches):
        monitor.check()
        record = images.renamed(record, indices)
        seen = sightings_of(record)
        lead = spot_of(record, next((own for own in indices if own is not None), -1))
        found = (register.at(i, own, lead) for i, own in zip(indices, seen) if i is not None)
        register.take(spots := list(filter(None, found)))
        anchored.append((record, spots, indices[0] if indices else None, [*spots, lead][0]))
    for record, spots, image, lead in anchored:
        monitor.check()
        dates = sorted(own.date for own in sightings_of(record))
        present = {own.image for own in spots}
        others = [own for own in register.others_of(lead) if own.image not in present]
        if record.verdict == CONFIRMED:
            # On another day it is news, even if it looks the same: the next ship at a berth.
            dated = (own for own in others if dates and searched[own.image].date)
            others = [own for own in dated if dates[0] <= searched[own.image].date <= dates[-1]]
        register.take(others)
        entries.append(Entry.of(spots + others, image, record))
    if gone := [r.text("source") for r, _, image, _ in anchored if r.file and image is None]:
        monitor.warn(
            f"{len(gone):,} reviewed object(s) stay where they were, since their images are gone "
            f"or now show something else: {in_short(sorted(set(gone)))}."
        )
    return entries


def new_entries(register: Register, settings: DetectSettings, monitor: Monitor) -> list[Entry]:
    """From the likeliest down, each with the sightings that are still free."""
    entries: list[Entry] = []
    for lead in register.free(settings.min_confidence):
        if 0 < settings.max_objects <= len(entries):
            _tell_of_the_rest(register, settings, monitor)
            break
        register.take(spots := [lead, *register.others_of(lead)])
        entries.append(Entry.of(spots, lead.image))
        monitor.advance(len(entries) / settings.max_objects if settings.max_objects else 0)
    return entries


def _tell_of_the_rest(register: Register, settings: DetectSettings, monitor: Monitor) -> None:
    text = f"MAX_OBJECTS kept the first {settings.max_objects:,}. Raise it for a longer list."
    free = register.free(max(CLEAR, settings.min_confidence))
    if clear := sum(1 for _ in islice(free, _MOST_COUNTED)):
        count = f"{'At least ' * (clear == _MOST_COUNTED)}{clear:,}"
        monitor.warn(f"{text} {count} further sighting(s) stand out clearly too.")
    else:
        monitor.info(text)
