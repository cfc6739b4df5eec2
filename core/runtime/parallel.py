"""Compute on all cores while the calling thread reads and writes, and BLAS keeps to one."""

from __future__ import annotations

import ctypes
import math
import os
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Callable, TypeVar

import scipy
from scipy.linalg import cython_blas

from .monitor import Cancelled, Monitor, RxError, interruptible

Item = TypeVar("Item")
Result = TypeVar("Result")

# Beyond this the workers queue for Python's interpreter lock, and only memory grows.
MAX_WORKERS = 8
POLL_SECONDS = 0.1
MEMORY_VARIABLE = "RX_ANOMALY_MEMORY"
_SHORTEST_SIDE = 16
_most_workers = [MAX_WORKERS]


def keep_to_one_core() -> None:
    """For a process that shares the machine with others of its kind."""
    _most_workers[0] = 1


def worker_count() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _most_workers[0])


def pipeline(
    items: Iterable[tuple[Item, float]],
    compute: Callable[[Item], Result],
    consume: Callable[[Result], object],
    monitor: Monitor,
    *,
    spare: int = 10,
    max_workers: int = MAX_WORKERS,
) -> None:
    """Run `consume(compute(item))` for each (item, fraction done), in the items' order.

    Only `compute` runs on other threads, so GDAL datasets stay on one. At most `spare` items
    wait for a worker, which bounds memory. Cancel returns at once: a factorisation cannot be
    interrupted, so it is left to end in the background.
    """
    stopped = threading.Event()
    pending: deque[tuple[Future[Result], float]] = deque()

    def finish_oldest() -> None:
        future, fraction = pending.popleft()
        consume(_result_of(future, monitor))
        monitor.advance(fraction)

    workers = min(worker_count(), max_workers)
    pool = ThreadPoolExecutor(workers)
    # A lone worker leaves the other cores to BLAS.
    with single_threaded() if workers > 1 else nullcontext():
        try:
            for item, fraction in items:
                pending.append((pool.submit(_until, stopped, partial(compute, item)), fraction))
                while pending and (len(pending) >= workers + spare or pending[0][0].done()):
                    finish_oldest()
            while pending:
                finish_oldest()
        finally:
            stopped.set()
            pool.shutdown(wait=False)
    monitor.advance(1.0)


def mapped(
    compute: Callable[[Item], Result], items: Sequence[Item], monitor: Monitor
) -> list[Result]:
    """On all cores."""
    results: list[Result] = []
    jobs = ((item, done / len(items)) for done, item in enumerate(items, start=1))
    pipeline(jobs, compute, results.append, monitor)
    return results


def cancellable(work: Callable[[], Result], monitor: Monitor) -> Result:
    """`work` on another thread, so that Cancel need not wait for it."""
    results: list[Result] = []
    pipeline([(work, 1.0)], lambda call: call(), results.append, monitor, max_workers=1)
    return results[0]


@contextmanager
def meanwhile(work: Callable[[Monitor], Result]) -> Iterator[Callable[[Monitor], Result]]:
    """`work` on another thread, during this block. Yields a function that waits for its result.

    Its monitor is silent. It is cancelled when the block ends, which waits for it to stop.
    """
    stopped = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        silent = Monitor(progress=lambda _: not stopped.is_set(), warn=lambda _: None)
        try:
            yield partial(_result_of, pool.submit(work, silent))
        finally:
            stopped.set()


def _until(stopped: threading.Event, work: Callable[[], Result]) -> Result:
    def check() -> None:
        if stopped.is_set():
            raise Cancelled

    check()
    with interruptible(check):
        return work()


def _result_of(future: Future[Result], monitor: Monitor) -> Result:
    while not wait([future], POLL_SECONDS).done:
        monitor.check()
    return future.result()


def piece(usual: int) -> int:
    """How much to hold at once. `MEMORY_VARIABLE` makes that a share of the `usual`."""
    text = os.environ.get(MEMORY_VARIABLE) or "1"
    with suppress(ValueError):
        if 0 < (share := float(text)) <= 1:
            return max(round(usual * share), 1)
    raise RxError(f'{MEMORY_VARIABLE} must be a share above 0 and at most 1, not "{text}".')


def tile_size(width: int, height: int) -> tuple[int, int]:
    """The `piece` of a usual tile."""
    width, height = (max(math.isqrt(piece(side**2)), _SHORTEST_SIDE) for side in (width, height))
    return width, height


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
