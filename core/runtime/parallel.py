"""Compute on all cores while the calling thread reads and writes."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from functools import partial
from typing import Callable, TypeVar

from .blas_threads import single_threaded
from .errors import Cancelled
from .monitor import Monitor, interruptible

Item = TypeVar("Item")
Result = TypeVar("Result")

# Beyond this the workers queue for Python's interpreter lock, and only memory grows.
MAX_WORKERS = 8
POLL_SECONDS = 0.1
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
    consume: Callable[[Result], None],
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


def cancellable(work: Callable[[], Result], monitor: Monitor) -> Result:
    """`work` on another thread, so that Cancel need not wait for it."""
    results: list[Result] = []
    pipeline([(work, 1.0)], lambda call: call(), results.append, monitor, max_workers=1)
    return results[0]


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
