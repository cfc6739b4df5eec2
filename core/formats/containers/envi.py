"""ENVI files: raw values beside a header, as Windows, other programs and hand edits leave them.

GDAL skips keys that are indented or oddly spaced, prefers a stale `.aux.xml` to the header, and
reads a truncated file as zeros. Each of those would give a wrong map without a word.
"""

from __future__ import annotations

import codecs
import html
import os
import re
import uuid
import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from osgeo import gdal

from ...runtime.gdal_calls import as_text, file_size, guarded, quiet, read_file
from ...runtime.monitor import RxError
from ...spatial.window import Window
from ..bands import Band, nanometres, number_in
from ..gdal_bands import BandReader, gdal_source
from ..source import READ_REMEDY, Source

_MAX_HEADER_BYTES, _MAX_ENTRIES = 8_000_000, 10_000
_DATA_EXTENSIONS = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi")
# Drivers that take any file with a header beside it, and may mistake an untidy ENVI one.
HEADER_DRIVERS = ("ENVI", "EHdr", "GenBin")
_NOT_DATA = (".hdr", ".xml", ".qml", ".qmd", ".ovr", ".sta", ".enp", ".prj", ".txt", ".msk")
_ENTRY = re.compile(r"^([^=\n{}]+)=[ \t]*(\s*\{[^}]*\}?|[^\n]*)", re.MULTILINE)
_VALUE_BYTES = {1: 1, 2: 2, 3: 4, 4: 4, 5: 8, 6: 8, 9: 16, 12: 2, 13: 4, 14: 8, 15: 8}
_LAYOUT_KEYS = ("samples", "lines", "bands", "data type", "header offset", "byte order")


