"""JPEG photos, and what their cameras say of them."""

from __future__ import annotations

import re
from typing import Any

from ...runtime.gdal_calls import as_text
from ..source import Source

_THERMAL_SOURCE = re.compile(r"ImageSource\W+Infrared")
# Older DJI cameras tell it only by the file's name.
_THERMAL_NAME = re.compile(r".*_(T|R|THRM)\.jpe?g", re.IGNORECASE)


def with_thermal_warning(source: Source, dataset: Any) -> Source:
    """A radiometric JPEG keeps its temperatures apart from the picture, in its maker's own form."""
    if dataset.GetDriver().ShortName != "JPEG":
        return source
    xmp = "".join(map(as_text, dataset.GetMetadata("xml:XMP") or []))
    is_dji = "DJI" in as_text(source.metadata.get("EXIF_Make", "")) or "drone-dji" in xmp
    is_dji |= "DJI_" in source.path
    if _THERMAL_SOURCE.search(xmp) or (is_dji and _THERMAL_NAME.fullmatch(source.path)):
        source.warnings.append(
            "This is a DJI thermal photo. Its picture is searched, not its temperatures, so the "
            "camera's palette and contrast shape the result. To search temperatures, convert it "
            "to a TIFF with DJI's Thermal SDK first."
        )
    return source
