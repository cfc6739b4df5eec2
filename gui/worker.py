"""Work off the main thread, so that the window never waits."""

from __future__ import annotations

import threading
import traceback
from queue import SimpleQueue
from typing import Any, Callable, NamedTuple

from qgis.core import QgsMessageLog
from qgis.PyQt.QtCore import QObject, pyqtSignal, pyqtSlot

from ..algorithms.support.desktop import LOG_TAB
from ..core import Monitor, RxError

_PATIENCE_SECONDS = 5


class _Job(NamedTuple):
    work: Callable[[Monitor], Any]
    done: Callable[[Any], None]
    failed: Callable[[str], None]


class Worker(QObject):
    """One thread, on which only the latest job counts: it cancels any other, unanswered.

    `tidy` runs last on that thread, to close what the jobs have kept open.
    """

    progressed = pyqtSignal(float)
    warned = pyqtSignal(str)
    _ended = pyqtSignal(object, object, object)

    def __init__(self, parent: QObject, tidy: Callable[[], None] = lambda: None) -> None:
        super().__init__(parent)
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._latest: _Job | None = None
        self._tidy = tidy
        self._ended.connect(self._answer)
        self._thread = threading.Thread(target=self._serve, name="rx_anomaly review", daemon=True)
        self._thread.start()

    @property
    def is_busy(self) -> bool:
        return self._latest is not None

    def start(
        self,
        work: Callable[[Monitor], Any],
        done: Callable[[Any], None],
        failed: Callable[[str], None],
    ) -> None:
        """`done` and `failed` run on the main thread."""
        self._latest = _Job(work, done, failed)
        self._jobs.put(self._latest)

    def cancel(self) -> None:
        self._latest = None

    def shut_down(self) -> None:
        self.cancel()
        self._jobs.put(None)
        self._thread.join(_PATIENCE_SECONDS)

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None:
            if job is self._latest:
                self._do(job)
            del job  # It may hold a layer's file open.
        self._tidy()

    def _do(self, job: _Job) -> None:
        def progress(fraction: float) -> bool:
            if job is self._latest:
                self.progressed.emit(fraction)
            return job is self._latest

        def warn(message: str) -> None:
            if job is self._latest:
                self.warned.emit(message)

        answer: Callable[[Any], None] = job.failed
        try:
            result, answer = job.work(Monitor(progress=progress, warn=warn)), job.done
        except RxError as error:
            result = str(error.with_traceback(None))
        except Exception as error:
            QgsMessageLog.logMessage(traceback.format_exc(), LOG_TAB)
            result = f"This failed unexpectedly: {error!r}. The Log Messages panel has the details."
        if job is self._latest:
            self._ended.emit(job, answer, result)

    @pyqtSlot(object, object, object)
    def _answer(self, job: _Job, answer: Callable[[Any], None], result: Any) -> None:
        if job is self._latest:
            self._latest = None
            answer(result)
