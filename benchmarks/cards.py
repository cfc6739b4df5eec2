"""Cards of drone photos as they come: whether their five things lead the list, once each."""

from __future__ import annotations

import argparse
import logging
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from scipy.ndimage import map_coordinates

from rx_anomaly.core import files
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.catalog.fields import BY_TAGS, CLEAR
from rx_anomaly.core.catalog.sightings import sightings_of, view_in
from rx_anomaly.core.formats.opening import open_source
from rx_anomaly.core.raster.photo_grid import PhotoGrid

from .harness import header, process_pool, row
from .synthetic_cards import Card
from .synthetic_flight import Ground, write_photo

KINDS = ["plain", "band_files", "radiometric_jpeg", "stuck_pixels", "sun_glint", "sky"]
KINDS += ["thermal_beside_wide", "zero_gimbal"]
# The longitudes and latitudes of the things on the cards in the folder `kinds`.
_GIVEN = [(8.500270, 47.399839), (8.500568, 47.399772), (8.500369, 47.399659)]
_GIVEN += [(8.500535, 47.399592), (8.500204, 47.399709)]
# Of the bands in labelled/drone.
_WAVELENGTHS = (475, 560, 668, 717, 842, 11000)
# A rival is a later entry with this share of an entry's confidence.
_NEAR, _RIVAL, _MOST_RIVALS = 1.5, 0.6, 5


def given_card(kinds: Path, kind: str) -> tuple[Path, Ground]:
    origin = Ground([(0, 0)], _GIVEN[0])
    ground = Ground([origin.metres(*place).tolist() for place in _GIVEN], _GIVEN[0])
    return kinds / ("plain-card" if kind == "plain" else kind.replace("_", "-")), ground


def faults_of(listed: str, ground: Ground, kind: str) -> list[str]:
    """What is wrong with the list of a card of this kind."""
    objects = read_list(listed).by_rank()
    places = np.array([ground.metres(own["lon"], own["lat"]) for own in objects])
    is_near = np.linalg.norm(places[:, None] - ground.things, axis=2) < _NEAR
    is_near &= (objects["placed_by"] == BY_TAGS)[:, None]
    if not is_near.any(axis=0).all():
        return ["a thing is missing"]
    firsts, confidences = is_near.argmax(axis=0), objects.numbers("confidence")
    is_rival = confidences[:, None] >= _RIVAL * confidences[firsts]
    cameras = [{seen.name[-6:] for seen in sightings_of(objects.record(i))} for i in firsts]
    top = [(view_in(own["view"]), own["peak_col"], own["peak_row"]) for own in objects.first(20)]
    faults = {
        f"ranks {sorted((firsts + 1).tolist())}": firsts.max() > 4,
        "a thing is listed twice": ((is_near & is_rival).sum(axis=0) > 1).any(),
        "rivals": kind in ("stuck_pixels", "sun_glint")
        and (confidences[5:] >= _RIVAL * confidences[4]).sum() > _MOST_RIVALS,
        "sightings": kind == "band_files" and objects["sightings"].max() > 3,
        "cameras": kind == "thermal_beside_wide" and sorted(map(len, cameras)) != [1, 1, 2, 2, 2],
        "sky": any(_degrees_down(*own) < 1 for own in top),
    }
    return [fault for fault, is_there in faults.items() if is_there]


def _degrees_down(grid: PhotoGrid | str, column: int, row: int) -> float:
    assert isinstance(grid, PhotoGrid)
    east, north, down = np.reshape(grid.matrix, (3, 3)) @ (column, row, 1)
    return float(np.degrees(np.arctan2(down * grid.altitude, np.hypot(east, north))))


def _clear_objects(folder: Path, *, keep: bool) -> int:
    files.detect_many(folder, listed := f"{folder}-{keep}.gpkg", keep_clouds=keep)
    return int((read_list(listed).numbers("confidence") >= CLEAR).sum())