class Header:
    """The entries of a header, under lower-case keys."""

    def __init__(self, path: str, raw: bytes) -> None:
        self.path = path
        text = re.sub(r"\r\n?", "\n", decode_text(raw))
        uncommented = re.sub(r"^[ \t]*;.*$", "", text, flags=re.MULTILINE)
        pairs = _ENTRY.findall(uncommented)
        self.entries = {
            " ".join(key.lower().replace("_", " ").split()): " ".join(value.split())
            for key, value in pairs
        }
        self._repeats_a_key = len(pairs) > len(self.entries)
        for key, value in self.entries.items():
            if value.startswith("{") and not value.endswith("}"):
                raise self._fault(f'the list "{key}" has no closing brace')
        if "interleave" in self.entries:
            self.entries["interleave"] = self.entries["interleave"].lower()
        self._raw = raw

    @classmethod
    def beside(cls, data_path: str) -> Header | None:
        """The ENVI header that belongs to a data file, if there is one."""
        found = _find_header(data_path)
        return found and cls(*found)

    @property
    def is_tidy(self) -> bool:
        """Whether GDAL reads from the file what we do."""
        text = self._raw.decode("latin-1").replace("\r\n", "\n")
        as_written = {key.rstrip(" ") for key in re.findall(r"\n([^=\n]*)= *\S", text)}
        keys_plain = as_written.issuperset(self._keys())
        interleave = self.entries.get("interleave", "bsq")
        odd_characters = re.search(r"[\t\r\xa0]|\n *;.*[={]|= *\n *\{|\n [^\n=]*= *\{", text)
        plain = text.startswith("ENVI") and keys_plain and interleave in text
        return plain and not (odd_characters or self._repeats_a_key)

    def _keys(self) -> list[str]:
        return [key for key, value in self.entries.items() if value]

    def _fault(self, problem: str) -> RxError:
        return RxError(f"In the ENVI header {self.path}, {problem}. Correct the header.")

    def integer(self, key: str) -> int:
        value = self.entries.get(key, "0")
        if not re.fullmatch(r"[0-9]{1,18}", value):
            raise self._fault(f'"{key}" is "{value[:30]}", which is not a whole number')
        return int(value)

    def check_layout(self, data_path: str) -> list[str]:
        """Refuse a layout that GDAL would guess at, or that misfits the file. Returns warnings."""
        width, height, bands, data_type, offset, byte_order = map(self.integer, _LAYOUT_KEYS)
        if not (width and height and bands and data_type in _VALUE_BYTES and byte_order < 2):
            raise self._fault("samples, lines, bands, data type or byte order is missing or wrong")
        if bands > 1 and self.entries.get("interleave") not in ("bsq", "bil", "bip"):
            raise self._fault('"interleave" must be bsq, bil or bip')
        value_bytes = _VALUE_BYTES[data_type]
        needed = offset + width * height * bands * value_bytes
        size = file_size(data_path) or 0
        if size == needed or self.entries.get("file compression", "0") != "0":
            return []
        sizes = f"it has {size:,} bytes, and its header describes {needed:,}"
        if size < needed:
            raise RxError(
                f"{data_path} is truncated: {sizes}. Copy or download it again, or correct the "
                "header."
            )
        problem = f"{data_path} is longer than it should be: {sizes}"
        remedy = f"Check samples, lines, bands, data type and header offset in {self.path}."
        # The rest may be padding, unless it is just what more rows, columns or bands would take.
        slices = (width * bands, height * bands, width * height)
        has_frames = any(key.endswith("frame offsets") for key in self.entries)
        if not has_frames and any((size - needed) % (n * value_bytes) == 0 for n in slices):
            raise RxError(f"{problem}, so its values would be read in the wrong places. {remedy}")
        return [f"{problem}. If the rest is not padding, the result is wrong. {remedy}"]

    def describes(self, path: str, width: int, height: int, bands: int) -> bool:
        """Whether it is meant for this image in another format, and not for a raw file nearby."""
        sizes = [self.entries.get(key) for key in ("samples", "lines", "bands")]
        if sizes != [str(width), str(height), str(bands)]:
            return False
        is_raw = self.entries.get("file type", "envi").lower().startswith("envi")
        stem = self.path[: -len(".hdr")]
        others = (stem + end for kind in _DATA_EXTENSIONS for end in (kind, kind.upper()))
        return stem == path or not (is_raw and any(map(os.path.isfile, others)))

    def items(self, key: str) -> list[str]:
        return [item.strip() for item in self.entries.get(key, "").strip("{} ,").split(",")]

    def numbers(self, key: str, count: int) -> list[float] | None:
        """A list that changes the scores, so it has to be right."""
        items = " ".join(self.items(key)).split()
        numbers = [number for number in map(number_in, items) if number is not None]
        if items and not len(items) == len(numbers) == count:
            raise self._fault(f'"{key}" must list {count} numbers, not {" ".join(items)[:60]}')
        return numbers or None

    def describe(self, bands: list[Band]) -> list[Band]:
        """`bands`, with what the header says in place of what GDAL remembered."""
        count = len(bands)
        good = self.numbers("bbl", count) or [1.0] * count
        gains = self.numbers("data gain values", count) or [band.scale for band in bands]
        offsets = self.numbers("data offset values", count) or [band.offset for band in bands]
        nodata = self.numbers("data ignore value", 1)
        names, units = self.items("band names"), self.entries.get("wavelength units", "")
        centres = self.items("wavelength" if "wavelength" in self.entries else "wavelengths")
        # A width is too small to tell its unit by.
        width_units = "um" if (number_in(centres[0]) or 100) < 100 else "nm"
        wavelengths, widths = (
            [nanometres(number_in(item), unit) for item in items]
            for items, unit in ((centres, units), (self.items("fwhm"), width_units))
        )
        return [
            replace(
                band,
                name=names[i] if len(names) == count else "",
                nodata=nodata[0] if nodata else band.nodata,
                scale=gains[i] or 1.0,
                offset=offsets[i],
                wavelength=wavelengths[i] if len(wavelengths) == count else None,
                marked_bad=not good[i] if "bbl" in self.entries else band.marked_bad,
                width=widths[i] if len(widths) == count else None,
            )
            for i, band in enumerate(bands)
        ]

    def open_tidied(self, data_path: str) -> Any:
        """The data file under a tidy in-memory copy of this header. Lives as long as the header."""
        text = "ENVI\n" + "".join(f"{key} = {self.entries[key]}\n" for key in self._keys())
        stem = f"/vsimem/{uuid.uuid4().hex}"
        # GDAL looks for the header beside the data, and /vsisparse/ can put any two files together.
        files = {f"{stem}.txt": text.encode()}
        files[f"{stem}.hdr"] = _link(f"{stem}.txt", len(text.encode()))
        files[f"{stem}.dat"] = _link(data_path, file_size(data_path) or 0)
        saved = read_file(data_path + ".aux.xml", _MAX_HEADER_BYTES)
        if saved:
            files[f"{stem}.dat.aux.xml"] = _link(data_path + ".aux.xml", len(saved))
        for path, content in files.items():
            gdal.FileFromMemBuffer(path, content)
            weakref.finalize(self, gdal.Unlink, path)
        with guarded(f"{data_path} cannot be opened", f"Check its header, {self.path}."):
            flags = gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR
            names = [os.path.basename(path) for path in files]
            return gdal.OpenEx(f"/vsisparse/{stem}.dat", flags, ["ENVI"], sibling_files=names)


