"""netCDF and HDF5 files: a cube with its axes in any order, or one variable for each band."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from ...runtime.gdal_calls import open_unthreaded
from ...runtime.monitor import RxError
from ..arrays import (
    ArrayFile,
    ArrayReader,
    Axes,
    list_in,
    shape_of,
    with_spectrum,
    with_valid_values,
)
from ..bands import Band, quality_named, wavelengths_of
from ..folders import listed
from ..gdal_bands import gdal_source
from ..joined import Part, join
from ..source import Georeferencing, Source
from ..swath import placed_by_positions

DRIVERS = ("netCDF", "HDF5", "HDF5Image")
_BAND_AXIS = re.compile(r"band|wave|wvl|spectr|channel|lambda", re.IGNORECASE)
_COLUMN_AXIS = re.compile(r"^(x|lon.*|col.*|samples?|cross.?track|easting)$", re.IGNORECASE)
_WAVELENGTHS = "wavelengths?(_3d)?|wvl|lambda"
_POSITIONS = ("lon(gitude)?", "lat(itude)?")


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
    remedy = "Give one of them as the input"
    remedy += "" if cubes else ", or stack them with Build Virtual Raster"
    raise RxError(f"{path} holds several rasters. {remedy}:\n{listed(choices)}")


def file_and_variable(path: str) -> tuple[str, str]:
    """The parts of a name such as NETCDF:"a.nc":/group/cube. A plain path has no variable."""
    match = re.fullmatch(r'(?:NETCDF|HDF5):"?(.+?)"?:/*([^:]+)', path, re.IGNORECASE)
    return (match[1], match[2]) if match else (path, "")


def is_variable(name: str, variable: str) -> bool:
    """GDAL writes a variable's spaces as underscores."""
    return name[1:].replace(" ", "_") == variable.replace(" ", "_")


def open_variable(path: str, dataset: Any, *, place: bool = True) -> Source | None:
    """A variable of a netCDF or HDF5 file, read along its band axis. `place` is for swaths."""
    if dataset is None or dataset.GetDriver().ShortName not in DRIVERS:
        return None
    source, (file_path, variable) = gdal_source(path, dataset), file_and_variable(path)
    source.files.append(file_path)
    file = ArrayFile.open(file_path)
    arrays = [
        array
        for name, array in (file.arrays if file else {}).items()
        if len(shape_of(array)) > 1 and (not variable or is_variable(name, variable))
    ]
    arrays = [array for array in arrays if len(shape_of(array)) == 3] or arrays
    if file is None or len(arrays) != 1:
        return source

    array = arrays[0]
    source.bands = [with_valid_values(band, array) for band in source.bands]
    axes = _axes(file, array, source)
    if axes is None:
        return source
    reader = ArrayReader(file, array, axes)
    is_swath = place and not source.georeferencing.is_placed and all(_positions(file, reader))
    # GDAL's classic API would take the rows of such a cube for bands, and may flip a swath.
    if axes.bands or is_swath:
        placed = Georeferencing.of(array.AsClassicDataset(axes.columns, axes.rows))
        source = Source(path, placed, reader.bands, reader, source.files, warnings=source.warnings)
    source.bands = with_listed_spectrum(file, source.bands)
    is_unplaced = is_swath and not source.georeferencing.is_placed
    return placed_as_swath(file, source, reader) if is_unplaced else source


def with_listed_spectrum(file: ArrayFile, bands: list[Band]) -> list[Band]:
    """`bands` with the file's lists of wavelengths and of good bands."""
    wavelengths, good = (
        _find(file, name, (len(bands),)) for name in (_WAVELENGTHS, "good_wavelengths")
    )
    unit = wavelengths.GetUnit() or "" if wavelengths else ""
    return with_spectrum(bands, list_in(wavelengths, len(bands)), list_in(good, len(bands)), unit)


def placed_as_swath(file: ArrayFile, source: Source, reader: ArrayReader) -> Source:
    """`source` on the map, if the file has a longitude and latitude for each pixel of `reader`."""
    positions = _positions(file, reader)
    if not all(positions):
        return source
    planes = [ArrayReader(file, array, Axes()).source() for array in positions]
    return placed_by_positions(source, *planes)


def _positions(file: ArrayFile, reader: ArrayReader) -> list[Any]:
    return [_find(file, name, (reader.height, reader.width)) for name in _POSITIONS]


