"""What a file says about each band, and which bands the user asked for."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from osgeo import gdal

from ..runtime.errors import RxError
from ..runtime.gdal_calls import as_text
from .quality import Quality, quality_named

_NANOMETRES_PER_UNIT = {"nm": 1.0, "nano": 1.0, "um": 1e3, "µm": 1e3, "μm": 1e3, "micr": 1e3}


@dataclass(frozen=True)
class Band:
    """`number` counts from 1. `wavelength` is in nanometres. `colour` is as GDAL names it.

    Stored values outside `valid_range` or in `also_nodata` count as nodata. `file_name` is that of
    a file behind a virtual raster which holds this band alone. `width` is the full width at half
    maximum, in nanometres.
    """

    number: int
    name: str = ""
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    wavelength: float | None = None
    marked_bad: bool = False
    colour: str = ""
    valid_range: tuple[float, float] | None = None
    also_nodata: tuple[float, ...] = ()
    file_name: str = ""
    width: float | None = None

    @cached_property
    def quality(self) -> Quality | None:
        """The kind of quality band that this is, if it is no spectral band."""
        return quality_named(self.name) or quality_named(self.file_name)

    @property
    def is_alpha(self) -> bool:
        return self.colour == "Alpha"

    @classmethod
    def of(cls, band: Any, number: int) -> Band:
        tags = {
            as_text(key).lower(): as_text(value).strip()
            for domain in ("ENVI", "IMAGERY", "")
            for key, value in (band.GetMetadata(domain) or {}).items()
        }
        wavelength = nanometres(
            number_in(tags.get("wavelength")),
            tags.get("wavelength_units", tags.get("wavelength_unit", "")),
        ) or nanometres(number_in(tags.get("central_wavelength_um")), "um")
        return cls(
            number=number,
            name=as_text(band.GetDescription()),
            nodata=band.GetNoDataValue(),
            scale=band.GetScale() or 1.0,
            offset=band.GetOffset() or 0.0,
            wavelength=wavelength,
            marked_bad=number_in(tags.get("bbl")) == 0,
            colour=gdal.GetColorInterpretationName(band.GetColorInterpretation()),
            width=nanometres(number_in(tags.get("fwhm_um")), "um"),
        )


def number_in(text: str | None) -> float | None:
    try:
        return float(text or "")
    except ValueError:
        return None


def nanometres(value: float | None, units: str) -> float | None:
    """None for values that are no wavelengths, such as band indices or wavenumbers."""
    if value is None or not 0 < value < math.inf:
        return None
    units = units.strip().lower()
    if units in ("", "unknown"):
        return value * 1e3 if value < 100 else value
    factors = [
        factor for prefix, factor in _NANOMETRES_PER_UNIT.items() if units.startswith(prefix)
    ]
    return value * factors[0] if factors else None


def parse_bands(choice: str | int | Iterable[Any] | None, count: int) -> list[int]:
    """Sorted band numbers from `1,3`, `1;3`, `10-100`, a number, or a list of any of these."""
    if choice is None:
        return []
    parts = [choice] if isinstance(choice, (str, int, float)) else choice
    text = re.sub(r"\s*[-–:]\s*", "-", ",".join(str(part) for part in parts))
    numbers: set[int] = set()
    for item in filter(None, re.split(r"[\s,;\[\]'\"]+", text)):
        match = re.fullmatch(r"(\d+)(?:\.0|-(\d+))?", item)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise RxError(f'BANDS: "{item}" is not a band number or range. Write 1,3,5 or 10-100.')
        first, last = int(match[1]), int(match[2] or match[1])
        if first < 1 or last > count:
            raise RxError(f"BANDS: {item} is out of range. This raster has bands 1 to {count}.")
        numbers.update(range(first, last + 1))
    return sorted(numbers)


def name_bands(bands: Sequence[Band]) -> str:
    """For messages: "band 4", or "bands 1-3, 7"."""
    return f"band{'s' * (len(bands) != 1)} {band_ranges(bands)}"


def band_ranges(bands: Sequence[Band]) -> str:
    """The inverse of `parse_bands`."""
    runs: list[list[int]] = []
    for band in bands:
        if runs and runs[-1][1] == band.number - 1:
            runs[-1][1] = band.number
        else:
            runs.append([band.number, band.number])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
