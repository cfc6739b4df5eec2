"""Two dates that do not line up, or that have snow or fill."""

import re
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from scipy.ndimage import gaussian_filter, map_coordinates
from support import SHARED, needs_shared, read, write

from rx_anomaly.benchmarks.change import GIVEN_THINGS, faults_of, given_pair
from rx_anomaly.benchmarks.synthetic_pairs import KINDS, draw_pair
from rx_anomaly.core import Monitor, files


def change(folder=Path(), **settings):
    """The log."""
    log = []
    dates, monitor = (
        (folder / "before.tif", folder / "after.tif"),
        Monitor(info=log.append, warn=log.append),
    )
    files.change(*dates, "a.tif", polygons="a.gpkg", monitor=monitor, **settings)
    return " ".join(log)


@needs_shared
@pytest.mark.parametrize(
    ("kind", "told", "scored"),
    [
        ("far_shift", "68.0 left and 17.0 up. It is corrected", 0.76),
        ("local_shifts", "varies across the image by up to .* It is corrected", 0.95),
        ("snow", "5.2% of INPUT as snow", 0.86),
        ("radar_shift", r"by 1[67]\.\d pixels .* It is corrected", 0.94),
        ("zero_strip", "undeclared fill: it holds 0", 0.97),
    ],
)
def test_the_five_things_of_a_given_pair_lead(kind, told, scored):
    assert re.search(told, change(given_pair(SHARED / "kinds", kind)))
    assert not faults_of("a.gpkg", GIVEN_THINGS)
    assert np.isfinite(read("a.tif")).mean() > scored


@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.one_case_in(3)
def test_those_of_a_draw_lead(kind):
    things = draw_pair(kind, Path(), 1)
    assert "line up" not in change()
    assert not faults_of("a.gpkg", things)


def ground(seed):
    return gaussian_filter(np.random.default_rng(seed).normal(100, 30, (260, 260)), 1.5)


def test_other_ground_is_not_said_to_be_corrected():
    for name, seed in (("before.tif", 0), ("after.tif", 1)):
        write(ground(seed)[..., None], name)
    assert "too little detail to check" in (log := change())
    assert "shifted" not in log


def test_a_fit_that_is_not_good_is_told():
    """Blocks that are smaller than any smooth field can follow lie 6 pixels apart."""
    rows, columns = np.indices((260, 260))
    steps = np.random.default_rng(0).choice([-3, 3], (6, 6))[rows // 44, columns // 44]
    write(
        map_coordinates(ground(0), [rows, columns + steps], mode="mirror")[..., None], "before.tif"
    )
    write(ground(0)[..., None], "after.tif")
    assert "do not line up well" in (log := change())
    assert "It is corrected" not in log


@pytest.mark.parametrize("case", ["winter", "a white roof"])
def test_what_is_classed_as_snow_is_searched(case):
    draw_pair("snow", Path(), 0)
    for name in ("before.tif", "after.tif"):
        dataset, classes = (
            gdal.Open(name, gdal.GA_Update),
            np.full((300, 340), 4 + 7 * (case == "winter")),
        )
        classes[100:105, 100:105] = 11
        dataset.GetRasterBand(5).WriteArray(classes)
        del dataset
    assert "as snow" not in change()
    assert np.isfinite(read("a.tif")[2:-2, 2:-2]).all()


def test_a_small_black_thing_is_no_fill():
    values = ground(0)[..., None].repeat(3, axis=2).astype("uint8")
    write(values, "before.tif")
    values[100:110, 50:62] = 0
    write(values, "after.tif")
    assert "undeclared fill" not in change()
    assert 100 <= np.unravel_index(np.nanargmax(read("a.tif")), (260, 260))[0] < 110
