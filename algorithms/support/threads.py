"""Work that must not happen on an algorithm's own thread, which may be a short-lived worker."""

from __future__ import annotations

import math
import threading
from concurrent.futures import Future, wait
from functools import cache
from queue import SimpleQueue
from typing import Any, Callable

from qgis.core import QgsApplication, QgsCoordinateReferenceSystem
from qgis.PyQt.QtCore import QObject, QThread, pyqtSignal, pyqtSlot

Job = tuple[Callable[[], Any], "Future[Any]"]

# A script may be waiting for this thread on the main one, which then cannot answer.
_PATIENCE_SECONDS = 3


def on_main_thread(work: Callable[[], None]) -> None:
    """Do `work` there, in the order asked. If that thread is busy for long, it is done later."""
    if _is_main_thread():
        work()
        return
    done: Future[None] = Future()
    _messenger().asked.emit((work, done))
    if wait([done], _PATIENCE_SECONDS).done:
        done.result()


def lasting_crs(wkt: str) -> QgsCoordinateReferenceSystem:
    """A CRS that stays usable. One that a worker thread makes is emptied when the thread ends."""
    if _is_main_thread():
        return QgsCoordinateReferenceSystem.fromWkt(wkt)
    made: Future[QgsCoordinateReferenceSystem] = Future()
    _lasting_thread().put((lambda: _own_crs(wkt), made))
    return made.result()


def _own_crs(wkt: str) -> QgsCoordinateReferenceSystem:
    crs = QgsCoordinateReferenceSystem.fromWkt(wkt)
    # A new layer looks these up, and would otherwise put its own thread's into QGIS's caches.
    for code in (crs.authid(), "EPSG:4326"):
        QgsCoordinateReferenceSystem(code)
    if crs.isValid():
        # The cached one may be a worker's already. Changing it makes a copy on this thread.
        epoch = crs.coordinateEpoch()
        crs.setCoordinateEpoch(1.0 if math.isnan(epoch) else epoch + 1)
        crs.setCoordinateEpoch(epoch)
    return crs


def _is_main_thread() -> bool:
    return bool(QThread.currentThread() == QgsApplication.instance().thread())


def _do(job: Job) -> None:
    work, result = job
    try:
        result.set_result(work())
    except Exception as error:
        result.set_exception(error)


@cache
def _lasting_thread() -> SimpleQueue[Job]:
    """The queue of a thread that never ends."""
    jobs: SimpleQueue[Job] = SimpleQueue()

    def serve() -> None:
        while True:
            _do(jobs.get())

    threading.Thread(target=serve, name="rx_anomaly CRS", daemon=True).start()
    return jobs


class _Messenger(QObject):
    asked = pyqtSignal(object)

    @pyqtSlot(object)
    def answer(self, job: Job) -> None:
        _do(job)


@cache
def _messenger() -> _Messenger:
    messenger = _Messenger()
    messenger.moveToThread(QgsApplication.instance().thread())
    messenger.asked.connect(messenger.answer)
    return messenger
