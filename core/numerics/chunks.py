"""Cache-sized pieces of an array, the buffers to work on them, and groups of its columns."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..runtime.monitor import checkpoint

CHUNK_VALUES = 400_000
# Fewer rows than this and a product with a large factor waits for memory.
MIN_CHUNK_ROWS = 256
# Below this many bands numpy is far faster along pixels than along bands.
FEW_BANDS = 32

_kept = threading.local()


def chunks(count: int, width: int) -> Iterator[slice]:
    """Slices of `count` rows of `width` values. A cancelled job stops between two of them."""
    rows = max(MIN_CHUNK_ROWS, CHUNK_VALUES // width // 16 * 16)
    for start in range(0, count, rows):
        checkpoint()
        yield slice(start, min(start + rows, count))


def buffer(name: str, rows: int, columns: int, dtype: Any, order: Any = "F") -> np.ndarray:
    """An uninitialised matrix, valid until this thread asks for `name` again."""
    size = rows * columns * np.dtype(dtype).itemsize
    memory = getattr(_kept, name, None)
    if memory is None or len(memory) < size:
        memory = np.empty(size, np.uint8)
        if rows * columns <= 2 * CHUNK_VALUES:
            setattr(_kept, name, memory)
    return memory[:size].view(dtype).reshape((rows, columns), order=order)


def buffer_like(name: str, pixels: np.ndarray, dtype: Any, extra_columns: int = 0) -> np.ndarray:
    """A `buffer` in the memory order that `pixels` is quickest to copy to and work in."""
    rows, columns = pixels.shape
    by_pixel = columns >= FEW_BANDS and pixels.strides[1] < pixels.strides[0]
    return buffer(name, rows, columns + extra_columns, dtype, "C" if by_pixel else "F")


def squared_norms(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def group_weights(bands: int, most: int) -> np.ndarray:
    """The weights (bands, groups) that average them in up to `most` groups."""
    count = min(bands, most)
    members = np.arange(bands)[:, None] * count // bands == np.arange(count)
    return members / members.sum(axis=0)


def sorted_by_column(rows: np.ndarray) -> np.ndarray:
    """(columns, n). For short integers, the stable sort is a radix sort and many times quicker."""
    return np.sort(np.ascontiguousarray(rows.T), kind="stable" if rows.itemsize <= 2 else None)
