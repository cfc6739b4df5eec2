"""Another raster, such as a mask, brought onto an image's grid one window at a time."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from osgeo import gdal

from ..formats.quality import CLOUD, file_stem, quality_named
from ..formats.source import Source
from ..raster.geometries import rectangle
from ..raster.grid import Grid, crs_differ
from ..raster.values import missing_values
from ..runtime.errors import RxError
from ..runtime.gdal_calls import guarded
from ..spatial.window import Window
from .regions import CHECK_PLACE, ShapeRegion, Shapes


class RasterRegion:
    """The pixels where the first band of another raster is neither 0 nor nodata.

    It is resampled to the grid by nearest neighbour, and is nodata outside its own extent.
    """

    def __init__(self, name: str, source: Source, grid: Grid) -> None:
        self.name, self.source, self._grid = name, source, grid
        self.bounds = grid.window
        own = Grid.of_source(source)
        same_size = own.window == grid.window
        same_place = (own.affine, own.gcps) == (grid.affine, grid.gcps) and own.affine is not None
        self._aligned = same_size and (
            (same_place and not crs_differ(own.crs, grid.crs))
            or own == grid
            or not (own.is_placed and grid.is_placed)
        )
        if self._aligned:
            return
        # A cut of an image without georeferencing has a geotransform, but no CRS.
        comparable = (own.is_placed and grid.is_placed) or (
            own.is_placed != grid.is_placed and not (own.crs or grid.crs)
        )
        if not (comparable and source.reader.first_band(own)):
            raise RxError(
                f"{name} is {own.width} × {own.height} pixels and the image {grid.width} × "
                f"{grid.height}, and they are not both georeferenced, so they cannot be matched. "
                "Georeference both, or give them the same size."
            )
        self._first_band = partial(source.reader.first_band, own)
        outline = own.to_map(own.window.outline())
        footprint = Shapes([rectangle(*outline.min(axis=0), *outline.max(axis=0))], own.crs)
        self.bounds = ShapeRegion.of(name, footprint, grid).bounds.grow(1).clip(grid.window)

    def values(self, window: Window) -> np.ndarray:
        """(rows, columns), NaN for nodata."""
        if self._aligned:
            stored = self.source.reader.read(window, [1])
            unmasked = self.source.reader.unmasked(window, [1])
        else:
            stored, unmasked = self._warped(window)[:, :, None], None
        self.source.reader.release()
        missing = missing_values(stored.reshape(-1, 1), self.source.bands[:1])
        values = stored[:, :, 0].astype(np.float64)
        if missing is not None:
            values[missing.reshape(window.shape)] = np.nan
        if unmasked is not None:
            values[~unmasked] = np.nan
        return values

    def _warped(self, window: Window) -> np.ndarray:
        with guarded(f"{self.name} cannot be brought onto the image's grid", CHECK_PLACE):
            canvas = self._grid.cut(window).canvas(gdal.GDT_Float64)
            canvas.GetRasterBand(1).Fill(math.nan)
            # No approximation and no overviews: the result must not depend on the window.
            gdal.Warp(
                canvas, self._first_band(), options=["-r", "near", "-et", "0", "-ovr", "NONE"]
            )
            return np.frombuffer(canvas.ReadRaster(), np.float64).reshape(window.shape)

    def contains(self, window: Window) -> np.ndarray:
        return np.nan_to_num(self.values(window)) != 0


def mask_region(mask: Source, grid: Grid) -> RasterRegion:
    """MASK, unless it is a quality band, whose codes are not 0 for cloud and clear sky alike."""
    band, whole = mask.bands[0], mask.georeferencing.window
    quality = band.quality or quality_named(file_stem(mask.path))
    if quality is not None:
        steps = np.linspace(0, 1, 9)
        centres = (Window(int(s * whole.width), int(s * whole.height), 0, 0) for s in steps)
        seen = [mask.reader.read(centre.grow(64).clip(whole), [1]).ravel() for centre in centres]
        codes = np.concatenate(seen)
        # A mask that a user made from a quality band often keeps its name.
        is_yes_or_no = np.isin(np.nan_to_num(codes), (0, 1, 255, band.nodata or 0)).all()
        if not is_yes_or_no or quality.classes == {CLOUD: (1,)}:
            raise RxError(
                f'MASK {mask.path} is a quality band, in which "not 0" does not mean good. Give '
                "the whole download as the image, or add this band to the stack: clouds are then "
                "left out, and SURFACE chooses water or land. Or make a mask of 0 and 1 from it "
                "with the raster calculator, under another name."
            )
    return RasterRegion("MASK", mask, grid)
