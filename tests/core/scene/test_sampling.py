import numpy as np
import pytest
from support import Run, assert_same, cube, memory, refusal, scores, write

from rx_anomaly.core import NystroemRX

SAMPLING = ("rx", "rrx", "orx", "nrx")


@pytest.mark.parametrize("method", ["srx", "rrx", "orx", "nrx"])
@pytest.mark.one_case_in(3)
def test_the_seed_decides_the_scores(method):
    image = write(cube())
    first = scores(method, image, SEED=5)
    np.testing.assert_array_equal(scores(method, image, SEED=5), first)
    assert not np.allclose(scores(method, image, SEED=6), first, rtol=1e-3)


@pytest.mark.parametrize("method", SAMPLING)
def test_a_sample_is_learnt_from_and_every_pixel_scored(method):
    run = Run(method, cube(), SAMPLE_SIZE=300)
    assert "from 300 pixels" in run.info
    assert run["VALID_PIXELS"] == np.isfinite(run.values).sum() == 720
    assert run.values.argmax() == 7 * 30 + 11


def test_by_default_only_linear_rx_learns_from_every_pixel():
    image = write(cube(200, 200))
    assert "from 40,000 pixels" in Run("rx", image).info
    assert "from 30,000 pixels" in Run("nrx", image).info


@pytest.mark.parametrize("method", SAMPLING)
@pytest.mark.parametrize("size", [0, 35_000])
@pytest.mark.one_case_in(3)
def test_samples_too_large_to_hold_are_streamed(method, size):
    image = write(cube(200, 200))
    run = Run(method, image, SAMPLE_SIZE=size, RANK=20)
    learnt = int(run.info.split("background from ")[1].split()[0].replace(",", ""))
    assert learnt == pytest.approx(size or 40_000, rel=0.02 if size else 0)
    with memory(0.005):
        assert_same(scores(method, image, SAMPLE_SIZE=size, RANK=20), run.values)


def test_the_algorithm_equals_the_library_and_its_sigma_can_be_given_back():
    run = Run("nrx", cube())
    assert_same(run.values, NystroemRX().fit(cube()).score(cube()))
    assert_same(scores("nrx", cube(), SIGMA=run["SIGMA"]), run.values)


@pytest.mark.parametrize(
    "setting",
    [{"RANK": 5001}, {"SAMPLE_SIZE": 1}, {"SIGMA": -1}, {"KERNEL": 4}, {"REGULARIZATION": 0}],
)
def test_settings_past_their_limits_are_named(setting):
    assert next(iter(setting)) in refusal("nrx", cube(), **setting)
