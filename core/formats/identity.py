"""Which image a file holds, whatever its name: its content, its date, and whether it changed."""

from __future__ import annotations

import hashlib
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path

from osgeo import gdal

from ..runtime.gdal_calls import as_text, quiet
from ..runtime.monitor import RxError
from ..runtime.paths import PathLike, file_behind, name_of, public_name
from .collection import COMPANION
from .opening import open_source
from .source import Source

_PIECES, _PIECE_BYTES = 256, 4096


def fingerprint(path: PathLike) -> str:
    """A file's size, and a checksum of pieces all through it. Empty for anything else."""
    try:
        with open(path, "rb") as file:
            size, checksum = os.path.getsize(path), 0
            for start in range(0, size, max(size // _PIECES, _PIECE_BYTES)):
                file.seek(start)
                checksum = zlib.crc32(file.read(_PIECE_BYTES), checksum)
    except OSError:
        return ""
    return f"{size}-{checksum:08x}"


def image_hash(path: str) -> str:
    """The same for a copy under any name. Empty if the image cannot be opened.

    It is of the stored bytes, since decoders of JPEG differ in the pixels that they give.
    """
    with suppress(RxError), closing(open_source(path)) as source:
        files = {str(file) for file in map(file_behind, source.files) if file}
        # A virtual raster holds the paths of its members, which change when a folder is moved.
        files = {file for file in files if not (COMPANION.fullmatch(file) or file.endswith(".vrt"))}
        content = sorted(map(fingerprint, files)) or name_of(public_name(path))
        grid = source.georeferencing
        place = [f"{number:.9g}" for number in grid.transform or ()]
        # It starts with a letter, or a spreadsheet could take it for a number.
        return "h" + hashlib.sha256(ascii((content, *grid.window, place)).encode()).hexdigest()[:11]
    return ""


def has_hash(path: str, expected: str) -> bool:
    """True too if none is `expected`, as in a list of release 1.2."""
    return not expected or _hash_while_unchanged(path, tuple(stamps_of([path]))) == expected


@lru_cache(1024)
def _hash_while_unchanged(path: str, _stamps: object) -> str:
    return image_hash(path)


def state_of(path: str) -> str:
    """It changes with any file that the image is read from, such as a VRT's member or a header."""
    with suppress(Exception), closing(open_source(path)) as source:
        # QGIS writes statistics into an .aux.xml. What else it may hold shows in the rest.
        files = sorted({file for file in source.files if not file.endswith((".aux.xml", ".ovr"))})
        facts = (source.georeferencing, source.bands, source.camera, time_of(source))
        return ascii((stamps_of(files), facts))
    return ""


def stamps_of(files: Iterable[str]) -> list[tuple[int, int]]:
    """The size and the time of each that exists."""
    stamps = []
    for file in files:
        with suppress(OSError), quiet():
            if local := file_behind(file):
                status = local.stat()
                stamps.append((status.st_size, status.st_mtime_ns))
            elif (remote := gdal.VSIStatL(file)) and not remote.IsDirectory():
                stamps.append((remote.size, remote.mtime))
    return stamps


_TAGS = re.compile(
    r"EXIF_DateTimeOriginal|.*(acquisition_?(date|time|datetime)|date_acquired|sensing_time"
    r"|product_start_time|time_coverage_start)",
    re.IGNORECASE,
)
# These may tell when a program last wrote the file.
_DOUBTFUL_TAGS = ("EXIF_DateTime", "TIFFTAG_DATETIME")
_MOMENT = re.compile(
    r"(?<!\d)(19[7-9]\d|20\d\d)([-_:./]?)(\d\d)\2(\d\d)"
    r"(?:[T _-]?(\d\d)[-_:]?(\d\d)[-_:]?(\d\d)(?!\d)|[tT]|(?!\d))"
)
# HLS counts the days of the year.
_DAY_OF_YEAR = re.compile(r"\.(20\d\d)(\d{3})T\d{6}\.")


def time_of(source: Source) -> str:
    """As 2024-06-02T12:21:19, by its tags or else by its name or its folder's. Empty if unknown."""
    tags, path = source.metadata, Path(source.given).absolute()
    texts = [text for name, text in sorted(tags.items()) if _TAGS.fullmatch(name)]
    texts += [source.title, path.name, *(tags.get(name, "") for name in _DOUBTFUL_TAGS)]
    # Only a product is known to have a folder to itself.
    texts += [path.parent.name] if source.product else []
    return next((moment.isoformat() for text in texts for moment in _moments(as_text(text))), "")


def _moments(text: str) -> Iterator[datetime]:
    if counted := _DAY_OF_YEAR.search(text):
        yield datetime(int(counted[1]), 1, 1) + timedelta(int(counted[2]) - 1)
    for year, _, month, day, *clock in _MOMENT.findall(text):
        for hour, minute, second in (clock, "000"):
            with suppress(ValueError):
                yield datetime(*map(int, (year, month, day, hour, minute, second)))  # type: ignore[arg-type]
