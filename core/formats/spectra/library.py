"""Spectra of known materials, from an ENVI spectral library or from a table."""

from __future__ import annotations

import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...runtime.errors import RxError
from ...runtime.gdal_calls import read_file
from ...runtime.paths import PathLike, check_name
from ..bands import nanometres
from ..containers.envi_header import Header, data_file_for, has_usual_ending, is_other_format
from .table import (
    BAND,
    LAYOUT,
    MICRONS,
    WAVELENGTH,
    Row,
    grouped_in_thousands,
    number_of,
    read_columns,
)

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
        for name, own in zip(library.names, values):
            if np.isnan(own).all():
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
    if any(re.search(r"wave ?number|cm-1", own, re.IGNORECASE) for own in words):
        raise RxError(f"{path} has wavenumbers. Convert them to nanometres or micrometres.")
    columns = [[number_of(row[index]) for row in table] for index in range(len(titles))]
    usable = [index for index, own in enumerate(columns) if np.isfinite(np.array(own, float)).any()]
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
