"""The cells of a table as people save it, with a row for each wavelength."""

from __future__ import annotations

import csv
import math
import re
import unicodedata
from collections import Counter

import numpy as np

from ...runtime.monitor import RxError
from ..bands import number_in
from ..containers.envi import decode_text
from .spectrum import LAYOUT

MICRONS = r"\b(um|µm|μm|microns?|micromet\w+)\b"
WAVELENGTH = re.compile(
    rf"wave(?!llite)|\b(lambda|λ|wl|wvl|nm|nanomet\w+)\b|{MICRONS}", re.IGNORECASE
)
BAND = re.compile(r"(band|channel)s?( (number|no\.?|#|index))?", re.IGNORECASE)
_NAMING = re.compile("name|material|species|label|mineral|target", re.IGNORECASE)
_BLANKS = ("", "na", "n/a", "null", "none", "-", "--")
# 1,522 may be a thousand and a half, or one and a half. No other number can be read in two ways.
_AMBIGUOUS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_TITLED_NUMBER = re.compile(r"(?s)([^\d\s.,-]{0,12})[ _]?(.*?)\s?([nuµμ]m)?")
Row = list[str]


def number_of(cell: str) -> float | None:
    """NaN for a blank, and None for text. The last comma or point is the decimal mark."""
    if (plain := number_in(cell)) is not None:
        return plain
    if cell.lower() in _BLANKS:
        return math.nan
    text = re.sub(r"(?<=\d)[ '](?=\d{3})", "", unicodedata.normalize("NFKC", cell)).rstrip("% ")
    return number_in(re.sub(r"[.,](?=\d{3}[.,])", "", text).replace(",", "."))


def grouped_in_thousands(cells: Row) -> str:
    """A cell such as 5,240 among whole numbers such as 810, which would be read as 5.24."""
    marked = [cell for cell in cells if re.search(r"\d[.,]\d", cell)]
    has_hundreds = any(re.fullmatch(r"[1-9]\d\d", cell) for cell in cells)
    are_groups = all(re.fullmatch(r"-?[1-9]\d?[.,]\d{3}", mark) for mark in marked)
    return marked[0] if marked and has_hundreds and are_groups else ""


def read_columns(path: str, raw: bytes, corner: int | None = None) -> tuple[Row, list[Row], Row]:
    """The titles, which may be empty, the rows, and the titles of any columns that are dropped.

    With `corner`, only so many of the file's rows and columns are read.
    """
    text = decode_text(raw)
    rows = _with_marks_settled(_rows(path, text, corner))
    start = next((index for index, row in enumerate(rows) if _holds_values(row)), None)
    if start is None:
        raise RxError(f"{path} holds no spectrum. {LAYOUT}")
    width = max(map(len, rows[start:]))
    rows = [row + [""] * (width - len(row)) if i >= start else row for i, row in enumerate(rows)]
    # Under such titles, a first row that happens to rise is not the axis of a table in rows.
    is_titled = start > 0 and _names_an_axis_column(rows[start - 1], width)
    for top in range(max(start - 1, 0), start + (not is_titled)):
        if len(rows[top]) == width and _is_axis(rows[top], rows[top + 1 :]):
            return _turned(rows[top], rows[top + 1 :])
    # Spectra may be titled with numbers.
    start += number_of(rows[start][0]) is None and bool(WAVELENGTH.search(rows[start][0]))
    above = [row for row in rows[max(start - 2, 0) : start] if len(row) == width]
    titles = above[-1] if above else [""] * width
    if len(above) == 2 and all(above[0][1:]):
        # The row under the titles has their units.
        unit = "" if BAND.fullmatch(above[0][0]) else above[1][0]
        titles = [f"{above[0][0]} {unit}".strip(), *above[0][1:]]
    elif len(above) == 2 and any(above[0][2:]):
        # Each name stands over a pair of columns.
        pairs = zip(["", *above[0]], above[0], titles)
        titles = [t if WAVELENGTH.search(t) else name or left or t for left, name, t in pairs]
    # ENVI's plot files name their columns in the notes.
    if named := re.findall(r"^Column \d+: *([^~\r\n]*)", text, re.MULTILINE):
        titles = [*named, *[""] * width][:width]
    return titles, rows[start:], []


def _rows(path: str, text: str, corner: int | None) -> list[Row]:
    lines = [line for line in re.split(r"[\r\n]+", text) if line.strip(" \t,;")]
    lines = [line for line in lines if not line.startswith(("sep=", "```"))]
    if "\0" in text or not lines:
        raise RxError(f"{path} is no table, and has no ENVI header beside it. {LAYOUT}")
    last = re.sub(r'"[^"]*"', "", lines[-1]).strip(" ")
    # With decimal commas, a row has one more at most than it has separators. Notes may hold any.
    commas, spaces = last.count(","), len(re.findall(r"\d +(?=[-\d])", last))
    marks = [mark for mark in "\t;," if mark in last and commas <= 2 * last.count(mark) + 1]
    marks.sort(key=lambda mark: -sum(mark in line for line in lines[-50:]))
    # Spaces alone part "400,5 0,25".
    is_spaced = not marks or (marks == [","] and 0 < spaces >= commas - 1 and ",," not in last)
    try:
        rows = [
            line.lstrip("# ").split() if is_spaced else next(csv.reader([line], delimiter=marks[0]))
            for line in lines[:corner]
        ]
    except csv.Error as error:
        raise RxError(f"{path} is no table: {error}. {LAYOUT}") from error
    return [[cell.strip().lstrip("#'").strip() for cell in row[:corner]] for row in rows if row]


