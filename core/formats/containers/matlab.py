"""MATLAB files. One variable is named as MAT:"scene.mat":data."""

from __future__ import annotations

import math
import os
import re
from typing import Any

import numpy as np
import scipy.io

from ...runtime.gdal_calls import read_file
from ...runtime.monitor import RxError
from ..arrays import ArrayFile, ArrayReader, Axes, is_numeric, shape_of
from ..folders import listed
from ..source import READ_REMEDY, Source
from .numpy_arrays import array_source

# Before version 7.3, a variable can only be read whole.
MAX_BYTES = 2**30
_TYPES = {"double": "f8", "single": "f4", "logical": "u1"}
_TYPES |= {f"{sign}int{n}": f"{sign}int{n}" for sign in ("", "u") for n in (8, 16, 32, 64)}


def open_matlab(path: str, dataset: Any, dimensions: int = 3) -> Source | None:
    """Unless `path` names a variable, the only one of `dimensions` is used."""
    named = re.fullmatch(r'MAT:"(.+)":(\w+)', path)
    file, wanted = named.groups() if named else (path, "")
    if not (file.lower().endswith(".mat") and os.path.isfile(file)):
        return None
    if (read_file(file, 10) or b"") == b"MATLAB 7.3":
        return _open_hdf5(file, wanted, dimensions)
    variables = [entry for entry in _load(scipy.io.whosmat, file) if entry[2] in _TYPES]
    name = _choose(file, {name: shape for name, shape, _ in variables}, wanted, dimensions)
    shape, dtype = next((shape, _TYPES[kind]) for key, shape, kind in variables if key == name)
    if math.prod(shape) * np.dtype(dtype).itemsize > MAX_BYTES:
        raise RxError(
            f'"{name}" in {file} is over {MAX_BYTES // 2**30} GB, and this format can only be read '
            "whole. Save it with -v7.3, or as .npy or GeoTIFF."
        )
    values = _load(scipy.io.loadmat, file, variable_names=[name])[name]
    return array_source(file, lambda: np.asarray(values))


def _load(function: Any, file: str, **settings: Any) -> Any:
    try:
        return function(file, **settings)
    except MemoryError:
        raise
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        raise RxError(f"{file} cannot be read as MATLAB data: {error}. {READ_REMEDY}") from error


def _open_hdf5(path: str, wanted: str, dimensions: int) -> Source:
    file = ArrayFile.open(path)
    if file is None:
        raise RxError(f"{path} cannot be read as MATLAB data. {READ_REMEDY}")
    # MATLAB stores the axes in reverse.
    shapes = {
        name[1:]: shape_of(array)[::-1]
        for name, array in file.arrays.items()
        if name.count("/") == 1 and is_numeric(array)
    }
    name = _choose(path, shapes, wanted, dimensions)
    axes = Axes(2, 1, 0) if len(shapes[name]) == 3 else Axes(1, 0)
    return ArrayReader(file, file.array(f"/{name}"), axes).source()


def _choose(file: str, shapes: dict[str, tuple[int, ...]], wanted: str, dimensions: int) -> str:
    images = [name for name, shape in shapes.items() if len(shape) in (2, 3) and min(shape) > 1]
    fitting = [name for name in images if len(shapes[name]) == dimensions] or images
    if wanted in images or (len(fitting) == 1 and not wanted):
        return wanted or fitting[0]
    if not images:
        raise RxError(f"{file} holds no image. Save it as a variable (rows, columns, bands).")
    choices = [f'MAT:"{file}":{name} ({" × ".join(map(str, shapes[name]))})' for name in images]
    problem = f'has no image "{wanted}"' if wanted else "holds several images"
    raise RxError(f"{file} {problem}. Give one of these as the input:\n{listed(choices)}")
