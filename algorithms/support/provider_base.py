"""The provider's name and formats. It needs only QGIS, so it serves when a library is missing."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import qgis.core
from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

PROVIDER_ID = "rxanomaly"
ICONS = Path(__file__).parents[2] / "icons"
# Those that can hold float32, nodata and georeferencing, with their drivers.
_RASTER_FORMATS = {"tif": "GTiff", "tiff": "GTiff", "img": "HFA", "dat": "ENVI", "nc": "netCDF"}


def format_pairs(drivers: dict[str, str]) -> list[Any]:
    """Drivers by extension, as QGIS 4 asks for them."""
    pair = getattr(qgis.core, "QgsProcessingFormatExtensionPair", lambda *parts: parts)
    return [pair(driver, extension) for extension, driver in drivers.items()]


class BaseProvider(QgsProcessingProvider):
    def id(self) -> str:
        return PROVIDER_ID

    def name(self) -> str:
        return "RX Anomaly Detection"

    def svgIconPath(self) -> str:
        return str(ICONS / "detect.svg")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return list(_RASTER_FORMATS)

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[Any]:
        return format_pairs(_RASTER_FORMATS)
