"""The fields of a list of objects, which are the same in QGIS and in the library.

A field is measured by the method of its name in `measuring.Appearance` or `placing.Placement`.
One that has no such method is set by the step that knows it, and is otherwise empty.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Collection, Container, Iterable, Mapping
from typing import Any

# What a review records beside its verdict and note. A user may have had fields of these names
# before, so they pass through every job as the user's own do. `same_as` is another object's uid.
DETAILS = ("category", "same_as", "reviewer", "reviewed_at")
REVIEW_FIELDS = ("status", "note")
# The types are named as in Qt. A shapefile cuts a name to ten characters.
FIELDS = {
    "rank": "Int",
    "peak_score": "Double",
    "mean_score": "Double",
    "pixels": "LongLong",
    "area": "Double",
    "peak_x": "Double",
    "peak_y": "Double",
    "peak_row": "Int",
    "peak_col": "Int",
    "lon": "Double",
    "lat": "Double",
    "length_m": "Double",
    "width_m": "Double",
    "source": "String",
    "why": "String",
    "status": "String",
    "note": "String",
    "confidence": "Double",
    "uid": "String",
    "traits": "String",
    "recipe": "String",
    **dict.fromkeys((*DETAILS, "rx_input"), "String"),
}
# A list of many images has these too.
FIELDS_OF_MANY = {
    "date": "String",
    "sightings": "Int",
    "placed_by": "String",
    "file": "String",
    "view": "String",
    "seen": "String",
    "look": "String",
    "file_hash": "String",
}
# And a list of changes these. `before` is the file of the earlier date.
FIELDS_OF_CHANGE = dict.fromkeys(("date", "change", "before"), "String")
# A list with an object from a thermal photo has this too.
THERMAL_FIELDS = {"peak_temp_c": "Double"}
# And one of known materials these. `rx_target` is that material's spectrum, in the image's bands.
FIELDS_OF_SPECTRA = dict.fromkeys(("material", "rx_target"), "String")
FIELDS_OF_FOOTPRINTS = dict.fromkeys(("source", "date", "placed_by"), "String")
# The cells of an audit. All but the first four are as in a list, and show a cell's image.
FIELDS_OF_CELLS = {"order": "Int", "source": "String", "found": "Int", "design": "String"}
FIELDS_OF_CELLS |= dict.fromkeys(("reviewer", "reviewed_at", "date", "placed_by"), "String")
FIELDS_OF_CELLS |= dict.fromkeys(("file", "file_hash", "view", "seen", "recipe"), "String")
# A polygon that was drawn with the tools of QGIS lacks one of these.
EMPTY_IF_DRAWN = ("uid", "peak_score")
# These mean nothing to a reader.
INTERNAL = ("traits", "recipe", "rx_input", "rx_target")
INTERNAL_TO_MANY = ("file", "view", "seen", "look", "file_hash")

# The values of the fields `status` and `placed_by`.
VERDICTS = CONFIRMED, REJECTED, UNSURE, DUPLICATE = "confirmed", "rejected", "unsure", "duplicate"
BY_MAP, BY_TAGS, BY_CAMERA, BY_NOTHING = "map grid", "photo tags", "camera position", "nothing"
# An object of this confidence or more stands out clearly.
CLEAR = 0.5


def verdict_in(status: Any) -> str:
    """What a value of the field `status` says: one of the `VERDICTS`, or nothing."""
    word = status.strip().lower() if isinstance(status, str) else ""
    return word if word in VERDICTS else ""


def new_uid(content: bytes) -> str:
    # It starts with a letter, or a spreadsheet could take it for a number.
    return "x" + hashlib.sha256(content).hexdigest()[:16]


def further_fields(names: Iterable[str]) -> Mapping[str, str]:
    """`FIELDS_OF_MANY` or `FIELDS_OF_CHANGE` if a layer with these fields is such a list.

    One name is not enough to tell, since users add columns such as "file" or "before" themselves.
    """
    present = {name.lower() for name in names}
    if present >= {"file", "seen", "placed_by"}:
        return FIELDS_OF_MANY
    return FIELDS_OF_CHANGE if present >= {"before", "change", "peak_score"} else {}


def our_fields(names: Collection[str]) -> dict[str, str]:
    """Those that are the plugin's to write, in a list with these fields."""
    # A user may have added a field "material" of their own.
    of_spectra = FIELDS_OF_SPECTRA if "rx_target" in names else {}
    return {**FIELDS, **further_fields(names), **THERMAL_FIELDS, **of_spectra}


def thermal_fields(names: Container[str]) -> dict[str, str]:
    """`THERMAL_FIELDS`, if they are among these."""
    return {name: kind for name, kind in THERMAL_FIELDS.items() if name in names}


def is_our_layer(names: Iterable[str]) -> bool:
    """Whether a layer with these fields is a list of any release, or of footprints or cells."""
    present = {name.lower() for name in names}
    marks = ({"peak_score"}, {"rank", "status"}, FIELDS_OF_FOOTPRINTS.keys(), {"found", "design"})
    return any(present >= mark for mark in marks)


def added_fields(names: Collection[str]) -> list[str]:
    """Those that the user added to a layer of ours, or fills in: the `DETAILS`, and `found`."""
    is_footprints = "placed_by" in names and "rank" not in names
    ours = FIELDS_OF_FOOTPRINTS if is_footprints else our_fields(names)
    ours = FIELDS_OF_CELLS if "design" in names and "rank" not in names else ours
    return [name for name in names if name.lower() not in ours.keys() - {*DETAILS, "found"}]


def as_spreadsheet_text(text: str) -> str:
    """With an apostrophe before anything that a spreadsheet would take for a formula."""
    return f"'{text}" if re.match(r"[\t\r\n]|\s*([-=+@＝＋－＠]|of:=)", text) else text
