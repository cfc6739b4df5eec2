"""The algorithms against Spectral Python's linear RX and scikit-learn, file to file."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any, Callable

import numpy as np

from . import cubes, peers
from .harness import header, qgis_session, row, run, seconds

ROUNDS = 3
JOBS = {
    cubes.FIVE_BANDS: ("rx", "nrx", "nrx EXACT", "rrx", "orx", "detect"),
    cubes.RGB: ("rx", "nrx"),
    cubes.TWELVE_BANDS: ("rx", "nrx", "rrx", "detect"),
    cubes.HYPERSPECTRAL: ("rx", "nrx", "nrx EXACT", "rrx", "detect"),
}


def job(name: str, path: Path, folder: Path) -> Callable[[], object]:
    algorithm, *switches = name.split()
    values: dict[str, Any] = dict.fromkeys(switches, True)
    if algorithm == "detect":
        values.update(OUTPUT_POLYGONS=folder / "objects.gpkg", OUTPUT_HTML=folder / "report.html")
    return partial(run, algorithm, INPUT=path, OUTPUT=folder / "scores.tif", **values)


def main() -> None:
    with qgis_session() as folder:
        print(f"The images are made from {cubes.ORIGIN} scenes.")
        header(
            "Image",
            "Algorithm",
            "Seconds",
            "× Spectral Python",
            "Best against best",
            "× scikit-learn",
        )
        for shape, names in JOBS.items():
            path, output = cubes.cube(shape), folder / "peer.tif"
            # In turns, so that a machine whose speed drifts slows all alike. The peer gets three
            # tries each time, since a virtual machine can be slow to hand it gigabytes at first.
            turns = [job(name, path, folder) for name in names]
            theirs = partial(peers.spectral_python, path, output)
            peer, *ours = np.array(
                [[seconds(theirs, 3), *(seconds(work, 1) for work in turns)] for _ in range(ROUNDS)]
            ).T
            kernel = peers.scikit_learn_seconds(path, output)
            row(cubes.label(shape), "Spectral Python", f"{np.median(peer):.1f}", "", "", "")
            for name, times in zip(names, ours):
                ratios = peer / times
                row(
                    cubes.label(shape),
                    f"`{name}`",
                    f"{np.median(times):.1f}",
                    f"{np.median(ratios):.2f}",
                    f"{peer.min() / times.min():.2f}",
                    f"{kernel / np.median(times):.0f}" if name.startswith("nrx") else "",
                )


if __name__ == "__main__":
    main()
