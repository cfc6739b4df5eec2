"""Detect what changed, on a synthetic town."""

import re
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage
from support import SHARED, UTM, Run, box, lies_on, needs_shared, read, refusal, vector, write

from rx_anomaly.benchmarks.pairs import with_targets
from rx_anomaly.core import files
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.search import resolution
from rx_anomaly.core.search.change.difference import Difference
from rx_anomaly.core.spatial.patch import Patch

NEW, GONE, PAINTED = (40, 50), (100, 30), (75, 110)
NAMES = ["B02", "B03", "B04", "B08"]


def town(later=False, seed=0):
    """Bright roofs and roads on both dates, and three fainter things that differ."""
    random = np.random.default_rng(1)
    ground = ndimage.gaussian_filter(random.normal(0, 300, (140, 150, 4)), (3, 3, 0))
    values = ground + np.array([500, 700, 600, 2000])
    values[18::45] = values[:, 12::60] = (1400, 1400, 1400, 1500)
    for row, column in random.integers(0, 140, (70, 2)):
        if min(np.hypot(row - y, column - x) for y, x in (NEW, GONE, PAINTED)) > 12:
            values[row : row + 3, column : column + 4] = random.uniform(1500, 3000, 4)
    things = {NEW: 450 * later, GONE: 450 * (not later), PAINTED: np.roll([0, 0, 1200, 0], -later)}
    for (row, column), step in things.items():
        values[row - 1 : row + 2, column - 1 : column + 2] += step
    values = ndimage.gaussian_filter(values, (0.5, 0.5, 0))
    return (values + np.random.default_rng(seed + later).normal(0, 12, values.shape)).astype("f4")


def change(before, after=None, **parameters):
    before = write(before) if isinstance(before, np.ndarray) else before
    after = town(later=True) if after is None else after
    return Run("change", after, BEFORE=before, OUTPUT_POLYGONS="changes.gpkg", **parameters)


def leading(run, count=3):
    """What the first objects lie on, and what they are said to be."""
    places = {NEW: "new", GONE: "gone", PAINTED: "painted"}
    return {
        (next((name for at, name in places.items() if lies_on(own, [at])), "other"), own["change"])
        for own in run.features[:count]
    }


ALL = {("new", "appeared"), ("gone", "gone"), ("painted", "changed")}


def test_what_changed_leads_where_one_date_shows_only_roofs():
    run = change(town(), OUTPUT_HTML="report.html")
    assert leading(run) == ALL
    assert run.features[1]["confidence"] > 0.5 > run.features[3]["confidence"]
    whys = {own["change"]: own["why"] for own in run.features[:3]}
    assert whys["changed"] == "Changed. Higher than before in band 2; lower in band 3"
    assert whys["gone"].startswith("Gone. Lower than before")
    assert Path("report.html").read_text("utf-8").count("<figcaption>Before<") == 10
    alone = Run("detect", town(later=True), OUTPUT_POLYGONS="alone.gpkg").features
    assert not any(lies_on(own, [NEW]) for own in alone[:5])


@pytest.mark.parametrize(("choice", "expected"), [(1, ("new", "appeared")), (2, ("gone", "gone"))])
def test_one_kind_can_be_chosen(choice, expected):
    run = change(town(), CHANGE=choice)
    assert leading(run, 1) == {expected}
    assert {own["change"] for own in run.features} == {expected[1]}


@pytest.mark.parametrize("shift", [(0, 0), (1, -2), (1.5, 0.5), (-7, 4)])
def test_light_haze_season_and_a_shift_are_no_change(shift):
    before = town() * (0.5, 0.6, 0.7, 1.4) + (400, 250, 100, -300)
    before[..., 2] += 0.1 * before[..., 3]
    run = change(ndimage.shift(before, (*shift, 0), order=1, mode="nearest"))
    # Half a pixel blurs the roads too, which may cost one false object.
    count = 3 + (shift == (1.5, 0.5))
    assert leading(run, count) >= ALL
    assert run.features[count]["confidence"] < 0.5
    road, things = run.values[63, 20:140], [run.values[own] for own in (NEW, GONE, PAINTED)]
    assert road.max() < min(things)
    told = re.search(r"shifted by (.*) pixels \((.*) m\).* 4.0 left and 7.0 down", run.warnings)
    assert ("shifted" in run.warnings) == bool(told) == (shift == (-7, 4))
    assert not told or list(map(float, told.groups())) == pytest.approx([8.06, 80.6], rel=0.02)


