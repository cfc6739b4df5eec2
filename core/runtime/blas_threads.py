"""The BLAS library behind scipy: its thread count, and whether it is a slow one."""

from __future__ import annotations

import ctypes
import threading
import timeit
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from scipy.linalg import cython_blas

from .blas import product

_THREAD_FUNCTIONS = (
    ("openblas_get_num_threads", "openblas_set_num_threads"),
    ("scipy_openblas_get_num_threads", "scipy_openblas_set_num_threads"),
    ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads"),
)
# The reference BLAS stays below this; tuned ones are several times above it on one core.
_SLOW_FLOPS = 12e9

_lock = threading.Lock()
_saved_counts: list[int] = []


@cache
def thread_controls() -> tuple[Any, Any] | None:
    """The library's functions to get and set its thread count, where it has them."""
    package = Path(scipy.__file__).parent
    # Windows does not look for a symbol in a module's dependencies, so name the bundled DLL too.
    bundled = [*package.parent.glob("scipy.libs/*openblas*.dll"), *package.glob(".libs/*blas*.dll")]
    for path in (cython_blas.__file__, *bundled):
        for getter, setter in _THREAD_FUNCTIONS:
            with suppress(OSError, AttributeError):
                library = ctypes.CDLL(str(path))
                return getattr(library, getter), getattr(library, setter)
    return None


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep BLAS to one thread a call while our own threads fill the cores, then restore it."""
    controls = thread_controls()
    if controls is None:
        yield
        return
    get_count, set_count = controls
    # A stack, so that of several overlapping jobs the last to end restores the first count.
    with _lock:
        _saved_counts.append(get_count())
        set_count(1)
    try:
        yield
    finally:
        with _lock:
            set_count(_saved_counts.pop())


def is_slow() -> bool:
    """Whether this is the unoptimised reference BLAS. Unknown libraries are timed."""
    if thread_controls() is not None:
        return False
    size = 256
    matrix = np.ones((size, size))
    seconds = min(timeit.repeat(lambda: product(matrix.T, matrix), number=1, repeat=5))
    return 2 * size**3 / seconds < _SLOW_FLOPS
