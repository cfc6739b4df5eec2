"""Synthetic pairs of dates. Each has five new things, and one trouble of real pairs."""

from __future__ import annotations

from pathlib import Path
from typing import Callable

import numpy as np
from osgeo import gdal
from scipy.ndimage import gaussian_filter, map_coordinates

KINDS = ("plain", "far_shift", "local_shifts", "snow", "radar_shift", "zero_strip")
_SHAPE, _MARGIN, _SNOW_CLASS = (300, 340), 170, 11


def draw_pair(kind: str, folder: Path, seed: int) -> np.ndarray:
    """Writes before.tif and after.tif. Returns the first row and column (5, 2) of each thing."""
    random = np.random.default_rng(seed)

    def field(blur: float, shape: tuple[int, ...] = _SHAPE) -> np.ndarray:
        smooth = gaussian_filter(random.normal(size=shape), blur)
        return smooth / smooth.std()

    places, shift = np.indices(_SHAPE) + _MARGIN, np.zeros((2, 1, 1))
    if kind.endswith("_shift"):
        step = random.uniform(*((70, 130) if kind == "far_shift" else (8, 30)))
        shift = step * np.sin(random.uniform(0, 7) + np.array([0, np.pi / 2]))[:, None, None]
    if kind == "local_shifts":
        shift = np.array([5 * own / np.abs(own).max() for own in (field(45), field(45))])
    ground = _ground(random, kind, field)
    dates = [
        np.array([map_coordinates(band, at, order=1) for band in ground])
        for at in (places + shift, places)
    ]
    dates[0] = 0.85 * dates[0] + 60 * (kind != "radar_shift")
    # In the middle of the ground that both show.
    things = np.array([(-55, -60), (-45, 50), (0, 0), (50, -45), (55, 60)]) + np.divide(_SHAPE, 2)
    things = (things + shift.mean(axis=(1, 2)) / 2 + random.uniform(-12, 12, (5, 2))).astype(int)
    cover = np.clip(2 * (field(3) - 1.5), 0, 1) * (kind == "snow")
    for row, column in things:
        cover[row - 7 : row + 10, column - 7 : column + 10] = 0
        colour = [700] if kind == "radar_shift" else random.permutation([900, 500, -200, 300])
        dates[1][:, row : row + 3, column : column + 3] += np.reshape(colour, (-1, 1, 1))
    dates[1] += cover * (8500 - dates[1])
    for date in dates:
        if kind == "radar_shift":
            date *= np.sqrt(random.gamma(4.4, 1 / 4.4, date.shape))
        date += random.normal(0, 15 * (kind != "radar_shift"), date.shape)
    if kind == "zero_strip":
        start, width = things[2, 1] + 18, random.integers(2, 8)
        dates[seed % 2][:, random.choice([0, 40]) : 280, start : start + width] = 0
    folder.mkdir(parents=True, exist_ok=True)
    for name, date, snow in zip(("before", "after"), dates, (0 * cover, cover)):
        classes = [np.where(snow > 0.5, _SNOW_CLASS, 4)] if kind == "snow" else []
        _write(folder / f"{name}.tif", np.array([*date, *classes]))
    return things


def _ground(random: np.random.Generator, kind: str, field: Callable[..., np.ndarray]) -> np.ndarray:
    """Fields with roofs, or the sea with turbines."""
    shape = tuple(np.add(_SHAPE, 2 * _MARGIN))
    if kind == "radar_shift":
        ground, sizes, steps = 110 + 12 * field(30, shape)[None], (3, 4), (600, 800)
    else:
        ground = np.multiply.outer((90, 110, 160, -260), field(6, shape) + 0.3 * field(1.2, shape))
        ground += np.multiply.outer((30, 50, 30, 200), field(9, shape))
        ground, sizes, steps = (
            ground + np.reshape((700, 900, 900, 2600), (4, 1, 1)),
            (3, 12),
            (200, 1500),
        )
    for row, column in random.integers(0, shape, (70 if kind == "radar_shift" else 160, 2)):
        height, width = random.integers(*sizes, 2)
        ground[:, row : row + height, column : column + width] += random.uniform(*steps)
    return ground


def _write(path: Path, planes: np.ndarray) -> None:
    driver = gdal.GetDriverByName("GTiff")
    dataset = driver.Create(str(path), *_SHAPE[::-1], len(planes), gdal.GDT_UInt16)
    dataset.WriteArray(planes.clip(0).astype("u2"))
    dataset.SetGeoTransform((500_000, 10, 0, 5_000_000, 0, -10))
    dataset.SetProjection("EPSG:32633")
    if len(planes) == 5:
        dataset.GetRasterBand(5).SetDescription("SCL")
    dataset.FlushCache()
