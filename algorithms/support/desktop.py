"""What the desktop adds to a run, and the runs that are under way in it. Neither needs NumPy."""

from __future__ import annotations

import inspect
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any, Callable, NamedTuple

from qgis.core import QgsMessageLog
from qgis.PyQt.QtCore import QTimer

LOG_TAB = "RX Anomaly Detection"


@contextmanager
def dispensable(convenience: str) -> Iterator[None]:
    """For what the algorithms work without. Its failure, as on a newer QGIS, is only logged."""
    try:
        yield
    except Exception:
        QgsMessageLog.logMessage(f"{convenience} failed.\n{traceback.format_exc()}", LOG_TAB)


class _Desktop(NamedTuple):
    likeliest_image: Callable[[], str]
    loaded: Callable[[Any], None]


_attached: list[_Desktop] = []


def attach(likeliest_image: Callable[[], str], loaded: Callable[[Any], None]) -> None:
    _attached[:] = [_Desktop(likeliest_image, loaded)]


def detach() -> None:
    _attached.clear()


def is_there() -> bool:
    return bool(_attached)


def likeliest_image() -> str:
    """The id of the layer that a new dialog should propose, or nothing."""
    with dispensable("Proposing an image"):
        if _attached and threading.current_thread() is threading.main_thread():
            return _attached[0].likeliest_image()
    return ""


@dispensable("Offering the review")
def loaded(layer: Any) -> None:
    """Tell it of a layer that a run has added to the project."""
    for desktop in _attached:
        desktop.loaded(layer)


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
    this_thread = threading.get_ident()
    with _changed:
        for feedback, _ in _runs:
            feedback.cancel()
        _changed.wait_for(
            lambda: all(thread == this_thread for _, thread in _runs), _PATIENCE_SECONDS
        )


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
