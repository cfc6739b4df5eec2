"""Synthetic scenes of what the labelled ones lack, with targets of known sizes."""

from __future__ import annotations

import argparse
import tempfile
from itertools import product
from pathlib import Path
from typing import Callable, NamedTuple

import numpy as np
from osgeo import gdal, ogr, osr
from scipy import ndimage

from rx_anomaly.core import files

from .fitting.trials import QUIET
from .harness import header, row
from .labelled import Labelled, hits_of, rank_image, write

# Shapes are drawn so many times finer, and then blurred as by a lens.
_FINER, _BLUR = 3, 0.5
_WATER, _FOAM = np.array([700, 500, 300, 150]), np.array([1, 1, 1, 0.7])
_HULLS = np.array([[900, 1000, 1200, 1500], [200, 300, 1100, 1300], [500, 600, 600, 900]])


class Drawing:
    """An image (rows, columns, bands), its `targets` by number, and their lengths and widths."""

    def __init__(self, ground: np.ndarray, rng: np.random.Generator) -> None:
        self.values, self.rng, self.sizes = ground, rng, list[tuple[float, float]]()
        self.targets = np.zeros(ground.shape[:2], int)

    def paint(
        self,
        centre: complex,
        heading: float,
        reach: float,
        shape: Callable[[np.ndarray, np.ndarray], np.ndarray],
        colour: np.ndarray,
    ) -> np.ndarray:
        """`shape` says how much it covers at places along and across. Returns that by pixel."""
        first = np.maximum(np.array([centre.imag, centre.real]) - reach - 3, 0).astype(int)
        part = tuple(slice(start, start + int(2 * reach) + 7) for start in first)
        height, width = self.targets[part].shape
        rows, columns = (np.indices((height * _FINER, width * _FINER)) + 0.5) / _FINER
        places = (columns + first[1] + 1j * (rows + first[0]) - centre) * np.exp(-1j * heading)
        fine = ndimage.gaussian_filter(shape(places.real, places.imag) * 1.0, _BLUR * _FINER)
        cover = np.zeros(self.targets.shape)
        cover[part] = fine.reshape(height, _FINER, width, _FINER).mean(axis=(1, 3))
        self.values[part] += cover[part][..., None] * (colour - self.values[part])
        return cover

    def box(
        self, centre: complex, heading: float, length: float, width: float, colour: np.ndarray
    ) -> np.ndarray:
        def inside(along: np.ndarray, across: np.ndarray) -> np.ndarray:
            return (abs(along) < length / 2) & (abs(across) < width / 2)

        return self.paint(centre, heading, length + width, inside, colour)

    def target(
        self, centre: complex, heading: float, length: float, width: float, colour: np.ndarray
    ) -> None:
        cover = self.box(centre, heading, length, width, colour)
        self.sizes.append((length, width))
        self.targets[cover > cover.max() / 2] = len(self.sizes)

    def ship(
        self, centre: complex, heading: float, length: float, width: float, hull: np.ndarray
    ) -> None:
        """It has a white bridge near its stern."""
        self.target(centre, heading, length, width, hull)
        bridge = centre - 0.35 * length * np.exp(1j * heading)
        self.box(bridge, heading, length / 8, width * 0.9, np.full(4, self.rng.uniform(2000, 3500)))

    def speck(self, corner: complex, side: int, change: np.ndarray) -> None:
        part = tuple(slice(int(first), int(first) + side) for first in (corner.imag, corner.real))
        self.sizes.append((side, side))
        self.values[part] += change
        self.targets[part] = len(self.sizes)

    def noisy(self, spread: float) -> Drawing:
        self.values += self.rng.normal(0, spread, self.values.shape)
        return self


def _texture(rng: np.random.Generator, side: int, grain: float) -> np.ndarray:
    noise = ndimage.gaussian_filter(rng.standard_normal((side, side)), grain, mode="wrap")
    return (noise / noise.std())[..., None]


def _hull(rng: np.random.Generator) -> np.ndarray:
    return np.asarray(_WATER + rng.choice(_HULLS) * rng.uniform(0.7, 1.5))


def _sea(rng: np.random.Generator, side: int) -> Drawing:
    return Drawing(_WATER + 8 * _texture(rng, side, 2), rng)


def _spread_out(rng: np.random.Generator, side: int, across: int) -> np.ndarray:
    """One place in each cell of a grid, as column + row × i."""
    cells = np.indices((across, across)).reshape(2, -1) + rng.uniform(0.4, 0.6, (2, across**2))
    return (cells[0] + 1j * cells[1]) * side / across


