"""PlanetScope analytic scenes, with their usable data mask (UDM2)."""

from __future__ import annotations

import os
import re

from ...runtime.paths import beside
from ..folders import names_in
from ..source import Source
from .delivery import Delivery

# Only Planet's own endings, since users name their results after the image.
_IMAGE = re.compile(
    r"(.*)_AnalyticMS(?:_SR|_DN|_8b|_harmonized|_toar)*((?:_clip|_reproject|_file_format)*)\.tif",
    re.IGNORECASE,
)
ENTRY = rf"{_IMAGE.pattern}|\d{{8}}_\d{{6}}_.*_metadata(_clip)?\.(xml|json)"
# SuperDove's centres in nanometres. The bands of older Doves are wider, and near these.
_WAVELENGTHS = {4: (490, 565, 665, 865), 8: (443, 490, 531, 565, 610, 665, 705, 865)}
_MASK_BANDS = {3: "shadow", 5: "haze_heavy", 6: "cloud", 8: "unusable"}


def key_file(path: str) -> str | None:
    """The image, since the metadata adds nothing that is needed."""
    folder, name = os.path.split(path)
    if _IMAGE.fullmatch(name):
        return path
    scene = re.match(
        r"(\d{8}_\d{6}_\w*?)(_[13]B_(udm2|AnalyticMS\w*_metadata)|_metadata\.json)", name
    )
    if not scene:
        return None
    images = [n for n in names_in(folder) if n.startswith(f"{scene[1]}_") and _IMAGE.fullmatch(n)]
    return beside(path, images[-1] if images else f"{scene[1]}_3B_AnalyticMS_SR.tif")


def read(delivery: Delivery) -> Source:
    image = delivery.raster(delivery.need(delivery.name))
    radiance = not re.search("_SR|_toar", delivery.name, re.IGNORECASE)
    # Radiance is stored in hundredths of W/(m² sr µm).
    scale = 1.0 if image.reader.dtype.kind == "f" else 0.01 if radiance else 1e-4
    known = _WAVELENGTHS.get(len(image.bands), [None] * len(image.bands))
    parts = [
        delivery.part(image, band.number, wavelength=wavelength, scale=scale, nodata=0)
        for band, wavelength in zip(image.bands, known)
    ]
    if path := delivery.find_mask(_IMAGE.sub(r"\1_udm2\2.tif", delivery.name)):
        mask = delivery.raster(path)
        parts += [delivery.part(mask, n, name=f"udm2_{kind}") for n, kind in _MASK_BANDS.items()]
    return delivery.product("PlanetScope", parts, radiance=radiance)
