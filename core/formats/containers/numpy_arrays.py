"""NumPy's .npy files, and arrays in memory."""

from __future__ import annotations

import os
from collections.abc import Sequence
from tokenize import TokenError
from typing import Any, Callable

import numpy as np

from ...runtime.monitor import RxError
from ...spatial.window import Window
from ..arrays import MAX_BANDS
from ..bands import Band
from ..source import READ_REMEDY, Georeferencing, Reader, Source

_FEW_BANDS = 16


def open_npy(path: str, dataset: Any) -> Source | None:
    if not (path.lower().endswith(".npy") and os.path.isfile(path)):
        return None

    def mapped() -> np.ndarray:
        try:
            return np.lib.format.open_memmap(path, "r")
        except (OSError, ValueError, OverflowError, SyntaxError, TypeError, TokenError) as error:
            raise RxError(f"{path} cannot be read: {error}. {READ_REMEDY}") from error

    return array_source(path, mapped)


def array_source(path: str, array: Callable[[], np.ndarray]) -> Source:
    """`array` is called for each read, so that a file's mapped pages do not pile up in memory."""
    shape, dtype = array().shape, array().dtype
    if len(shape) not in (2, 3) or not all(shape) or dtype.kind not in "biuf":
        raise RxError(
            f"{path} holds an array of {dtype} with the shape {shape}. Save the image as real "
            "numbers, shaped (rows, columns, bands)."
        )
    is_first = bands_come_first(shape)
    reader = NumpyReader((lambda: array().transpose(1, 2, 0)) if is_first else array)
    rows, columns, count = reader.shape
    if count > MAX_BANDS:
        raise RxError(f"{path} has {count:,} bands, and the limit is {MAX_BANDS:,}.")
    bands = [Band(number) for number in range(1, count + 1)]
    source = Source(path, Georeferencing(columns, rows), bands, reader, [path])
    (source.warnings if is_first else source.notes).append(
        f"The array of shape {shape} is read as {count} bands of {columns} × {rows} pixels. "
        "If that is wrong, save it as (rows, columns, bands)."
    )
    return source


def bands_come_first(shape: Sequence[int]) -> bool:
    """Bands are taken to be last, unless that would make an implausible image."""
    if len(shape) != 3:
        return False
    first, middle, last = shape
    return last > _FEW_BANDS and first != middle and (first <= _FEW_BANDS or middle == last)


class NumpyReader(Reader):
    """`array` gives (rows, columns) or (rows, columns, bands)."""

    def __init__(self, array: Callable[[], np.ndarray]) -> None:
        values = np.atleast_3d(array())
        self._array, self.shape = array, values.shape
        least = {"b": np.uint8, "f": np.float32}.get(values.dtype.kind, values.dtype)
        self.dtype = np.promote_types(values.dtype, least).newbyteorder("=")
        by_rows = values.strides[0] >= values.strides[1]
        self.block = (values.shape[1], 1) if by_rows else (64, min(values.shape[0], 256))
        self.by_pixel = True

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        part = np.atleast_3d(self._array())[window.within(Window(0, 0, 0, 0))]
        return np.asarray(part[:, :, np.subtract(numbers, 1)], self.dtype)

    def close(self) -> None:
        """Nothing is open between reads."""
