"""The plugin in a QGIS without a window, and the means to time it and print tables."""

from __future__ import annotations

import argparse
import importlib
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Callable

PROJECT = Path(__file__).parent.parent
CUBES = Path(os.environ.get("CUBES", "/var/tmp/rx-anomaly-cubes"))


@contextmanager
def qgis_session(plugin_folder: Path = PROJECT) -> Iterator[Path]:
    """Starts QGIS in a throwaway profile, and yields a folder for outputs."""
    CUBES.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CUBES) as folder:
        os.environ.update(
            QT_QPA_PLATFORM="offscreen", QGIS_CUSTOM_CONFIG_PATH=folder, XDG_RUNTIME_DIR=folder
        )
        from qgis.core import QgsApplication

        application = QgsApplication([], False)
        application.initQgis()
        Path(folder, "rx_anomaly").symlink_to(plugin_folder)
        sys.path.insert(0, folder)
        sys.path.append(f"{application.pkgDataPath()}/python/plugins")
        plugin = importlib.import_module("rx_anomaly").classFactory(None)
        plugin.initProcessing()
        yield Path(folder)
        plugin.unload()
        application.exitQgis()


def run(algorithm: str, feedback: Any = None, **parameters: Any) -> dict[str, Any]:
    import processing

    values = {name: str(v) if isinstance(v, Path) else v for name, v in parameters.items()}
    return dict(processing.run(f"rxanomaly:{algorithm}", values, feedback=feedback))


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The best of a few runs. No new one starts after 20 seconds."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < 20:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def header(*titles: str) -> None:
    print()
    row(*titles)
    print("|" + "---|" * len(titles))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def parser_for_scenes(description: str | None, seeds: int = 2) -> argparse.ArgumentParser:
    """For a benchmark on a folder of labelled scenes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=seeds)
    return parser


def process_pool() -> ProcessPoolExecutor:
    # GDAL and BLAS have threads, which do not survive a fork.
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))