def header_paths(data_path: str) -> list[str]:
    """Where a data file's header may be, the likeliest first."""
    stems = (data_path, os.path.splitext(data_path)[0])
    return [stem + ending for stem in stems for ending in (".hdr", ".HDR")]


def _find_header(data_path: str) -> tuple[str, bytes] | None:
    for path in header_paths(data_path):
        raw = read_file(path, _MAX_HEADER_BYTES)
        if raw and decode_text(raw).lstrip()[:4].upper() == "ENVI":
            return path, raw
    return None


def has_usual_ending(data_path: str) -> bool:
    return os.path.splitext(data_path)[1].lower() in (*_DATA_EXTENSIONS, ".sli")


def is_other_format(data_path: str) -> bool:
    """Whether it only shares its name with a header, as a GeoPackage may."""
    with quiet():
        driver = None if has_usual_ending(data_path) else gdal.IdentifyDriver(data_path)
        return driver is not None and driver.ShortName not in HEADER_DRIVERS
    return False


def refuse_vast_header(data_path: str) -> None:
    """Checked before GDAL opens it, since GDAL takes quadratic time in the number of entries."""
    if data_path.lower().endswith((".tif", ".tiff", ".jp2")):
        return
    path, raw = _find_header(data_path) or ("", b"")
    if len(raw) >= _MAX_HEADER_BYTES or raw.count(b"=") > _MAX_ENTRIES:
        raise RxError(
            f"The ENVI header {path} has over {_MAX_ENTRIES:,} entries or "
            f"{_MAX_HEADER_BYTES // 10**6} MB. Correct the header."
        )


def _link(path: str, size: int) -> bytes:
    return (
        f'<VSISparseFile><Length>{size}</Length><SubfileRegion><Filename relative="0">'
        f"{html.escape(path)}</Filename><DestinationOffset>0</DestinationOffset>"
        f"<SourceOffset>0</SourceOffset><RegionLength>{size}</RegionLength>"
        "</SubfileRegion></VSISparseFile>"
    ).encode()


