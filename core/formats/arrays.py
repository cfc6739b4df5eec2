"""The arrays and attributes of a netCDF or HDF5 file, and a reader for any order of axes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal, gdal_array

from ..runtime.gdal_calls import as_text, guarded, quiet, try_open
from ..runtime.monitor import RxError
from ..spatial.window import Window
from .bands import Band, nanometres
from .source import READ_REMEDY, Georeferencing, Reader, Source

MAX_BANDS = 10_000
_MAX_DEPTH, _MAX_MEMBERS = 8, 5000


class Axes(NamedTuple):
    """Which of an array's axes are which. A plane has no axis of `bands`."""

    rows: int = 0
    columns: int = 1
    bands: int | None = None


BANDS_FIRST, BANDS_LAST = Axes(1, 2, 0), Axes(0, 1, 2)


class ArrayFile:
    """`arrays` and `groups` go by their full names, such as "/location/lat" and "/"."""

    def __init__(self, path: str, dataset: Any) -> None:
        self.path, self._dataset = path, dataset
        self.groups: dict[str, Any] = {}
        self.arrays: dict[str, Any] = dict(self._members(dataset.GetRootGroup(), ""))

    @classmethod
    def open(cls, path: str) -> ArrayFile | None:
        # Where the netCDF driver cannot read inside an archive, the HDF5 one can.
        for name in (path, f"HDF5:{path}"):
            dataset = try_open(name, gdal.OF_MULTIDIM_RASTER, drivers=["netCDF", "HDF5"])
            if dataset is not None:
                return cls(path, dataset)
        return None

    def _members(self, group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        self.groups[prefix or "/"] = group
        # Groups can link to themselves.
        if prefix.count("/") > _MAX_DEPTH or len(self.groups) > _MAX_MEMBERS:
            return
        for name in (group.GetMDArrayNames() or [])[:_MAX_MEMBERS]:
            array = None
            with quiet():
                array = group.OpenMDArray(name)
            if array is not None:
                yield f"{prefix}/{name}", array
        for name in group.GetGroupNames() or []:
            if (inner := group.OpenGroup(name)) is not None:
                yield from self._members(inner, f"{prefix}/{name}")

    def chunk_of(self, array: Any) -> Sequence[int]:
        """0 along each axis if it has none. Only the netCDF driver tells them in older GDAL."""
        chunk = list(array.GetBlockSize())
        if not any(chunk) and self._dataset.GetDriver().ShortName == "HDF5":
            with quiet():
                other = try_open(f"NETCDF:{self.path}", gdal.OF_MULTIDIM_RASTER)
                same = other and other.GetRootGroup().OpenMDArrayFromFullname(array.GetFullName())
                # It sees no axes in an array that has attributes which netCDF does not allow.
                if same and shape_of(same) == shape_of(array):
                    chunk = list(same.GetBlockSize())
        return chunk

    def lacks(self, what: str) -> RxError:
        return RxError(f"{self.path} has no usable {what}. Download the whole product again.")

    def array(self, name: str) -> Any:
        if name not in self.arrays:
            raise self.lacks(name)
        return self.arrays[name]

    def numbers(self, owner: Any, name: str, count: int) -> list[float]:
        """An attribute that the product cannot do without."""
        found = numbers_of(attribute(owner, name))
        if len(found) != count or not all(map(math.isfinite, found)):
            raise self.lacks(name)
        return found

    def close(self) -> None:
        self.arrays, self.groups, self._dataset = {}, {}, None


def shape_of(array: Any) -> tuple[int, ...]:
    return tuple(axis.GetSize() for axis in array.GetDimensions())


def attribute(owner: Any, name: str) -> Any:
    """Of an array or group; None if it has none."""
    with quiet():
        found = owner.GetAttribute(name)
        return None if found is None else found.Read()
    return None


def numbers_of(value: Any) -> list[float]:
    """Those in an attribute's value; none if it holds anything else."""
    try:
        return [] if value is None else np.array(value, float).ravel().tolist()
    except (TypeError, ValueError):
        return []


def list_in(array: Any, count: int) -> list[float]:
    """The values of a list of `count` numbers; none if `array` is anything else."""
    fits = array is not None and shape_of(array) == (count,) and is_numeric(array)
    return numbers_of(array.ReadAsArray()) if fits else []


def text_in(array: Any) -> str:
    """That of an array of one string or number."""
    if math.prod(shape_of(array)) != 1:
        return ""
    if is_numeric(array):
        return f"{array.ReadAsArray().item():g}"
    return as_text(array.Read()[0] or "")


def texts_in(array: Any, count: int) -> list[str]:
    """The values of a list of `count` strings; none if `array` is anything else."""
    if array is not None and shape_of(array) == (count,):
        with quiet():
            if array.GetDataType().GetClass() == gdal.GEDTC_STRING:
                return [as_text(text or "").strip() for text in array.Read()]
    return []


def is_numeric(array: Any) -> bool:
    kind = array.GetDataType()
    is_real = not gdal.DataTypeIsComplex(kind.GetNumericDataType())
    return kind.GetClass() == gdal.GEDTC_NUMERIC and is_real


def with_spectrum(
    bands: Sequence[Band], wavelengths: Sequence[float], good: Sequence[float], unit: str = ""
) -> list[Band]:
    """Lists of another length than `bands` are ignored."""
    if len(wavelengths) == len(bands):
        bands = [replace(b, wavelength=nanometres(w, unit)) for b, w in zip(bands, wavelengths)]
    if len(good) == len(bands):
        bands = [replace(band, marked_bad=value == 0) for band, value in zip(bands, good)]
    return list(bands)


def with_valid_values(band: Band, array: Any) -> Band:
    """Add what the CF conventions call missing besides the fill value."""
    limits = [attribute(array, name) for name in ("valid_min", "valid_max")]
    if len(numbers_of(attribute(array, "valid_range"))) == 2:
        limits = list(attribute(array, "valid_range"))
    is_packed = "Float" not in gdal.GetDataTypeName(array.GetDataType().GetNumericDataType())

    def stored(limit: Any, default: float) -> float:
        value = next(iter(numbers_of(limit)), default)
        # A limit of another type than the packed values is in physical units.
        unpacked = is_packed and isinstance(limit, float) and band.scale > 0
        return (value - band.offset) / band.scale if unpacked else value

    low, high = stored(limits[0], -math.inf), stored(limits[1], math.inf)
    valid_range = (low, high) if low < high and limits != [None, None] else None
    missing = tuple(numbers_of(attribute(array, "missing_value")))
    return replace(band, valid_range=valid_range, also_nodata=missing)


class ArrayReader(Reader):
    """An array of `file`, which it keeps open. `bands` has what the array says of itself."""

    def __init__(self, file: ArrayFile, array: Any, axes: Axes) -> None:
        shape, name = shape_of(array), array.GetName()
        self._order = [axis for axis in axes if axis is not None]
        if len(shape) != len(self._order) or not (all(shape) and is_numeric(array)):
            raise file.lacks(name)
        self._file, self._array = file, array
        self.height, self.width, count, *_ = [*(shape[axis] for axis in self._order), 1]
        if count > MAX_BANDS:
            raise RxError(f"{file.path} has {count:,} bands, and the limit is {MAX_BANDS:,}.")
        code = array.GetDataType().GetNumericDataType()
        self.dtype = np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(code))
        chunk = file.chunk_of(array)
        self.block = (chunk[axes.columns] or self.width, chunk[axes.rows] or 1)
        self.by_pixel = bool(axes.bands)

        nodata = array.GetNoDataValueAsDouble()
        if nodata is None:
            nodata = next(iter(numbers_of(attribute(array, "_FillValue"))), None)
        like = Band(1, "", nodata, array.GetScale() or 1.0, array.GetOffset() or 0.0)
        like = with_valid_values(like, array)
        self.bands = [replace(like, number=number) for number in range(1, count + 1)]

    def source(self) -> Source:
        """This array alone, in no place."""
        path = self._file.path
        return Source(path, Georeferencing(self.width, self.height), self.bands, self, [path])

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        if self.by_pixel:
            return self._read(window, 1, len(self.bands)).take(np.subtract(numbers, 1), axis=2)
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
        parts = [self._read(window, int(run[0]), len(run)) for run in runs]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def _read(self, window: Window, first: int, count: int) -> np.ndarray:
        stored = np.argsort(self._order)
        start = np.array([window.top, window.left, first - 1])[stored].tolist()
        counts = np.array([window.height, window.width, count])[stored].tolist()
        with guarded(f"{self._file.path} cannot be read", READ_REMEDY):
            return np.atleast_3d(self._array.ReadAsArray(start, counts).transpose(self._order))

    def close(self) -> None:
        self._array = None
        self._file.close()
