"""Time and peak memory of real qgis_process runs, above those of an idle one."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from . import cubes
from .examples import set_status
from .harness import CUBES, PROJECT, header, row

SHAPES = (cubes.HYPERSPECTRAL, (3163, 3163, 191), cubes.RGB, cubes.TWELVE_BANDS, cubes.WHOLE_TILE)
# A process starts with its parent's peak, so a small parent has to stand in between.
_LAUNCHER = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], capture_output=True, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def measure(*arguments: str) -> tuple[float, float]:
    """Seconds, and peak resident megabytes."""
    start = time.perf_counter()
    command = [str(PROJECT / "scripts/qgis-process"), *arguments]
    kibibytes = int(subprocess.check_output([sys.executable, "-c", _LAUNCHER, *command]))
    return time.perf_counter() - start, kibibytes * 1024 / 1e6


def main() -> None:
    """Arguments choose the algorithms. `similar` takes its example from `detect`."""
    CUBES.mkdir(parents=True, exist_ok=True)
    paths = {cubes.label(shape): (cubes.cube(shape), shape) for shape in SHAPES}
    tiled = cubes.stored_as("Tiled DEFLATE", cubes.HYPERSPECTRAL)
    paths[f"{cubes.label(cubes.HYPERSPECTRAL)}, tiled DEFLATE"] = (tiled, cubes.HYPERSPECTRAL)
    idle_seconds, idle_memory = min(measure("help", "rxanomaly:rx") for _ in range(3))
    print(f"An idle qgis_process: {idle_seconds:.1f} s, {idle_memory:.0f} MB")
    header("Cube", "Algorithm", "Seconds", "Seconds a megapixel", "MB above idle")
    with tempfile.TemporaryDirectory(dir=CUBES) as name:
        stem = Path(name, "out")
        for label, (path, (rows, columns, _)) in paths.items():
            for method in sys.argv[1:] or ("rx", "nrx", "detect", "similar"):
                values = [f"INPUT={path}", f"OUTPUT={stem}.tif"]
                if method == "detect":
                    values += [f"OUTPUT_POLYGONS={stem}.gpkg", f"OUTPUT_HTML={stem}.html"]
                if method == "similar":
                    set_status(stem.with_suffix(".gpkg"), "confirmed", "rank = 1")
                    values += [f"EXAMPLES={stem}.gpkg", f"OUTPUT_POLYGONS={stem}-similar.gpkg"]
                    values += [f"OUTPUT_HTML={stem}.html"]
                taken, memory = measure("run", f"rxanomaly:{method}", "--", *values)
                taken -= idle_seconds
                rate = f"{taken / (rows * columns / 1e6):.2f}"
                row(label, f"`{method}`", f"{taken:.1f}", rate, f"{memory - idle_memory:.0f}")
            stem.with_suffix(".gpkg").unlink(missing_ok=True)


if __name__ == "__main__":
    main()
