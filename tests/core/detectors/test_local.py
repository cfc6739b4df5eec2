import numpy as np
import pytest
import spectral
from support import Run, assert_same, cube, memory, refusal, scores

from rx_anomaly.core import LocalRX


def by_definition(image, inner, outer, covariance):
    """Each ring gathered and solved from scratch."""
    valid, bands = ~np.isnan(image[:, :, 0]), image.shape[2]
    whole, result = np.cov(image[valid].T), np.full(valid.shape, np.nan)
    rows, columns = np.indices(valid.shape)
    for row, column in np.argwhere(valid):
        away = np.maximum(abs(rows - row), abs(columns - column))
        ring = image[valid & (away > inner // 2) & (away <= outer // 2)]
        deviations, added = ring - ring.mean(axis=0), max(3 * bands - len(ring), 0)
        local = (deviations.T @ deviations + added * whole) / (len(ring) - 1 + added)
        offset = image[row, column] - ring.mean(axis=0)
        result[row, column] = offset @ np.linalg.solve(
            local if covariance == "local" else whole, offset
        )
    return result


@pytest.mark.parametrize("covariance", ["local", "global"])
@pytest.mark.parametrize("bands", [4, 12, 45])
def test_every_pixel_follows_the_border_and_nodata_rule(bands, covariance):
    image = cube(18, 22, bands, dtype="float32").astype(float)
    image[3:6, 4:9] = image[12, 15] = np.nan
    expected = by_definition(image, 3, 9, covariance)
    assert_same(LocalRX(inner=3, outer=9, covariance=covariance).score(image), expected, 1e-8)
    index = ["local", "global"].index(covariance)
    assert_same(scores("localrx", image, INNER=3, OUTER=9, COVARIANCE=index), expected)


@pytest.mark.parametrize("bands", [5, 45])
@pytest.mark.one_case_in(2)
def test_equals_spectral_python_away_from_borders(bands):
    image, inside = cube(22, 24, bands).astype(float), np.s_[7:-7, 7:-7]
    found = scores("localrx", image, INNER=3, OUTER=15)
    assert_same(found[inside], spectral.rx(image, window=(3, 15))[inside], 1e-4)
    found = scores("localrx", image, INNER=3, OUTER=15, COVARIANCE=1)
    expected = spectral.rx(image, window=(3, 15), cov=spectral.calc_stats(image).cov)
    assert_same(found[inside], expected[inside], 1e-4)


@pytest.mark.parametrize("bands", [4, 42])
def test_tiles_and_panels_leave_no_seams(bands):
    image = cube(70, 140, bands, dtype="float32")
    image[20:45, 28:40] = np.nan
    with memory(0.0005):
        found = scores("localrx", image)
    assert_same(found, LocalRX().score(image))


@pytest.mark.parametrize("bands", [4, 200])
def test_defaults_find_the_target_and_say_when_they_regularise(bands):
    run = Run("localrx", cube(40, 40, bands))
    assert np.unravel_index(run.values.argmax(), (40, 40)) == (7, 11)
    assert ("regularised" in run.warnings) == (bands == 200)


@pytest.mark.parametrize("bands", [4, 45])
def test_a_uniform_ring_and_an_empty_one_give_finite_scores(bands):
    image = cube(40, 40, bands, dtype="float32")
    image[:20, :20] = image[0, 0]
    image[10, 10] += 300
    image[25:, 25:] = np.nan
    image[33, 33] = image[0, 39]
    run = Run("localrx", image, INNER=3, OUTER=9)
    assert np.array_equal(np.isfinite(run.values), np.isfinite(image[:, :, 0]))
    assert np.nanargmax(run.values[:15, :15]) == 10 * 15 + 10
    assert "regularised" in run.info + run.warnings


@pytest.mark.parametrize(("inner", "outer"), [(4, 9), (3, 8), (9, 9), (11, 5)])
def test_bad_windows_are_refused(inner, outer):
    assert "odd" in refusal("localrx", cube(), INNER=inner, OUTER=outer)
