"""netCDF and HDF5 files, whose cubes are variables with axes in any order."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from osgeo import gdal

from ..runtime.errors import RxError
from ..runtime.gdal_calls import guarded, quiet, try_open
from ..spatial.window import Window
from .bands import Band, nanometres
from .gdal_bands import gdal_source
from .georeferencing import Georeferencing
from .source import READ_REMEDY, Reader, Source

_DRIVERS = ("netCDF", "HDF5", "HDF5Image")
_BAND_AXIS = re.compile(r"band|wave|wvl|spectr|channel|lambda", re.IGNORECASE)
_COLUMN_AXIS = re.compile(r"^(x|lon.*|col.*|samples?|cross.?track|easting)$", re.IGNORECASE)
_WAVELENGTHS = re.compile(r"^(wavelengths?|wvl|lambda)$", re.IGNORECASE)


def choose_member(path: str, dataset: Any) -> str | None:
    """The name of the one cube in a file that has no bands of its own."""
    if dataset is None or dataset.RasterCount:
        return None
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


def open_variable(path: str, dataset: Any) -> Source | None:
    """A variable of a netCDF or HDF5 file, read along its band axis."""
    if dataset is None or dataset.GetDriver().ShortName not in _DRIVERS:
        return None
    source = gdal_source(path, dataset)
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
        source = _along_bands(source, container, cubes[0], axis)
    elif axis is None:
        source.warnings.append(
            f"The axes of {path} have no telling names, so the first is taken as the bands: "
            f"{len(source.bands)} bands of {dataset.RasterXSize} × {dataset.RasterYSize} pixels. "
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
    for matches in (
        [i for i, axis in enumerate(axes) if _BAND_AXIS.search(axis.GetName())],
        [i for i, axis in enumerate(axes) if axis.GetSize() == length],
        [(i + 1) % 3 for i in (1, 2) if _COLUMN_AXIS.match(axes[i].GetName())],
    ):
        if len(matches) == 1:
            return matches[0]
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


def _along_bands(sideways: Source, container: Any, cube: Any, band_axis: int) -> Source:
    """A cube whose band axis is not its first, which GDAL's band view shows from the side."""
    axes = cube.GetDimensions()
    row_axis, column_axis = (i for i in range(3) if i != band_axis)
    if _COLUMN_AXIS.match(axes[row_axis].GetName()):
        row_axis, column_axis = column_axis, row_axis
    like, count = sideways.bands[0], axes[band_axis].GetSize()
    return Source(
        sideways.path,
        Georeferencing.of(cube.AsClassicDataset(column_axis, row_axis)),
        [Band(i + 1, "", like.nodata, like.scale, like.offset) for i in range(count)],
        _CubeReader(sideways, container, cube, (row_axis, column_axis, band_axis)),
        sideways.files,
    )


class _CubeReader(Reader):
    """`order` gives the cube's axes of rows, columns and bands."""

    by_pixel = True

    def __init__(self, sideways: Source, container: Any, cube: Any, order: Sequence[int]) -> None:
        self._path, self.dtype = sideways.path, sideways.reader.dtype
        self._container, self._cube, self._order = container, cube, order
        _, width, self._band_count = (cube.GetDimensions()[axis].GetSize() for axis in order)
        chunk = cube.GetBlockSize()
        self.block = (chunk[order[1]] or width, chunk[order[0]] or 1)

    def close(self) -> None:
        self._cube = self._container = None

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        stored = np.argsort(self._order)
        start = np.array([window.top, window.left, 0])[stored].tolist()
        count = np.array([window.height, window.width, self._band_count])[stored].tolist()
        with guarded(f"{self._path} cannot be read", READ_REMEDY):
            values = self._cube.ReadAsArray(start, count).transpose(self._order)
        return values.take(np.subtract(numbers, 1), axis=2).astype(self.dtype, copy=False)
