"""Landsat Collections 1 and 2, with their metadata."""

from __future__ import annotations

import math
import os
import re

from ..bands import LANDSAT_OLI, LANDSAT_TM, number_in
from ..containers.envi import decode_text
from ..folders import names_in
from ..source import Source
from .delivery import Delivery

ENTRY = r".*_MTL\.(txt|xml|json)"
_QUALITY = ("FILE_NAME_QUALITY_L1_PIXEL", "QA_PIXEL")
_FIRST_QUALITY = ("FILE_NAME_BAND_QUALITY", "C1_BQA")
_MSS = (550, 650, 750, 950)
# KEY = value in the text form, and "KEY": "value" in JSON.
_PAIR = re.compile(r'(?<!\w)(\w{1,80})"?\s{0,9}[=:][ \t]{0,9}"?([^"\r\n,{]*)')


def key_file(path: str) -> str | None:
    """Collection 1's reflectance comes with the metadata of the level 1 images that it replaces."""
    match = re.fullmatch(r"(.*)_MTL\.(?:txt|xml|json)", path, re.IGNORECASE)
    if match is None:
        return None
    folder, stem = os.path.split(match[1])
    is_replaced = names_in(folder, f"{stem}_sr_band")
    return None if is_replaced else f"{match[1]}_MTL.txt"


def read(delivery: Delivery) -> Source:
    stem = delivery.name.rpartition(".")[0]
    path = delivery.need(*(f"{stem}.{kind}" for kind in ("txt", "xml", "json")))
    if path.lower().endswith(".xml"):
        pairs = [(node.name, node.text) for node in delivery.xml(path).walk()]
    else:
        pairs = _PAIR.findall(decode_text(delivery.content(path)))
    # A level 2 file repeats its keys further down, for the level 1 product that it came from.
    facts = {key.upper(): value.strip() for key, value in reversed(pairs)}
    level = facts.get("PROCESSING_LEVEL") or facts.get("DATA_TYPE", "")
    if level[:2] not in ("L1", "L2"):
        raise delivery.lacks("PROCESSING_LEVEL. Only Collections 1 and 2 are known")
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
        # Some MSS scenes lack a band, and have an empty file and no factors for it.
        if facts.get(f"PRESENT_BAND_{band}", "Y") != "Y":
            continue
        keys = (f"REFLECTANCE_{kind}_BAND_{band}" for kind in ("MULT", "ADD"))
        scale, offset = (delivery.number(facts.get(k), k, positive="MULT" in k) / sun for k in keys)
        image = delivery.raster(delivery.need(file(f"FILE_NAME_BAND_{band}")))
        name = f"SR_B{band}" if level.startswith("L2") else f"B{band}"
        values = {"scale": scale, "offset": offset, "nodata": 0}
        parts.append(delivery.part(image, name=name, wavelength=wavelength, **values))
    # Before the collections, the quality band had other bits.
    is_first = number_in(facts.get("COLLECTION_NUMBER")) == 1 or "_01_" in stem
    key, name = _FIRST_QUALITY if is_first else _QUALITY
    if facts.get(key) and (quality := delivery.find_mask(facts[key])):
        parts.append(delivery.part(delivery.raster(quality), name=name))
    return delivery.product(f"Landsat level {level[1]}", parts)


def _reflective_bands(facts: dict[str, str]) -> dict[int, int]:
    """Not the panchromatic, cirrus and thermal ones."""
    sensor = facts.get("SENSOR_ID", "")
    if sensor == "MSS":
        is_renumbered = any(f"FILE_NAME_BAND_{band}" in facts for band in (1, 2, 3))
        return dict(enumerate(_MSS, start=1 if is_renumbered else 4))
    return LANDSAT_TM if sensor.endswith(("TM", "TM+")) else LANDSAT_OLI