def ships(rng: np.random.Generator, foam: float = 0) -> Drawing:
    """Of 6 to 40 pixels, at sea. A wake starts up to `foam` times as bright as the hull."""
    drawing = _sea(rng, 420)
    for centre in _spread_out(rng, 420, 2):
        length, heading = np.exp(rng.uniform(np.log(6), np.log(40))), rng.uniform(0, 2 * np.pi)
        width, trail = max(length / rng.uniform(5, 7), 2), length * rng.uniform(1, 2)

        def wake(
            along: np.ndarray, across: np.ndarray, width: float = width, trail: float = trail
        ) -> np.ndarray:
            behind = np.maximum(-along, 0)
            return (along < 0) * np.exp(
                -behind / trail - (across / (0.6 * width + behind / 12)) ** 2
            )

        hull = _hull(rng)
        stern = centre - length / 2 * np.exp(1j * heading)
        drawing.paint(
            stern,
            heading,
            100,
            wake,
            _WATER + foam * rng.uniform(0.5, 1) * np.mean(hull - _WATER) * _FOAM,
        )
        drawing.ship(centre, heading, length, width, hull)
    return drawing.noisy(8)


def ships_with_wakes(rng: np.random.Generator) -> Drawing:
    return ships(rng, foam=0.45)


def moored_ships(rng: np.random.Generator) -> Drawing:
    """Two lie at a quay, and three side by side."""
    drawing, heading = _sea(rng, 300), rng.uniform(0, 2 * np.pi)
    middle, way = 150 + 150j + complex(*rng.random(2)), np.exp(1j * heading)
    land = np.array([1300, 1400, 1500, 1900]) * (1 + 0.1 * _texture(rng, 300, 1.5))
    rows, columns = np.indices((300, 300)) + 0.5
    share = (((columns + 1j * rows - middle) / way).imag - 39.5).clip(0, 1)[..., None]
    drawing.values += share * (land - drawing.values)
    for place in (-45 + 36.5j, 40 + 36.5j, -40j, -32j, -24j):
        drawing.ship(middle + place * way, heading, rng.uniform(20, 30), 5, _hull(rng))
    return drawing.noisy(8)


def cars(rng: np.random.Generator) -> Drawing:
    """Of 40 to 70 pixels, with dark windows and red lights, among white marks on asphalt."""
    drawing = Drawing([100, 100, 105] + 4 * _texture(rng, 500, 1) + 3 * _texture(rng, 500, 20), rng)
    for place in rng.uniform(0, 500, (60, 2)):
        length, width = rng.uniform(2, 6, 2)
        drawing.box(complex(*place), 0, length, width, np.full(3, rng.uniform(170, 240)))
    paints = rng.permutation([[230, 230, 230], [170, 40, 40], [50, 70, 150], [150, 155, 160]])
    for centre, paint in zip(_spread_out(rng, 500, 2), paints):
        length, heading = rng.uniform(40, 70), rng.uniform(0, 2 * np.pi)
        way = length * np.exp(1j * heading)
        drawing.target(centre, heading, length, 0.42 * length, paint)
        for along, depth in ((0.18, 0.16), (-0.27, 0.1)):
            drawing.box(
                centre + along * way, heading, depth * length, 0.38 * length, np.full(3, 25)
            )
        for light in (-0.47 + 0.15j, -0.47 - 0.15j):
            drawing.box(centre + light * way, heading, 3, 5, np.array([250, 30, 20]))
    return drawing.noisy(2)


def _field(rng: np.random.Generator, side: int) -> Drawing:
    ground = sum(rng.uniform(15, 60, 4) * _texture(rng, side, 2) for _ in range(2))
    return Drawing(1500.0 + np.asarray(ground), rng)


def _glow(drawing: Drawing, centre: complex, radius: float, change: np.ndarray) -> np.ndarray:
    rows, columns = np.indices(drawing.targets.shape)
    shape = np.exp(-np.square(np.abs(columns + 1j * rows - centre) / radius))
    drawing.values += shape[..., None] * change
    return shape


def specks(rng: np.random.Generator, side: int = 2) -> Drawing:
    """In a field. They are 12 to 20 times as far from it as its noise."""
    drawing = _field(rng, extent := int(rng.integers(160, 450)))
    for centre in _spread_out(rng, extent, 2):
        drawing.speck(centre, side, rng.uniform(180, 300) * np.array([1, -1, 1, 0]))
    return drawing.noisy(15)


def single_pixels(rng: np.random.Generator) -> Drawing:
    return specks(rng, side=1)


def tinted_specks(rng: np.random.Generator) -> Drawing:
    """On a smooth mixture of grounds, in 3 to 12 bands. No band alone shows them well."""
    bands, side = int(rng.choice([3, 3, 4, 6, 12])), int(rng.integers(2, 4))
    ground = np.full((200, 200, bands), 1500.0)
    for colour in (rng.uniform(100, 160, bands), rng.normal(0, 50, bands)):
        ground += colour * (_texture(rng, 200, 6) + 0.3 * _texture(rng, 200, 2))
    drawing, usual = Drawing(ground, rng), np.linalg.svd(np.cov(ground.reshape(-1, bands).T))[0]
    for centre in _spread_out(rng, 200, 2):
        tint = usual[:, 2:] @ rng.standard_normal(bands - 2)
        drawing.speck(centre, side, tint * rng.uniform(160, 240) / np.linalg.norm(tint))
    return drawing.noisy(20)


