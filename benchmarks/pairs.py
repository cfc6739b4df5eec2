"""Real pairs of dates with ground truth, and synthetic targets set into a real pair."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
from osgeo import gdal
from scipy import ndimage

from .labelled import write

FAMILIES = ("aerial", "landsat", "radar", "fires")
_CLEAR_DATES = ("exe_2024-06-02_12-21-19_EPSG27700.tif", "exe_2024-08-01_12-21-19.tif")
TARGETS, _APART, _TOWN = 20, 16, 15
# Sentinel-2's classes of vegetation and of bare ground.
_CLEAR_LAND = (4, 5)


class DatePair(NamedTuple):
    """`truth` is 1 for change, and 255 where it is not known."""

    before: Path
    after: Path
    truth: Path


def real_pairs(data: Path) -> dict[str, list[DatePair]]:
    """From pairs/FAMILY/NAME-before.tif, NAME-after.tif and NAME-truth.tif."""
    return {
        family: [
            DatePair(
                *(Path(str(truth)[: -len("truth.tif")] + f"{own}.tif") for own in DatePair._fields)
            )
            for truth in sorted(data.glob(f"pairs/{family}/*-truth.tif"))
        ]
        for family in FAMILIES
    }


def with_targets(
    data: Path, scratch: Path, seed: int, share: float = 0.5, shape: tuple[int, int] = (3, 3)
) -> DatePair:
    """Exeter, with synthetic targets of this `shape` in pixels among the roofs of one date.

    Each adds that `share` of the step from its ground to the brightest roof within 7 pixels.
    """
    before, after = (
        data / "products/exeter" / name for name in _CLEAR_DATES[:: 1 - 2 * (seed % 2)]
    )
    path = scratch / f"targets-{seed}-{share}.tif"
    copy = gdal.Translate(str(path), str(after))
    values, random = copy.ReadAsArray(), np.random.default_rng(seed)
    bands, visible = values[:4], values[:3].mean(axis=0)
    roofs = ndimage.maximum_filter(visible, _TOWN)
    is_clear = ndimage.minimum_filter(np.isin(values[4], _CLEAR_LAND), _TOWN, mode="constant")
    is_open = ndimage.maximum_filter(visible, 3) < ndimage.uniform_filter(visible, _TOWN) * 1.2
    is_free = is_clear & is_open & (roofs > np.percentile(visible[is_clear], 97))
    is_free[:30] = is_free[-30:] = is_free[:, :30] = is_free[:, -30:] = False
    truth, original = np.zeros(visible.shape, bool), bands.astype(float)
    reach = _TOWN // 2
    for row, column in random.permutation(np.argwhere(is_free)):
        if truth.sum() < np.prod(shape) * TARGETS and is_free[row, column]:
            own = np.s_[row - 1 : row - 1 + shape[0], column - 1 : column - 1 + shape[1]]
            near = np.s_[row - reach : row + reach + 1, column - reach : column + reach + 1]
            roof = original[(slice(None), *near)].reshape(4, -1)[:, visible[near].argmax()]
            step = share * (roof - original[(slice(None), *own)].mean(axis=(1, 2)))
            bands[(slice(None), *own)] = (original[(slice(None), *own)] + step[:, None, None]).clip(
                1
            )
            truth[own] = True
            is_free[row - _APART : row + _APART, column - _APART : column + _APART] = False
    copy.WriteArray(values)
    copy.FlushCache()
    return DatePair(before, path, write(path.with_suffix(".truth.tif"), truth))


def among_clutter(scratch: Path, seed: int) -> DatePair:
    """Synthetic radar of a forest, in which 25 vehicles are new among 150 bright things that stay.

    Those flicker from one date to the next, and a part of the speckle changes too.
    """
    random, shape = np.random.default_rng(seed), (400, 400)

    def speckle() -> np.ndarray:
        field = ndimage.gaussian_filter(random.normal(size=(*shape, 2)), (1.2, 1.2, 0)) @ (1, 1j)
        return field / field.std()

    def blobs(places: np.ndarray, peaks: np.ndarray, blur: np.ndarray) -> np.ndarray:
        points = np.zeros(shape)
        points[tuple(places.T)] = peaks
        return ndimage.gaussian_filter(points, blur) * 2 * np.pi * blur.prod()

    trees = ndimage.gaussian_filter(random.normal(size=shape), 12)
    trees, steady = np.exp(trees / trees.std() / 2) / 2, speckle()
    clutter, brightness = random.integers(5, 395, (150, 2)), random.uniform(2, 7, 150)
    places = 120 + 25 * np.argwhere(np.ones((5, 5))) + random.integers(0, 6, (25, 2))
    blur, flicker = random.uniform(1.2, 2.8, 2), random.uniform(0.15, 0.4)
    vehicles = blobs(places, random.uniform(2, 4) * random.uniform(0.8, 1.4, 25), blur)
    paths = [scratch / f"clutter-{seed}-{name}.tif" for name in DatePair._fields]
    for path, new in zip(paths, (0, vehicles)):
        bright = blobs(clutter, brightness * random.lognormal(0, flicker, 150), np.full(2, 1.6))
        amplitudes = np.abs(trees * (steady + speckle() / 2) + bright + new)
        write(path, (45 * amplitudes).clip(1, 255))
    return DatePair(paths[0], paths[1], write(paths[2], blobs(places, np.ones(25), blur) > 0.4))
