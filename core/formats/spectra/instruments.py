"""Files of one spectrum each: those of field spectrometers, and of the USGS and ECOSTRESS."""

from __future__ import annotations

import os
import re
import struct
from contextlib import suppress

import numpy as np

from ...runtime.gdal_calls import read_file
from ...runtime.monitor import RxError
from ..bands import file_stem
from ..containers.envi import decode_text
from ..folders import names_in
from .spectrum import Spectrum, in_nanometres

MAX_BYTES = 2**20
_ASD_HEADER, _ASD_TYPES, _ASD_REFLECTANCE = 484, {0: "<f4", 1: "<i4", 2: "<f8"}, 1
_USGS_TITLE = re.compile(r"\s*(?:splib0\w+|s07\w+) Record= *\d+: *([^\r\n]*)")


def measured_spectrum(path: str, raw: bytes) -> Spectrum | None:
    """As reflectance from 0 to 1, where the file has that. None if it is none of these kinds."""
    try:
        if re.match(rb"(ASD|asd|as\d)", raw) and b"\0" in raw[:_ASD_HEADER]:
            return _asd(path, raw)
        text = decode_text(raw)
        spectra = (read(path, text) for read in (_svc, _sed, _ecostress, _usgs))
        return next(filter(None, spectra), None)
    except (ValueError, IndexError, KeyError, struct.error) as error:
        raise RxError(
            f"{path} is damaged or cut short. Copy it again, or export it as a table."
        ) from error


def _asd(path: str, raw: bytes) -> Spectrum:
    """From version 2 on, the white panel's spectrum follows the target's."""
    kind, first, step, form, count = struct.unpack_from("<186x B 4x 2f B 4x H", raw)
    target = np.frombuffer(raw, _ASD_TYPES[form], count, _ASD_HEADER)
    with np.errstate(all="ignore"):
        values, end = target.astype(float), _ASD_HEADER + target.nbytes
        if raw[2:3].isdigit():
            has_panel, length = struct.unpack_from("<H 16x H", raw, end)
            if has_panel or kind == _ASD_REFLECTANCE:
                values /= np.frombuffer(raw, target.dtype, count, end + 20 + length)
        centres = in_nanometres(path, first + step * np.arange(count))
        return Spectrum(file_stem(path), values, centres)


def _svc(path: str, text: str) -> Spectrum | None:
    """Its columns are the wavelength, the panel, the target, and their ratio in percent."""
    start = "Spectra Vista" in text[:99] and re.search(r"^data ?=.*", text, re.MULTILINE)
    if not start:
        return None
    centres, _, _, percent = _columns(text[start.end() :])
    return Spectrum(file_stem(path), percent / 100, in_nanometres(path, centres))


def _sed(path: str, text: str) -> Spectrum | None:
    """Spectral Evolution's. Which columns it has depends on how it was set."""
    if not (start := re.search(r"^Data: *\r?\n(.*Wvl.*)", text, re.MULTILINE)):
        return None
    titles = [title.strip() for title in start[1].split("\t")]
    columns = dict(zip(titles, _columns(text[start.end() :])))
    ratios = [title for title in titles if title.startswith(("Reflect", "Tgt./Ref"))]
    if ratios:
        values = columns[ratios[0]] / (100 if "%" in ratios[0] else 1)
    else:
        target = next(iter(title for title in titles if "(Target)" in title), "")
        with np.errstate(all="ignore"):
            values = columns[target] / columns.get(target.replace("(Target)", "(Ref.)"), 1)
    return Spectrum(file_stem(path), values, in_nanometres(path, columns["Wvl"]))


def _ecostress(path: str, text: str) -> Spectrum | None:
    if not (text.lstrip().startswith("Name:") and "X Units:" in text):
        return None
    notes = dict(re.findall(r"^ *(Name|[XY] Units): *([^\r\n]*)", text, re.MULTILINE))
    if "number" in notes["X Units"].lower():
        raise RxError(f"{path} has wavenumbers. Convert them to nanometres or micrometres.")
    centres, values = _columns(text[text.rindex(":") :].partition("\n")[2])
    values = values / (100 if "percent" in notes.get("Y Units", "").lower() else 1)
    return Spectrum(notes["Name"].strip() or file_stem(path), values, in_nanometres(path, centres))


def _usgs(path: str, text: str) -> Spectrum | None:
    """Its wavelengths are in a file of the same length, in its folder or the one above."""
    if not (title := _USGS_TITLE.match(text)):
        return None
    if title[1].lower().startswith(("wave", "bandpass", "errorbars", "srf")):
        raise RxError(f"{path} describes an instrument of the USGS. Choose a material's file.")
    (values,), folder = _columns(text[title.end() :]), os.path.dirname(path) or "."
    for place in (folder, os.path.dirname(folder) if folder[-1] != "." else f"{folder}/.."):
        for name in (name for name in names_in(place) if "_wavelengths" in name.lower()):
            with suppress(ValueError):
                other = decode_text(read_file(f"{place}/{name}", MAX_BYTES) or b"")
                if len(words := other.partition("\n")[2].split()) == len(values):
                    centres = in_nanometres(path, np.array(words, float))
                    return Spectrum(" ".join(title[1].split()), values, centres)
    # All of the library's ASD spectrometers have these.
    if "ASD" in title[1] and len(values) == 2151:
        return Spectrum(" ".join(title[1].split()), values, np.arange(350.0, 2501))
    raise RxError(
        f"{path} has no wavelengths. Put the USGS's file of {len(values):,} wavelengths, "
        "splib07a_Wavelengths_….txt, beside it or in the folder above."
    )


def _columns(text: str) -> np.ndarray:
    """Of numbers between spaces, whose decimal mark is that of the instrument's computer."""
    rows = [line.split() for line in text.replace(",", ".").splitlines() if line.strip()]
    if len(set(map(len, rows))) != 1:
        raise ValueError("its rows differ in length")
    return np.array(rows, float).T