def _named(file: ArrayFile, pattern: str) -> list[Any]:
    names = [n for n in file.arrays if re.fullmatch(f".*/({pattern})", n, re.IGNORECASE)]
    return [file.arrays[name] for name in names]


def _find(file: ArrayFile, pattern: str, shape: tuple[int, ...]) -> Any:
    return next((array for array in _named(file, pattern) if shape_of(array) == shape), None)


def _axes(file: ArrayFile, array: Any, source: Source) -> Axes | None:
    names = [axis.GetName() for axis in array.GetDimensions()]
    if len(names) != 3:
        return Axes() if len(names) == 2 else None
    bands = _band_axis(file, names, shape_of(array))
    if bands is None:
        size = source.georeferencing
        source.warnings.append(
            f"The axes of {source.path} have no telling names, so the first is taken as the "
            f"bands: {len(source.bands)} bands of {size.width} × {size.height} pixels. "
            "If that is wrong, reorder the cube with gdalmdimtranslate."
        )
    rows, columns = (axis for axis in range(3) if axis != (bands or 0))
    if bands and _COLUMN_AXIS.match(names[rows]):
        rows, columns = columns, rows
    return Axes(rows, columns, bands or 0)


def _band_axis(file: ArrayFile, names: list[str], shape: tuple[int, ...]) -> int | None:
    """Finds the band axis by its name, by the length of the wavelength list, or by elimination."""
    lengths = [shape_of(array) for array in _named(file, _WAVELENGTHS)]
    planes = [shape_of(array) for array in _named(file, _POSITIONS[0])]
    for matches in (
        [i for i, name in enumerate(names) if _BAND_AXIS.search(name)],
        [i for i, size in enumerate(shape) if (size,) in lengths],
        [(i + 1) % 3 for i in (1, 2) if _COLUMN_AXIS.match(names[i])],
        [i for i in range(3) if shape[:i] + shape[i + 1 :] in planes],
    ):
        if len(matches) == 1:
            return matches[0]
    return None


# A band's number, such as B8A, band_3 or Oa08_reflectance; its wavelength; or a polarisation.
_BAND = re.compile(
    r"(\w+_)?(B|band_?|Oa)\d\d?A?(_\w+)?|(rho[stw]|Rrs|Rw)_?(?P<nanometres>\d{3,4})"
    r"|coastal|(red_?edge|nir|swir)_?\d*|(\w+_)?[VH]{2}",
    re.IGNORECASE,
)


def open_band_variables(path: str, dataset: Any) -> Source | None:
    if dataset is None or dataset.RasterCount or dataset.GetDriver().ShortName not in DRIVERS:
        return None
    members = {
        file_and_variable(member)[1].rpartition("/")[2]: member
        for member, _ in dataset.GetSubDatasets()
    }
    quality = [name for name in members if quality_named(name)]
    names = [name for name in members if _is_band(name) and name not in quality]
    if len(names) < 2:
        return None
    opened = {name: _variable(members[name]) for name in (*names, *quality)}
    first = opened[names[0]]
    window = first.georeferencing.window
    fitting = {n: source for n, source in opened.items() if source.georeferencing.window == window}
    if not set(names) <= set(fitting):
        return None
    if len(first.bands) > 1:
        raise RxError(
            f"{path} holds {len(first.bands)} dates or layers of {', '.join(names)}. Save one as a "
            f'file of its own, for example with gdalmdimtranslate -subset "t(VALUE)". Or give one '
            f"band through all dates as the input, such as {members[names[0]]}"
        )
    parts = [Part(source.reader, _named_band(name, source)) for name, source in fitting.items()]
    source = join(path, first.georeferencing, parts, [path])
    source.notes.append(f"Opened {len(parts)} variables as one image: {', '.join(fitting)}.")
    return source


def _is_band(name: str) -> bool:
    is_angle = re.search("zenith|azimuth|detector|err$|unc", name)
    return not is_angle and bool(_BAND.fullmatch(name) or wavelengths_of([Band(1, name)])[0])


def _variable(member: str) -> Source:
    source = open_variable(member, open_unthreaded(member))
    if source is None:
        raise RuntimeError(f"{member} is no variable")
    return source


def _named_band(name: str, source: Source) -> Band:
    band, match = replace(source.bands[0], name=name), _BAND.fullmatch(name)
    has_wavelength = match and match["nanometres"]
    return replace(band, wavelength=float(has_wavelength)) if has_wavelength else band
