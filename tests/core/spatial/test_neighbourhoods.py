"""The operations behind the features of `detect`, against plain statements of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from rx_anomaly.core.numerics.rough import rough_exp, rough_log
from rx_anomaly.core.spatial.masks import closed, dilated
from rx_anomaly.core.spatial.patch import Patch, crop, halve, halved
from rx_anomaly.core.spatial.runs import Runs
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
        found = found.cropped(len(kernel) // 2)
        np.testing.assert_allclose(found.values, total / weight, atol=1e-5)
        np.testing.assert_allclose(found.weight, weight / kernel.sum(), atol=1e-6)


@pytest.mark.parametrize("window", [Window(0, 0, 9, 8), Window(-7, 3, 10, 7), Window(5, -4, 1, 1)])
def test_halving_and_doubling_keep_a_slope_in_place(window):
    around = window.grow(3)
    rows, columns = np.mgrid[around.top : around.bottom, around.left : around.right]
    slope = (3 * rows + columns).astype("float32")[None]
    blurred = Patch(slope, np.ones(around.shape, "float32")).blurred()
    held, coarse = halve(blurred, window.grow(2), 1)
    rows, columns = halved(window).within(held)
    coarse = Patch(coarse.values[:, rows, columns], coarse.weight[rows, columns])
    np.testing.assert_allclose(coarse.doubled(window), crop(slope, 3), atol=1e-5)


def random_mask(seed):
    return np.random.default_rng(seed).random((7, 9)) < seed % 10 / 9


@given(st.integers(0, 999), st.integers(0, 999), st.integers(-12, 3), st.integers(-12, 3))
def test_runs_behave_as_their_masks(first, second, top, left):
    window, (ours, theirs) = Window(left, top, 9, 7), map(random_mask, (first, second))
    runs, others = Runs.of(ours, window), Runs.of(theirs, window)
    assert runs.pixels == ours.sum()
    np.testing.assert_array_equal(runs.without(others).mask(window), ours & ~theirs)
    np.testing.assert_array_equal(runs.mask(window.grow(-2)), crop(ours, 2))
    places = np.argwhere(ours | True) + np.array([top, left])
    np.testing.assert_array_equal(runs.contains(places), ours.ravel())
    zoomed = runs.zoomed(4).mask(Window(4 * left - 2, 4 * top - 2, 36, 28))
    np.testing.assert_array_equal(zoomed, np.kron(ours, np.ones((4, 4), bool)))


@given(st.integers(0, 999), st.integers(1, 6))
def test_masks_grow_and_close_as_in_scipy(seed, steps):
    masks, square = np.random.default_rng(seed).random((3, 11, 14)) < 0.06, 2 * steps + 1
    grown = ndimage.maximum_filter(masks, (1, square, square), mode="constant")
    np.testing.assert_array_equal(dilated(masks, steps), grown)
    shut = ndimage.binary_closing(np.pad(masks[0], square), np.ones((square, square)))
    np.testing.assert_array_equal(closed(masks[0], steps), crop(shut, square))


def test_the_rough_logarithm_and_exponential_are_near_and_never_fall():
    exponents = np.linspace(-79, 79, 100_000, dtype="float32")
    logs, powers = rough_log(np.exp(exponents)), rough_exp(exponents)
    assert np.abs(logs - exponents).max() < 0.031
    assert np.abs(np.log(powers) - exponents).max() < 0.031
    assert np.diff(logs).min() > 0
    assert np.diff(powers).min() > 0
    assert 0 < rough_exp(np.float32([-np.inf]))[0] < 1e-34
