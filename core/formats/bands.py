"""What a file says about each band, what its name or its codes mean, and which were asked for."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
from osgeo import gdal

from ..runtime.gdal_calls import as_text
from ..runtime.monitor import RxError

# A pixel's flags. MARGIN is a buffer that the provider drew round its clouds.
FILL, CLOUD, MARGIN, SHADOW, WATER, VEGETATION, SNOW = (1 << bit for bit in range(7))


@dataclass(frozen=True, eq=False)
class Quality:
    """A kind of band, whose name ends in `pattern`.

    A flag is set where the band holds one of its `classes`, or has one of its `bits` set.
    """

    pattern: str
    classes: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    bits: Mapping[int, int] = field(default_factory=dict)

    def marks(self, flags: int) -> bool:
        return any(flag & flags for flag in (*self.classes, *self.bits))

    def flags(self, values: np.ndarray) -> np.ndarray:
        flags = np.zeros(values.shape, np.uint8)
        for flag, classes in self.classes.items():
            for code in classes:
                flags |= (values == code) * np.uint8(flag)
        if self.bits:
            is_float = values.dtype.kind == "f"
            codes = np.where(np.abs(values) < 2**31, values, 0) if is_float else values
            codes = codes.astype(np.int32)
            for flag, bits in self.bits.items():
                flags |= (codes & bits != 0) * np.uint8(flag)
        return flags


_YES = (1,)
# Thin cirrus sets no flag: the ground is plain to see through it.
_KNOWN = (
    # Sentinel-2
    Quality(
        "SCL|quality_scene_classification",
        {FILL: (0,), SHADOW: (3,), VEGETATION: (4,), WATER: (6,), CLOUD: (8, 9), SNOW: (11,)},
    ),
    Quality("QA60", bits={CLOUD: 1 << 10}),
    Quality("MSK_CLASSI_OPAQUE|MSK_CLASSI_B00|MSK_CLOUDS", {CLOUD: _YES}),
    Quality("dataMask", {FILL: (0,)}),
    # Landsat Collection 2, and Collection 1 at its two levels
    Quality("QA_PIXEL", bits={FILL: 1, MARGIN: 2, CLOUD: 8, SHADOW: 16, SNOW: 32, WATER: 128}),
    Quality("(C1|01_(T1|T2|RT))_BQA", bits={FILL: 1, CLOUD: 16, SHADOW: 256}),
    Quality("pixel_qa", bits={FILL: 1, WATER: 4, SHADOW: 8, SNOW: 16, CLOUD: 32}),
    # HLS. Digital Earth Australia's "fmask" has other codes.
    Quality("(?-i:Fmask)", {FILL: (255,)}, {CLOUD: 2, MARGIN: 4, SHADOW: 8, SNOW: 16, WATER: 32}),
    # EnMAP
    Quality("QL_QUALITY_CLASSES", {WATER: (2,), FILL: (3,)}),
    Quality("QL_QUALITY_CLOUD", {CLOUD: _YES}),
    Quality("QL_QUALITY_CIRRUS", {CLOUD: (2, 3)}),
    Quality("QL_QUALITY_CLOUDSHADOW", {SHADOW: _YES}),
    # PlanetScope
    Quality("udm2_(cloud|haze_heavy)", {CLOUD: _YES}),
    Quality("udm2_shadow", {SHADOW: _YES}),
    Quality("udm2_unusable", bits={FILL: 1}),
    Quality("DN_udm", bits={FILL: 1, CLOUD: 2}),
    # EMIT and Tanager
    Quality("EMIT_cloud_flag|beta_cloud_mask", {CLOUD: _YES}),
    Quality("nodata_pixels", {FILL: _YES}),
    # NASA's ocean colour products
    Quality("l2_flags_CLDICE", {CLOUD: _YES}),
    # These are no spectra either, but say nothing that is used.
    Quality(
        "AOT|WVP|CLD|SNW|MSK_(CLDPRB|SNWPRB|CLASSI_(SNOW_ICE|CIRRUS))|QA[12]0|CLM|CLP|Fmask"
        "|EMIT_cirrus_flag|beta_cirrus_mask"
        "|QA|BQA|QA_(RADSAT|AEROSOL)|(radsat|cloud)_qa|SR_ATMOS_OPACITY|[SV][AZ]A"
        "|ST_(ATRAN|CDIST|DRAD|EMIS|EMSD|URAD)|QL_(QUALITY_[A-Z]+|PIXELMASK)|udm2?|l2_flags",
    ),
)
_NAMES = [
    (re.compile(rf"(.*[-_. ])?({kind.pattern})(_\d+m|_COG|_clip)?", re.IGNORECASE), kind)
    for kind in _KNOWN
]


def quality_named(name: str) -> Quality | None:
    """By the end of a band's name. GDAL's own Sentinel-2 names go on after a comma."""
    name = name.split(",")[0].strip()
    return next((kind for pattern, kind in _NAMES if pattern.fullmatch(name)), None)


def file_stem(path: str) -> str:
    """A file's name without its extension, whichever slashes its path has."""
    return PureWindowsPath(path).stem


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

    @property
    def is_visible(self) -> bool:
        """Whether it is marked as red, green or blue."""
        return self.colour in ("Red", "Green", "Blue")

    @classmethod
    def of(cls, band: Any, number: int) -> Band:
        tags = {
            as_text(key).lower(): as_text(value).strip()
            for domain in ("ENVI", "IMAGERY", "")
            for key, value in (band.GetMetadata(domain) or {}).items()
        }
        units = tags.get("wavelength_units", tags.get("wavelength_unit", ""))
        wavelength = nanometres(number_in(tags.get("wavelength")), units)
        wavelength = wavelength or nanometres(number_in(tags.get("central_wavelength_um")), "um")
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


