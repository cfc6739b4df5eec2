"""Progress, cancellation and log messages, as plain callbacks."""

from __future__ import annotations

import copy
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import accumulate
from typing import Callable, TypeVar

from .errors import Cancelled

_log = logging.getLogger("rx_anomaly")
_active_check: ContextVar[Callable[[], None] | None] = ContextVar("check", default=None)


class Monitor:
    """Where a long job reports to. All callbacks run on the calling thread.

    `progress` receives a fraction from 0 to 1 and cancels the job by returning False.
    Messages go to the `rx_anomaly` logger unless `info` and `warn` are given.
    """

    def __init__(
        self,
        *,
        progress: Callable[[float], bool | None] | None = None,
        info: Callable[[str], None] = _log.info,
        warn: Callable[[str], None] = _log.warning,
    ) -> None:
        self.info = info
        self.warn = warn
        self._progress = progress
        self._start, self._length = 0.0, 1.0
        self._reached = [0.0]  # Shared with the parts, so that the bar never moves back.

    def part(self, start: float, stop: float) -> Monitor:
        """A monitor whose 0 to 1 covers `start` to `stop` of this one."""
        part = copy.copy(self)
        part._start = self._start + start * self._length
        part._length = (stop - start) * self._length
        return part

    def about(self, subject: str) -> Monitor:
        """The same, with messages that start with what they are about."""
        own = copy.copy(self)
        own.info = lambda text: self.info(f"{subject}: {text}")
        own.warn = lambda text: self.warn(f"{subject}: {text}")
        return own

    def shares(self, work: Sequence[float]) -> list[Monitor]:
        """A part for each of several steps, in proportion to their `work`."""
        edges = [done / max(sum(work), 1e-9) for done in accumulate(work, initial=0)]
        return [self.part(start, end) for start, end in zip(edges, edges[1:])]

    def advance(self, fraction: float) -> None:
        self._reached[0] = max(self._reached[0], self._start + fraction * self._length)
        self.check()

    def is_cancelled(self) -> bool:
        return self._progress is not None and self._progress(self._reached[0]) is False

    def check(self) -> None:
        if self.is_cancelled():
            raise Cancelled


@contextmanager
def interruptible(check: Callable[[], None]) -> Iterator[None]:
    """Make `checkpoint` call `check` on this thread, so that formulas need no monitor."""
    token = _active_check.set(check)
    try:
        yield
    finally:
        _active_check.reset(token)


def checkpoint() -> None:
    """Raise `Cancelled` if the job that this thread works for has been stopped."""
    check = _active_check.get()
    if check is not None:
        check()


Result = TypeVar("Result")
Writer = Callable[[Result, Monitor], None]


def write_each(writers: Sequence[Writer[Result]], result: Result, monitor: Monitor) -> None:
    for done, write in enumerate(writers):
        write(result, monitor.part(done / len(writers), (done + 1) / len(writers)))
