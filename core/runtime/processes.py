"""Worker processes, for jobs that would only queue for Python's interpreter lock on threads.

Not multiprocessing: inside QGIS it would start QGIS again, it runs a user's script anew in each
worker, and one crash ends all of its workers. It starts only Python, with fixed arguments, and
pickles pass only through the pipes to its own workers.
"""

from __future__ import annotations

import os
import pickle  # nosec B403
import subprocess  # nosec B404
import sys
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any, Callable

from osgeo import gdal, osr

from . import parallel
from .monitor import RxError

# The plugin's folder need not have the name that it was imported by.
_START = """
import importlib, importlib.util, pickle, sys
sys.path[:], name, file, module, needed = pickle.load(sys.stdin.buffer)
spec = importlib.util.spec_from_file_location(name, file)
sys.modules[name] = importlib.util.module_from_spec(spec)
importlib.import_module(needed)
importlib.import_module(module).serve()
"""
_ENDED = (OSError, EOFError, ValueError, pickle.UnpicklingError)


class NoWorkersError(Exception):
    """No Python that has the libraries can be started."""


class Processes(Executor):
    """A call that crashes its process fails with an `RxError`, and the next gets a new one.

    Each imports the `needed` module first: on Windows, loading a library later would wait for the
    thread that reads its input.
    """

    def __init__(self, count: int, needed: str) -> None:
        self._needed = needed
        self._threads, self._own = ThreadPoolExecutor(count), threading.local()
        self._started: list[subprocess.Popen[bytes]] = []
        self._lock, self._is_open = threading.Lock(), True

    def submit(self, call: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        return self._threads.submit(self._ask, (call, arguments, named))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Ends the workers at once."""
        with self._lock:
            self._is_open = False
            for process in self._started:
                process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._started:
            with suppress(OSError), process:
                process.wait()

    def _ask(self, call: Any) -> Any:
        process = self._own.process = getattr(self._own, "process", None) or self._start()
        try:
            error, result = _exchange(process, call)
        except _ENDED as ended:
            self._own.process = None
            raise RxError(
                "Its search crashed. The file may be damaged, or memory may have run out."
            ) from ended
        if error:
            raise error
        return result

    def _start(self) -> subprocess.Popen[bytes]:
        for python in _pythons():
            with suppress(*_ENDED):
                return self._start_with(python)
        raise NoWorkersError

    def _start_with(self, python: Path) -> subprocess.Popen[bytes]:
        package, root = __name__.rsplit(".", 3)[0], Path(__file__).parents[2] / "__init__.py"
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
        with self._lock:
            if not self._is_open:
                raise NoWorkersError
            process = subprocess.Popen(  # nosec B603
                [str(python), "-c", _START],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                # Python imports from the folder that it starts in, so not one of the user's.
                cwd=root.parent / "core" / "runtime",
                env=environment,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
            self._started.append(process)
        paths = list(map(os.path.abspath, sys.path))
        _exchange(process, (paths, package, str(root), __name__, self._needed))
        settings = (os.getcwd(), osr.GetPROJSearchPaths() or [], gdal.GetCacheMax())
        _exchange(process, (_settle, settings, {}))
        return process


def _pythons() -> list[Path]:
    """The likeliest first. Inside QGIS, `sys.executable` may be QGIS itself."""
    home, version = Path(sys.exec_prefix), f"python3.{sys.version_info[1]}"
    program = Path(sys.executable)
    # The interpreter in a macOS bundle finds its libraries only through this wrapper.
    places = [program.parent / "python"] if program.parent.name == "MacOS" else []
    places += [program] if program.name.lower().startswith("python") else []
    places += [home / "python.exe", home / "bin" / version, program.parent / "bin" / "python3"]
    places += [program.parent / version, program.parent / "python"]
    return [place for place in dict.fromkeys(places) if place.is_file()]


def _exchange(process: Any, message: Any) -> Any:
    _send(process.stdin, message)
    return pickle.load(process.stdout)  # nosec B301


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _settle(folder: str, proj_paths: list[str], cache_bytes: int) -> None:
    """As in the process that started this one. The other cores have workers of their own."""
    os.chdir(folder)
    if proj_paths:
        osr.SetPROJSearchPaths(proj_paths)
    gdal.SetCacheMax(cache_bytes)
    parallel.keep_to_one_core()


def serve() -> None:
    """A worker's life. It ends as soon as its input does, so that it never outlives a kill."""
    answers, calls = os.fdopen(os.dup(1), "wb"), SimpleQueue[Any]()
    os.dup2(2, 1)

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))  # nosec B301
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    _send(answers, None)
    while True:
        call, arguments, named = calls.get()
        try:
            _send(answers, (None, call(*arguments, **named)))
        except Exception as error:
            _send(answers, (error, None))
