"""Landsat Collection 2, levels 1 and 2."""

from __future__ import annotations

import math
import re

from ..band_names import LANDSAT_OLI, LANDSAT_TM
from ..containers.envi_header import decode_text
from ..source import Source
from .delivery import Delivery

ENTRY = r".*_MTL\.(txt|xml|json)"
_BAND_FILE = r"(.*L[COTEM]0\d_L[12]\w+_(?:T1|T2|RT))_(?:SR_)?B\d\.TIF"
_MSS = (550, 650, 750, 950)
# KEY = value in the text form, and "KEY": "value" in JSON.
_PAIR = re.compile(r'(?<!\w)(\w{1,80})"?\s{0,9}[=:][ \t]{0,9}"?([^"\r\n,{]*)')


def key_file(path: str) -> str | None:
    match = re.fullmatch(rf"(.*)_MTL\.(?:txt|xml|json)|{_BAND_FILE}", path, re.IGNORECASE)
    return f"{match[1] or match[2]}_MTL.txt" if match else None


def read(delivery: Delivery) -> Source:
    stem = delivery.name.rpartition(".")[0]
    path = delivery.need(*(f"{stem}.{kind}" for kind in ("txt", "xml", "json")))
    if path.lower().endswith(".xml"):
        pairs = [(node.name, node.text) for node in delivery.xml(path).walk()]
    else:
        pairs = _PAIR.findall(decode_text(delivery.content(path)))
    # A level 2 file repeats its keys further down, for the level 1 product that it came from.
    facts = {key.upper(): value.strip() for key, value in reversed(pairs)}
    level = facts.get("PROCESSING_LEVEL", "")
    if level[:2] not in ("L1", "L2"):
        raise delivery.lacks("PROCESSING_LEVEL. Only Collection 2 is known")
    sun = 1.0
    if level.startswith("L1"):
        elevation = delivery.number(facts.get("SUN_ELEVATION"), "SUN_ELEVATION")
        sun = math.sin(math.radians(elevation)) if 0 < elevation <= 90 else 1.0

    def file(key: str) -> str:
        if not facts.get(key):
            raise delivery.lacks(key)
        return facts[key]

    parts = []
    for band, wavelength in _reflective_bands(facts).items():
        keys = (f"REFLECTANCE_{kind}_BAND_{band}" for kind in ("MULT", "ADD"))
        scale, offset = (delivery.number(facts.get(k), k, positive="MULT" in k) / sun for k in keys)
        image = delivery.raster(delivery.need(file(f"FILE_NAME_BAND_{band}")))
        name = f"{'SR_' * level.startswith('L2')}B{band}"
        parts.append(
            delivery.part(
                image, name=name, wavelength=wavelength, scale=scale, offset=offset, nodata=0
            )
        )
    if quality := delivery.find_mask(file("FILE_NAME_QUALITY_L1_PIXEL")):
        parts.append(delivery.part(delivery.raster(quality), name="QA_PIXEL"))
    return delivery.product(f"Landsat level {level[1]}", parts)


def _reflective_bands(facts: dict[str, str]) -> dict[int, int]:
    """Not the panchromatic, cirrus and thermal ones."""
    sensor = facts.get("SENSOR_ID", "")
    if sensor == "MSS":
        return dict(enumerate(_MSS, start=1 if "FILE_NAME_BAND_1" in facts else 4))
    return LANDSAT_TM if sensor.endswith(("TM", "TM+")) else LANDSAT_OLI
