"""netCDF and HDF5 files, whose cubes are variables with axes in any order."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from osgeo import gdal

from ..raster.grid import Grid
from ..runtime.errors import RxError
from ..runtime.gdal_calls import guarded, quiet, try_open
from ..spatial.window import Window
from .bands import Band, nanometres
from .gdal_bands import READ_REMEDY, BandSource, Source

DRIVERS = ("netCDF", "HDF5", "HDF5Image")
_BAND_AXIS = re.compile(r"band|wave|wvl|spectr|channel|lambda", re.IGNORECASE)
_COLUMN_AXIS = re.compile(r"^(x|lon.*|col.*|samples?|cross.?track|easting)$", re.IGNORECASE)
_WAVELENGTHS = re.compile(r"^(wavelengths?|wvl|lambda)$", re.IGNORECASE)


def only_cube(path: str, dataset: Any) -> str:
    """The name of the one cube in a file that has no bands of its own."""
    members = dataset.GetSubDatasets()
    cubes = [name for name, description in members if re.match(r"\[\d+x\d+x\d+", description)]
    choices = cubes or [name for name, _ in members]
    if len(choices) == 1:
        return str(choices[0])
    if not choices:
        raise RxError(f"{path} holds no raster bands. Choose a raster file.")
    remedy = "Give one of them as the input" + (
        "" if cubes else ", or stack them with Build Virtual Raster"
    )
    raise RxError(f"{path} holds several rasters. {remedy}:\n" + "\n".join(choices))


def container_source(path: str, dataset: Any) -> Source:
    """A variable of a netCDF or HDF5 file, read along its band axis."""
    source: Source = BandSource(path, dataset)
    match = re.fullmatch(r'(?:NETCDF|HDF5):"?(.+?)"?:/*([^:]+)', path, re.IGNORECASE)
    container = try_open(match[1] if match else path, gdal.OF_MULTIDIM_RASTER)
    if container is None:
        return source
    arrays = list(_arrays(container.GetRootGroup()))
    cubes = [array for array in arrays if array.GetDimensionCount() == 3]
    if match:
        wanted = match[2].replace(" ", "_")
        cubes = [cube for cube in cubes if cube.GetFullName()[1:].replace(" ", "_") == wanted]
    if len(cubes) != 1:
        return source

    lists = {array.GetName(): array for array in arrays if array.GetDimensionCount() == 1}
    wavelengths = next((lists[name] for name in lists if _WAVELENGTHS.match(name)), None)
    axis = _band_axis(cubes[0], wavelengths)
    if axis:
        source = ArraySource(source, container, cubes[0], axis)
    elif axis is None:
        source.warnings.append(
            f"The axes of {path} have no telling names, so the first is taken as the bands: "
            f"{len(source.bands)} bands of {source.grid.width} × {source.grid.height} pixels. "
            "If that is wrong, reorder the cube with gdalmdimtranslate."
        )
    source.bands = _with_spectral_lists(source.bands, wavelengths, lists.get("good_wavelengths"))
    source.files.append(match[1] if match else path)
    return source


def _arrays(group: Any) -> Iterator[Any]:
    for name in group.GetMDArrayNames() or []:
        array = None
        with quiet():
            array = group.OpenMDArray(name)
        if array is not None:
            yield array
    for name in group.GetGroupNames() or []:
        yield from _arrays(group.OpenGroup(name))


def _band_axis(cube: Any, wavelengths: Any) -> int | None:
    """By its name, else by being as long as the wavelength list, else by the other axes' names."""
    axes = cube.GetDimensions()
    length = wavelengths.GetDimensions()[0].GetSize() if wavelengths else None
    for found in (
        [i for i, axis in enumerate(axes) if _BAND_AXIS.search(axis.GetName())],
        [i for i, axis in enumerate(axes) if axis.GetSize() == length],
        [(i + 1) % 3 for i in (1, 2) if _COLUMN_AXIS.match(axes[i].GetName())],
    ):
        if len(found) == 1:
            return found[0]
    return None


def _with_spectral_lists(bands: list[Band], wavelengths: Any, good: Any) -> list[Band]:
    def values(array: Any) -> list[float]:
        fits = array and array.GetDimensions()[0].GetSize() == len(bands)
        numeric = fits and array.GetDataType().GetClass() == gdal.GEDTC_NUMERIC
        return array.ReadAsArray().tolist() if numeric else []

    bands = list(bands)
    for i, value in enumerate(values(wavelengths)):
        bands[i] = replace(bands[i], wavelength=nanometres(value, wavelengths.GetUnit() or ""))
    for i, value in enumerate(values(good)):
        bands[i] = replace(bands[i], marked_bad=value == 0)
    return bands


class ArraySource(Source):
    """A cube whose band axis is not its first, which GDAL's band view shows from the side."""

    def __init__(self, sideways: Source, container: Any, cube: Any, band_axis: int) -> None:
        axes = cube.GetDimensions()
        row_axis, column_axis = (i for i in range(3) if i != band_axis)
        if _COLUMN_AXIS.match(axes[row_axis].GetName()):
            row_axis, column_axis = column_axis, row_axis
        grid = Grid.of(cube.AsClassicDataset(column_axis, row_axis))
        count = axes[band_axis].GetSize()
        like = sideways.bands[0]
        bands = [Band(i + 1, "", like.nodata, like.scale, like.offset) for i in range(count)]
        chunk = cube.GetBlockSize()
        block = (chunk[column_axis] or grid.width, chunk[row_axis] or 1)
        super().__init__(sideways.path, grid, bands, sideways.dtype, block)
        self.by_pixel = True
        self._container, self._cube = container, cube
        self._order = (row_axis, column_axis, band_axis)

    def close(self) -> None:
        self._cube = self._container = None

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        stored = np.argsort(self._order)
        start = np.array([window.top, window.left, 0])[stored].tolist()
        count = np.array([window.height, window.width, len(self.bands)])[stored].tolist()
        with guarded(f"{self.path} cannot be read", READ_REMEDY):
            values = self._cube.ReadAsArray(start, count).transpose(self._order)
        return values.take(np.subtract(numbers, 1), axis=2).astype(self.dtype, copy=False)
