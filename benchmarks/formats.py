"""One cube stored in several ways. The allowance is 1.5 × the first's time, plus reading."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Callable

from . import cubes
from .harness import header, qgis_session, row, run, seconds

PASSES = 2


def bytes_read(work: Callable[[], object]) -> int:
    """By this process, as Linux counts them. A block that is decoded twice is read twice."""

    def so_far() -> int:
        return int(Path("/proc/self/io").read_text().split()[1])

    before = so_far()
    work()
    return so_far() - before


def reading_seconds(path: Path) -> float:
    """One pass of the plugin's reader on one thread, which is quicker than GDAL's ReadAsArray."""
    from rx_anomaly.core import Monitor
    from rx_anomaly.core.formats.opening import open_source
    from rx_anomaly.core.scene.scene import Scene

    scene = Scene.choose(open_source(path))
    return seconds(lambda: sum(1 for _ in scene.blocks(Monitor(), ahead=False)))


def main() -> None:
    with qgis_session() as folder:
        header(
            "Storage",
            "Reading (s)",
            "`rx` (s)",
            "`nrx` (s)",
            "Time / allowance",
            "File read a pass",
        )
        plain: list[float] = []
        for name in cubes.FORMATS:
            path = cubes.stored_as(name, cubes.HYPERSPECTRAL)
            jobs = [partial(run, m, INPUT=path, OUTPUT=folder / "a.tif") for m in ("rx", "nrx")]
            times, reading = [seconds(job) for job in jobs], reading_seconds(path)
            plain = plain or times
            ratio = max(ours / (1.5 * base + reading) for ours, base in zip(times, plain))
            share = bytes_read(jobs[0]) / path.stat().st_size / PASSES
            row(name, *(f"{value:.2f}" for value in (reading, *times, ratio, share)))


if __name__ == "__main__":
    main()
