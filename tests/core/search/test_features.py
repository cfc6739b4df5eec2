"""Regions and their features, against plain statements of them, one chip at a time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, ndimage

from rx_anomaly.core.numerics.moments import matrix_power
from rx_anomaly.core.search.features import _axes
from rx_anomaly.core.search.growing import REACH, grow

SIDE, EIGHT = 2 * REACH + 1, np.ones((3, 3), bool)


def grown(image):
    """Of one band, where height is the share of the way from the ring's mean to the inside's."""

    def region(inside, around, share):
        above = (image - around) / (inside - around) > share
        above[REACH, REACH] = True
        labels = ndimage.label(above, EIGHT)[0]
        mask = labels == labels[REACH, REACH]
        return mask if mask.sum() == mask[1:-1, 1:-1].sum() else None

    outer = np.pad(np.zeros((9, 9), bool), REACH - 4, constant_values=True)
    for share in (0.45, 0.6, 0.75, 0.9):
        if (first := region(image[REACH, REACH], image[outer].mean(), share)) is not None:
            wide, near = (ndimage.binary_dilation(first, EIGHT, steps) for steps in (6, 1))
            second = region(image[first].mean(), image[wide & ~near].mean(), 0.45)
            return first if second is None else second
    return None


@given(st.integers(0, 999))
def test_regions_grow_as_stated(seed):
    noise = np.random.default_rng(seed).standard_normal((6, SIDE, SIDE))
    chips = ndimage.gaussian_filter(noise, (0, 1.5, 1.5)).astype("float32")
    regions = grow(chips[None], np.ones(chips.shape, bool))
    expected = {
        index: mask for index, chip in enumerate(chips) if (mask := grown(chip)) is not None
    }
    assert regions.chosen.tolist() == list(expected)
    for found, mask, inside, index in zip(
        regions.masks, expected.values(), *regions.inside, expected
    ):
        np.testing.assert_array_equal(found, mask)
        assert inside == pytest.approx(chips[index][mask].mean(), abs=1e-5)


@pytest.mark.parametrize(("height", "width"), [(1, 1), (2, 9), (17, 3)])
def test_the_axes_of_a_rectangle_are_its_sides(height, width):
    mask = np.zeros((1, SIDE, SIDE), bool)
    mask[0, 3 : 3 + height, 5 : 5 + width] = True
    assert np.ravel(_axes(mask)) == pytest.approx([max(height, width), min(height, width)])


@pytest.mark.parametrize("power", [-0.5, -0.3, 0.5])
def test_powers_of_a_covariance(power):
    covariance = np.cov(np.random.default_rng(0).standard_normal((4, 9)))
    expected = linalg.fractional_matrix_power(covariance, power)
    np.testing.assert_allclose(matrix_power(covariance, power), expected, atol=1e-9)
