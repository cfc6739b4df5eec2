"""SNAP's own format, BEAM-DIMAP: a .dim file, and an ENVI image for each band in a .data folder."""

from __future__ import annotations

import re

from ...runtime.gdal_calls import read_file
from ...runtime.monitor import RxError
from ..bands import nanometres, number_in, quality_named
from ..folders import is_folder, names_in
from ..source import Source
from ..xml_tree import Node
from .delivery import Delivery

ENTRY = r".*\.dim"


def key_file(path: str) -> str | None:
    """SPOT's DIMAP has the same ending, and GDAL reads that."""
    if inside := re.fullmatch(r"(.*)\.data[/\\][^/\\]*\.img", path):
        path = f"{inside[1]}.dim"
    if not re.fullmatch(ENTRY, path, re.IGNORECASE) or not (head := read_file(path, 4096)):
        return None
    return path if b"BEAM-DIMAP" in head or is_folder(f"{path[:-4]}.data") else None


def read(delivery: Delivery) -> Source:
    """The bands with a wavelength and those of quality, or all if none has a wavelength."""
    data = f"{delivery.name[:-4]}.data"
    described = delivery.xml(delivery.key).all("Spectral_Band_Info")
    stored = [n[:-4] for n in names_in(delivery.find(data) or data) if n.endswith(".img")]
    facts = {entry.text_of("BAND_NAME"): entry for entry in described if entry.text_of("BAND_NAME")}
    facts = facts or {name: Node(name, {}) for name in stored}
    # A virtual band is only a formula.
    facts = {name: entry for name, entry in facts.items() if not entry.all("VIRTUAL_BAND")}
    centres = {
        n: nanometres(number_in(entry.text_of("BAND_WAVELEN")), "nm") for n, entry in facts.items()
    }
    names = [name for name in facts if centres[name] or quality_named(name)]
    names = names if any(centres.values()) else list(facts)
    if not names or not stored:
        raise RxError(
            f"{delivery.key} is in SNAP's BEAM-DIMAP format, and its images should be in {data} "
            "beside it. Put that folder there, or export the product from SNAP as a GeoTIFF."
        )
    images = [delivery.raster(delivery.need(f"{data}/{name}.img")) for name in names]
    delivery.use_finest_grid(images)
    parts = []
    for name, image in zip(names, images):
        keys = ("SCALING_FACTOR", "SCALING_OFFSET", "NO_DATA_VALUE")
        scale, offset, nodata = (number_in(facts[name].text_of(key)) for key in keys)
        nodata = nodata if facts[name].text_of("NO_DATA_VALUE_USED").lower() == "true" else None
        known = {"scale": scale or 1.0, "offset": offset or 0.0, "wavelength": centres[name]}
        parts.append(delivery.part(image, name=name, nodata=nodata, **known))
    return delivery.joined(parts)
