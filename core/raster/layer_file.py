"""A source as one GDAL file with all that we know of it, so that it reads back the same."""

from __future__ import annotations

import html
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ..formats.bands import Band
from ..formats.source import FileBand, Source
from ..runtime.gdal_calls import close_now, guarded, guarded_write
from ..runtime.monitor import Monitor, RxError
from ..runtime.parallel import worker_count
from ..runtime.paths import PathLike, resolved
from ..runtime.staging import Staging
from ..spatial.window import Window
from .values import missing_values
from .writer import check_tiles, warn_if_unplaced

# Small, since a tile of every band is read at once.
_TILE = 64
_COLOURS = (gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand)


class LayerFile:
    """A GeoTIFF copy, or a virtual raster with a GeoTIFF beside it of what it cannot point to."""

    def __init__(self, staging: Staging, path: PathLike, source: Source) -> None:
        self._final, self._source = resolved(path), source
        if self._final.suffix.lower() not in (".vrt", ".tif", ".tiff"):
            raise RxError(f"{path} must end in .vrt, for a small file, or in .tif, for a copy.")
        self._problem = f"{path} cannot be written"
        self._virtual = staging.reserve(path) if self._final.suffix.lower() == ".vrt" else None
        file_bands = {band.number: source.reader.file_band(band.number) for band in source.bands}
        self._origins = {n: band for n, band in file_bands.items() if band and self._virtual}
        self._copied = [band for band in source.bands if band.number not in self._origins]
        self._copy_path = self._final.with_suffix(".bands.tif") if self._virtual else self._final
        self._copy = staging.reserve(self._copy_path) if self._copied else None

        # A GeoTIFF has one nodata value, and it must not be a quality code or a measurement.
        spectral = [band for band in self._copied if band not in source.quality_bands]
        self._dtype, values = source.reader.dtype, {repr(band.nodata) for band in spectral}
        self._nodata = spectral[0].nodata if spectral else None
        if spectral and (len(values) > 1 or self._nodata is None or self._dtype == np.int8):
            self._dtype, self._nodata = np.promote_types(self._dtype, np.float32), math.nan

    def write(self, shown: Sequence[int], monitor: Monitor) -> None:
        """`shown` are the bands for red, green and blue."""
        warn_if_unplaced(self._source.georeferencing, monitor)
        if self._copy:
            monitor.info(f"Copying {len(self._copied)} bands to {self._copy_path}.")
            self._write_copy(self._copy, shown, monitor)
        if self._virtual:
            self._virtual.write_text(self._virtual_text(shown), encoding="utf-8")

    def _create(self, driver: str, path: str, count: int, settings: Sequence[str] = ()) -> Any:
        placed = self._source.georeferencing
        kind = gdal_array.NumericTypeCodeToGDALTypeCode(self._dtype.type) or gdal.GDT_Float64
        create = gdal.GetDriverByName(driver).Create
        dataset = create(path, placed.width, placed.height, count, kind, list(settings))
        placed.place(dataset)
        dataset.SetMetadata({k: v for k, v in self._source.metadata.items() if k.startswith("RX_")})
        return dataset

    def _write_copy(self, path: Path, shown: Sequence[int], monitor: Monitor) -> None:
        settings = ["TILED=YES", f"BLOCKXSIZE={_TILE}", f"BLOCKYSIZE={_TILE}", "INTERLEAVE=BAND"]
        settings += ["COMPRESS=DEFLATE", "ZLEVEL=1", "BIGTIFF=IF_SAFER", "PHOTOMETRIC=MINISBLACK"]
        settings.append(f"NUM_THREADS={worker_count()}")
        whole, reader = self._source.georeferencing.window, self._source.reader
        # Whole stored tiles, unless those would not fit the memory.
        pixels = 32 * 2**20 // (len(self._source.bands) * self._dtype.itemsize)
        side = min(max(reader.block[1] // _TILE, 1), max(math.isqrt(pixels) // _TILE, 1)) * _TILE
        width = max(min(pixels // side, reader.block[0]) // _TILE, 1) * _TILE
        tiles = list(whole.tiles(width, side))
        with guarded_write(self._problem):
            dataset = self._create("GTiff", str(path), len(self._copied), settings)
            for index, band in enumerate(self._copied, start=1):
                _describe(dataset.GetRasterBand(index), replace(band, nodata=self._nodata), shown)
        try:
            for done, tile in enumerate(tiles, start=1):
                planes = self._values(tile).transpose(2, 0, 1)
                with guarded_write(self._problem):
                    for index, plane in enumerate(planes, start=1):
                        dataset.GetRasterBand(index).WriteArray(plane, tile.left, tile.top)
                    dataset.FlushCache()
                monitor.advance(done / len(tiles))
        finally:
            with guarded_write(self._problem):
                close_now(dataset)
        check_tiles(path, self._problem)

    def _values(self, tile: Window) -> np.ndarray:
        """With the copy's nodata wherever we would read none."""
        reader, numbers = self._source.reader, [band.number for band in self._copied]
        stored = reader.read(tile, numbers)
        missing = missing_values(stored.reshape(-1, len(numbers)), self._copied)
        values, unmasked = stored.astype(self._dtype), reader.unmasked(tile, numbers)
        reader.release()
        if self._nodata is not None:
            if missing is not None:
                values[missing.reshape(stored.shape)] = self._nodata
            if unmasked is not None:
                values[~unmasked] = self._nodata
        return values

    def _virtual_text(self, shown: Sequence[int]) -> str:
        bands, file_bands = self._source.bands, dict(self._origins)
        for index, band in enumerate(self._copied, start=1):
            file_bands[band.number] = FileBand(str(self._copy_path), index)
        with guarded(self._problem):
            dataset = self._create("VRT", "", len(bands))
            for band in bands:
                nodata = band.nodata if band.number in self._origins else self._nodata
                stored = replace(band, nodata=nodata)
                _describe(dataset.GetRasterBand(band.number), stored, shown)
            # GDAL would make paths relative to the folder that the file is staged in.
            *heads, tail = dataset.GetMetadata("xml:VRT")[0].split("</VRTRasterBand>")
        sources = (self._source_text(file_bands[band.number]) for band in bands)
        texts = (f"{head}  {text}\n  </VRTRasterBand>" for head, text in zip(heads, sources))
        return "".join(texts) + tail

    def _source_text(self, file_band: FileBand) -> str:
        """Relative to the virtual raster if it lies below it, so that both can move together."""
        path = resolved(file_band.path)
        is_file = file_band.path == str(self._copy_path) or os.path.isfile(file_band.path)
        is_below = is_file and self._final.parent in path.parents
        name = str(path) if is_file else file_band.path
        name = path.relative_to(self._final.parent).as_posix() if is_below else name
        placed = self._source.georeferencing
        width, height = -(-placed.width // file_band.zoom), -(-placed.height // file_band.zoom)
        return (
            f'<SimpleSource><SourceFilename relativeToVRT="{is_below:d}">{html.escape(name)}'
            f"</SourceFilename><SourceBand>{file_band.number}</SourceBand>"
            f'<SrcRect xOff="0" yOff="0" xSize="{width}" ySize="{height}"/><DstRect xOff="0" '
            f'yOff="0" xSize="{width * file_band.zoom}" ySize="{height * file_band.zoom}"/>'
            "</SimpleSource>"
        )


def _describe(target: Any, band: Band, shown: Sequence[int]) -> None:
    tags = {"bbl": "0"} if band.marked_bad else {}
    if band.wavelength:
        tags.update(wavelength=repr(band.wavelength), wavelength_units="nm")
    target.SetMetadata(tags)
    wavelength = band.wavelength and f"{band.wavelength:.0f} nm"
    target.SetDescription(band.name or band.file_name or wavelength or f"Band {band.number}")
    target.SetScale(band.scale)
    target.SetOffset(band.offset)
    if band.nodata is not None:
        target.SetNoDataValue(band.nodata)
    if band.is_alpha:
        target.SetColorInterpretation(gdal.GCI_AlphaBand)
    elif band.number in shown and len(set(shown)) == len(_COLOURS):
        target.SetColorInterpretation(_COLOURS[shown.index(band.number)])
