"""How a job hands its result to reports and polygon layers, which it need not know."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable, TypeVar

from ..runtime.monitor import Monitor

Result = TypeVar("Result")
Writer = Callable[[Result, Monitor], None]


def write_each(writers: Sequence[Writer[Result]], result: Result, monitor: Monitor) -> None:
    for done, write in enumerate(writers):
        write(result, monitor.part(done / len(writers), (done + 1) / len(writers)))
