"""EnMAP levels 1C and 2A, which are on a map grid, and the first detector of level 1B."""

from __future__ import annotations

import re

from ..source import Source
from .delivery import Delivery

ENTRY = r"ENMAP.*-(METADATA\.XML|SPECTRAL_IMAGE(_COG)?\.(TIFF?|BSQ|BIL|BIP|JP2|JPEG2000))"
_ENDINGS = (".TIF", "_COG.TIF", "_COG.TIFF", ".TIFF", ".BSQ", ".BIL", ".BIP", ".JP2", ".JPEG2000")
_MASKS = ("CLASSES", "CLOUD", "CIRRUS", "CLOUDSHADOW")


def key_file(path: str) -> str | None:
    match = re.fullmatch(r"(.*ENMAP[^/\\]*)-(METADATA\.XML|SPECTRAL_IMAGE[^/\\]*)", path, re.I)
    return f"{match[1]}-METADATA.XML" if match else None


def read(delivery: Delivery) -> Source:
    metadata = delivery.xml(delivery.need(delivery.name))
    stem = delivery.name[: -len("-METADATA.XML")]
    level = stem.upper().partition("-DT")[0]
    name = f"{stem}-SPECTRAL_IMAGE{'_VNIR' if 'L1B' in level else ''}"
    image = delivery.raster(delivery.need(*(name + end for end in _ENDINGS)))
    bands = [band for group in metadata.all("bandCharacterisation") for band in group.all("bandID")]
    if "L1B" in level:
        bands = bands[: len(image.bands)]
    if len(bands) != len(image.bands):
        raise delivery.lacks(f"description of the image's {len(image.bands)} bands")
    # Radiance is unsigned, with 0 as its fill.
    nodata = -32768 if image.reader.dtype.kind != "u" else 0
    parts = []
    for number, band in enumerate(bands, start=1):
        wavelength, scale, offset = (
            delivery.number(band.text_of(key), key, positive=key != "OffsetOfBand")
            for key in ("wavelengthCenterOfBand", "GainOfBand", "OffsetOfBand")
        )
        facts = {"wavelength": wavelength, "scale": scale, "offset": offset, "nodata": nodata}
        parts.append(delivery.part(image, number, name="", **facts))
    for name in (f"QL_QUALITY_{kind}" for kind in _MASKS):
        if mask := delivery.find_mask(*(f"{stem}-{name}{end}" for end in _ENDINGS)):
            parts.append(delivery.part(delivery.raster(mask), name=name))
    source = delivery.product("EnMAP", parts, radiance="L1" in level)
    if "L1B" in level:
        source.warnings.append(
            "This is EnMAP level 1B, whose two detectors do not line up, so only the VNIR image is "
            "used. Give the SWIR image by itself, or order level 1C or 2A for all bands on a map."
        )
    return source
