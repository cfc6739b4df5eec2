"""Which images of a run are those that an earlier list names. The next card has the same names."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile

from ..objects.records import Record
from ..objects.sightings import Sighting, seen_text, sightings_of
from ..runtime.paths import name_of
from .register import Register, spot_of
from .searching import Searched

_WITNESSES = 10
# The hash of an image that had none, once another has been seen at its path.
_REPLACED = "replaced"


class ImageMatcher:
    """An image is known by its hash. The `earlier` objects are by rank.

    A list of release 1.2 has no hashes, and new tags or overviews change one. An image of the same
    name and date is then the same if one of its best objects is back, in its pixels and its place.
    """

    def __init__(
        self, earlier: Sequence[Record], register: Register, searched: Sequence[Searched]
    ) -> None:
        self._register, self._searched = register, searched
        self._by_hash, self._by_name = defaultdict(list), defaultdict(list)
        for index, image in enumerate(searched):
            self._by_hash[image.file_hash].append(index)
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
            spot = self._register.at(index, sighting, earlier := spot_of(record, index))
            if spot is not None and self._register.lies_at(spot, earlier):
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
                seen = seen._replace(file=image.file, file_hash=image.file_hash)
            elif not seen.file_hash and seen.file in self._files and self._witnesses_of(seen):
                seen = seen._replace(file_hash=_REPLACED)
            sightings.append(seen)
        if not sightings:
            return record
        first, *others = sightings
        if indices[0] is not None:
            record = record.updated(file=first.file, source=self._searched[indices[0]].image.name)
        return record.updated(file_hash=first.file_hash, seen=seen_text(first, others))
