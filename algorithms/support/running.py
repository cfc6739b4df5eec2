"""The runs that are under way. They use the provider, so they must end before it is removed."""

from __future__ import annotations

import inspect
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any

from qgis.PyQt.QtCore import QTimer

_PATIENCE_SECONDS, _POLL_MS = 10, 200
_changed = threading.Condition()
# Each run's feedback, and the thread that it runs on.
_runs: list[tuple[Any, int]] = []


@contextmanager
def under_way(feedback: Any) -> Iterator[None]:
    run = (feedback, threading.get_ident())
    with _changed:
        _runs.append(run)
    try:
        yield
    finally:
        with _changed:
            _runs.remove(run)
            _changed.notify_all()


def stop_all() -> None:
    """Cancel every run, and wait for those on other threads. A batch runs on this one."""
    own = threading.get_ident()
    with _changed:
        for feedback, _ in _runs:
            feedback.cancel()
        _changed.wait_for(lambda: all(thread == own for _, thread in _runs), _PATIENCE_SECONDS)


def let_a_batch_end() -> None:
    """Call it before raising an error, which QGIS never frees, nor the frames of our callers.

    One of those holds a batch dialog's task, which would never end, and keep QGIS from quitting.
    """

    def clear(frame: FrameType) -> None:
        try:
            frame.clear()
        except RuntimeError:  # The batch is still running.
            QTimer.singleShot(_POLL_MS, lambda: clear(frame))

    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if Path(frame.f_code.co_filename).stem == "BatchAlgorithmDialog":
            clear(frame)