def is_scaled(bands: Sequence[Band]) -> bool:
    return any(band.scale != 1 or band.offset != 0 for band in bands)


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
    factors = [n for prefix, n in _NANOMETRES_PER_UNIT.items() if units.startswith(prefix)]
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
    return f"band{'' if len(bands) == 1 else 's'} {band_ranges(bands)}"


def band_ranges(bands: Sequence[Band]) -> str:
    """The inverse of `parse_bands`."""
    runs: list[list[int]] = []
    for band in bands:
        if runs and runs[-1][1] == band.number - 1:
            runs[-1][1] = band.number
        else:
            runs.append([band.number, band.number])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


# Nominal centres in nanometres.
SENTINEL_2 = {"B01": 443, "B02": 492, "B03": 560, "B04": 665, "B05": 704, "B06": 740, "B07": 783}
SENTINEL_2 |= {"B08": 833, "B8A": 865, "B09": 945, "B10": 1374, "B11": 1614, "B12": 2202}
# Its bands of 60 m are made to see the atmosphere.
SENTINEL_2_GROUND = tuple(name for name in SENTINEL_2 if name not in ("B01", "B09", "B10"))
LANDSAT_OLI = {1: 443, 2: 482, 3: 561, 4: 655, 5: 865, 6: 1609, 7: 2201}
LANDSAT_TM = {1: 485, 2: 560, 3: 660, 4: 835, 5: 1650, 7: 2215}
_WORDS = {
    "blue": 480,
    "green": 560,
    "(?<!infra )(?<!far )red": 660,
    "nir|near ?infra ?red|nir ?0?8": 840,
}
_LANDSAT_FILE = re.compile(r"L[COTE]0([4-9])_\w+_B(\d)", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:.*[-_. ])?B(\d\d?|8A)(?:_\d+m)?", re.IGNORECASE)


def wavelengths_of(bands: Sequence[Band]) -> list[float | None]:
    """Each band's wavelength: the file's own, else the one that its name implies."""
    by_name = _implied([band.name for band in bands])
    by_file = _implied([band.file_name for band in bands])
    return [band.wavelength or a or b for band, a, b in zip(bands, by_name, by_file)]


def is_from_satellite(bands: Sequence[Band]) -> bool:
    """Whether they are named as those of Sentinel-2 or Landsat."""
    names, files = [band.name for band in bands], [band.file_name for band in bands]
    return _is_sentinel(names) or _is_sentinel(files) or any(map(_LANDSAT_FILE.fullmatch, files))


def _is_sentinel(names: Sequence[str]) -> bool:
    """Other sensors number their bands too, and Landsat's band 8 is panchromatic."""
    numbered = (_NUMBERED.fullmatch(name.split(",")[0].strip()) for name in names)
    written = {match[1].upper() for match in numbered if match}
    has_band_8 = bool(written & {"08", "8A"}) or ("8" in written and "5" not in written)
    is_landsat = any(re.match(r"L[COTEM]0\d_", name) for name in names)
    return has_band_8 and not is_landsat and len(names) < 30


def _implied(names: Sequence[str]) -> list[float | None]:
    names = [name.split(",")[0].strip() for name in names]
    numbered = [_NUMBERED.fullmatch(name) for name in names]
    is_sentinel = _is_sentinel(names)

    def implied(name: str, number: re.Match[str] | None) -> float | None:
        if landsat := _LANDSAT_FILE.fullmatch(name):
            return (LANDSAT_OLI if int(landsat[1]) >= 8 else LANDSAT_TM).get(int(landsat[2]))
        if number and is_sentinel:
            return SENTINEL_2.get(f"B{number[1].upper():0>2}")
        return _by_word(name)

    return list(map(implied, names, numbered))


def _by_word(name: str) -> float | None:
    words = re.sub(r"[-_.()\s]+", " ", name.lower()).strip()
    found = [nm for word, nm in _WORDS.items() if re.fullmatch(rf"(.* )?({word})( band)?", words)]
    return found[-1] if found else None
