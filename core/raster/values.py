"""Blocks of stored numbers: reading them ahead on several cores, and their valid spectra."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..formats.bands import Band, is_scaled
from ..formats.source import Reader
from ..numerics.chunks import FEW_BANDS
from ..runtime.monitor import RxError
from ..runtime.parallel import piece, worker_count
from ..spatial.window import Window

# float32's extremes, which programs use as fill and round in various ways.
_HUGE = 3.39e38
_MANY_BANDS = 64
# Beyond this, the squares of scaled values could overflow.
_MAX_SCALE = 1e60


@dataclass(frozen=True)
class Block:
    """Stored `values` (rows, columns, bands), and the pixels that masks and regions `allow`.

    In `clipped` pixels, the nodata value is a measurement.
    """

    window: Window
    values: np.ndarray
    allow: np.ndarray | None
    clipped: np.ndarray | None = None

    def part(self, window: Window) -> Block:
        index = window.within(self.window)
        masks = (None if mask is None else mask[index] for mask in (self.allow, self.clipped))
        return Block(window, self.values[index], *masks)

    def without(self, pixels: np.ndarray) -> Block:
        return replace(self, allow=~pixels if self.allow is None else self.allow & ~pixels)


@dataclass(frozen=True)
class Pixels:
    """The valid `spectra` (n, bands) of a window, row by row.

    `valid` (rows, columns) is None where all are.
    """

    window: Window
    spectra: np.ndarray
    valid: np.ndarray | None

    @property
    def mask(self) -> np.ndarray:
        return np.ones(self.window.shape, bool) if self.valid is None else self.valid

    def scatter(self, values: np.ndarray) -> np.ndarray:
        """One value (n, ...) for each spectrum as an image (rows, columns, ...), NaN elsewhere."""
        shape = (*self.window.shape, *values.shape[1:])
        if self.valid is None:
            return values.reshape(shape)
        image = np.full(shape, np.nan, values.dtype)
        image[self.valid] = values
        return image

    def planes(self, values: np.ndarray) -> np.ndarray:
        """`values` (n, channels) as an image (channels, rows, columns), 0 elsewhere."""
        shape = (values.shape[1], *self.window.shape)
        if len(values) == self.window.size:
            return values.T.reshape(shape)
        image, valid = np.zeros(shape, values.dtype), self.mask
        for plane, channel in zip(image, values.T):
            plane[valid] = channel
        return image


@dataclass(frozen=True)
class Decoded(Pixels):
    """`present` (bands,) counts the allowed pixels with data in each band.

    `with_data` (rows, columns) marks those with data in most bands, and is None where all have.
    `stored` (bands, rows, columns) has the values of all pixels, without any scale.
    """

    present: np.ndarray
    with_data: np.ndarray | None
    stored: np.ndarray


def decode(block: Block, bands: Sequence[Band], fill: float | None) -> Decoded:
    """Leave out every pixel that lacks any band or holds `fill` in all, and apply the scaling."""
    stored: np.ndarray = block.values.reshape(-1, len(bands))
    if len(bands) < FEW_BANDS:
        stored = np.asfortranarray(stored)
    planes = stored.T.reshape(len(bands), *block.window.shape)
    allow: np.ndarray | None = None
    if block.allow is not None and not block.allow.all():
        allow = block.allow.ravel()
    missing = missing_values(stored, bands)
    if missing is not None and block.clipped is not None:
        missing[block.clipped.ravel()] = False
    stored_fill = None if fill is None else as_stored_value(fill, stored.dtype)
    if stored_fill is not None:
        filled = stored == stored_fill
        keep = ~(filled if missing is None else filled | missing).all(axis=1)
        allow = keep if allow is None else allow & keep

    valid = with_data = allow
    present = np.full(len(bands), len(stored) if allow is None else np.count_nonzero(allow))
    if missing is not None:
        if allow is not None:
            missing[~allow] = True
        present = len(stored) - missing.sum(axis=0)
        gaps = missing.sum(axis=1, dtype=np.int32)
        valid, with_data = gaps == 0, 2 * gaps < len(bands)
    if valid is not None:
        by_band = stored.strides[0] < stored.strides[1]
        stored = stored.T.compress(valid, axis=1).T if by_band else stored[valid]
        valid = valid.reshape(block.window.shape)
    if with_data is not None:
        with_data = with_data.reshape(block.window.shape)
    return Decoded(block.window, scaled(stored, bands), valid, present, with_data, planes)


def check_scaling(bands: Sequence[Band], path: str) -> None:
    for band in bands:
        if not (1 / _MAX_SCALE < abs(band.scale) < _MAX_SCALE and abs(band.offset) < _MAX_SCALE):
            raise RxError(
                f"Band {band.number} of {path} has the scale {band.scale:g} and the offset "
                f"{band.offset:g}, which cannot be right. Correct its metadata, or leave it out."
            )


def scaled(stored: np.ndarray, bands: Sequence[Band]) -> np.ndarray:
    """Spectra (n, bands) with their bands' scales and offsets."""
    if not is_scaled(bands):
        return stored
    # float32 holds 16-bit numbers amply, and halves what a hyperspectral sample takes.
    is_short = stored.itemsize <= 2 and all(abs(b.offset) <= 2**16 * abs(b.scale) for b in bands)
    is_short &= all(1e-20 < abs(band.scale) < 1e20 for band in bands)
    dtype = "float32" if is_short and len(bands) > _MANY_BANDS else "float64"
    values: np.ndarray = stored.astype(dtype)
    values *= np.array([band.scale for band in bands], dtype)
    values += np.array([band.offset for band in bands], dtype)
    return values


