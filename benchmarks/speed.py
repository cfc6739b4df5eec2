"""The algorithms against an earlier commit, the floor and the peers, file to file."""

from __future__ import annotations

import argparse
import math
import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, Callable, NamedTuple

import numpy as np
from osgeo import gdal

from . import cubes, floor, peers, products
from .harness import header, qgis_session, row, run, seconds
from .lookalikes import SENTINEL_BANDS
from .yardstick import RELEASE_1_1, timer_of

PHOTO = cubes.SCENES / "flight/DJI_0031.JPG"
_PHOTO_LABEL, _ZIP_LABEL = "A drone photo, as JPEG", next(iter(products.PRODUCTS))
# An algorithm, and then any parameters.
JOBS = {
    cubes.FIVE_BANDS: ("detect", "detect TARGET_SIZE=40", "rx", "nrx", "rrx"),
    cubes.RGB: ("detect", "nrx"),
    cubes.TWELVE_BANDS: ("nrx", "rrx"),
    cubes.HYPERSPECTRAL: ("detect", "rx", "nrx"),
}


class Image(NamedTuple):
    """The `files` behind its `path` are what must be decoded. Its pixels are also in `plain`."""

    label: str
    path: Path
    files: Sequence[str]
    plain: Path

    @classmethod
    def of(cls, label: str, path: Path) -> Image:
        return cls(label, path, [str(path)], path)


def zipped_tile() -> Image:
    path = products.download(_ZIP_LABEL)
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name[-11:-8] in SENTINEL_BANDS]
    files = [f"/vsizip/{path}/{name}" for name in names]
    return Image(_ZIP_LABEL, Path(path), files, cubes.cube(cubes.WHOLE_TILE))


def job(name: str, path: Path, folder: Path) -> tuple[str, dict[str, Any]]:
    algorithm, *settings = name.split()
    values: dict[str, Any] = {"INPUT": path, "OUTPUT": folder / "scores.tif"}
    values |= {key: int(value) for key, value in (own.split("=") for own in settings)}
    if algorithm == "detect":
        values["OUTPUT_POLYGONS"] = folder / "objects.gpkg"
    return algorithm, values


def print_rows(
    image: Image,
    names: Sequence[str],
    rounds: int,
    earlier: Callable[[str, dict[str, Any]], float],
    folder: Path,
) -> None:
    output, jobs = folder / "peer.tif", [job(name, image.path, folder) for name in names]
    dataset = gdal.Open(str(image.plain))
    rows, columns, bands = dataset.RasterYSize, dataset.RasterXSize, dataset.RasterCount
    reading, writing = floor.reading(image.files), floor.writing(rows, columns, output)
    decoding = reading if image.path != image.plain else 0
    # In turns, so that a machine whose speed drifts slows all alike.
    peer, times = np.zeros(rounds), np.zeros((len(jobs), 2, rounds))
    for turn in range(rounds):
        peer[turn] = decoding + peers.spectral_python_seconds(image.plain, output)
        for own, (algorithm, values) in zip(times, jobs):
            own[:, turn] = seconds(partial(run, algorithm, **values), 1), earlier(algorithm, values)
    kernel = peers.scikit_learn_seconds(image.plain, output) if "nrx" in names else 0
    row(image.label, "Reading", f"{reading:.2f}", *[""] * 4)
    row("", "Spectral Python", f"{np.median(peer):.1f}", *[""] * 4)
    for name, (algorithm, _), (now, before) in zip(names, jobs, times):
        least = reading * (2 if algorithm == "rx" else 1) + writing
        least += floor.arithmetic(algorithm, rows * columns, bands)
        ratios = (f"{np.median(other / now):.2f}".replace("nan", "") for other in (before, peer))
        taken = np.median(now)
        last = f"{kernel / taken:.0f}" if algorithm == "nrx" else ""
        row("", f"`{name}`", f"{taken:.1f}", *ratios, last, f"{taken / least:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default=RELEASE_1_1, help="a commit; release 1.1 by default")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", help="the images whose label holds this")
    options = parser.parse_args()
    jobs = {**JOBS, cubes.WHOLE_TILE: ("detect",)}
    work = [
        (Image.of(label, cubes.cube(shape)), names)
        for shape, names in jobs.items()
        if options.only in (label := cubes.label(shape))
    ]
    if PHOTO.exists() and options.only in _PHOTO_LABEL:
        work.append((Image.of(_PHOTO_LABEL, PHOTO), ("detect",)))
    if options.only in _ZIP_LABEL:
        work.append((zipped_tile(), ("detect",)))
    with qgis_session() as folder, timer_of(options.against) as earlier:
        print(f"The images are made from {cubes.ORIGIN} scenes.")
        others = f"× {options.against}", "× Spectral Python", "× scikit-learn", "Time / floor"
        header("Image", "Work", "Seconds", *others)
        for image, names in work:
            rounds = 1 if cubes.label(cubes.WHOLE_TILE) in image.label else options.rounds
            # The zip is judged against its decoding, which is most of any commit's time.
            timer = earlier if image.path == image.plain else lambda *_: math.nan
            print_rows(image, names, rounds, timer, folder)


if __name__ == "__main__":
    main()
