"""When an image was taken."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from ..runtime.gdal_calls import as_text
from .source import Source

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
    texts += [path.parent.name] * bool(source.product)
    return next((own.isoformat() for text in texts for own in _moments(as_text(text))), "")


def _moments(text: str) -> Iterator[datetime]:
    if counted := _DAY_OF_YEAR.search(text):
        yield datetime(int(counted[1]), 1, 1) + timedelta(int(counted[2]) - 1)
    for year, _, month, day, *clock in _MOMENT.findall(text):
        for hour, minute, second in (clock, "000"):
            with suppress(ValueError):
                yield datetime(*map(int, (year, month, day, hour, minute, second)))  # type: ignore[arg-type]
