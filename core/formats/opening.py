"""From whatever path the user gave to a `Source`."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any, Union

from osgeo import gdal

from ..runtime.errors import RxError
from ..runtime.gdal_calls import file_size, guarded, open_unthreaded, quiet, try_open
from ..runtime.staging import Staging
from . import netcdf_hdf5 as containers
from .envi import EnviSource
from .envi_header import Header, data_file_for
from .gdal_bands import BandSource, Source

PathLike = Union[str, "os.PathLike[str]"]
WEB_SERVICE = (
    "is a web map or tile service, which serves pictures rather than measurements. Save the area "
    "as a GeoTIFF (Export ▸ Save As), or better, download the original bands."
)
# Drivers that take any file with a header beside it, and may mistake an untidy ENVI one.
_HEADER_DRIVERS = ("ENVI", "EHdr", "GenBin")


def open_input(staging: Staging, path: PathLike, crs: str = "") -> Source:
    """Open a raster until `staging` ends, and keep its outputs off the raster's files."""
    source = open_source(path, crs)
    staging.close_first(source.close)
    staging.protect(source.files)
    return source


def open_source(path: PathLike, crs: str = "") -> Source:
    """Open a raster. `crs` replaces the file's own, as when the user has assigned one in QGIS."""
    path = os.fspath(path)
    if path.lower().endswith(".hdr"):
        path = data_file_for(path)
    dataset, header = _open_dataset(path)
    if not dataset.RasterCount:
        source = open_source(containers.only_cube(path, dataset), crs)
        source.files.append(path)
        return source

    driver = dataset.GetDriver().ShortName
    if driver in ("WMS", "WMTS"):
        raise RxError(f"{path} {WEB_SERVICE}")
    with guarded(f"{path} cannot be opened", "The file may be damaged."):
        if driver in containers.DRIVERS:
            source = containers.container_source(path, dataset)
        else:
            source = EnviSource(path, dataset, header) if header else BandSource(path, dataset)
        source.files += dataset.GetFileList() or []
    if driver == "VRT":
        _adopt_members(source, set())
    if crs and source.grid.affine:
        source.grid = replace(source.grid, crs=crs)
    return source


def _open_dataset(path: str) -> tuple[Any, Header | None]:
    dataset = None
    with quiet():
        is_tiff = path.lower().endswith((".tif", ".tiff"))
        dataset = open_unthreaded(path) if is_tiff else try_open(path)
    if dataset is None or dataset.GetDriver().ShortName in _HEADER_DRIVERS:
        header = Header.beside(path) if file_size(path) is not None else None
        if header:
            header.check_layout(path)
            understood = dataset and dataset.GetDriver().ShortName == "ENVI" and header.is_tidy
            return dataset if understood else header.open_tidied(path), header
    if dataset is None:
        remedy = "Check that the file exists, is whole, and is a raster."
        with guarded(f"{path} cannot be opened", remedy):
            gdal.OpenEx(path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR)
        raise RxError(f"{path} cannot be opened. {remedy}")
    return dataset, None


def _adopt_members(source: Source, seen: set[str]) -> None:
    """Check the files behind a virtual raster, and read it in the blocks they are stored in."""
    blocks = []
    for path in source.files:  # Grows as nested virtual rasters are found.
        if os.path.realpath(path) in seen:
            continue
        seen.add(os.path.realpath(path))
        member = None if path.lower().endswith(".hdr") else try_open(path)
        if member is None or not member.RasterCount:
            continue
        source.files += member.GetFileList() or []
        driver = member.GetDriver().ShortName
        header = Header.beside(path) if driver == "ENVI" else None
        if header:
            header.check_layout(path)
        if driver != "VRT":
            width, height = member.GetRasterBand(1).GetBlockSize()
            blocks.append((source.grid.width if width == member.RasterXSize else width, height))
    if blocks:
        source.block = max(blocks, key=lambda block: block[1])
