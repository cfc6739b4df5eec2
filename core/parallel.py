"""Compute on all cores while the calling thread reads and writes."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Callable, TypeVar

from .detectors.blas_library import single_threaded
from .errors import Cancelled
from .monitor import Monitor, interruptible

Item = TypeVar("Item")
Result = TypeVar("Result")

# Beyond this the workers queue for Python's interpreter lock, and only memory grows.
MAX_WORKERS = 8
POLL_SECONDS = 0.1


def worker_count() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, MAX_WORKERS)


def pipeline(
    items: Iterable[tuple[Item, float]],
    compute: Callable[[Item], Result],
    consume: Callable[[Result], None],
    monitor: Monitor,
    *,
    spare: int = 10,
) -> None:
    """Run `consume(compute(item))` for each (item, fraction done), in the items' order.

    Only `compute` runs on other threads, so GDAL datasets stay on one. At most `spare` items
    wait for a worker, which bounds memory.
    """
    stopped = threading.Event()
    pending: deque[tuple[Future[Result], float]] = deque()

    def check_stopped() -> None:
        if stopped.is_set():
            raise Cancelled

    def work(item: Item) -> Result:
        check_stopped()
        with interruptible(check_stopped):
            return compute(item)

    def finish_oldest() -> None:
        future, fraction = pending.popleft()
        while not wait([future], POLL_SECONDS).done:
            monitor.check()
        consume(future.result())
        monitor.advance(fraction)

    workers = worker_count()
    with single_threaded(), ThreadPoolExecutor(workers) as pool:
        try:
            for item, fraction in items:
                pending.append((pool.submit(work, item), fraction))
                while pending and (len(pending) >= workers + spare or pending[0][0].done()):
                    finish_oldest()
            while pending:
                finish_oldest()
        finally:
            stopped.set()
    monitor.advance(1.0)
