"""How evenly progress moves, and the longest wait after Cancel at several moments of each job."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any

import numpy as np

from . import cubes
from .examples import set_status
from .harness import header, qgis_session, row, run

MOMENTS = (0.03, 0.15, 0.3, 0.5, 0.8)


def time_and_lead(algorithm: str, parameters: dict[str, Any]) -> tuple[float, float]:
    """The job's seconds, and the most that its progress is off the share of those that has gone."""
    from qgis.core import QgsProcessingFeedback

    feedback, moments = QgsProcessingFeedback(), [(time.perf_counter(), 0.0)]
    feedback.progressChanged.connect(lambda now: moments.append((time.perf_counter(), now / 100)))
    run(algorithm, feedback, **parameters)
    times, progress = np.array([*moments, (time.perf_counter(), 1)]).T
    gone = (times - times[0]) / np.ptp(times)
    return float(np.ptp(times)), max(np.max(progress - gone), np.max(gone[1:] - progress[:-1]))


def wait_after_cancel(algorithm: str, parameters: dict[str, Any], delay: float) -> float:
    from qgis.core import QgsProcessingException, QgsProcessingFeedback

    feedback, due = QgsProcessingFeedback(), time.perf_counter() + delay
    timer = threading.Timer(delay, feedback.cancel)
    before = set(threading.enumerate())
    timer.start()
    try:
        run(algorithm, feedback, **parameters)
    except QgsProcessingException:
        if not feedback.isCanceled():
            raise
    timer.cancel()
    waited = max(time.perf_counter() - due, 0)
    for thread in set(threading.enumerate()) - before:
        thread.join()  # A factorisation runs on, and would slow the next job.
    return waited


def main() -> None:
    """Arguments choose jobs by the start of their names."""
    with qgis_session() as folder:
        wide, deep = cubes.cube(cubes.TWELVE_BANDS), cubes.cube(cubes.HYPERSPECTRAL)
        small, scores, truth = cubes.cube((100, 100, 191)), folder / "s.tif", folder / "t.tif"
        run("rx", INPUT=small, OUTPUT=folder / "small.tif")
        run("threshold", INPUT=folder / "small.tif", OUTPUT=truth)
        run("rx", INPUT=wide, OUTPUT=scores)
        run("threshold", INPUT=scores, OUTPUT=folder / "mask.tif")
        example = folder / "example.gpkg"
        run("threshold", INPUT=scores, MAX_OBJECTS=1, OUTPUT_POLYGONS=example)
        set_status(example, "confirmed", "rank = 1")
        polygons = {"OUTPUT_POLYGONS": folder / "p.gpkg"}
        jobs: dict[str, dict[str, Any]] = {
            "rx": {"INPUT": cubes.stored_as("Tiled DEFLATE", cubes.HYPERSPECTRAL)},
            "nrx": {"INPUT": wide},
            "nrx, by table": {"INPUT": cubes.cube(cubes.RGB)},
            "nrx, RANK 2000": {"INPUT": small, "RANK": 2000},
            "srx": {"INPUT": deep},
            "krx": {"INPUT": small},
            "localrx": {"INPUT": cubes.cube((500, 500, 10))},
            "localrx, 191 bands": {"INPUT": small},
            "detect": {"INPUT": deep, "OUTPUT_HTML": folder / "r.html", **polygons},
            "detect, 12 bands": {"INPUT": wide, "OUTPUT_HTML": folder / "r.html", **polygons},
            "detect, with a size": {"INPUT": wide, "TARGET_SIZE": 100, **polygons},
            "detect, a whole tile": {"INPUT": cubes.cube(cubes.WHOLE_TILE), **polygons},
            "similar": {"INPUT": wide, "EXAMPLES": example, **polygons},
            "enhance": {"INPUT": scores},
            "threshold": {"INPUT": scores, **polygons},
            "evaluate": {"INPUT": scores, "TRUTH": folder / "mask.tif"},
            "tune": {"INPUT": small, "TRUTH": truth},
            "compare": {"INPUT": small, "TRUTH": truth},
        }
        header("Job", "Whole job (s)", "Progress is off by", "Longest wait (s)")
        for name, parameters in jobs.items():
            if not name.startswith(tuple(sys.argv[1:]) or ""):
                continue
            algorithm, parameters["OUTPUT"] = name.split(",")[0], folder / "out.tif"
            whole, lead = time_and_lead(algorithm, parameters)
            waits = [wait_after_cancel(algorithm, parameters, share * whole) for share in MOMENTS]
            row(name, f"{whole:.1f}", f"{lead:.0%}", f"{max(waits):.2f}")


if __name__ == "__main__":
    main()
