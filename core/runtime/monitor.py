"""What a job tells its caller: errors, progress and messages. Cancel comes back the same way."""

from __future__ import annotations

import copy
import logging
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import accumulate
from typing import Any, Callable

DISK_REMEDY = "Check that the disk is not full and the folder can be written to."


class RxError(Exception):
    """Bad input or a failed file operation. The message names the cause and the way out."""


class Cancelled(RxError):
    """The progress callback asked to stop."""

    def __init__(self, message: str = "Cancelled. No output was written.") -> None:
        super().__init__(message)


class WriteError(RxError):
    """An output or a working file cannot be written, so the next one would fail too."""


def unwritable(problem: str) -> WriteError:
    return WriteError(f"{problem}. {DISK_REMEDY}")


def how_many(number: Any, one: str, many: str = "") -> str:
    """For messages: "1 object" and "2 objects", or "1 image is" and "2 images are"."""
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def whole_number(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    if not (isinstance(value, numbers.Integral) and lowest <= int(value) <= highest):
        limits = f"from {lowest} to {highest:,}" if highest < math.inf else f"of {lowest} or more"
        raise RxError(f"{name} must be a whole number {limits}, not {value}.")
    return int(value)


def one_of(name: str, value: str | int, choices: Sequence[str]) -> str:
    """By its name, or by its index as the algorithms take it."""
    if isinstance(value, int) and 0 <= value < len(choices):
        return choices[value]
    if value not in choices:
        raise RxError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
    return str(value)


_log = logging.getLogger("rx_anomaly")
_active_check: ContextVar[Callable[[], None] | None] = ContextVar("check", default=None)


class Monitor:
    """Where a long job reports to. All callbacks run on the calling thread.

    `progress` receives a fraction from 0 to 1 and cancels the job by returning False. `stage`
    receives the name of each stage as it begins. Messages go to the `rx_anomaly` logger unless
    `info` and `warn` are given.
    """

    def __init__(
        self,
        *,
        progress: Callable[[float], bool | None] | None = None,
        info: Callable[[str], None] = _log.info,
        warn: Callable[[str], None] = _log.warning,
        stage: Callable[[str], None] = _log.debug,
    ) -> None:
        self.info = info
        self.warn = warn
        self._progress = progress
        self._start, self._length, self._stage = 0.0, 1.0, ""
        # These are shared with the parts: the bar never moves back, and a stage is named once.
        self._reached, self._announce = [0.0], cache(stage)

    def part(self, start: float, stop: float) -> Monitor:
        """A monitor whose 0 to 1 covers `start` to `stop` of this one."""
        part = copy.copy(self)
        part._start = self._start + start * self._length
        part._length = (stop - start) * self._length
        return part

    def about(self, subject: str) -> Monitor:
        """The same, with messages that start with what they are about."""
        part = copy.copy(self)
        part.info = lambda text: self.info(f"{subject}: {text}")
        part.warn = lambda text: self.warn(f"{subject}: {text}")
        return part

    def muted(self) -> Monitor:
        """The same, without messages."""
        part = copy.copy(self)
        part.info = part.warn = lambda _: None
        return part

    def shares(self, work: Sequence[float]) -> list[Monitor]:
        """A part for each of several steps, in proportion to their `work`."""
        edges = [done / max(sum(work), 1e-9) for done in accumulate(work, initial=0)]
        return [self.part(start, end) for start, end in zip(edges, edges[1:])]

    def stages(self, work: Mapping[str, float]) -> list[Monitor]:
        """`shares` that have names. The stages within a stage are not announced."""
        parts = self.shares(list(work.values()))
        for part, name in zip(parts, work):
            part._stage = self._stage or name
        return parts

    def advance(self, fraction: float) -> None:
        self._reached[0] = max(self._reached[0], self._start + fraction * self._length)
        self.check()

    def is_cancelled(self) -> bool:
        return self._progress is not None and self._progress(self._reached[0]) is False

    def check(self) -> None:
        if self._stage:
            self._announce(self._stage)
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
