"""GDAL's virtual rasters (VRT), which draw on other files."""

from __future__ import annotations

import os
from typing import Any

from ..runtime.gdal_calls import try_open
from .envi_header import Header
from .gdal_bands import gdal_source
from .source import Source


def open_virtual(path: str, dataset: Any) -> Source | None:
    if dataset is None or dataset.GetDriver().ShortName != "VRT":
        return None
    source = gdal_source(path, dataset)
    _adopt_members(source)
    return source


def _adopt_members(source: Source) -> None:
    """Check the files behind a virtual raster, and read it in the blocks they are stored in."""
    blocks, seen = [], set()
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
            blocks.append(
                (source.georeferencing.width if width == member.RasterXSize else width, height)
            )
    if blocks:
        source.reader.block = max(blocks, key=lambda block: block[1])
