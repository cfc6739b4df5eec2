"""What a list of many images records of each object: its image, and where else it was seen."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..raster.photo_grid import PhotoGrid
from ..runtime.paths import is_address, name_of
from ..spatial.window import Window
from .catalog import Record
from .fields import BY_CAMERA

# The field `seen` holds no more. The first and the last in time are always among them.
MOST_SIGHTINGS = 24
# Bare JSON would be read back from a GeoJSON file as a list, not as text.
_SEEN, _VIEW = "s2:", "v1:"
Item = TypeVar("Item")


class Sighting(NamedTuple):
    """An object's peak and its `box`, in the pixels of one image. Version 1 has no `file_hash`."""

    file: str
    date: str
    row: int
    column: int
    box: Window
    file_hash: str = ""

    @property
    def name(self) -> str:
        return name_of(self.file)


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """Some from all through them, with the first and the last."""
    return [items[round(share)] for share in np.linspace(0, len(items) - 1, min(len(items), most))]


def seen_text(lead: Sighting, others: Sequence[Sighting]) -> str:
    """`others` are in the order of time. Each stands alone, as a shapefile may cut the text."""
    folder, texts = os.path.join(os.path.dirname(lead.file), ""), []
    for file, *place, box, file_hash in (lead, *spread(others, MOST_SIGHTINGS - 1)):
        parts = [file.removeprefix(folder), *place, *box, file_hash]
        texts.append(json.dumps(parts, separators=(",", ":")))
    return _SEEN + "".join(texts)


def sightings_of(record: Record) -> list[Sighting]:
    """Where an object was seen, its own image first. Empty unless it is of many images."""
    file, text, found = record.file, record.text("seen")[len(_SEEN) :], list[Sighting]()
    folder = file.removesuffix(name_of(file))
    with suppress(ValueError, TypeError, AttributeError, RecursionError):
        while file and len(found) < MOST_SIGHTINGS:
            (other, date, *place), end = json.JSONDecoder().raw_decode(text)
            file_hash = str(place.pop()) if len(place) == 7 else ""
            if len(place) != 6 or not all(type(n) is int and 0 <= n < 2**31 for n in place):
                break
            is_whole = other.startswith(("/", "\\")) or other[1:2] == ":" or is_address(other)
            path = other if is_whole else folder + other
            row, column, *box = place
            found.append(Sighting(path, str(date), row, column, Window(*box), file_hash))
            text = text[end:]
    y, x = record.number("peak_row"), record.number("peak_col")
    if file and not found and y is not None and x is not None:
        # It was drawn by hand.
        reach = int(math.sqrt(abs(record.number("pixels") or 1)) / 2)
        box = Window(int(x), int(y), 1, 1).grow(reach)
        found = [Sighting(file, date_of(record), int(y), int(x), box, record.text("file_hash"))]
    return found


def date_of(record: Record) -> str:
    """Some formats make a date of the text, which GDAL then writes with slashes."""
    return record.text("date")[:10].replace("/", "-")


def lies_off_its_image(record: Record) -> bool:
    """Whether it is of many images, and its outline is missing or only marks the camera."""
    return bool(record.file) and (not record.wkb or record.text("placed_by") == BY_CAMERA)


def view_text(view: PhotoGrid | str) -> str:
    """What places an image, apart from its file: a photo's grid, or a CRS that was assigned."""
    content = view.numbers if isinstance(view, PhotoGrid) else view
    return _VIEW + json.dumps(content, separators=(",", ":")) if content else ""


def view_in(text: Any) -> PhotoGrid | str:
    try:
        content = json.loads(text.removeprefix(_VIEW))
    except (AttributeError, TypeError, ValueError, RecursionError):
        return ""
    if isinstance(content, str):
        # Only WKT, since GDAL would take other text for a file or an address, and fetch that.
        return content if content.partition("[")[0].isalpha() and "[" in content else ""
    return PhotoGrid.of_numbers(content) or ""