def lens_errors(image: Path, folder: Path, seed: int) -> list[float]:
    """Real bands are moved apart as by lenses. The pixels that each is then off, at the worst.

    Each capture is opened twice, so that what its bands were off by to begin with does not count.
    """
    random, planes = np.random.default_rng(seed), gdal.Open(str(image)).ReadAsArray() * 100.0
    rows, columns = np.indices(planes.shape[1:])
    turns = 1 + random.normal(0, 0.007, (len(planes), 2)) @ (1, 1j)
    shifts = random.uniform(-30, 30, (len(planes), 2)) @ (1, 1j)
    turns[1], shifts[1], moves = 1, 0, []
    for capture in (0, 1):
        for number, plane in enumerate(planes):
            seen = (columns + 1j * rows - capture * shifts[number]) / turns[number] ** capture
            xmp = f'<a b:BandName="{number}" b:CentralWavelength="{_WAVELENGTHS[number]}"/>'
            moved = map_coordinates(plane, [seen.imag, seen.real], order=1, mode="mirror")
            write_photo(folder / f"{seed}-{capture}_{number}.tif", moved, {}, xmp)
        reader: Any = open_source(folder / f"{seed}-{capture}_1.tif").reader
        lenses = [part.reader for part in reader._parts if part.band.name != "1"]
        moves.append([lens._lenses.moves[lens] for lens in lenses])
    corners = np.array([0, columns.max(), 1j * rows.max(), columns.max() + 1j * rows.max()])
    return [
        np.abs(np.polyval(moved, corners) - turn * np.polyval(still, corners) - shift).max()
        for still, moved, turn, shift in zip(*moves, np.delete(turns, 1), np.delete(shifts, 1))
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="it holds kinds and labelled/drone")
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--first", type=int, default=300, help="the first draw's seed")
    parser.add_argument("--kinds", nargs="*", default=[*KINDS, "flock"])
    given = parser.parse_args()
    logging.disable()
    header("Synthetic card", "The given one", "Draws that are right", "The others")
    seeds = range(given.first, given.first + given.draws)
    with tempfile.TemporaryDirectory() as scratch, process_pool() as pool:
        for kind in (kind for kind in given.kinds if kind in KINDS):
            cards, faults = [given_card(given.folder / "kinds", kind)], []
            for card in (Card(Path(scratch, f"{kind}{seed}"), seed) for seed in seeds):
                getattr(card, kind)()
                cards.append((card.folder, card.ground))
            for folder, ground in cards:
                files.detect_many(folder, listed := f"{scratch}/{folder.name}.gpkg", executor=pool)
                faults.append(", ".join(faults_of(listed, ground, kind)))
            wrong = [f"{seed}: {fault}" for seed, fault in zip(seeds, faults[1:]) if fault]
            right = f"{len(seeds) - len(wrong)} of {len(seeds)}"
            row(kind.replace("_", " "), faults[0] or "right", right, "; ".join(wrong))
        header("Synthetic white birds that swim", "Draws in which none is taken for glint")
        for name, spread in (("In a flock", 3), ("All over", 20)) * ("flock" in given.kinds):
            kept = 0
            for card in (Card(Path(scratch, f"{name}{seed}"), seed) for seed in seeds):
                card.flock(spread)
                counts = [_clear_objects(card.folder, keep=keep) for keep in (False, True)]
                kept += counts[0] == counts[1]
            row(name, f"{kept} of {len(seeds)}")
        images = sorted(
            set(given.folder.glob("labelled/drone/*.tif")) - set(given.folder.rglob("*-truth.tif"))
        )
        errors = [lens_errors(own, Path(scratch), seed) for seed, own in enumerate(images * 3)]
        header(
            "Real lenses, pixels off in the worst corner",
            "Blue",
            "Red",
            "Red edge",
            "NIR",
            "Thermal",
        )
        row("Median", *(f"{own:.1f}" for own in np.median(errors, axis=0)))
        row("Worst", *(f"{own:.1f}" for own in np.max(errors, axis=0)))


if __name__ == "__main__":
    main()
