"""An earlier commit of the plugin, in a QGIS of its own, to be timed in turns with this one."""

from __future__ import annotations

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from subprocess import PIPE
from typing import Any, Callable

from .harness import PROJECT, qgis_session, run, seconds


@contextmanager
def timer_of(commit: str) -> Iterator[Callable[[str, dict[str, Any]], float]]:
    """Yields a function from an algorithm and its parameters to the seconds that `commit` takes."""
    with tempfile.TemporaryDirectory() as name:
        archive, plugin = Path(name, "commit.tar"), Path(name, "plugin")
        subprocess.run(["git", "-C", PROJECT, "archive", "-o", archive, commit], check=True)
        shutil.unpack_archive(archive, plugin)
        # A process of multiprocessing would import the benchmark, and with it today's plugin.
        command = [sys.executable, "-m", __name__, str(plugin)]
        with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True) as process:

            def timed(algorithm: str, parameters: dict[str, Any]) -> float:
                print(
                    json.dumps([algorithm, parameters], default=str), file=process.stdin, flush=True
                )
                return float(next(iter(process.stdout or ())))

            yield timed


def _serve(plugin: Path) -> None:
    with qgis_session(plugin):
        loaded = Path(sys.modules["rx_anomaly"].__file__ or "").resolve().parent
        if loaded != plugin.resolve():
            raise SystemExit(f"The yardstick would time {loaded}, not the earlier commit.")
        for algorithm, parameters in map(json.loads, sys.stdin):
            print(seconds(partial(run, algorithm, **parameters), 1), flush=True)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
