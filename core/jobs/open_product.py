"""An image as one file that QGIS can show: a download, or an image of many under its objects."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal

from ..catalog.catalog import Record
from ..catalog.images import Raster
from ..catalog.placing import sizes_of
from ..formats.opening import Image
from ..formats.source import Source
from ..raster.geometries import multipolygon, reprojected
from ..raster.grid import metres_per_pixel
from ..raster.layer_file import LayerFile
from ..raster.photo_grid import PhotoGrid
from ..runtime.gdal_calls import close_now, guarded
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from ..scene.overview import display_bands
from ..scene.scene import Scene
from ..scene.selection import Selection
from ..scene.spot_checks import patches

# The stretch comes from a grid of patches, since decoding a whole product takes minutes.
_PATCHES_ACROSS, _PATCH_SIDE = 4, 160
_STRETCH = (0.005, 0.998)


class Picture(NamedTuple):
    """The `bands` to show as red, green and blue, and the values to show as black and white."""

    bands: list[int]
    low: list[float]
    high: list[float]


def open_product(source: Source, layer: LayerFile, monitor: Monitor) -> Picture:
    for note in source.notes:
        monitor.info(note)
    for warning in source.warnings:
        monitor.warn(warning)
    scene = Scene.choose(source)
    shown = [scene.bands[index] for index in display_bands(scene.bands)]
    quality = ", ".join(band.name for band in source.quality_bands)
    monitor.info(
        f"{source.product or 'An image'}: {len(scene.bands)} usable spectral bands of "
        f"{scene.window.width:,} × {scene.window.height:,} pixels"
        + (f", followed by {quality}." if quality else ".")
    )
    layer.write([band.number for band in shown], monitor.part(0, 0.8))
    # Clouds would leave the ground dark, unless they are all there is.
    for choice in (scene, Scene.choose(source, keep_clouds=True)):
        grid = (_PATCHES_ACROSS, _PATCH_SIDE)
        sample = np.concatenate([*patches(choice.with_bands(shown), *grid, monitor.part(0.8, 1))])
        if len(sample):
            break
    low, high = np.quantile(sample, _STRETCH, axis=0) if len(sample) else ([0] * 3, [1] * 3)
    if all(band.wavelength for band in shown) and not source.is_radiance:
        # One range for all three keeps the colours true.
        low, high = [min(low)] * 3, [max(high)] * 3
    return Picture([band.number for band in shown], list(map(float, low)), list(map(float, high)))


_LONGEST_SIDE = 30_000


class Backdrop(NamedTuple):
    """A colour picture needs no stretch. `footprint` is in the objects' CRS."""

    path: str
    stretch: Picture | None
    footprint: bytes


def backdrop_of(image: Raster, crs: str, path: Path, monitor: Monitor) -> Backdrop:
    """If it needs a virtual raster, that is written at `path`. `crs` is the objects'."""
    with Staging() as staging:
        source = Selection(image.bands).source_of(Image(image.path, crs=image.crs), staging)
        grid, reader = image.grid_of(source), source.reader
        (wkb,) = reprojected([multipolygon([[grid.footprint()]])], grid.crs, crs)
        footprint = Record({}, wkb, crs)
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
    step = (shape.GetArea() / (sizes_of(footprint, None)["area"] or 1)) ** 0.5
    step = max(step * (metres_per_pixel(grid) or 1), (east - west + north - south) / _LONGEST_SIDE)
    warping: dict[str, Any] = {"outputBounds": (west, south, east, north), "dstSRS": footprint.crs}
    warping |= {"xRes": step, "yRes": step, "dstAlpha": True, "resampleAlg": "bilinear"}
    with guarded(f"{photo} cannot be shown on the map"):
        copy = gdal.Translate(placed, photo, format="VRT")
        copy.SetMetadata(grid.rpc, "RPC")
        close_now(copy)
        close_now(gdal.Warp(str(path), placed, format="VRT", rpc=True, **warping))
