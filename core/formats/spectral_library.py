"""Spectra of known materials, from an ENVI spectral library or from a table."""

from __future__ import annotations

import csv
import math
import os
import re
from dataclasses import dataclass

import numpy as np

from ..runtime.errors import RxError
from ..runtime.gdal_calls import read_file
from ..runtime.paths import PathLike
from .bands import nanometres, number_in
from .containers.envi_header import Header, data_file_for, decode_text

# Each is looked for at every pixel.
MAX_SPECTRA = 200
_MAX_BYTES = 2**25
# The USGS marks deleted values with −1.23e34, and others with −9999.
_LOWEST, _HIGHEST = -999.0, 1e30
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_MICRONS = r"\b(um|µm|μm|microns?|micromet\w+)\b"
_WAVELENGTH = re.compile(rf"wave|\b(lambda|λ|wl|wvl|nm|nanomet\w+)\b|{_MICRONS}", re.IGNORECASE)
_BAND = re.compile(r"(band|channel)s?( (number|no\.?|#|index))?", re.IGNORECASE)
_NO_SPECTRUM = re.compile(r"(fwhm|bbl|(band )?name|index|id|unnamed: 0)\b.*", re.IGNORECASE)
_BLANKS = ("", "na", "n/a", "#n/a", "null", "none", "-", "--")
_LAYOUT = "Give it a column of wavelengths, and a column for each spectrum."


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
        path = os.fspath(path)
        if not os.path.isfile(path):
            raise RxError(f"The spectra {path} cannot be read. Check that the file exists.")
        data = data_file_for(path) if path.lower().endswith(".hdr") else path
        if os.path.getsize(data) > _MAX_BYTES:
            raise RxError(f"{data} has over {_MAX_BYTES >> 20} MB. Save only the spectra you need.")
        header = None if data.lower().endswith((".csv", ".tsv", ".txt")) else Header.beside(data)
        library = _from_envi(data, header) if header else _from_table(data)
        if len(library.names) > MAX_SPECTRA:
            raise RxError(
                f"{path} holds {len(library.names):,} spectra, and the limit is {MAX_SPECTRA}. "
                "Save only those that you are looking for."
            )
        values = library.values
        values[~((values > _LOWEST) & (values < _HIGHEST))] = np.nan
        for name, own in zip(library.names, values):
            if np.isnan(own).all():
                raise RxError(f'In {path}, "{name}" has no values. Remove it.')
        return library


def _from_envi(path: str, header: Header) -> Library:
    if header.integer("bands") != 1 or header.integer("data type") not in _TYPES:
        raise RxError(f"{path} is an ENVI image, not a spectral library. Choose a .sli or a .csv.")
    header.check_layout(path)
    count, length = header.integer("lines"), header.integer("samples")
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
    if len(centres) > 2 and abs(np.sign(np.diff(centres)).mean()) < 0.5:
        raise RxError(f"The wavelengths in {path} are in no order. {_LAYOUT}")
    return factor / shortest


def _from_table(path: str) -> Library:
    titles, table = _read_table(path)
    # With a spectrum in each row, the titles are the wavelengths.
    wavelengths = [_number(re.sub(r"^\D{0,12}?(?=\d)|\s*[nuµμ]m$", "", own)) for own in titles]
    across = [index for index, own in enumerate(wavelengths) if own and own > 0]
    has_axis = any(_WAVELENGTH.search(own) or _BAND.fullmatch(own) for own in titles[:3])
    is_axis_down = all(_number(row[0]) is not None for row in table) and has_axis
    if len(across) >= max(3, len(titles) / 2) and not is_axis_down and _is_wide(titles, table):
        texts = (i for i in range(len(titles)) if i not in across and _number(table[0][i]) is None)
        named = next(texts, None)
        names = _numbered(len(table)) if named is None else [row[named] for row in table]
        rows = [[str(wavelengths[i]), *(row[i] for row in table)] for i in across]
        is_by_band = all(re.match(r"b(and)?[ _]?\d", titles[i], re.IGNORECASE) for i in across)
        titles, table = ["band" if is_by_band else "wavelength", *names], rows
    return _from_columns(path, titles, table)


def _is_wide(titles: list[str], table: list[list[str]]) -> bool:
    return len(titles) > len(table) or _number(table[0][0]) is None


