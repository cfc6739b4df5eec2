"""From whatever the user gave as SPECTRA to the spectra that are sought."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
from osgeo import gdal

from ...runtime.gdal_calls import read_file
from ...runtime.monitor import RxError, how_many
from ...runtime.paths import PathLike, check_name
from ..containers.envi import Header, data_file_for, has_usual_ending, is_other_format
from ..folders import in_short, inside_archive, listing_once
from .enmap_box import profiles_in
from .instruments import MAX_BYTES, measured_spectrum
from .spectrum import Spectrum, in_nanometres, numbered
from .tables import spectra_in_table

# Each is looked for at every pixel.
MAX_SPECTRA = 200
_MAX_TABLE_BYTES, _MAX_LIBRARY_BYTES, _MAX_FILES = 2**26, 2**28, 20_000
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}


class Library(NamedTuple):
    """The `warnings` say what was left out of the `files`."""

    spectra: list[Spectrum]
    files: tuple[str, ...] = ()
    warnings: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        return [spectrum.name for spectrum in self.spectra]

    @classmethod
    def load(cls, path: PathLike, materials: str | Iterable[str] | None = None) -> Library:
        """With only the spectra of these `materials`, if any are named."""
        check_name(path := os.fspath(path))
        if not os.path.exists(path):
            raise RxError(f"The spectra {path} cannot be read. Check that the file exists.")
        whole = _read(path, is_all_sought=not materials)
        if not whole.spectra:
            raise RxError(f"{path} is no spectral library. Choose a .sli or a .csv.")
        spectra = [whole.spectra[index] for index in _chosen(whole.names, materials)]
        _check_count(path, [spectrum.name for spectrum in spectra])
        kept, noisy = [], []
        for spectrum, stretches in map(Spectrum.cleaned, spectra):
            if np.isnan(spectrum.values).all():
                raise RxError(f'In {path}, "{spectrum.name}" has no values. Remove it.')
            kept.append(spectrum)
            noisy += [f'"{spectrum.name}" at {in_short(stretches)} nm'] if stretches else []
        said = [f"Left out as noise: {in_short(noisy)}."] if noisy else []
        return cls(kept, whole.files, [*whole.warnings, *said])


def _chosen(names: Sequence[str], materials: str | Iterable[str] | None) -> list[int]:
    """A whole name chooses only that. Otherwise a term chooses each name that holds it."""
    lower, chosen = [name.casefold() for name in names], set[int]()
    if isinstance(materials, str):
        has_commas = "," in materials and any(materials.casefold().strip() in n for n in lower)
        materials = re.split("[;\n]" if has_commas or ";" in materials else "[,\n]", materials)
    for term in filter(None, (str(term).strip().casefold() for term in materials or ())):
        pattern = f"*{term.replace('[', '[[]')}*"
        found = [i for i, name in enumerate(lower) if name == term]
        found = found or [i for i, name in enumerate(lower) if fnmatchcase(name, pattern)]
        if not found:
            like = [names[lower.index(name)] for name in get_close_matches(term, lower, 5, 0.3)]
            raise RxError(
                f'MATERIALS: no spectrum is named "{term}". There are {len(names):,}, such as '
                f"{'; '.join(like or names[:5])}."
            )
        chosen.update(found)
    return sorted(chosen) or list(range(len(names)))


def _check_count(path: str, names: Sequence[str]) -> None:
    if len(names) > MAX_SPECTRA:
        raise RxError(
            f"These are too many spectra of {path}: the limit is {MAX_SPECTRA}. Name those that "
            f"you are looking for in MATERIALS, such as {'; '.join(names[:3])}."
        )


def _read(path: str, *, is_all_sought: bool) -> Library:
    if os.path.isdir(path) or inside_archive(path):
        return _from_folder(path)
    data = data_file_for(path) if path.lower().endswith(".hdr") else path
    raw = read_file(data, MAX_BYTES) or b""
    is_vector = raw.startswith(b"SQLite format") or re.match(rb'\s*\{\s*"', raw)
    if spectrum := not is_vector and measured_spectrum(data, raw):
        return Library([spectrum], (data,))
    is_text = data.lower().endswith((".csv", ".tsv", ".txt"))
    header = None if is_vector or is_text else Header.beside(data)
    most = _MAX_LIBRARY_BYTES if header or is_vector else _MAX_TABLE_BYTES
    if os.path.getsize(data) > most:
        raise RxError(f"{data} has over {most >> 20} MB. Save only the spectra that you need.")
    if is_vector:
        return Library(list(profiles_in(data)), (data,))
    if header:
        spectra = [] if is_other_format(data) else list(_from_envi(data, header, is_all_sought))
        return Library(spectra, (data, header.path))
    raw, corner = read_file(data, os.path.getsize(data)) or b"", list[Spectrum]()
    # Its corner tells at once of too many spectra, whether they are in rows or in columns.
    with suppress(RxError):
        corner = spectra_in_table(data, raw, MAX_SPECTRA + 60)[0] if is_all_sought else []
    _check_count(data, [spectrum.name for spectrum in corner])
    spectra, others = spectra_in_table(data, raw)
    passed = f"These columns of SPECTRA hold no spectrum, and are passed over: {in_short(others)}."
    return Library(spectra, (data,), [passed] if others else [])


@listing_once()
def _from_folder(path: str) -> Library:
    """As the USGS and ECOSTRESS ship theirs, and as an instrument leaves a day's work."""
    folder, spectra, others = inside_archive(path) or os.path.abspath(path), [], []
    names = sorted(name for name in gdal.ReadDirRecursive(folder) or [] if name[-1] != "/")
    if len(names) > _MAX_FILES:
        raise RxError(f"{path} holds over {_MAX_FILES:,} files. Choose a folder inside it.")
    for name in names:
        spectrum = None
        with suppress(RxError):
            file = f"{folder}/{name}"
            spectrum = measured_spectrum(file, read_file(file, MAX_BYTES) or b"")
        spectra += [spectrum] if spectrum else []
        others += [] if spectrum else [name]
    passed = f"Found no spectrum in {how_many(len(others), 'file')} of SPECTRA: {in_short(others)}."
    return Library(spectra, (path,), [passed] if others else [])


def _from_envi(path: str, header: Header, is_all_sought: bool) -> Iterator[Spectrum]:
    if header.integer("bands") != 1 or header.integer("data type") not in _TYPES:
        raise RxError(f"{path} is an ENVI image, not a spectral library. Choose a .sli or a .csv.")
    count, length = header.integer("lines"), header.integer("samples")
    names = header.items("spectra names")
    if len(names) != count or not all(names):
        names = numbered(min(count, 10 * _MAX_FILES))
    _check_count(path, names if is_all_sought else [])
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
    axis: tuple[np.ndarray | None, ...] = (None, None, np.arange(1, length + 1))
    if given := header.numbers("wavelength", length):
        centres = in_nanometres(path, np.array(given), header.entries.get("wavelength units", ""))
        widths = np.array(header.numbers("fwhm", length) or [0]) * centres[0] / given[0]
        axis = (centres, widths if np.isfinite(widths).all() and widths.min() > 0 else None)
    return (Spectrum(name, row, *axis) for name, row in zip(names, values))
