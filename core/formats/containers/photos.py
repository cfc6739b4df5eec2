"""Photos, and what their cameras say of them."""

from __future__ import annotations

import re
from typing import Any

from ...runtime.gdal_calls import as_text
from ..camera import Camera
from ..source import Source

_THERMAL_SOURCE = re.compile(r"ImageSource\W+Infrared")
# Older DJI cameras tell it only by the file's name.
_THERMAL_NAME = re.compile(r".*_(T|R|THRM)\.jpe?g", re.IGNORECASE)


def with_camera(source: Source, dataset: Any) -> Source:
    driver, placed = dataset.GetDriver().ShortName, source.georeferencing
    if driver not in ("JPEG", "GTiff", "PNG"):
        return source
    xmp = "".join(map(as_text, dataset.GetMetadata("xml:XMP") or []))
    if not placed.is_placed:
        # A TIFF keeps them apart from its other metadata.
        exif = (dataset.GetMetadata("EXIF") or {}) if driver == "GTiff" else {}
        source.metadata |= {as_text(name): text for name, text in exif.items()}
        source.camera = Camera.of(source.metadata, xmp, placed.width, placed.height)
    if driver == "JPEG":
        _warn_if_thermal(source, xmp)
    return source


def _warn_if_thermal(source: Source, xmp: str) -> None:
    """A radiometric JPEG keeps its temperatures apart from the picture, in its maker's own form."""
    is_dji = "DJI" in as_text(source.metadata.get("EXIF_Make", "")) or "drone-dji" in xmp
    is_dji |= "DJI_" in source.path
    if _THERMAL_SOURCE.search(xmp) or (is_dji and _THERMAL_NAME.fullmatch(source.path)):
        source.warnings.append(
            "This is a DJI thermal photo. Its picture is searched, not its temperatures, so the "
            "camera's palette and contrast shape the result. To search temperatures, convert it "
            "to a TIFF with DJI's Thermal SDK first."
        )
