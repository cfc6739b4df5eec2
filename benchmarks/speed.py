"""The algorithms against an earlier commit, Spectral Python and scikit-learn, file to file."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from . import cubes, peers
from .harness import header, qgis_session, row, run, seconds
from .yardstick import RELEASE_1_1, timer_of

PHOTO = cubes.SCENES / "flight/DJI_0031.JPG"
# An algorithm, and then any parameters.
JOBS = {
    cubes.FIVE_BANDS: ("detect", "detect TARGET_SIZE=40", "rx", "nrx", "nrx EXACT=1", "rrx"),
    cubes.RGB: ("detect", "rx", "nrx"),
    cubes.TWELVE_BANDS: ("rx", "nrx", "rrx"),
    cubes.HYPERSPECTRAL: ("detect", "rx", "nrx", "rrx"),
}


def job(name: str, path: Path, folder: Path) -> tuple[str, dict[str, Any]]:
    algorithm, *settings = name.split()
    values: dict[str, Any] = {"INPUT": path, "OUTPUT": folder / "scores.tif"}
    values |= {key: int(value) for key, value in (own.split("=") for own in settings)}
    if algorithm == "detect":
        values["OUTPUT_POLYGONS"] = folder / "objects.gpkg"
    return algorithm, values


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default=RELEASE_1_1, help="a commit; release 1.1 by default")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    images = {cubes.label(shape): (cubes.cube(shape), names) for shape, names in JOBS.items()}
    if PHOTO.exists():
        images["A drone photo, as JPEG"] = PHOTO, ("detect",)
    with qgis_session() as folder, timer_of(options.against) as earlier:
        print(f"The images are made from {cubes.ORIGIN} scenes.")
        others = f"× {options.against}", "× Spectral Python", "× scikit-learn"
        header("Image", "Algorithm", "Seconds", *others)
        for label, (path, names) in images.items():
            output, jobs = folder / "peer.tif", [job(name, path, folder) for name in names]
            # In turns, so that a machine whose speed drifts slows all alike. The peer gets three
            # tries each time, since a virtual machine can be slow to hand it gigabytes at first.
            peer, times = np.zeros(options.rounds), np.zeros((len(jobs), 2, options.rounds))
            for turn in range(options.rounds):
                peer[turn] = seconds(partial(peers.spectral_python, path, output), 3)
                for own, (algorithm, values) in zip(times, jobs):
                    ours = seconds(partial(run, algorithm, **values), 1)
                    own[:, turn] = ours, earlier(algorithm, values)
            kernel = peers.scikit_learn_seconds(path, output) if "nrx" in names else 0
            row(label, "Spectral Python", f"{np.median(peer):.1f}", "", "", "")
            for name, (now, before) in zip(names, times):
                ratios = (f"{np.median(other / now):.2f}" for other in (before, peer))
                last = f"{kernel / np.median(now):.0f}" if name.startswith("nrx") else ""
                row(label, f"`{name}`", f"{np.median(now):.1f}", *ratios, last)


if __name__ == "__main__":
    main()
