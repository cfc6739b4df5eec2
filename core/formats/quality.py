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
# Thin cirrus sets no flag: the ground is plain to see through it.
_KNOWN = (
    # Sentinel-2
    Quality(
        "SCL|quality_scene_classification",
        {FILL: (0,), SHADOW: (3,), VEGETATION: (4,), WATER: (6,), CLOUD: (8, 9)},
    ),
    Quality("QA60", bits={CLOUD: 1 << 10}),
    Quality("MSK_CLASSI_OPAQUE|MSK_CLASSI_B00|MSK_CLOUDS", {CLOUD: _YES}),
    Quality("dataMask", {FILL: (0,)}),
    # Landsat Collection 2, and Collection 1 at its two levels
    Quality("QA_PIXEL", bits={FILL: 1, MARGIN: 2, CLOUD: 8, SHADOW: 16, WATER: 128}),
    Quality("(C1|01_(T1|T2|RT))_BQA", bits={FILL: 1, CLOUD: 16, SHADOW: 256}),
    Quality("pixel_qa", bits={FILL: 1, WATER: 4, SHADOW: 8, CLOUD: 32}),
    # HLS. Digital Earth Australia's "fmask" has other codes.
    Quality("(?-i:Fmask)", {FILL: (255,)}, {CLOUD: 2, MARGIN: 4, SHADOW: 8, WATER: 32}),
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