def decode_text(raw: bytes) -> str:
    """Text in whatever encoding an editor has left it."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    elif b"\0" in raw[:2]:
        text = raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    else:
        text = as_text(raw.removeprefix(codecs.BOM_UTF8))
    return text.replace("\xa0", " ").replace("\u2212", "-").rstrip("\x1a\0")


def data_file_for(header_path: str) -> str:
    """The data file that a `.hdr` describes."""
    folder, stem = os.path.split(header_path[: -len(".hdr")])
    names: list[str] = []
    with quiet():
        names = gdal.ReadDir(folder or ".") or []
    related = [name for name in names if stem in (name, os.path.splitext(name)[0])]
    related = [name for name in related if not os.path.isdir(os.path.join(folder, name))]
    usual = [name for name in related if name[len(stem) :].lower() in _DATA_EXTENSIONS]
    candidates = usual or [name for name in related if not name.lower().endswith(_NOT_DATA)]
    if stem in candidates or len(candidates) == 1:
        name = stem if stem in candidates else candidates[0]
        return header_path[: -len(stem + ".hdr")] + name
    either = " or ".join(sorted(candidates))
    problem = f"could describe {either}" if candidates else "has no data file beside it"
    raise RxError(f"The header {header_path} {problem}. Choose the data file itself.")


# Layouts with these are left to GDAL.
_UNUSUAL_KEYS = ("file compression", "major frame offsets", "minor frame offsets")


def open_envi(path: str, dataset: Any) -> Source | str | None:
    if path.lower().endswith(".hdr"):
        return data_file_for(path)
    driver = dataset and dataset.GetDriver().ShortName
    if (driver and driver not in HEADER_DRIVERS) or file_size(path) is None:
        return None
    header = Header.beside(path)
    if header is None:
        return None
    if is_other_format(path):
        raise RxError(f"{path} is no raster, and {header.path} is not its header. Choose an image.")
    warnings = header.check_layout(path)
    if driver != "ENVI" or not header.is_tidy:
        dataset = header.open_tidied(path)
    source = gdal_source(path, dataset, _RowReader(path, dataset, header))
    source.bands = header.describe(source.bands)
    source.files.append(header.path)
    source.warnings += warnings
    return source


def with_header_beside(source: Source) -> Source:
    """ENVI keeps what a TIFF cannot hold, such as bad bands, in a header that GDAL ignores."""
    header, size = Header.beside(source.path), source.georeferencing
    if header and header.describes(source.path, size.width, size.height, len(source.bands)):
        source.bands = [
            replace(new, name=new.name or old.name, wavelength=new.wavelength or old.wavelength)
            for old, new in zip(source.bands, header.describe(source.bands))
        ]
        source.files.append(header.path)
    return source


class _RowReader(BandReader):
    """Reads whole rows straight from the disk, since GDAL takes ten times as long."""

    def __init__(self, path: str, dataset: Any, header: Header) -> None:
        super().__init__(path, dataset)
        self._header, self.reads_as_gdal = header, header.is_tidy
        self._shape = (dataset.RasterYSize, dataset.RasterXSize, dataset.RasterCount)
        self._interleave = header.entries["interleave"] if dataset.RasterCount > 1 else "bsq"
        self.by_pixel = self._interleave != "bsq"
        self._is_plain = os.path.isfile(path) and not any(map(header.entries.get, _UNUSUAL_KEYS))

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        height, width, count = self._shape
        if not self._is_plain or window.width < width:
            return super().read(window, numbers)
        (rows, columns), chosen = window.shape, np.subtract(numbers, 1)
        if self._interleave == "bsq":
            # In Python's integers: numpy's have only 32 bits on Windows before numpy 2.
            starts = [(band * height + window.top) * columns for band in chosen.tolist()]
            return self._values(starts, (rows, columns)).transpose(1, 2, 0)
        start = [window.top * columns * count]
        if self._interleave == "bil":
            lines = self._values(start, (rows, count, columns))[0]
            return lines.transpose(1, 0, 2).take(chosen, axis=0).transpose(1, 2, 0)
        pixels = self._values(start, (rows, columns, count))[0]
        return pixels if len(chosen) == count else pixels.take(chosen, axis=2)

    def _values(self, starts: list[int], shape: tuple[int, ...]) -> np.ndarray:
        """(len(starts), *shape), from these positions among the file's values."""
        stored = self.dtype.newbyteorder(">" if self._header.integer("byte order") else "<")
        values = np.empty((len(starts), *shape), stored)
        offset = self._header.integer("header offset")
        try:
            with open(self.path, "rb") as file:
                for start, part in zip(starts, values):
                    file.seek(offset + start * values.itemsize)
                    if file.readinto(part.view(np.uint8).data) < part.nbytes:
                        raise OSError("it ends early")
        except OSError as error:
            raise RxError(f"{self.path} cannot be read: {error}. {READ_REMEDY}") from error
        return values.astype(self.dtype, copy=False)
