"""The algorithms against the floor, the peers and any earlier commit, file to file."""

from __future__ import annotations

import argparse
import math
import shutil
import zipfile
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any, Callable, NamedTuple

import numpy as np
from osgeo import gdal

from . import cubes, floor, peers, products
from .examples import set_status
from .harness import header, qgis_session, row, run, seconds
from .lookalikes import SENTINEL_BANDS
from .yardstick import timer_of

PHOTO = cubes.SCENES / "flight/DJI_0031.JPG"
_FRAME = next(iter(sorted(cubes.SCENES.glob("labelled/seals/*.jpg"))), None)
_ZIP_LABEL = next(iter(products.PRODUCTS))
# `detectmany` searches so many copies of the flight's photos.
_CARD = 40
# An algorithm, and then any parameters.
JOBS = {
    cubes.FIVE_BANDS: ("detect", "detect TARGET_SIZE=40", "similar", "change", "rx", "nrx", "rrx"),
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
    """The searches write polygons too. `similar` looks for the first object of `detect`."""
    algorithm, *settings = name.split()
    values: dict[str, Any] = {"INPUT": path, "OUTPUT": folder / "scores.tif"}
    values |= {key: int(value) for key, value in (text.split("=") for text in settings)}
    if algorithm == "similar":
        values["EXAMPLES"] = examples = folder / "examples.gpkg"
        run("detect", INPUT=path, OUTPUT=values["OUTPUT"], OUTPUT_POLYGONS=examples, MAX_OBJECTS=1)
        set_status(examples, "confirmed", "rank = 1")
    if algorithm == "change":
        values["BEFORE"] = cubes.in_another_crs(path, folder / "before.tif")
    if algorithm == "detectmany":
        (card := folder / "card").mkdir()
        for number, photo in zip(range(_CARD), cycle(sorted(path.parent.glob("*.JPG")))):
            shutil.copy(photo, card / f"{number}.JPG")
        values = {"FOLDER": card}
    if algorithm in ("detect", "similar", "change", "detectmany"):
        values["OUTPUT_POLYGONS"] = folder / "list" / "objects.gpkg"
    return algorithm, values


def _afresh(timed: Callable[[], float], folder: Path) -> float:
    """Without the list of an earlier run, or what that kept of each image."""
    shutil.rmtree(folder / "list", ignore_errors=True)
    (folder / "list").mkdir()
    return timed()


def _untimed(algorithm: str, parameters: dict[str, Any]) -> float:
    return math.nan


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
        for pair, (algorithm, values) in zip(times, jobs):
            if algorithm == "detectmany" and turn:
                pair[:, turn] = pair[:, 0]
                continue
            timers = (
                partial(seconds, partial(run, algorithm, **values), 1),
                partial(earlier, algorithm, values),
            )
            pair[:, turn] = [_afresh(timed, folder) for timed in timers]
    kernel = peers.scikit_learn_seconds(image.plain, output) if "nrx" in names else 0
    row(image.label, "Reading", f"{reading:.2f}", *[""] * 4)
    row("", "Spectral Python", f"{np.median(peer):.2f}", *[""] * 4)
    for name, (algorithm, _), (now, before) in zip(names, jobs, times):
        least = reading * (2 if algorithm == "rx" else 1) + writing
        least += floor.arithmetic(algorithm, rows * columns, bands)
        images = {"detectmany": _CARD, "change": 2}.get(algorithm, 1)
        ratios = (
            f"{np.median(other / now):.2f}".replace("nan", "") for other in (before, images * peer)
        )
        taken = np.median(now)
        last = f"{kernel / taken:.0f}" if algorithm == "nrx" else ""
        row("", f"`{name}`", f"{taken:.2f}", *ratios, last, f"{taken / least / images:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", help="a commit to run in turns with this one")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", help="the images whose label holds this")
    parser.add_argument("--work", nargs="+", help="only these algorithms")
    options = parser.parse_args()
    jobs = {**JOBS, cubes.WHOLE_TILE: ("detect",)}
    work = [
        (Image.of(label, cubes.cube(shape)), names)
        for shape, names in jobs.items()
        if options.only in (label := cubes.label(shape))
    ]
    for label, photo, searches in (
        ("A drone photo, as JPEG", PHOTO, ("detect", "detectmany")),
        ("640 × 640 × 3, as JPEG", _FRAME, ("detect",)),
    ):
        if photo and photo.exists() and options.only in label:
            work.append((Image.of(label, photo), searches))
    if options.only in _ZIP_LABEL:
        work.append((zipped_tile(), ("detect",)))
    yardstick = timer_of(options.against) if options.against else nullcontext(_untimed)
    with qgis_session() as folder, yardstick as earlier:
        print(f"The images are made from {cubes.ORIGIN} scenes.")
        others = "× that commit", "× Spectral Python", "× scikit-learn", "Time / floor"
        header("Image", "Work", "Seconds", *others)
        for image, names in work:
            rounds = 1 if cubes.label(cubes.WHOLE_TILE) in image.label else options.rounds
            # The zip is judged against its decoding, which is most of any commit's time.
            timer = earlier if image.path == image.plain else _untimed
            if chosen := [n for n in names if not options.work or n.split()[0] in options.work]:
                print_rows(image, chosen, rounds, timer, folder)


if __name__ == "__main__":
    main()
