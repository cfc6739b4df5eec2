"""The wavelengths that bands' names stand for, where a file gives none."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .bands import Band

# Nominal centres in nanometres.
SENTINEL_2 = dict(
    zip(
        ("B01", "B02", "B03", "B04", "B05", "B06", "B07", "B08", "B8A", "B09", "B10", "B11", "B12"),
        (443, 492, 560, 665, 704, 740, 783, 833, 865, 945, 1374, 1614, 2202),
    )
)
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
