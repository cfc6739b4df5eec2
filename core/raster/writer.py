"""Single-band output rasters: checked before the work starts, and written tile by tile."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ..formats.gdal_bands import gdal_source
from ..formats.opening import open_source
from ..formats.source import Georeferencing, Source
from ..runtime.gdal_calls import close_now, guarded, guarded_write, try_open
from ..runtime.monitor import Monitor, RxError, unwritable
from ..runtime.parallel import worker_count
from ..runtime.paths import PathLike
from ..runtime.staging import Staging
from ..spatial.window import Window
from .grid import Grid

TILE = 256
MASK_NODATA = 255
_THIN = 16
# Every program reads DEFLATE, but on a larger map it can take longer than computing the scores.
MAX_DEFLATE_PIXELS = 10_000_000
# Where several drivers claim an extension, or the usual one does not claim it.
_DRIVERS = {"tif": "GTiff", "tiff": "GTiff", "img": "HFA", "nc": "netCDF"}
_DRIVERS |= {"dat": "ENVI", "bsq": "ENVI"}
_USE_GEOTIFF = "Use a GeoTIFF (.tif)."
_NOT_PLACED = (
    "The image has no {}, so the result cannot be placed on the map. It lines up with the image "
    "alone. If you need it placed, use the original download, or georeference the image first."
)
NOT_GEOREFERENCED = _NOT_PLACED.format("georeferencing")


class RasterOutput:
    """A float32 score raster or, with `mask`, a byte one, that will appear at `path`."""

    def __init__(self, staging: Staging, path: PathLike, grid: Grid, *, mask: bool = False) -> None:
        self.grid = grid
        self.dtype = np.dtype(np.uint8 if mask else np.float32)
        self.nodata = MASK_NODATA if mask else math.nan
        self._name, self._staging = str(path), staging
        self._driver = _driver_for(Path(path))
        self._staged = self._geotiff = staging.reserve(path)
        if self._driver.ShortName != "GTiff":
            self._geotiff = staging.scratch("whole.tif")
            staging.check_companions(path, self._trial(staging.scratch(self._staged.name)))

    def _trial(self, path: Path) -> list[Path]:
        """Write a corner in this format and read it back. Returns the files that it made."""
        window = Window(0, 0, min(self.grid.width, 4), min(self.grid.height, 4))
        grid = self.grid.cut(window) if self.grid.is_placed else Grid(window.width, window.height)
        values = (np.arange(window.size) * 1234.567 % 200).astype(self.dtype)
        values[-1] = self.nodata
        problem = f"The format of {self._name} cannot hold this result"
        with guarded(problem, _USE_GEOTIFF):
            close_now(self._create(path.with_name("trial"), grid, values))
            self._convert(path.with_name("trial"), path)
            copy = gdal.Open(str(path))
            band = copy.GetRasterBand(1)
            read = np.frombuffer(band.ReadRaster(buf_type=gdal.GDT_Float64), np.float64)
            nodata, placed = band.GetNoDataValue(), Grid.of_source(gdal_source(str(path), copy))
        same = read.shape == values.shape and np.allclose(read[:-1], values[:-1], rtol=1e-7, atol=0)
        if not (same and (np.isnan(read[-1]) or read[-1] == nodata)):
            raise RxError(f"{problem}: it changes the values or loses nodata. {_USE_GEOTIFF}")
        corners = window.outline(1)
        moved = np.abs(placed.to_map(corners) - grid.to_map(corners)).max()
        loses_crs = grid.crs and not placed.crs
        if loses_crs or moved > 1e-3 * np.ptp(grid.to_map(corners), axis=0).max():
            raise RxError(f"{problem}: it loses the georeferencing. {_USE_GEOTIFF}")
        return [file for file in path.parent.iterdir() if not file.name.startswith("trial")]

    def _create(self, path: Path, grid: Grid, values: np.ndarray | None = None) -> Any:
        driver, is_mask = gdal.GetDriverByName("GTiff"), self.dtype == np.uint8
        has_zstd = "ZSTD_LEVEL" in driver.GetMetadataItem("DMD_CREATIONOPTIONLIST")
        settings = ["COMPRESS=DEFLATE", "ZLEVEL=1"]
        if has_zstd and not is_mask and grid.window.size > MAX_DEFLATE_PIXELS:
            settings = ["COMPRESS=ZSTD", "ZSTD_LEVEL=1"]
        # The tiles of a long, thin image would hold little but padding.
        is_thin = min(grid.width, grid.height) <= _THIN and max(grid.width, grid.height) > TILE
        across, down = (_THIN if is_thin and side <= _THIN else TILE for side in grid.window[2:])
        settings += ["TILED=YES", f"BLOCKXSIZE={across}", f"BLOCKYSIZE={down}", "BIGTIFF=IF_SAFER"]
        settings.append(f"NUM_THREADS={worker_count()}")
        data_type = gdal.GDT_Byte if is_mask else gdal.GDT_Float32
        dataset = driver.Create(str(path), grid.width, grid.height, 1, data_type, settings)
        grid.place(dataset)
        dataset.GetRasterBand(1).SetNoDataValue(self.nodata)
        if values is not None:
            dataset.WriteRaster(*grid.window, values.tobytes())
        return dataset

    @contextmanager
    def writing(
        self, description: str, metadata: Mapping[str, str], monitor: Monitor
    ) -> Iterator[TileWriter]:
        warn_if_unplaced(self.grid, monitor)
        problem = f"{self._name} cannot be written"
        with guarded_write(problem):
            writer = TileWriter(self._create(self._geotiff, self.grid), self, problem)
            writer.dataset.SetMetadata(dict(metadata))
            writer.dataset.GetRasterBand(1).SetDescription(description)
        try:
            yield writer
            writer.finish()
        finally:
            with guarded_write(problem):
                dataset, writer.dataset = writer.dataset, None
                close_now(dataset)
        check_tiles(self._geotiff, problem)
        if self._geotiff != self._staged:
            try:
                with guarded_write(problem):
                    self._convert(self._geotiff, self._staged, monitor)
            finally:
                monitor.check()

    def _convert(self, geotiff: Path, path: Path, monitor: Monitor | None = None) -> None:
        def go_on(*_: Any) -> bool:
            return monitor is None or not monitor.is_cancelled()

        copy = self._driver.CreateCopy(str(path), gdal.Open(str(geotiff)), callback=go_on)
        if copy is None:
            raise RuntimeError("GDAL could not convert it")
        close_now(copy)

    def read_back(self) -> Source:
        """What has been written, open until the staging ends."""
        source = open_source(self._geotiff)
        self._staging.close_first(source.reader.close)
        return source


def warn_if_unplaced(placed: Georeferencing, monitor: Monitor) -> None:
    if not (placed.is_placed and placed.crs):
        no_crs = _NOT_PLACED.format("coordinate reference system")
        monitor.warn(no_crs if placed.is_placed else NOT_GEOREFERENCED)


def check_tiles(geotiff: Path, problem: str) -> None:
    """GDAL can lose an error that happens as it closes a file, so see that every tile is in."""
    dataset, size = try_open(str(geotiff)), geotiff.stat().st_size
    incomplete = unwritable(f"{problem}: the file is incomplete")
    if dataset is None:
        raise incomplete
    for band in map(dataset.GetRasterBand, range(1, dataset.RasterCount + 1)):
        width, height = band.GetBlockSize()
        for tile in Window(0, 0, band.XSize, band.YSize).tiles(width, height):
            index = f"{tile.left // width}_{tile.top // height}"
            start = band.GetMetadataItem(f"BLOCK_OFFSET_{index}", "TIFF")
            length = band.GetMetadataItem(f"BLOCK_SIZE_{index}", "TIFF")
            if not (start and length and int(start) + int(length) <= size):
                raise incomplete


class TileWriter:
    """Gathers windows into whole tiles, so that each is compressed once. The rest is nodata."""

    def __init__(self, dataset: Any, output: RasterOutput, problem: str) -> None:
        self.dataset = dataset
        self._output, self._problem = output, problem
        # Values and pixels filled, with the tile that was written to last at the end.
        self._partial: dict[Window, tuple[np.ndarray, int]] = {}
        self._stored_early: set[Window] = set()
        self._capacity = 3 * (output.grid.width // TILE + 1) + 32

    def write(self, window: Window, values: np.ndarray) -> None:
        """Windows must not overlap."""
        grid, whole = self._output.grid.window, []
        if window == window.reduced(TILE).zoomed(TILE).clip(grid):
            self._store([(window, values)])
            return
        for part in window.tiles(TILE, TILE):
            tile = part.tile_around(TILE, TILE).clip(grid)
            begun = self._partial.pop(tile, None)
            held, filled = begun or (self._begin(tile), 0)
            held[part.within(tile)] = values[part.within(window)]
            if filled + part.size == tile.size:
                whole.append((tile, held))
            else:
                self._partial[tile] = (held, filled + part.size)
        # Tiles at the edge of an area never fill up, and would only take memory.
        idle = list(self._partial)[: -self._capacity]
        self._stored_early.update(idle)
        self._store(whole + [(tile, self._partial.pop(tile)[0]) for tile in idle])

    def finish(self) -> None:
        self._store([(tile, held) for tile, (held, _) in self._partial.items()])
        with guarded_write(self._problem):
            self.dataset.FlushCache()

    def _begin(self, tile: Window) -> np.ndarray:
        dtype = self._output.dtype
        if tile not in self._stored_early:
            return np.full(tile.shape, self._output.nodata, dtype)
        with guarded_write(self._problem):
            self.dataset.FlushCache()
            return np.frombuffer(self.dataset.ReadRaster(*tile), dtype).reshape(tile.shape).copy()

    def _store(self, tiles: list[tuple[Window, np.ndarray]]) -> None:
        if not tiles:
            return
        with guarded_write(self._problem):
            band = self.dataset.GetRasterBand(1)
            for tile, values in tiles:
                band.WriteRaster(*tile, np.ascontiguousarray(values, self._output.dtype).data)
            band.FlushCache()


def _driver_for(path: Path) -> Any:
    extension = path.suffix[1:].lower()
    if extension == "vrt":
        raise RxError(f"{path}: a virtual raster holds no values of its own. {_USE_GEOTIFF}")
    drivers = [gdal.GetDriverByName(_DRIVERS[extension])] if extension in _DRIVERS else []
    for driver in drivers or map(gdal.GetDriver, range(gdal.GetDriverCount())):
        facts = driver.GetMetadata() if driver else {}
        writes = "DCAP_RASTER" in facts and ("DCAP_CREATE" in facts or "DCAP_CREATECOPY" in facts)
        if writes and (drivers or extension in facts.get("DMD_EXTENSIONS", "").lower().split()):
            return driver
    raise RxError(
        f'{path}: the extension "{path.suffix}" is no known raster format. {_USE_GEOTIFF}'
    )
