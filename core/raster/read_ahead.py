"""Several handles on one compressed file, so that its tiles are decoded on several cores."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from ..formats.source import Reader
from ..runtime.parallel import worker_count
from ..spatial.window import Window

Label = TypeVar("Label")

# The windows being read add up to at most this. GDAL holds three more copies of each meanwhile.
AHEAD_BYTES = 32 * 2**20
_MAX_READERS = 4


def reader_count(reader: Reader, window_bytes: int) -> int:
    """How many windows of this size are worth reading at once."""
    if reader.open_another is None:
        return 1
    return max(min(AHEAD_BYTES // window_bytes, worker_count(), _MAX_READERS), 1)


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
