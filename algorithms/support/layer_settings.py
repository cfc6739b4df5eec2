"""What a layer adds to its file: open options, a CRS and choices of nodata."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsMapLayer, QgsRasterLayer, QgsSettings

from ...core import Monitor
from ...core.formats.source import Source
from ...core.runtime.addresses import is_address, public_name

_ADDRESSES, _MOST_ADDRESSES = "rx_anomaly/addresses", 500


def follow_nodata(name: str, provider: Any, source: Source, monitor: Monitor) -> None:
    """The choices under the layer's Transparency, but for INPUT's `additional_nodata`."""
    numbers = range(1, provider.bandCount() + 1) if provider else ()
    if len(numbers) != len(source.bands):
        return
    unused = [
        n
        for n in numbers
        if provider.sourceHasNoDataValue(n) and not provider.useSourceNoDataValue(n)
    ]
    if unused:
        monitor.info(f"The layer of {name} shows its nodata value as data, so it is read as data.")
        source.bands = [replace(b, nodata=None) if b.number in unused else b for b in source.bands]
    if name != "INPUT" or additional_nodata(provider) is None:
        extra = [provider.userNoDataValues(number) for number in numbers]
        values = [tuple(own.min() for own in ranges if own.min() == own.max()) for ranges in extra]
        source.bands = [
            replace(b, also_nodata=b.also_nodata + own) for b, own in zip(source.bands, values)
        ]
        if list(map(len, values)) != list(map(len, extra)):
            monitor.warn(
                f"The layer of {name} hides a range of values, which is read all the same. "
                "Leave it out with MASK."
            )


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


def additional_nodata(provider: Any) -> float | None:
    """The one value that QGIS's dialog lets the user add."""
    ranges = provider.userNoDataValues(1)
    return (
        float(ranges[0].min()) if len(ranges) == 1 and ranges[0].min() == ranges[0].max() else None
    )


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