@pytest.mark.parametrize("gain", [1, 3])
def test_two_copies_give_no_confident_object(gain):
    run = change((town(True) * gain).astype(np.int16), town(True).astype(np.int16))
    assert all(own["confidence"] < 0.1 for own in run.features)
    assert np.isfinite(run.values).all()


@pytest.mark.parametrize(
    "warping",
    [
        {"dstSRS": "EPSG:4326"},
        {"xRes": 4, "yRes": 4},
        {"xRes": 20, "yRes": 20},
        {"xRes": 8, "yRes": 13},
    ],
)
def test_the_dates_may_have_other_grids_and_extents(warping):
    part = write(town()[:120])
    gdal.Warp("before.tif", part, resampleAlg="average", dstNodata=0, **warping)
    run = change("before.tif")
    # At half the resolution, the things are under two pixels wide.
    assert leading(run, 1) < ALL
    assert warping.get("xRes") == 20 or leading(run, 5) > ALL
    assert gdal.Open(run["OUTPUT"]).GetGeoTransform() == UTM
    assert run.values.shape == (140, 150)
    assert np.isnan(run.values[123:]).all()
    assert np.isfinite(run.values[3:116, 3:-3]).all()


@pytest.mark.parametrize("noise", [0, 10])
def test_a_ship_that_has_moved_on_open_water_is_no_shift(noise):
    before, after = np.random.default_rng(0).normal(500, noise, (2, 80, 80, 3)).astype("f4")
    before[30:33, 20:27] += 300
    after[38:41, 35:42] += 300
    run = change(before, after)
    assert {(own["change"], own["peak_col"] // 30) for own in run.features[:2]} == {
        ("gone", 0),
        ("appeared", 1),
    }
    assert "shifted" not in run.warnings


def test_a_band_beside_red_green_and_blue_is_compared_too():
    dates = [write(town(later)) for later in (False, True)]
    opened = [Run("open", None, PRODUCT=own, OUTPUT=f"{own}.vrt")["OUTPUT"] for own in dates]
    plain, shown = change(*dates), change(*opened)
    assert "Dropped" not in shown.info
    np.testing.assert_array_equal(shown.values, plain.values)
    assert not [own["why"] for own in shown.features if "(Band" in own["why"]]


def test_bands_are_matched_by_wavelength_or_name():
    after = write(town(True), Description=NAMES)
    expected = change(write(town(), Description=NAMES), after).values
    turned = write(town()[..., ::-1].copy(), Description=["nir", "red", "green", "blue"])
    assert change(turned, after).values == pytest.approx(expected, abs=0.02)
    fewer = change(write(town()[..., 1:].copy(), Description=NAMES[1:]), after)
    assert "Dropped band 1: BEFORE has no such band" in fewer.info
    assert leading(fewer) == ALL
    dated = [write(town(n), Description=[f"{c}_2024060{n + 1}" for c in "wxyz"]) for n in (0, 1)]
    assert leading(change(*dated, BANDS=[2, 3])) == ALL


@pytest.mark.parametrize("many_pixels", [10**9, 1000])
@pytest.mark.parametrize("cloudy", [0, 1])
def test_clouds_of_either_date_are_left_out(cloudy, many_pixels, monkeypatch):
    monkeypatch.setattr(resolution, "MANY_PIXELS", many_pixels)
    dates = [np.dstack([town(later), np.full((140, 150), 4)]).astype(np.uint16) for later in (0, 1)]
    dates[cloudy][105:, 70:] = (9000, 9000, 9000, 9000, 9)
    run = change(*(write(own, Description=[*NAMES, "SCL"]) for own in dates))
    assert np.isnan(run.values[105:, 70:]).all()
    assert np.isfinite(run.values[:85]).all()
    assert run["VALID_PIXELS"] == np.isfinite(run.values).sum()
    assert {name for name, _ in leading(run)} == {"new", "gone", "painted"}


def test_thin_cloud_that_the_mask_missed_is_doubted_and_a_new_hall_is_not():
    dates = [np.dstack([town(later), np.full((140, 150), 4)]) for later in (0, 1)]
    dates[1][120:, 120:] = (9000, 9000, 9000, 9000, 9)
    rows, columns = np.mgrid[:140, :150]
    dates[1][..., :4] += 1200 * np.exp(-((rows - 85) ** 2 + (columns - 55) ** 2) / 90)[..., None]
    dates[1][28:40, 90:104, :4] = 2600
    paths = [write(own.astype(np.uint16), Description=[*NAMES, "SCL"]) for own in dates]

    def odds(features, row, column):
        near = (f for f in features if np.hypot(f["peak_row"] - row, f["peak_col"] - column) < 10)
        return max([1e-6, *(own["confidence"] / (1 - own["confidence"]) for own in near)])

    unsure_rows, trusting = (change(*paths, KEEP_CLOUDS=keeps).features for keeps in (False, True))
    assert odds(unsure_rows, 85, 55) < odds(trusting, 85, 55) / 2
    assert odds(unsure_rows, 34, 97) > 1


def test_pairs_that_cannot_be_compared_are_refused():
    after, empty = write(town(True), Description=NAMES), town()
    empty[:, :100] = np.nan
    for before, more, words in (
        (write(town(), transform=(900_000, *UTM[1:])), {}, "do not overlap"),
        (write(town()[..., :2].copy(), Description=["VV", "VH"]), {}, "BEFORE has VV, VH"),
        (write(town(), Description=["B8A", "B05", "B11", "B12"]), {"BANDS": [1, 2]}, "no band"),
        (write(town()[..., :3].copy()), {}, "share no band"),
        (write(town()[:99], transform=None), {}, "not both georeferenced"),
        (write(empty), {"AREA": vector(box(0, 0, 90, 90))}, "no clear ground in common"),
    ):
        assert words in refusal("change", after, BEFORE=before, **more)
    assert "overwrite the input" in refusal(
        "change", after, BEFORE=(own := write(town())), OUTPUT=own
    )


def test_the_choices_of_detect_hold():
    before = write(town(), "b_20240501.tif")
    run = change(
        before,
        write(town(True), "a_20240401.tif"),
        AREA=vector(box(20, 10, 140, 90)),
        TARGET_SIZE=4,
        BACKGROUND=vector(box(60, 0, 150, 60)),
        MAX_OBJECTS=2,
    )
    assert leading(run, 9) == {("new", "appeared"), ("painted", "changed")}
    assert run.features[0]["date"] == "2024-04-01"
    assert "later than INPUT" in run.warnings
    assert change(before, TARGET_SIZE=60)["COUNT"]


def test_the_library_gives_the_same_without_georeferencing():
    before, after = (write(town(later), transform=None) for later in (0, 1))
    found = files.change(before, after, "scores.tif", change="gone", polygons="gone.gpkg")
    run = change(before, after, CHANGE=2)
    assert np.array_equal(read("scores.tif"), run.values)
    assert [own.values["uid"] for own in read_list("gone.gpkg")] == [f["uid"] for f in run.features]
    assert found.objects == run["COUNT"]


def test_the_difference_is_what_lies_outside_the_neighbours_range():
    old, new = np.random.default_rng(0).normal(size=(2, 2, 9, 11)).astype("f4")
    eye, weight = np.eye(2, dtype="f4"), np.ones((9, 11), "f4")
    found = Difference(eye, eye, np.zeros(2, "f4"), eye)(Patch(old, weight), Patch(new, weight))

    def beyond(own, other):
        low, high = (f(other, (1, 3, 3)) for f in (ndimage.minimum_filter, ndimage.maximum_filter))
        return (own - own.clip(low, high))[:, 1:-1, 1:-1]

    assert found.values == pytest.approx(beyond(new, old) - beyond(old, new), abs=1e-6)


@needs_shared
def test_synthetic_targets_in_a_real_town_rank_far_higher_than_on_one_date(tmp_path):
    dates = with_targets(SHARED, tmp_path, 0)
    places = np.argwhere(ndimage.binary_erosion(read(dates.truth), np.ones((3, 3)))).tolist()
    alone = Run("detect", str(dates.after), OUTPUT_POLYGONS="alone.gpkg")
    runs = alone, change(str(dates.before), str(dates.after))
    one, two = (sum(lies_on(own, places) for own in run.features[:50]) for run in runs)
    assert two >= max(7, 3 * one)
