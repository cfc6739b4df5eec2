"""The operations behind the cues of `detect`, against plain statements of them."""

import itertools

import numpy as np
import pytest
from arrays import budget
from scipy import ndimage

from rx_anomaly.core.numerics.median import RunningMedian
from rx_anomaly.core.spatial.openings import above_paths, above_squares
from rx_anomaly.core.spatial.patch import Patch, crop, halve, halved
from rx_anomaly.core.spatial.window import Window

RNG = np.random.default_rng(0)
IMAGE = RNG.standard_normal((2, 40, 45)).astype("float32")
VALID = RNG.random((40, 45)) < 0.8
PATCH = Patch(IMAGE, VALID.astype("float32"))


def test_rings_and_blurs_are_means_of_valid_pixels():
    ring = np.ones((21, 21))
    ring[6:15, 6:15] = 0
    binomial = np.outer([1, 2, 1], [1, 2, 1])
    for found, kernel in ((PATCH.ring_means(), ring), (PATCH.blurred(), binomial)):
        weight = crop(ndimage.convolve(1.0 * VALID, kernel), len(kernel) // 2)
        total = crop(ndimage.convolve(IMAGE * VALID, kernel[None]), len(kernel) // 2)
        np.testing.assert_allclose(found.values, total / weight, atol=1e-5)
        np.testing.assert_allclose(found.weight, weight / kernel.sum(), atol=1e-6)


@pytest.mark.parametrize("window", [Window(0, 0, 9, 8), Window(-7, 3, 10, 7), Window(5, -4, 1, 1)])
def test_halving_and_doubling_keep_a_slope_in_place(window):
    around = window.grow(2)
    rows, columns = np.mgrid[around.top : around.bottom, around.left : around.right]
    slope = (3 * rows + columns).astype("float32")[None]
    coarse = halve(Patch(slope, np.ones(around.shape, "float32")), window, 2)
    assert coarse.weight.shape == halved(window).shape
    np.testing.assert_allclose(coarse.doubled(window), crop(slope, 2), atol=1e-5)


def test_the_opening_by_squares():
    expected = IMAGE[0] - ndimage.grey_opening(IMAGE[0], 9)
    np.testing.assert_array_equal(above_squares(IMAGE[0], VALID | True, 9), crop(expected, 8))


def test_the_opening_by_paths_tries_every_path():
    image, valid, floor = IMAGE[0, :14, :15], VALID[:14, :15], np.full((14, 15), -np.inf)
    compass = [(1, -1), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0)]
    for start, heading in itertools.product(np.ndindex(image.shape), range(4)):
        for moves in itertools.product(compass[heading : heading + 3], repeat=3):
            path = np.cumsum([start, *moves], axis=0)
            if ((path >= 0) & (path < image.shape)).all() and valid[(index := tuple(path.T))].all():
                floor[index] = np.maximum(floor[index], image[index].min())
    with budget("spatial.openings.PATH_LENGTH", 4), budget("spatial.openings.PATH_MARGIN", 3):
        found = above_paths(image, valid)
    expected = np.where(np.isinf(floor), np.nan, image - floor)
    np.testing.assert_allclose(found, crop(expected, 3), atol=1 / 256)


def test_the_running_median():
    median, values = RunningMedian(), 5 * IMAGE[0] ** 2
    for rows in (slice(0, 7), slice(7, None)):
        median.add(median.count(values[rows], PATCH.weight[rows]))
    assert median.value == pytest.approx(np.median(values[VALID]), abs=1 / 32)
