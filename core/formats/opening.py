"""From whatever path the user gave to a `Source`."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any, Callable

from osgeo import gdal

from ..runtime.errors import RxError
from ..runtime.gdal_calls import guarded, try_open
from ..runtime.staging import PathLike, Staging
from .envi import open_envi
from .gdal_bands import gdal_source
from .netcdf_hdf5 import choose_member, open_variable
from .source import Source
from .virtual import open_virtual

WEB_SERVICE = (
    "is a web map or tile service, which serves pictures rather than measurements. Save the area "
    "as a GeoTIFF (Export ▸ Save As), or better, download the original bands."
)
# Each gets the path and GDAL's dataset of it, which is None if GDAL cannot open it. It returns a
# source, or another path to open instead, or None if the file is not of its kind.
FORMATS: tuple[Callable[[str, Any], Source | str | None], ...] = (
    open_envi,
    choose_member,
    open_variable,
    open_virtual,
)


def open_input(staging: Staging, path: PathLike, crs: str = "") -> Source:
    """Open a raster until `staging` ends, and keep its outputs off the raster's files."""
    source = open_source(path, crs)
    staging.close_first(source.reader.close)
    staging.protect(source.files)
    return source


def open_source(path: PathLike, crs: str = "") -> Source:
    """Open a raster. `crs` replaces the file's own, as when the user has assigned one in QGIS."""
    path = os.fspath(path)
    opened = _open_by_format(path)
    source = open_source(opened) if isinstance(opened, str) else opened
    source.files.append(path)
    if crs and source.georeferencing.affine:
        source.georeferencing = replace(source.georeferencing, crs=crs)
    return source


def _open_by_format(path: str) -> Source | str:
    dataset = try_open(path, unthreaded=path.lower().endswith((".tif", ".tiff")))
    if dataset is not None and dataset.GetDriver().ShortName in ("WMS", "WMTS"):
        raise RxError(f"{path} {WEB_SERVICE}")
    with guarded(f"{path} cannot be opened", "The file may be damaged."):
        for open_format in FORMATS:
            if opened := open_format(path, dataset):
                return opened
        if dataset is not None:
            return gdal_source(path, dataset)
    # Open it once more, this time to hear GDAL's reason.
    remedy = "Check that the file exists, is whole, and is a raster."
    with guarded(f"{path} cannot be opened", remedy):
        gdal.OpenEx(path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR)
    raise RxError(f"{path} cannot be opened. {remedy}")
