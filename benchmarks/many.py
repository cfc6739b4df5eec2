"""Detect in many images: its speed on all cores, how it grows, and how well it places and joins."""

from __future__ import annotations

import argparse
import logging
import shutil
import tempfile
import time
from collections import Counter
from functools import partial
from importlib import import_module
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from scipy.ndimage import map_coordinates
from scipy.signal import fftconvolve
from scipy.spatial import cKDTree

from rx_anomaly.core import files
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.catalog.sightings import view_in
from rx_anomaly.core.formats.opening import open_source
from rx_anomaly.core.raster.photo_grid import PhotoGrid, metres_per_degree

from .harness import header, process_pool, qgis_session, row, seconds
from .review import wait
from .synthetic_flight import survey

COUNTS = (20, 200, 2000)


def side_by_side(sets: dict[str, list[Path]], scratch: Path) -> None:
    def in_turn(images: list[Path]) -> None:
        for image in images:
            files.detect(image, scratch / "scores.tif", polygons=scratch / "one.gpkg")

    def together(images: list[Path]) -> None:
        shutil.rmtree(scratch / "all-searched", ignore_errors=True)
        files.detect_many(images, scratch / "all.gpkg")

    header("Images", "`detect` on one after another, s", "`detect_many`, s", "Times as fast")
    for name, images in sets.items():
        slow, quick = (seconds(partial(way, images), 2) for way in (in_turn, together))
        row(f"{len(images)} {name}", f"{slow:.1f}", f"{quick:.1f}", f"{slow / quick:.2f}")


def _search(folder: Path, objects: Path) -> tuple[float, float, float]:
    """Seconds at first and once more, and the peak MB of this process."""
    logging.disable()
    times = [seconds(partial(files.detect_many, folder, objects), 1) for _ in range(2)]
    # Not getrusage, by which a process starts with its parent's peak.
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return times[0], times[1], int(peak) / 1024


def growth(scratch: Path, counts: list[int]) -> None:
    header(
        *(
            "Synthetic photos",
            "Seconds for each",
            "The same when run again",
            "MB",
        ),
        *("Things listed twice", "Worst place, m", "A verdict and the next chip, ms"),
    )
    with qgis_session():
        for count in counts:
            folder, objects = scratch / str(count), scratch / f"{count}.gpkg"
            ground = survey(folder, count)
            with process_pool() as pool:
                first, again, memory = pool.submit(_search, folder, objects).result()
            listed = [own.values for own in read_list(str(objects))]
            places = [
                ground.metres(own["lon"], own["lat"]) for own in listed if own["confidence"] > 0.5
            ]
            errors, things = cKDTree(ground.things).query(places)
            twice = sum(seen > 1 for seen in Counter(things.tolist()).values())
            row(
                *(f"{count:,}", f"{first / count:.2f}", f"{again / count:.3f}"),
                f"{memory:.0f}",
                *(
                    f"{twice} of {len(set(things))}",
                    f"{errors.max():.1f}",
                    f"{_verdict(objects):.0f}",
                ),
            )


def _verdict(objects: Path) -> float:
    from qgis.core import QgsProject, QgsVectorLayer
    from qgis.gui import QgsMapCanvas
    from qgis.PyQt import sip
    from qgis.PyQt.QtTest import QTest

    panel = import_module("rx_anomaly.gui.panel").ReviewPanel(canvas := QgsMapCanvas())
    panel.open_on(QgsProject.instance().addMapLayer(QgsVectorLayer(str(objects))))
    wait(lambda: panel.is_busy)
    times = []
    for key in "ynn" * 7:
        start = time.perf_counter()
        QTest.keyClick(panel.review.list, key)
        wait(lambda: panel.review.is_busy)
        times.append(time.perf_counter() - start)
    panel.shut_down()
    sip.delete(panel)
    QgsProject.instance().clear()
    sip.delete(canvas)
    return 1000 * float(np.median(times))


def placing(flight: Path, scratch: Path) -> None:
    """The same points are found in two photos by their pixels, without the search's objects."""
    files.detect_many(flight, scratch / "flight.gpkg")
    views = {r.text("file"): r.text("view") for r in read_list(str(scratch / "flight.gpkg"))}
    photos: list[Any] = []
    for file, view in sorted(views.items()):
        tagged = PhotoGrid.of_photo(open_source(file))
        grey = gdal.Open(file).ReadAsArray().mean(axis=0)
        photos.append((Path(file).stem, grey, tagged, view_in(view)))
    header("Photos", "Points", "Apart by the tags: median, worst, m", "Apart as listed")
    for (name, grey, *grids), (other_name, other, *other_grids) in combinations(photos, 2):
        here, there = _same_points(grey, grids[1], other, other_grids[1])
        cells = []
        for first, second in zip(grids, other_grids):
            steps = (first.to_map(here) - second.to_map(there)) * metres_per_degree(
                first.position[1]
            )
            cells.append("{:.1f}, {:.1f}".format(*np.percentile(np.hypot(*steps.T), [50, 100])))
        row(f"{name}, {other_name}", len(here), *cells)


def _same_points(grey: np.ndarray, grid: Any, other: np.ndarray, other_grid: Any) -> Any:
    """Patches of 3 m, sought within 5 m by normalised cross-correlation."""
    step, half, reach = 0.05 / metres_per_degree(grid.position[1]), 30, 130

    def patch(image: np.ndarray, own: Any, centre: np.ndarray, radius: int) -> np.ndarray:
        offsets = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T
        pixels = own.to_pixels(centre + offsets * step)[:, ::-1].T - 0.5
        return map_coordinates(image, pixels, order=1, cval=np.nan).reshape(2 * radius + 1, -1)

    pairs = []
    for pixel in np.mgrid[200 : grid.width : 200, 200 : grid.height : 200].reshape(2, -1).T:
        centre = grid.to_map(pixel[None].astype(float))
        small, large = patch(grey, grid, centre, half), patch(other, other_grid, centre, reach)
        if np.isnan(small).any() or np.isnan(large).mean() > 0.3:
            continue
        large, small = np.nan_to_num(large - np.nanmean(large)), small - small.mean()
        sums, squares = (
            fftconvolve(own, np.ones(small.shape), "valid") for own in (large, large**2)
        )
        spread = np.sqrt((squares - sums**2 / small.size).clip(1) * np.square(small).sum())
        match = fftconvolve(large, small[::-1, ::-1], "valid") / spread
        best = np.array(np.unravel_index(match.argmax(), match.shape))
        # A kerb matches all along itself, so the best place must be the only good one.
        is_far = np.hypot(*(np.indices(match.shape) - best[:, None, None])) > 10
        if match.max() > max(0.6, match[is_far].max() + 0.15):
            pairs.append((pixel, other_grid.to_pixels(centre + (best + half - reach) * step)[0]))
    return np.array(pairs, float).swapaxes(0, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="it holds labelled/seals and flight")
    parser.add_argument("--counts", type=int, nargs="*", default=COUNTS)
    given = parser.parse_args()
    logging.disable()
    with tempfile.TemporaryDirectory() as name:
        scratch, flight = Path(name), given.folder / "flight"
        photos = [
            Path(shutil.copy(photo, scratch / f"{copy}{photo.name}"))
            for copy in range(3)
            for photo in sorted(flight.glob("*.JPG"))
        ]
        tiles = sorted(given.folder.glob("labelled/seals/*.jpg"))
        side_by_side({"tiles of 0.4 megapixels": tiles, "photos of 9 megapixels": photos}, scratch)
        placing(flight, scratch)
        growth(scratch, given.counts)


if __name__ == "__main__":
    main()
