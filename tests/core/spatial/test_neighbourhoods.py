"""The operations behind the features of `detect`, against plain statements of them."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from rx_anomaly.core.numerics.rough import rough_exp, rough_log
from rx_anomaly.core.spatial.masks import closed, dilated, joined_to_middle
from rx_anomaly.core.spatial.patch import Patch, crop
from rx_anomaly.core.spatial.runs import Outlines, Runs, Sheet
from rx_anomaly.core.spatial.window import Window

RNG = np.random.default_rng(0)
IMAGE = RNG.standard_normal((2, 40, 45)).astype("float32")
VALID = RNG.random((40, 45)) < 0.8
PATCH = Patch(IMAGE, VALID.astype("float32"))


def test_rings_and_blurs_are_means_of_valid_pixels():
    ring = np.ones((5, 5))
    ring[1:4, 1:4] = 0
    binomial = np.outer([1, 2, 1], [1, 2, 1])
    for found, kernel in ((PATCH.ring_means(), ring), (PATCH.blurred(), binomial)):
        weight = crop(ndimage.convolve(1.0 * VALID, kernel), len(kernel) // 2)
        total = crop(ndimage.convolve(IMAGE * VALID, kernel[None]), len(kernel) // 2)
        found = found.cropped(len(kernel) // 2)
        np.testing.assert_allclose(found.values, total / weight, atol=1e-5)
        np.testing.assert_allclose(found.weight, weight / kernel.sum(), atol=1e-6)


def test_halving_and_pooling_are_means_of_valid_pixels():
    even = Patch(IMAGE[..., :44], PATCH.weight[:, :44])
    binomial = np.outer([1, 3, 3, 1], [1, 3, 3, 1])
    for found, kernel, step in ((even.halved(), binomial, 2), (even.pooled(4), np.ones((4, 4)), 4)):
        squares = sliding_window_view(
            np.array([*even.values * even.weight, even.weight]), (4, 4), (1, 2)
        )
        *totals, weight = (squares[:, ::step, ::step] * kernel).sum(axis=(3, 4))
        np.testing.assert_allclose(found.values, totals / weight, atol=1e-5)


def test_halving_and_doubling_keep_a_slope_in_place():
    rows, columns = np.indices((22, 30))
    slope = Patch((3 * rows + columns).astype("float32")[None], np.ones((22, 30), "float32"))
    np.testing.assert_allclose(slope.halved().doubled(), crop(slope.values, 3), atol=1e-5)


def random_mask(seed):
    return np.random.default_rng(seed).random((7, 9)) < seed % 10 / 9


@given(st.integers(0, 999), st.integers(0, 999), st.integers(-12, 3), st.integers(-12, 3))
def test_runs_behave_as_their_masks(first, second, top, left):
    window, (ours, theirs) = Window(left, top, 9, 7), map(random_mask, (first, second))
    runs, others = Runs.of(ours, window), Runs.of(theirs, window)
    assert runs.pixels == ours.sum()
    np.testing.assert_array_equal(runs.without(others).mask(window), ours & ~theirs)
    np.testing.assert_array_equal(runs.mask(window.grow(-2)), crop(ours, 2))


def drawn(outlines, side):
    return np.array([outlines[n].mask(Window(0, 0, *side)) for n in range(len(outlines.counts))])


@given(
    st.lists(
        st.integers(0, 999).filter(lambda seed: random_mask(seed).any()), min_size=1, max_size=5
    )
)
def test_many_outlines_behave_as_their_masks(seeds):
    masks = np.array(list(map(random_mask, seeds)))
    outlines, zooms = Outlines.of_masks(masks), 2 ** (np.array(seeds) % 3)
    np.testing.assert_array_equal(outlines.pixels, masks.sum(axis=(1, 2)))
    for number, (mask, zoom) in enumerate(zip(masks, zooms)):
        zoomed = outlines.zoomed(zooms)[number]
        np.testing.assert_array_equal(
            zoomed.table,
            Runs.of(np.kron(mask, np.ones((zoom, zoom))), Window(0, 0, 9 * zoom, 7 * zoom)).table,
        )
    for diagonally in (False, True):
        counts = [ndimage.label(mask, np.ones((3, 3)) if diagonally else None)[1] for mask in masks]
        assert len(set(outlines.pieces(diagonally=diagonally))) == sum(counts)
    holders, places = outlines.holding(np.argwhere(masks[0] | True))
    assert sorted(zip(holders, places)) == sorted(zip(*np.nonzero(masks.reshape(len(masks), -1))))
    earlier, later = outlines.meetings()
    apart = drawn(outlines.cut(later, outlines.runs[earlier]), (9, 7))
    np.testing.assert_array_equal(apart, masks & (masks.cumsum(axis=0) == 1))
    sheet = Sheet(outlines)
    np.testing.assert_array_equal(sheet.outlines(sheet.mask).runs, outlines.runs)
    assert ndimage.label(sheet.mask, np.ones((3, 3)))[1] == sum(counts)


def test_what_joins_the_middle_is_its_label():
    masks = RNG.random((4, 30, 25, 25)) < np.array([0.3, 0.42, 0.5, 0.9])[:, None, None, None]
    found, masks[..., 12, 12] = joined_to_middle(masks), True
    for mask, joined in zip(masks.reshape(-1, 25, 25), found.reshape(-1, 25, 25)):
        labels = ndimage.label(mask, np.ones((3, 3)))[0]
        np.testing.assert_array_equal(joined, labels == labels[12, 12])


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
