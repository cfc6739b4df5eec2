"""Whole objects of true sizes, in any unit and at any extent, on synthetic scenes."""

import numpy as np
import pytest
from grounds import POLYGONS, ground, objects_in, ranks_at
from scipy import ndimage
from support import SHARED, Run, needs_shared, write

from rx_anomaly.benchmarks import synthetic
from rx_anomaly.benchmarks.synthetic import Outcome

SAID = "for radar in decibels"


def outcomes(kind, draws=4):
    drawings = [kind(np.random.default_rng(draw)) for draw in range(draws)]
    return drawings, list(map(Outcome.of, drawings))


@pytest.mark.parametrize(
    ("kind", "true", "whole"),
    [(synthetic.ships, 1, 1), (synthetic.ships_with_wakes, 1, 1), (synthetic.cars, 0.95, 0.75)],
)
@pytest.mark.one_case_in(3)
def test_ships_and_cars_are_listed_whole_and_have_their_true_sizes(kind, true, whole):
    drawings, found = outcomes(kind)
    assert [own.box_ap for own in found] == [1] * 4
    assert np.mean(list(map(Outcome.are_true, found, drawings))) >= true
    assert np.mean([own.pieces == 1 for own in found]) >= whole


@pytest.mark.parametrize(
    ("kind", "floor"),
    [
        (synthetic.moored_ships, 0.85),
        (synthetic.specks_in_soft_patches, 0.9),
        (synthetic.faint_patches, 0.95),
    ],
)
@pytest.mark.one_case_in(3)
def test_neighbours_and_patches_hide_no_target(kind, floor):
    found = outcomes(kind)[1]
    assert np.mean([own.box_ap for own in found]) >= floor
    assert all(np.isfinite(own.sizes).all() for own in found)


def harbour(looks, seed=0):
    """Amplitudes of a rough coast and a dark sea with four ships."""
    rng, power = np.random.default_rng(seed), np.full((300, 300), 0.01)
    power[:, 220:] = 0.1 * np.exp(4 * ndimage.gaussian_filter(rng.standard_normal((300, 80)), 2))
    for row, column in ((40, 50), (120, 150), (200, 70), (250, 180)):
        power[row : row + 4, column : column + 14] = 2
    return np.sqrt(power * rng.gamma(looks, 1 / looks, power.shape))


def listed(run):
    return [(own["pixels"], round(own["confidence"], 2)) for own in run.features[:5]]


@pytest.mark.parametrize(("looks", "gain"), [(1, 1), (4, 1), (4, 300)])
@pytest.mark.parametrize("size", [0, 40])
@pytest.mark.one_case_in(5)
def test_decibels_give_the_list_of_their_amplitudes(looks, gain, size):
    amplitudes = gain * harbour(looks)
    plain, decibels = (
        Run("detect", values.astype("float32"), TARGET_SIZE=size, MAX_OBJECTS=8, **POLYGONS)
        for values in (amplitudes, 20 * np.log10(amplitudes))
    )
    assert SAID in decibels.info and SAID not in plain.info
    assert listed(decibels) == listed(plain)


@pytest.mark.parametrize(
    ("name", "is_radar"), [("Sigma0_VV_db", True), ("VH", True), ("Temperature", False)]
)
def test_smooth_values_are_decibels_only_if_their_name_says_so(name, is_radar):
    values = ndimage.gaussian_filter(20 * np.log10(harbour(4)), 4).astype("float32")
    assert (SAID in Run("detect", write(values, Description=[name])).info) == is_radar


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["components", "depths", "frost"])
@pytest.mark.one_case_in(2)
def test_other_negative_values_are_no_decibels(kind, seed):
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((300, 300))
    relief = ndimage.gaussian_filter(rng.standard_normal((300, 300)), 5) * 18
    values = {
        "components": 6 * np.exp(relief / 2 + noise / 2),
        "depths": 8 * relief + noise - 35,
        "frost": 6 * relief + 0.7 * noise - 20,
    }[kind]
    values -= values.mean() if kind == "components" else 0
    assert np.median(values) < 0
    assert SAID not in Run("detect", values.astype("float32"), MAX_OBJECTS=1).info


