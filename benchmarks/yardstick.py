"""An earlier commit of the plugin, in a QGIS of its own, to be timed in turns with this one."""

from __future__ import annotations

import multiprocessing
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Callable

from .harness import PROJECT, qgis_session, run, seconds

RELEASE_1_1 = "29fa756"


@contextmanager
def timer_of(commit: str) -> Iterator[Callable[[str, dict[str, Any]], float]]:
    """Yields a function from an algorithm and its parameters to the seconds that `commit` takes."""
    with tempfile.TemporaryDirectory() as name:
        archive, plugin = Path(name, "commit.tar"), Path(name, "plugin")
        subprocess.run(["git", "-C", PROJECT, "archive", "-o", archive, commit], check=True)
        shutil.unpack_archive(archive, plugin)
        # QGIS and BLAS have threads, which do not survive a fork.
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(plugin, theirs))
        process.start()
        theirs.close()

        def timed(algorithm: str, parameters: dict[str, Any]) -> float:
            ours.send((algorithm, parameters))
            return float(ours.recv())

        try:
            yield timed
        finally:
            if process.is_alive():
                ours.send(None)
            process.join()


def _serve(plugin: Path, connection: Connection) -> None:
    with qgis_session(plugin):
        for algorithm, parameters in iter(connection.recv, None):
            connection.send(seconds(partial(run, algorithm, **parameters), 1))
