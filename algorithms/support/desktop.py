"""What the desktop adds to a run. Scripts and qgis_process have none of it."""

from __future__ import annotations

import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Callable, NamedTuple

from qgis.core import QgsMessageLog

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
