import numpy as np
import pytest
from scipy import ndimage
from support import Run, assert_same, cube, memory, refusal, scores


def by_definition(values, size):
    """With SciPy's morphology, on the whole array."""
    valid, level = ~np.isnan(values), np.sign(values) * np.log1p(np.abs(values))

    def opening(shape):
        settings = {"footprint": shape, "mode": "constant"}
        floor = ndimage.minimum_filter(np.where(valid, level, 1e9), cval=1e9, **settings)
        return ndimage.maximum_filter(np.where(valid, floor, -1e9), cval=-1e9, **settings)

    def blur(image):
        weights = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1])
        return ndimage.convolve(np.where(valid, image, 0.0), weights, mode="constant")

    side, length = (size + 1) | 1, (3 * size // 2 + 1) | 1
    lines = (np.ones((1, length)), np.ones((length, 1)), np.eye(length), np.eye(length)[::-1])
    height = level - (opening(np.ones((side, side))) + np.max([*map(opening, lines)], axis=0)) / 2
    return (height + blur(height) / np.maximum(blur(1.0), 1)) / 2


@pytest.mark.parametrize("size", [1, 4, 7, 30])
@pytest.mark.parametrize("share", [1, 0.0001])
def test_blocked_equals_whole(size, share):
    values = (10 * np.random.default_rng(0).standard_t(2, (60, 75))).astype("float32")
    values[10:30, 20:33] = values[50, ::3] = np.nan
    with memory(share):
        assert_same(scores("enhance", values, TARGET_SIZE=size), by_definition(values, size))


@pytest.mark.parametrize("size", [3, 8])
def test_targets_up_to_the_size_stay_and_broad_features_go(size):
    values = np.ones((70, 70))
    values[10 : 10 + size, 10 : 10 + size] = values[35:65, 5:35] = values[:, 50:53] = 100
    found, rise = scores("enhance", values, TARGET_SIZE=size), np.log(101 / 2)
    assert found[10 + size // 2, 10 + size // 2] > 0.85 * rise
    assert found[35:65, 5:35].max() == 0
    assert found[:, 50:53].max() <= 0.51 * rise


def test_no_false_ring_along_nodata():
    rows, columns = np.indices((60, 60))
    values = np.where(np.hypot(rows - 30, columns - 30) < 25, 500.0, np.nan)
    values[28:32, 28:32] = np.nan
    found = scores("enhance", values)
    assert np.array_equal(np.isnan(found), np.isnan(values))
    assert np.nanmax(found) == 0


def test_the_log_says_what_is_removed_and_an_image_is_refused():
    assert "up to 7 pixels across" in Run("enhance", cube()[:, :, 0]).info
    assert "Run a detector" in refusal("enhance", cube())
    assert "TARGET_SIZE" in refusal("enhance", cube()[:, :, 0], TARGET_SIZE=251)
