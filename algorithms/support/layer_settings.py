"""What a layer adds to its file: open options, a CRS and choices of nodata."""

from __future__ import annotations

import os
import re

from qgis.core import QgsCoordinateReferenceSystem, QgsMapLayer, QgsRasterLayer, QgsSettings

from ...core import Monitor
from ...core.formats.opening import Image
from ...core.runtime.paths import is_address, public_name

_ADDRESSES, _MOST_ADDRESSES = "rx_anomaly/addresses", 500


def image_of_layer(name: str, layer: QgsRasterLayer, monitor: Monitor) -> Image:
    """With the choices under its Transparency. `name` is its parameter's."""
    image = Image(gdal_name(layer.source()), title=layer.name(), crs=assigned_crs(layer))
    if not layer.isValid():
        return image
    provider, nodata, hides_range = layer.dataProvider(), [], False
    # The one value that QGIS's dialog lets the user add stands in for NODATA.
    values = [(span.min(), span.max()) for span in provider.userNoDataValues(1)]
    is_fill = name in ("INPUT", "IMAGES") and len(values) == 1 and values[0][0] == values[0][1]
    for number in range(1, provider.bandCount() + 1):
        spans = [] if is_fill else provider.userNoDataValues(number)
        counts = provider.useSourceNoDataValue(number) or not provider.sourceHasNoDataValue(number)
        nodata.append((counts, tuple(span.min() for span in spans if span.min() == span.max())))
        hides_range |= len(nodata[-1][1]) < len(spans)
    if hides_range:
        monitor.warn(
            f"The layer of {name} hides a range of values, which is read all the same. "
            "Leave it out with MASK."
        )
    return image._replace(fill=values[0][0] if is_fill else None, nodata=tuple(nodata))


def gdal_name(source: str) -> str:
    """A raster layer's source, with its open options but nothing else that QGIS appends."""
    if os.path.exists(source):
        return source
    path, *parts = source.split("|")
    return "|".join([path, *(part for part in parts if part.startswith("option:"))])


def kept_addresses() -> list[str]:
    """Of images on servers that this user has searched. A review may open them unasked."""
    return list(QgsSettings().value(_ADDRESSES, [], list))


def keep_address(name: str) -> None:
    """Not if it holds a password or a key."""
    if is_address(name) and public_name(name) == name and name not in (kept := kept_addresses()):
        QgsSettings().setValue(_ADDRESSES, [name, *kept][:_MOST_ADDRESSES])


def assigned_crs(layer: QgsRasterLayer) -> str:
    """The CRS that the user has given the layer in place of the file's, if any."""
    crs, provider = layer.crs(), layer.dataProvider()
    return wkt_of(crs) if crs.isValid() and provider and crs != provider.crs() else ""


def forget_undefined_crs(layer: QgsMapLayer) -> None:
    """Before GDAL 3.9, a GeoPackage without a CRS reads as degrees, so QGIS would reproject it."""
    if re.match(r'\w+\["Undefined geographic SRS"', wkt_of(layer.crs())):
        layer.setCrs(QgsCoordinateReferenceSystem())


def wkt_of(crs: QgsCoordinateReferenceSystem) -> str:
    return str(crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL))