def missing_values(stored: np.ndarray, bands: Sequence[Band]) -> np.ndarray | None:
    """Which of `stored` (n, bands) are nodata, NaN, infinite or float32's extreme; None if none."""
    given = {band.nodata for band in bands}
    typed = {value: as_stored_value(value, stored.dtype) for value in given if value is not None}
    nodata = {declared: value for declared, value in typed.items() if value is not None}
    is_float = stored.dtype.kind == "f"
    limits = {(b.valid_range, b.also_nodata) for b in bands if b.valid_range or b.also_nodata}
    if not (nodata or is_float or limits):
        return None
    # Most blocks are whole, and their range shows it without a test of each value.
    low, high = stored.min(), stored.max()
    missing = None
    if is_float and not (low > -_HUGE and high < _HUGE):
        missing = ~(np.abs(stored) < _HUGE)
    for declared, value in nodata.items():
        if not (value < low or value > high):
            hits = stored == value
            applies = [band.nodata == declared for band in bands]
            if not all(applies):
                hits &= applies
            missing = hits if missing is None else missing | hits
    for valid_range, others in limits:
        least, most = valid_range or (-np.inf, np.inf)
        values = [as_stored_value(value, stored.dtype) for value in others]
        hits = np.isin(stored, [value for value in values if value is not None])
        hits |= (stored < least) | (stored > most)
        hits &= [(band.valid_range, band.also_nodata) == (valid_range, others) for band in bands]
        missing = hits if missing is None else missing | hits
    return missing if missing is not None and missing.any() else None


def columns_reaching(values: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """Those of `values` (rows, columns, bands) that may hold one from `low` to `high`.

    Fill lies at the sides of most blocks that have any, so these are far fewer than all.
    """
    is_beyond = (values.min(axis=0) > high) | (values.max(axis=0) < low)
    return np.flatnonzero(~is_beyond.all(axis=1))


def as_stored_value(value: float, dtype: np.dtype) -> np.generic | None:
    """`value` as the file would hold it; None if it cannot, or if it counts as missing anyway."""
    if dtype.kind == "f":
        return dtype.type(value) if abs(value) < _HUGE else None
    limits = np.iinfo(dtype)
    fits = limits.min <= value <= limits.max and value == int(value)
    return dtype.type(int(value)) if fits else None


Label = TypeVar("Label")

# The windows being read add up to at most this. GDAL holds three more copies of each meanwhile.
AHEAD_BYTES = 32 * 2**20
_MAX_READERS = 4


def reader_count(reader: Reader, window_bytes: int) -> int:
    """How many windows of this size are worth reading at once."""
    if reader.open_another is None:
        return 1
    return max(min(piece(AHEAD_BYTES) // window_bytes, worker_count(), _MAX_READERS), 1)


def read_ahead(
    reader: Reader, jobs: Iterable[tuple[Window, Label]], numbers: Sequence[int], readers: int
) -> Generator[tuple[Window, Label, np.ndarray], None, None]:
    """Each job with its window's values, in order. Closing the generator closes the handles."""
    handles: dict[int, Reader] = {}
    pending: deque[Future[tuple[Window, Label, np.ndarray]]] = deque()

    def read(window: Window, label: Label) -> tuple[Window, Label, np.ndarray]:
        thread = threading.get_ident()
        if reader.open_another and thread not in handles:
            handles[thread] = reader.open_another()
        values = handles[thread].read(window, numbers)
        handles[thread].release()
        return window, label, values

    try:
        with ThreadPoolExecutor(readers) as pool:
            for job in jobs:
                pending.append(pool.submit(read, *job))
                if len(pending) > readers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
    finally:
        for handle in handles.values():
            handle.close()