def _with_marks_settled(rows: list[Row]) -> list[Row]:
    """If the table's other numbers all have one decimal mark, the other mark parts thousands."""
    clear = (cell for row in rows for cell in row if not _AMBIGUOUS.fullmatch(cell))
    marks = {found[1] for cell in clear if (found := re.fullmatch(r"-?[\d.,]*([.,])\d+", cell))}
    if len(marks) != 1:
        return rows
    (decimal,) = marks

    def settled(cell: str) -> str:
        # With a fourth decimal, it is no longer suspected of being thousands.
        return f"{cell}0" if decimal in cell else re.sub("[.,]", "", cell)

    return [[settled(cell) if _AMBIGUOUS.fullmatch(cell) else cell for cell in row] for row in rows]


def _holds_values(row: Row) -> bool:
    is_note = any(":" in cell for cell in row[:2]) and number_of(row[0]) is None
    values = np.array(list(map(number_of, row)), float)
    return not is_note and bool(np.isfinite(values).sum() >= 2)


def _names_an_axis_column(titles: Row, width: int) -> bool:
    """Whether these title every column, and one of the first two as wavelengths or bands."""
    is_axis = any(WAVELENGTH.search(title) or BAND.fullmatch(title) for title in titles[:2])
    return is_axis and len(titles) == width and all(titles[1:])


def _wavelengths_in(titles: Row) -> np.ndarray:
    """NaN for a title that is none. Some are written as X400 or 400 nm, but Plot2 is no X400."""
    parts = [_TITLED_NUMBER.fullmatch(title) or ("", "", "") for title in titles]
    found = [(part[1], number_of(part[2]) if part[2] else None) for part in parts]
    prefixes = Counter(prefix for prefix, value in found if value is not None)
    usual = max(prefixes, key=prefixes.__getitem__, default="")
    return np.array([value if prefix == usual else None for prefix, value in found], float)


def _is_axis(row: Row, below: list[Row]) -> bool:
    """Whether it has the wavelengths of a table with a spectrum in each row."""
    values = _wavelengths_in(row)
    steps = np.diff(values[np.isfinite(values)])
    if not below or len(steps) < 2 or abs(np.sign(steps).mean()) < 0.8 or np.nanmin(values) <= 0:
        return False
    first = np.array([number_of(cell[0]) for cell in below], float)
    is_counter = np.array_equal(first, first[0] + np.arange(len(first))) and first[0] in (0, 1)
    # Spectra may be titled 1, 2, 3, but hardly after notes, or if they outnumber their values.
    are_wavelengths = np.nanmin(values) > 100 or np.abs(steps).min() < 1
    is_numbered = are_wavelengths and (len(steps) > len(below) or np.isnan(values[1]))
    is_axis_title = WAVELENGTH.search(row[0]) or BAND.fullmatch(row[0])
    # A data frame's counter comes before its column of wavelengths.
    if WAVELENGTH.search(row[1].replace("_", " ")) and np.isnan(values[1]):
        return False
    if np.isfinite(values[0]):
        return len(row) > len(below)
    return bool(np.isnan(first).all() or ((is_counter or is_numbered) and not is_axis_title))


def _turned(axis: Row, spectra: list[Row]) -> tuple[Row, list[Row], Row]:
    values = _wavelengths_in(axis)
    across, others = (np.flatnonzero(np.isfinite(values) == way).tolist() for way in (True, False))

    def merit(index: int) -> tuple[bool, bool, int]:
        cells = [row[index] for row in spectra]
        is_text = any(number_of(cell) is None for cell in cells)
        return is_text and bool(_NAMING.search(axis[index])), is_text, len(set(cells))

    named = max(others, key=merit, default=None)
    names = ["" if named is None else row[named] for row in spectra]
    filled = [i for i in others if i != named and (axis[i] or spectra[0][i])]
    dropped = [axis[i] or f"column {i + 1}" for i in filled]
    if len(names) > 2 and any(spectra[-1][i].lower() in ("total", "sum") for i in others):
        # A spreadsheet's row of totals is no material.
        names, spectra = names[:-1], spectra[:-1]
    is_by_band = all(re.match(r"b(and)?[ _]?\d", axis[i], re.IGNORECASE) for i in across)
    rows = [[str(values[i]), *(row[i] for row in spectra)] for i in across]
    return ["band" if is_by_band else "wavelength", *names], rows, dropped