def specks_beside_a_dead_line(rng: np.random.Generator) -> Drawing:
    """Two bands of a few detectors give only noise."""
    drawing = specks(rng)
    rows, columns = np.indices(drawing.targets.shape)
    is_dead = (columns - (rng.uniform(0, 0.1) * rows).astype(int) - 3) // rng.integers(1, 4) == 0
    drawing.values[is_dead, 1:3] = rng.normal(0, 60, (is_dead.sum(), 2))
    return drawing


def specks_in_soft_patches(rng: np.random.Generator) -> Drawing:
    """Each lies in a broad patch of its own colour."""
    drawing, change = _field(rng, 300), np.array([400, -400, 400, 0])
    for centre in _spread_out(rng, 300, 2):
        _glow(drawing, centre, rng.uniform(10, 30), change * rng.uniform(0.3, 0.7))
        place = centre + complex(*rng.uniform(-5, 5, 2))
        colour = drawing.values[int(place.imag), int(place.real)] + 1.5 * change
        drawing.target(place, 0, side := rng.uniform(2, 4), side, colour)
    return drawing.noisy(15)


def faint_patches(rng: np.random.Generator) -> Drawing:
    """Of 30 to 60 pixels, whose contrast is half as much again as the ground's grain."""
    drawing = Drawing(120 + 15 * _texture(rng, 500, 1.2), rng)
    for centre in _spread_out(rng, 500, 2):
        shape = _glow(drawing, centre, radius := rng.uniform(18, 36), rng.choice([-22, 22], 1))
        drawing.sizes.append((1.7 * radius, 1.7 * radius))
        drawing.targets[shape > 0.5] = len(drawing.sizes)
    return drawing.noisy(2)


KINDS = (
    *(ships, ships_with_wakes, moored_ships, cars),
    *(
        specks,
        single_pixels,
        tinted_specks,
        specks_beside_a_dead_line,
        specks_in_soft_patches,
        faint_patches,
    ),
)


def for_fitting(scratch: Path) -> list[Labelled]:
    """Other draws than any test or table has."""
    scenes = []
    for kind, draw in product(KINDS, range(1000, 1005)):
        drawing, name = kind(np.random.default_rng(draw)), f"{kind.__name__}-{draw}"
        image, truth = (scratch / f"{name}{ending}.tif" for ending in ("", "-truth"))
        scenes.append(
            Labelled(name, write(image, drawing.values), write(truth, drawing.targets > 0))
        )
    return scenes


class Outcome(NamedTuple):
    """`sizes` (targets, 2) are those of each one's best object, in pixels, or NaN.

    `pieces` counts the objects among the first 30 that lie mostly on each.
    """

    box_ap: float
    sizes: np.ndarray
    pieces: np.ndarray

    @classmethod
    def of(cls, drawing: Drawing) -> Outcome:
        with tempfile.TemporaryDirectory() as folder:
            image, scores, objects = (Path(folder, name) for name in ("i.tif", "s.tif", "o.gpkg"))
            dataset = gdal.Open(str(write(image, drawing.values)), gdal.GA_Update)
            dataset.SetGeoTransform((500_000, 1, 0, 5_000_000, 0, -1))
            dataset.SetProjection(osr.GetUserInputAsWKT("EPSG:32633"))
            del dataset
            files.detect(image, scores, polygons=objects, max_objects=30, monitor=QUIET)
            store, ranks = ogr.Open(str(objects)), rank_image(objects, scores)
            sizes = np.array([(own["length_m"], own["width_m"]) for own in store.GetLayer()])
        shared = np.zeros((len(sizes) + 1, len(drawing.sizes) + 1))
        np.add.at(shared, (ranks, drawing.targets), 1)
        on = shared[1:, 1:]
        best = np.where(on.any(axis=0)[:, None], sizes[on.argmax(axis=0)], np.nan)
        pieces = (on > shared[1:].sum(axis=1, keepdims=True) / 2).sum(axis=0)
        return cls(hits_of(ranks, drawing.targets > 0).box_ap, best, pieces)

    def are_true(self, drawing: Drawing) -> np.ndarray:
        """Whether each target's length and width are within a fifth, or within a pixel."""
        true = np.array(drawing.sizes)
        return np.asarray(np.abs(self.sizes - true) <= np.maximum(true / 5, 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    draws = parser.parse_args().draws
    header("Synthetic", "Box AP", "Lowest", "In several pieces", "True length", "True width")
    for kind in KINDS:
        drawings = [kind(np.random.default_rng(draw)) for draw in range(draws)]
        outcomes = list(map(Outcome.of, drawings))
        precisions = [own.box_ap for own in outcomes]
        in_pieces = np.concatenate([own.pieces for own in outcomes]) > 1
        are_true = np.concatenate(list(map(Outcome.are_true, outcomes, drawings))).mean(axis=0)
        figures = (np.mean(precisions), min(precisions), in_pieces.mean(), *are_true)
        row(kind.__name__.replace("_", " ").capitalize(), *(f"{own:.2f}" for own in figures))


if __name__ == "__main__":
    main()
