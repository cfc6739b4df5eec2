"""An image of many as a file that QGIS can show under its objects."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal

from ..formats.opening import open_image
from ..jobs.open_product import Picture, open_product
from ..objects.records import Record, in_crs
from ..raster.geometries import multipolygon
from ..raster.layer_file import LayerFile
from ..raster.photo_grid import PhotoGrid
from ..raster.pixel_sizes import metres_per_pixel
from ..runtime.gdal_calls import close_now, guarded
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from .rasters import Raster

_LONGEST_SIDE = 30_000


class Backdrop(NamedTuple):
    """A colour picture needs no stretch. `footprint` is in the objects' CRS."""

    path: str
    stretch: Picture | None
    footprint: bytes


def backdrop_of(image: Raster, crs: str, path: Path, monitor: Monitor) -> Backdrop:
    """If it needs a virtual raster, that is written at `path`. `crs` is the objects'."""
    with Staging() as staging:
        source = open_image(staging, image.path, image.crs, image.bands)
        grid, reader = image.grid_of(source), source.reader
        footprint = Record({}, multipolygon([[grid.footprint()]]), grid.crs)
        footprint = in_crs([footprint], crs)[0]
        if isinstance(grid, PhotoGrid):
            _lay_on_the_ground(source.path, grid, footprint, path)
            return Backdrop(str(path), None, footprint.wkb)
        if reader.reads_as_gdal and reader.dtype == np.uint8 and len(source.bands) <= 4:
            return Backdrop(source.path, None, footprint.wkb)
        stretch = open_product(source, LayerFile(staging, path, source), monitor)
    return Backdrop(str(path), stretch, footprint.wkb)


def _lay_on_the_ground(photo: str, grid: PhotoGrid, footprint: Record, path: Path) -> None:
    placed, shape = str(path.with_suffix(".placed.vrt")), footprint.geometry()
    west, east, south, north = shape.GetEnvelope()
    # As fine as the middle of the photo, in the units of the map.
    step = (shape.GetArea() / (footprint.measured(None)["area"] or 1)) ** 0.5
    step = max(step * (metres_per_pixel(grid) or 1), (east - west + north - south) / _LONGEST_SIDE)
    warping: dict[str, Any] = {"outputBounds": (west, south, east, north), "dstSRS": footprint.crs}
    warping |= {"xRes": step, "yRes": step, "dstAlpha": True, "resampleAlg": "bilinear"}
    with guarded(f"{photo} cannot be shown on the map"):
        copy = gdal.Translate(placed, photo, format="VRT")
        copy.SetMetadata(grid.rpc, "RPC")
        close_now(copy)
        close_now(gdal.Warp(str(path), placed, format="VRT", rpc=True, **warping))