def test_an_object_is_about_as_sure_in_a_mosaic_of_twenty_frames():
    mosaic = ground(1600)[:1280]
    for row, column in np.ndindex(4, 5):
        mosaic[320 * row + 150 :, 320 * column + 150 :][:6, :6] += [120, -120, 120, 0]
    together = [own["confidence"] for own in objects_in(mosaic)[:20]]
    alone = [objects_in(frame)[0]["confidence"] for frame in np.split(mosaic[:320], 5, axis=1)]
    assert np.median(alone) > 0.5
    assert np.median(together) == pytest.approx(np.median(alone), abs=0.1)


@needs_shared
@pytest.mark.parametrize(
    "name",
    [
        *("black-collar/odm_orthophoto.tif", "two-collars/orthomosaic.tif", "plain-scene.tif"),
        *("jpeg-rim/ortho_cog.tif", "cloud-rims/S2_L2A_stack.tif", "thin-cirrus/S2_L2A_stack.tif"),
    ],
)
def test_faintly_tinted_specks_lead_the_blots_of_their_ground(name):
    peaks = [
        (own["peak_row"], own["peak_col"]) for own in objects_in(str(SHARED / "quirks" / name))
    ]
    targets = sorted([(71, 81), (101, 171), (151, 111), (181, 161), (129, 61)])
    np.testing.assert_allclose(sorted(peaks[:5]), targets, atol=2)


SPECKS = ((36, 54), (49, 72), (63, 48), (72, 90), (20, 96))


def with_specks(kind, rng):
    """Five specks, each of its own tint, among soft patches that are as strong."""
    shape, bands = (120, 130), 8 if kind == "dead columns" else 5
    covers = ndimage.gaussian_filter(rng.standard_normal((*shape, 3)), (5, 5, 0))
    values = 0.2 + covers / covers.std() @ rng.uniform(0, 0.03, (3, bands))
    values += rng.normal(0, 0.004, values.shape)
    if kind == "water as JPEG":
        values = np.array([59, 95, 111]) + rng.normal(0, 2, (*shape, 1))
    for row, column in SPECKS:
        tint = rng.choice([-0.04, 0.04], bands) * rng.uniform(0.3, 1.5, bands)
        values[row : row + 2, column : column + 2] += 40 if kind == "water as JPEG" else tint
    if kind == "water as JPEG":
        return write(values.astype("uint8"), options=["COMPRESS=JPEG", "PHOTOMETRIC=YCBCR"])
    if kind == "thermal band":
        values = np.dstack([values, 29_500 + 2500 * covers[:, :, 0] + rng.normal(0, 11, shape)])
    if kind == "dead columns":
        rows, slant = np.arange(shape[0]), rng.uniform(0.05, 0.15)
        for first in (4, 24):
            values[rows, (first + slant * rows).astype(int), 1:4] = 0
    if kind == "thin cirrus":
        values[:, rng.integers(40, 90) :] += 0.01 * (1 + 8 * covers[:, :1, 1:2])
    return write(values.astype("float32"))


@pytest.mark.parametrize(
    "kind", ["plain", "thermal band", "dead columns", "thin cirrus", "water as JPEG"]
)
@pytest.mark.one_case_in(5)
def test_specks_lead_the_list_over_ten_draws(kind):
    """A speck whose tint happens to be one of the ground's own may fall behind some patches."""
    images = (with_specks(kind, np.random.default_rng(draw)) for draw in range(10))
    ranks = np.array([ranks_at(objects_in(image), SPECKS) for image in images])
    assert (ranks <= 5).sum() >= 48 and ranks.max() <= 12
