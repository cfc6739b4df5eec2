"""Parameter definitions with their help, and what is wrong with a value for one."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

from .provider_base import format_pairs

POINTS = QgsProcessing.SourceType.TypeVectorPoint
POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
MAX_INTEGER = 2**31 - 1
_MAX_REAL = sys.float_info.max
_LAYER_FORMATS = {"vrt": "VRT", "tif": "GTiff"}


def described(parameter: Parameter, help_text: str) -> Parameter:
    parameter.setHelp(help_text)
    return parameter


def advanced(*parameters: Parameter) -> tuple[Parameter, ...]:
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)
    return parameters


def added(parameter: Parameter) -> Parameter:
    """For a parameter that earlier releases lack. Unless optional, it would invalidate models."""
    parameter.setFlags(parameter.flags() | Parameter.Flag.FlagOptional)
    return parameter


def hidden(parameter: Parameter) -> Parameter:
    """For a released parameter that is no longer needed, but that models may still set."""
    parameter.setFlags(parameter.flags() | Parameter.Flag.FlagHidden)
    return described(parameter, "Accepted so that models of earlier releases still run.")


def raster(name: str, label: str, help_text: str, *, optional: bool = False) -> Parameter:
    return described(QgsProcessingParameterRasterLayer(name, label, optional=optional), help_text)


def features(
    name: str,
    label: str,
    help_text: str,
    types: Sequence[Any] = (POLYGONS,),
    *,
    optional: bool = True,
) -> Parameter:
    parameter = QgsProcessingParameterFeatureSource(name, label, list(types), optional=optional)
    return described(parameter, help_text)


def file(name: str, label: str, help_text: str, kind: str) -> Parameter:
    """An optional input. `kind` is a file filter."""
    kinds = f"{kind};;All files (*)"
    parameter = QgsProcessingParameterFile(name, label, optional=True, fileFilter=kinds)
    return described(parameter, help_text)


def folder(name: str, label: str, help_text: str) -> Parameter:
    """An optional input."""
    kind = QgsProcessingParameterFile.Behavior.Folder
    return described(QgsProcessingParameterFile(name, label, kind, optional=True), help_text)


def rasters(name: str, label: str, help_text: str) -> Parameter:
    """An optional input."""
    kind = QgsProcessing.SourceType.TypeRaster
    parameter = QgsProcessingParameterMultipleLayers(name, label, kind, optional=True)
    return described(parameter, help_text)


def text(name: str, label: str, help_text: str) -> Parameter:
    return described(QgsProcessingParameterString(name, label, optional=True), help_text)


def integer(
    name: str, label: str, help_text: str, default: int, lowest: int = 0, highest: int = MAX_INTEGER
) -> Parameter:
    kind = QgsProcessingParameterNumber.Type.Integer
    parameter = QgsProcessingParameterNumber(name, label, kind, default, False, lowest, highest)
    return described(parameter, help_text)


def real(
    name: str,
    label: str,
    help_text: str,
    default: float | None,
    lowest: float = -_MAX_REAL,
    highest: float = _MAX_REAL,
    *,
    decimals: int = 6,
) -> Parameter:
    """Optional if it has no default."""
    kind, optional = QgsProcessingParameterNumber.Type.Double, default is None
    parameter = QgsProcessingParameterNumber(name, label, kind, default, optional, lowest, highest)
    parameter.setMetadata({"widget_wrapper": {"decimals": decimals}})
    return described(parameter, help_text)


def choice(name: str, label: str, help_text: str, options: Sequence[str]) -> Parameter:
    """The first option is the default. Models store the index, so options only grow at the end."""
    parameter = QgsProcessingParameterEnum(name, label, list(options), defaultValue=0)
    return described(parameter, help_text)


def switch(name: str, label: str, help_text: str) -> Parameter:
    return described(QgsProcessingParameterBoolean(name, label, defaultValue=False), help_text)


def raster_output(label: str, help_text: str, *, optional: bool = False) -> Parameter:
    parameter = QgsProcessingParameterRasterDestination("OUTPUT", label, optional=optional)
    return described(parameter, help_text)


class VirtualRasterDestination(QgsProcessingParameterRasterDestination):
    """Offers a virtual raster first, which the provider's other outputs cannot be."""

    def clone(self) -> VirtualRasterDestination:
        copy = VirtualRasterDestination(self.name(), self.description())
        copy.fromVariantMap(self.toVariantMap())
        return copy

    def defaultFileExtension(self) -> str:
        return "vrt"

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return list(_LAYER_FORMATS)

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[Any]:
        return format_pairs(_LAYER_FORMATS)

    def defaultFileFormat(self) -> str:
        return "VRT"

    def isSupportedOutputValue(self, value: Any, context: Any) -> tuple[bool, str]:
        """`core` judges it."""
        return True, ""


def folder_output(name: str, label: str, help_text: str) -> Parameter:
    parameter = QgsProcessingParameterFolderDestination(name, label, None, True, False)
    return described(parameter, help_text)


def polygon_output(name: str, label: str, help_text: str, *, by_default: bool = True) -> Parameter:
    parameter = QgsProcessingParameterFeatureSink(name, label, POLYGONS, None, True, by_default)
    return described(parameter, help_text)


def file_output(
    name: str, label: str, help_text: str, kind: str, *, by_default: bool = True
) -> Parameter:
    """`kind` is a file filter, such as "HTML files (*.html)"."""
    parameter = QgsProcessingParameterFileDestination(name, label, kind, None, True, by_default)
    return described(parameter, help_text)


def fault_in(definition: Parameter, value: Any, context: QgsProcessingContext) -> str:
    """Why `value` will not do, or nothing."""
    name = definition.name()
    is_path = isinstance(definition, QgsProcessingParameterRasterLayer) and isinstance(value, str)
    # `core` judges these. It takes more than QGIS does (headers, containers, band ranges).
    is_several = isinstance(definition, QgsProcessingParameterMultipleLayers)
    if (is_path and value) or is_several or name == "BANDS":
        return ""
    if definition.checkValueIsAcceptable(value, context):
        return ""
    if value is None or value == "":
        return f"{name} is required: {definition.description()}."
    if isinstance(definition, QgsProcessingParameterNumber):
        low, high = definition.minimum(), definition.maximum()
        limits = f" from {low:g}" if low > -_MAX_REAL else ""
        limits += f" up to {high:g}" if high < MAX_INTEGER else ""
        return f"{name} must be a number{limits}, not {value}."
    if isinstance(definition, QgsProcessingParameterEnum):
        options = ", ".join(f"{i} ({option})" for i, option in enumerate(definition.options()))
        return f"{name} must be one of {options}, not {value}."
    return f"{name} cannot be {value}. Check that it exists and suits: {definition.description()}."
