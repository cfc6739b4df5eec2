"""Spectra of known materials, from an ENVI spectral library or from a table as people save it."""

from __future__ import annotations

import csv
import math
import os
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..runtime.gdal_calls import read_file
from ..runtime.monitor import RxError
from ..runtime.paths import PathLike, check_name
from .bands import nanometres, number_in
from .containers.envi import Header, data_file_for, decode_text, has_usual_ending, is_other_format

MICRONS = r"\b(um|µm|μm|microns?|micromet\w+)\b"
WAVELENGTH = re.compile(rf"wave|\b(lambda|λ|wl|wvl|nm|nanomet\w+)\b|{MICRONS}", re.IGNORECASE)
BAND = re.compile(r"(band|channel)s?( (number|no\.?|#|index))?", re.IGNORECASE)
LAYOUT = "Give it a column of wavelengths, and a column for each spectrum."
_BLANKS = ("", "na", "n/a", "null", "none", "-", "--")
# 1,522 may be a thousand and a half, or one and a half. No other number can be read in two ways.
_AMBIGUOUS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
Row = list[str]


def number_of(cell: str) -> float | None:
    """NaN for a blank, and None for text. The last comma or point is the decimal mark."""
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


def read_columns(path: str, raw: bytes, corner: int | None = None) -> tuple[Row, list[Row]]:
    """The titles, which may be empty, and the rows, of which each is for one wavelength.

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
    # ENVI's plot files name their columns in the notes.
    if named := re.findall(r"^Column \d+: *([^~\r\n]*)", text, re.MULTILINE):
        titles = [*named, *[""] * width][:width]
    return titles, rows[start:]


def _rows(path: str, text: str, corner: int | None) -> list[Row]:
    lines = [line for line in re.split(r"[\r\n]+", text) if line.strip(" \t,;")]
    lines = [line for line in lines if not line.startswith(("sep=", "```"))]
    if "\0" in text or not lines:
        raise RxError(f"{path} is no table, and has no ENVI header beside it. {LAYOUT}")
    last = re.sub(r'"[^"]*"', "", lines[-1]).strip(" ")
    marks = [separator for separator in "\t;," if separator in last]
    # Spaces alone part "400,5 0,25".
    is_spaced = not marks or (marks == [","] and re.search(r"\d +[-\d]", last) and ",," not in last)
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
    """NaN for a title that is none. Some are written as X400 or 400 nm."""
    bare = (re.sub(r"^[^\d\s.,-]{0,12}[ _]?(?=\d)|\s*[nuµμ]m$", "", title) for title in titles)
    return np.array(list(map(number_of, bare)), float)


def _is_axis(row: Row, below: list[Row]) -> bool:
    """Whether it has the wavelengths of a table with a spectrum in each row."""
    values = _wavelengths_in(row)
    steps = np.diff(values[np.isfinite(values)])
    if not below or len(steps) < 2 or abs(np.sign(steps).mean()) < 0.8 or np.nanmin(values) <= 0:
        return False
    first = np.array([number_of(cell[0]) for cell in below], float)
    is_counter = np.array_equal(first, first[0] + np.arange(len(first))) and first[0] in (0, 1)
    is_axis_title = WAVELENGTH.search(row[0]) or BAND.fullmatch(row[0])
    # A data frame's counter comes before its column of wavelengths.
    if WAVELENGTH.search(row[1].replace("_", " ")) and np.isnan(values[1]):
        return False
    if np.isfinite(values[0]):
        return len(row) > len(below)
    return bool(np.isnan(first).all() or (is_counter and not is_axis_title))


def _turned(axis: Row, spectra: list[Row]) -> tuple[Row, list[Row]]:
    values = _wavelengths_in(axis)
    across = np.flatnonzero(np.isfinite(values)).tolist()
    texts = (i for i in range(len(axis)) if i not in across and number_of(spectra[0][i]) is None)
    named = next(texts, None)
    names = ["" if named is None else row[named] for row in spectra]
    if len(names) > 2 and names[-1].lower() in ("total", "sum"):
        # A spreadsheet's row of totals is no material.
        names, spectra = names[:-1], spectra[:-1]
    is_by_band = all(re.match(r"b(and)?[ _]?\d", axis[i], re.IGNORECASE) for i in across)
    rows = [[str(values[i]), *(row[i] for row in spectra)] for i in across]
    return ["band" if is_by_band else "wavelength", *names], rows


# Each is looked for at every pixel.
MAX_SPECTRA = 200
_MAX_BYTES = 2**25
# The USGS marks deleted values with −1.23e34, and others with −9999.
_LOWEST, _HIGHEST = -999.0, 1e30
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_NO_SPECTRUM = re.compile(r"(fwhm|bbl|(band )?name|index|id|unnamed: 0)\b.*", re.IGNORECASE)


@dataclass(frozen=True)
class Library:
    """`values` (spectra, n) are NaN where missing. Their `wavelengths` and `widths` are in nm.

    Spectra of an image without wavelengths have its `band_numbers` instead.
    """

    names: list[str]
    values: np.ndarray
    wavelengths: np.ndarray | None
    widths: np.ndarray | None = None
    band_numbers: np.ndarray | None = None
    files: tuple[str, ...] = ()

    @classmethod
    def load(cls, path: PathLike) -> Library:
        check_name(path := os.fspath(path))
        if not os.path.isfile(path):
            raise RxError(f"The spectra {path} cannot be read. Check that the file exists.")
        data = data_file_for(path) if path.lower().endswith(".hdr") else path
        if os.path.getsize(data) > _MAX_BYTES:
            raise RxError(f"{data} has over {_MAX_BYTES >> 20} MB. Save only the spectra you need.")
        header = None if data.lower().endswith((".csv", ".tsv", ".txt")) else Header.beside(data)
        if header and is_other_format(data):
            raise RxError(f"{data} is no spectral library. Choose a .sli or a .csv.")
        library = _from_envi(data, header) if header else _from_table(data)
        values = library.values
        values[~((values > _LOWEST) & (values < _HIGHEST))] = np.nan
        for name, spectrum in zip(library.names, values):
            if np.isnan(spectrum).all():
                raise RxError(f'In {path}, "{name}" has no values. Remove it.')
        return library


def _check_count(path: str, count: int) -> None:
    if count > MAX_SPECTRA:
        raise RxError(
            f"{path} holds too many spectra: the limit is {MAX_SPECTRA}. Save only those that you "
            "are looking for."
        )


def _from_envi(path: str, header: Header) -> Library:
    if header.integer("bands") != 1 or header.integer("data type") not in _TYPES:
        raise RxError(f"{path} is an ENVI image, not a spectral library. Choose a .sli or a .csv.")
    count, length = header.integer("lines"), header.integer("samples")
    _check_count(path, count)
    if (misfits := header.check_layout(path)) and not has_usual_ending(path):
        raise RxError(misfits[0])
    kind = "<>"[header.integer("byte order")] + _TYPES[header.integer("data type")]
    stored = np.fromfile(path, kind, count * length, offset=header.integer("header offset"))
    if len(stored) < count * length:
        raise RxError(f"{path} is compressed or truncated. Save it again, uncompressed.")
    with np.errstate(invalid="ignore"):
        values = stored.reshape(count, length).astype(float)
    values[:, np.equal(header.numbers("bbl", length) or [1] * length, 0)] = np.nan
    values[np.isin(values, np.array(header.numbers("data ignore value", 1) or [], float))] = np.nan
    values /= (header.numbers("reflectance scale factor", 1) or [1])[0] or 1
    names = header.items("spectra names")
    names = names if len(names) == count and all(names) else _numbered(count)
    centres, files = header.numbers("wavelength", length), (path, header.path)
    if centres is None:
        return Library(names, values, None, None, np.arange(1, length + 1), files)
    factor = _unit(path, np.array(centres), header.entries.get("wavelength units", ""))
    widths = np.array(header.numbers("fwhm", length) or [0]) * factor
    is_known = np.isfinite(widths).all() and widths.min() > 0
    return Library(
        names, values, np.array(centres) * factor, widths if is_known else None, None, files
    )


def _numbered(count: int) -> list[str]:
    return [f"spectrum {number}" for number in range(1, count + 1)]


def _unit(path: str, centres: np.ndarray, units: str) -> float:
    """In nanometres. Without `units`, the shortest wavelength tells."""
    factor = nanometres(shortest := float(centres.min()), units.replace("<unspecified>", ""))
    if factor is None or not np.isfinite(centres).all():
        raise RxError(
            f"The wavelengths in {path} are not all positive, or are neither in nanometres nor in "
            "micrometres. Convert them."
        )
    # Overlapping spectrometers step back now and then.
    steps = np.diff(np.log(centres))
    is_unordered = len(steps) > 1 and abs(np.sign(steps).mean()) < 0.5
    if is_unordered or abs(steps).max(initial=0) > np.log(100):
        raise RxError(f"The wavelengths in {path} are in no order, or in two units. {LAYOUT}")
    return factor / shortest


def _from_table(path: str) -> Library:
    raw, count = read_file(path, _MAX_BYTES) or b"", 0
    # Its corner tells at once of too many spectra, whether they are in rows or in columns.
    with suppress(RxError):
        count = len(_from_columns(path, *read_columns(path, raw, MAX_SPECTRA + 60)).names)
    _check_count(path, count)
    library = _from_columns(path, *read_columns(path, raw))
    _check_count(path, len(library.names))
    return library


def _from_columns(path: str, titles: Row, table: list[Row]) -> Library:
    words = [title.replace("_", " ") for title in titles]
    if any(re.search(r"wave ?number|cm-1", word, re.IGNORECASE) for word in words):
        raise RxError(f"{path} has wavenumbers. Convert them to nanometres or micrometres.")
    columns = [[number_of(row[index]) for row in table] for index in range(len(titles))]
    usable = [
        index for index, column in enumerate(columns) if np.isfinite(np.array(column, float)).any()
    ]
    bands = [index for index in usable if BAND.fullmatch(words[index])]
    axes = [index for index in usable if WAVELENGTH.search(words[index])][:1]
    others = [i for i in usable if i not in bands + axes and not _NO_SPECTRUM.fullmatch(words[i])]
    # A data frame is saved with an untitled column that counts its rows.
    others = [i for i in others if i or titles[0] or not (axes or bands)]
    if not (axes or bands):
        axes, others = others[:1], others[1:]
    if not others:
        raise RxError(f"{path} holds no spectrum. {LAYOUT}")
    for index in (*bands, *axes, *others):
        for number, (row, value) in enumerate(zip(table, columns[index]), start=1):
            if value is None or (index not in others and not math.isfinite(value)):
                raise RxError(
                    f'In {path}, "{row[index][:30]}" is not a number. Correct row {number} of '
                    f'the column "{titles[index][:30] or index + 1}".'
                )
    for index in others:
        if grouped := grouped_in_thousands([row[index] for row in table]):
            raise RxError(
                f'In {path}, "{grouped}" may have a decimal mark or a thousands separator. Save '
                "the numbers without thousands separators, or all with the same decimals."
            )
    names = [titles[i] or name for i, name in zip(others, _numbered(len(others)))]
    values, centres = np.array([columns[index] for index in others], float), None
    if axes:
        centres = np.array(columns[axes[0]], float)
        is_in_microns = re.search(MICRONS, words[axes[0]], re.IGNORECASE) and centres.min() < 100
        centres = centres * _unit(path, centres, "um" if is_in_microns else "")
    numbers = np.array(columns[bands[0]], float) if bands else None
    return Library(names, values, centres, None, numbers, (path,))
