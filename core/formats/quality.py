"""Quality bands: how they are known, and what their codes say of a pixel."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PureWindowsPath

import numpy as np

# A pixel's flags. MARGIN is a buffer that the provider drew round its clouds.
FILL, CLOUD, MARGIN, SHADOW, WATER, VEGETATION = (1 << bit for bit in range(6))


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
            codes = (np.where(np.abs(values) < 2**31, values, 0) if is_float else values).astype(
                np.int32
            )
            for flag, bits in self.bits.items():
                flags |= (codes & bits != 0) * np.uint8(flag)
        return flags


_YES = (1,)
_KNOWN = (
    # Sentinel-2
    Quality("SCL", {FILL: (0,), SHADOW: (3,), VEGETATION: (4,), WATER: (6,), CLOUD: (8, 9, 10)}),
    Quality("QA60", bits={CLOUD: 0b11 << 10}),
    Quality("MSK_CLASSI_(OPAQUE|CIRRUS)|MSK_CLASSI_B00|MSK_CLOUDS", {CLOUD: _YES}),
    Quality("dataMask", {FILL: (0,)}),
    # Landsat Collection 2
    Quality("QA_PIXEL", bits={FILL: 1, MARGIN: 2, CLOUD: 4 | 8, SHADOW: 16, WATER: 128}),
    # EnMAP
    Quality("QL_QUALITY_CLASSES", {WATER: (2,), FILL: (3,)}),
    Quality("QL_QUALITY_CLOUD", {CLOUD: _YES}),
    Quality("QL_QUALITY_CIRRUS", {CLOUD: (1, 2, 3)}),
    Quality("QL_QUALITY_CLOUDSHADOW", {SHADOW: _YES}),
    # PlanetScope
    Quality("udm2_(cloud|haze_heavy)", {CLOUD: _YES}),
    Quality("udm2_shadow", {SHADOW: _YES}),
    Quality("udm2_unusable", bits={FILL: 1}),
    # EMIT and Tanager
    Quality("EMIT_(cloud|cirrus)_flag|beta_(cloud|cirrus)_mask", {CLOUD: _YES}),
    Quality("nodata_pixels", {FILL: _YES}),
    # NASA's ocean colour products
    Quality("l2_flags_CLDICE", {CLOUD: _YES}),
    # These are no spectra either, but say nothing that is used.
    Quality(
        "AOT|WVP|CLD|SNW|MSK_(CLDPRB|SNWPRB|CLASSI_SNOW_ICE)|QA[12]0|CLM|CLP|Fmask"
        "|QA|BQA|QA_(RADSAT|AEROSOL)|(pixel|radsat|cloud)_qa|SR_ATMOS_OPACITY|[SV][AZ]A"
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