def _from_columns(path: str, titles: list[str], table: list[list[str]]) -> Library:
    words = [title.replace("_", " ") for title in titles]
    if any(re.search(r"wave ?number|cm-1", own, re.IGNORECASE) for own in words):
        raise RxError(f"{path} has wavenumbers. Convert them to nanometres or micrometres.")
    columns = [[_number(row[index]) for row in table] for index in range(len(titles))]
    usable = [
        index for index, own in enumerate(columns) if any(v == v and v is not None for v in own)
    ]
    bands = [index for index in usable if _BAND.fullmatch(words[index])]
    axes = [index for index in usable if _WAVELENGTH.search(words[index])][:1]
    others = [i for i in usable if i not in bands + axes and not _NO_SPECTRUM.fullmatch(words[i])]
    # A data frame is saved with an untitled column that counts its rows.
    others = [i for i in others if i or titles[0] or not (axes or bands)]
    if not (axes or bands):
        axes, others = others[:1], others[1:]
    if not others:
        raise RxError(f"{path} holds no spectrum. {_LAYOUT}")
    for index in (*bands, *axes, *others):
        for row, value in zip(table, columns[index]):
            if value is None or (index not in others and not math.isfinite(value)):
                raise RxError(f'In {path}, "{row[index][:30]}" is not a number. Correct it.')
    names = [titles[i] or name for i, name in zip(others, _numbered(len(others)))]
    values, centres = np.array([columns[index] for index in others], float), None
    if axes:
        title, centres = words[axes[0]], np.array(columns[axes[0]], float)
        is_in_microns = re.search(_MICRONS, title, re.IGNORECASE) and centres.min() < 100
        centres = centres * _unit(path, centres, "um" if is_in_microns else "")
    numbers = np.array(columns[bands[0]], float) if bands else None
    return Library(names, values, centres, None, numbers, (path,))


def _read_table(path: str) -> tuple[list[str], list[list[str]]]:
    """The titles, which may be empty, and the rows of numbers. Notes above them are skipped."""
    text = decode_text(read_file(path, _MAX_BYTES) or b"")
    lines = [line for line in re.split(r"[\r\n]+", text) if line.strip(" \t,;")]
    lines = [line for line in lines if not re.match(r"\s*(#\s*\D*$|sep=)", line)] or lines
    if "\0" in text or not lines:
        raise RxError(f"{path} is no table, and has no ENVI header beside it. {_LAYOUT}")
    last = re.sub(r'"[^"]*"', "", lines[-1]).strip()
    marks = [own for own in "\t;," if own in last]
    # Spaces alone part "400,5 0,25".
    is_spaced = not marks or (marks == [","] and re.fullmatch(r"([^\s,]+(,\d+)?\s+)+\S+", last))
    try:
        rows = [
            line.split() if is_spaced else next(csv.reader([line], delimiter=marks[0]))
            for line in lines
        ]
    except csv.Error as error:
        raise RxError(f"{path} is no table: {error}. {_LAYOUT}") from error
    rows = [[cell.strip().lstrip("#'").strip() for cell in row] for row in rows]
    start = next((index for index, row in enumerate(rows) if _holds_values(row)), None)
    if start is None:
        raise RxError(f"{path} holds no spectrum. {_LAYOUT}")
    # A row of wavelengths is a row of titles, if it starts with a word where others have names.
    first = rows[start][0]
    steps = np.diff(np.array(list(map(_number, rows[start])), float))
    is_axis = len(rows[start]) >= max(len(rows) - start, 3) and (steps > 0).all()
    is_titles = _number(first) is None or not first or is_axis
    is_titles &= start + 1 < len(rows) and (not start or len(rows[start - 1]) != len(rows[start]))
    start += is_titles
    width = max(map(len, rows[start:]))
    titles = rows[start - 1] if start and len(rows[start - 1]) == width else [""] * width
    # ENVI's plot files name their columns in the notes.
    if named := re.findall(r"^Column \d+: *([^~\r\n]*)", text, re.MULTILINE):
        titles = [*named, *[""] * width][:width]
    return titles, [row + [""] * (width - len(row)) for row in rows[start:]]


def _holds_values(row: list[str]) -> bool:
    numbers = [own for own in map(_number, row) if own is not None and not math.isnan(own)]
    return (
        len(numbers) >= 2 and not row[0].endswith(":") and not (row[0].isalpha() and ":" in row[1])
    )


def _number(cell: str) -> float | None:
    """NaN for a blank, and None for text. The decimal mark may be a comma."""
    return math.nan if cell.lower() in _BLANKS else number_in(cell.replace(",", ".").rstrip("% "))
