"""The provider's name and formats, and its stand-in if a library is missing. It needs only QGIS."""

from __future__ import annotations

import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import qgis.core
from qgis.core import QgsProcessingAlgorithm, QgsProcessingException, QgsProcessingProvider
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


# SciPy loads its parts one by one, and any of them can be broken alone.
_SCIPY_PARTS = ("linalg", "ndimage", "sparse.csgraph", "spatial.distance", "special", "fft", "io")
# By the name of their package: their title, and the modules that the plugin uses.
LIBRARIES = {
    "numpy": ("NumPy", ["numpy"]),
    "scipy": ("SciPy", [f"scipy.{part}" for part in _SCIPY_PARTS]),
    "gdal": ("GDAL's Python bindings", ["osgeo.gdal_array", "osgeo.ogr", "osgeo.osr"]),
}


def what_is_missing() -> str:
    """A message, or nothing if all is there."""
    for package, (title, modules) in LIBRARIES.items():
        try:
            for module in modules:
                import_module(module)
        # A library that was built for another NumPy fails with any of these.
        except (ImportError, ValueError, AttributeError, OSError) as error:
            return (
                f"RX Anomaly Detection needs {title}, which cannot be loaded ({error}). "
                f"{how_to_install(package, sys.platform, sys.prefix)} Then restart QGIS."
            )
    return ""


def how_to_install(package: str, platform: str, prefix: str) -> str:
    """`platform` and `prefix` are as in `sys`."""
    if os.path.isdir(os.path.join(prefix, "conda-meta")):
        return f'Run "conda install -c conda-forge {package}" in the environment of QGIS.'
    if platform == "win32":
        return (
            f"Start OSGeo4W Setup, choose Advanced Install, and select python3-{package}. Or run "
            f'"python -m pip install {package}" in the OSGeo4W Shell.'
        )
    if platform == "darwin":
        return (
            f'Run "{prefix}/bin/python3" -m pip install {package} in Terminal, or '
            "install QGIS again from qgis.org."
        )
    if "FLATPAK_ID" in os.environ:
        return f'Run "flatpak run --command=pip3 org.qgis.qgis install --user {package}".'
    return (
        f"Install python3-{package} with your package manager: on Debian or Ubuntu, "
        f'"sudo apt install python3-{package}".'
    )


class StandInProvider(BaseProvider):
    """Scripts and models then fail with the message, and not for an unknown algorithm."""

    def __init__(self, message: str) -> None:
        super().__init__()
        self._message = message

    def loadAlgorithms(self) -> None:
        for file in sorted(Path(__file__).parent.parent.glob("*.py")):
            if file.stem not in ("__init__", "provider"):
                self.addAlgorithm(_StandIn(file.stem, self._message))


class _StandIn(QgsProcessingAlgorithm):
    def __init__(self, name: str, message: str) -> None:
        super().__init__()
        self._name, self._message = name, message

    def createInstance(self) -> _StandIn:
        return _StandIn(self._name, self._message)

    def name(self) -> str:
        return self._name

    def displayName(self) -> str:
        return f"{self._name} (a library is missing)"

    def initAlgorithm(self, configuration: Any = None) -> None:
        """It takes no parameters."""

    def canExecute(self) -> tuple[bool, str]:
        return False, self._message

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        raise QgsProcessingException(self._message)
