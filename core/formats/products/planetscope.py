"""PlanetScope analytic scenes and composites, with their usable data mask, new or old."""

from __future__ import annotations

import os
import re

from ...runtime.paths import beside
from ..folders import names_in
from ..source import Source
from .delivery import Delivery

# Only Planet's own endings, since users name their results after the image.
_IMAGE = re.compile(
    r"(?:(.*)_AnalyticMS(?:_SR|_DN|_8b|_harmonized|_toar)*|(composite))"
    r"((?:_clip|_reproject|_file_format)*)\.tif",
    re.IGNORECASE,
)
ENTRY = rf"{_IMAGE.pattern}|\d{{8}}_\d{{6}}_.*_metadata(_clip)?\.(xml|json)"
# SuperDove's centres in nanometres. The bands of older Doves are wider, and near these.
_WAVELENGTHS = {4: (490, 565, 665, 865), 8: (443, 490, 531, 565, 610, 665, 705, 865)}
_MASK_BANDS = {3: "udm2_shadow", 5: "udm2_haze_heavy", 6: "udm2_cloud", 8: "udm2_unusable"}
_MASK_FILES = (r"\1\2_udm2\3.tif", r"\1_AnalyticMS_DN_udm\3.tif", r"\1\2_udm\3.tif")


def key_file(path: str) -> str | None:
    """The image, since the metadata adds nothing that is needed."""
    folder, name = os.path.split(path)
    if image := _IMAGE.fullmatch(name):
        # Anyone may call an image a composite.
        is_planets = not image[2] or names_in(folder, "composite_udm")
        return path if is_planets else None
    scene = re.match(
        r"(\d{8}_\d{6}_\w*?)(_[13]B_(udm2|AnalyticMS\w*_(metadata|udm))|_metadata\.json)", name
    )
    if not scene:
        return None
    images = list(filter(_IMAGE.fullmatch, names_in(folder, f"{scene[1]}_")))
    return beside(path, images[-1] if images else f"{scene[1]}_3B_AnalyticMS_SR.tif")


def read(delivery: Delivery) -> Source:
    image = delivery.raster(delivery.need(delivery.name))
    radiance = not re.search("_SR|_toar|^composite", delivery.name, re.IGNORECASE)
    # Radiance is stored in hundredths of W/(m² sr µm).
    scale = 1.0 if image.reader.dtype.kind == "f" else 0.01 if radiance else 1e-4
    known = _WAVELENGTHS.get(len(image.bands), [None] * len(image.bands))
    parts = [
        delivery.part(image, band.number, wavelength=wavelength, scale=scale, nodata=0)
        for band, wavelength in zip(image.bands, known)
    ]
    if path := delivery.find_mask(*(_IMAGE.sub(pattern, delivery.name) for pattern in _MASK_FILES)):
        mask = delivery.raster(path)
        names = _MASK_BANDS if "udm2" in os.path.basename(path) else {1: "DN_udm"}
        parts += [delivery.part(mask, number, name=name) for number, name in names.items()]
    return delivery.product("PlanetScope", parts, radiance=radiance)
