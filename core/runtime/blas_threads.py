"""The number of threads that the BLAS library behind scipy uses."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import scipy
from scipy.linalg import cython_blas

_THREAD_FUNCTIONS = (
    ("openblas_get_num_threads", "openblas_set_num_threads"),
    ("scipy_openblas_get_num_threads", "scipy_openblas_set_num_threads"),
    ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads"),
)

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
    # Jobs may overlap. With a stack, the last one to end restores the count from before them all.
    with _lock:
        _saved_counts.append(get_count())
        set_count(1)
    try:
        yield
    finally:
        with _lock:
            set_count(_saved_counts.pop())
