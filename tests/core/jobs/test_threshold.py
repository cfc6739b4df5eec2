import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from osgeo import gdal, ogr
from qgis.core import QgsDistanceArea
from scipy import ndimage, stats
from support import UTM, Run, cube, fresh, memory, refusal, scores, write

POLYGONS = {"OUTPUT_POLYGONS": "TEMPORARY_OUTPUT"}


def noise(seed=0, shape=(40, 50), dtype="float32"):
    values = np.random.default_rng(seed).standard_normal(shape).astype(dtype)
    values[5:9, 10:30] = np.nan
    return values


@given(st.integers(0, 99), st.floats(-0.5, 2), st.integers(1, 12), st.integers(1, 40))
def test_objects_equal_those_of_the_whole_array(seed, level, min_pixels, strip_rows):
    values = noise(seed)
    labels, _ = ndimage.label(values.astype(float) >= level, np.ones((3, 3)))
    labels[np.bincount(labels.ravel())[labels] < min_pixels] = 0
    expected = [labels == label for label in np.unique(labels)[1:]]
    expected.sort(key=lambda inside: -values[inside].max())
    with memory(50 * strip_rows / 2**19):
        settings = {"METHOD": 1, "VALUE": level, "MIN_PIXELS": min_pixels}
        run, mask_only = (Run("threshold", values, **settings, **more) for more in (POLYGONS, {}))
    for result in (run, mask_only):
        assert np.array_equal(result.values, np.where(np.isnan(values), 255, labels > 0))
        assert result["COUNT"] == len(expected)
    assert len(run.features) == len(expected)
    for rank, (feature, inside) in enumerate(zip(run.features, expected), start=1):
        row, column = np.argwhere(inside & (values == values[inside].max()))[0]
        peak = [*gdal.ApplyGeoTransform(UTM, column + 0.5, row + 0.5), row, column]
        tally = [values[inside].max(), values[inside].mean(dtype=float), inside.sum()]
        assert feature.attributes()[:9] == pytest.approx([rank, *tally, 100 * inside.sum(), *peak])
        assert feature.geometry().isGeosValid()
        assert feature.geometry().area() == pytest.approx(feature["area"])


def test_polygons_cover_exactly_the_mask():
    run = Run("threshold", noise(), VALUE=45, OUTPUT_POLYGONS=fresh(".gpkg"))
    canvas = gdal.Open(write(np.zeros((40, 50), "uint8")), gdal.GA_Update)
    polygons = ogr.Open(run["OUTPUT_POLYGONS"])
    gdal.RasterizeLayer(canvas, [1], polygons.GetLayer(0), burn_values=[1])
    assert np.array_equal(canvas.ReadAsArray(), run.values == 1)
    assert not any(feature.geometry().validateGeometry() for feature in run.features)


@settings(max_examples=10)
@given(
    st.floats(0.01, 100),
    st.sampled_from(["float32", "float64"]),
    st.sampled_from([1e-7, 3e-6, 0.0002]),
)
def test_top_percent_is_the_exact_quantile(percent, dtype, share):
    values = noise(dtype=dtype)
    ordered = np.sort(values[~np.isnan(values)])
    wanted = max(round(len(ordered) * percent / 100), 1)
    with memory(share):
        run = Run("threshold", values, VALUE=percent)
    assert run["THRESHOLD"] == ordered[-wanted]
    assert (run.values == 1).sum() == wanted


def test_ties_do_not_flag_the_whole_image():
    values = np.zeros((40, 50), "int16")
    assert "no top percent" in refusal("threshold", values)
    values[3, 4] = 9
    run = Run("threshold", values, VALUE=5)
    assert run.values.sum() == run["COUNT"] == 1
    assert "same score" in run.warnings


def test_a_threshold_above_every_score_gives_an_empty_layer():
    run = Run("threshold", noise(), METHOD=1, VALUE=99, OUTPUT_POLYGONS=fresh(".gpkg"))
    assert (run["COUNT"], run.features) == (0, [])


def test_false_alarm_probability_uses_the_rank_and_holds_on_gaussian_data():
    gaussian = np.random.default_rng(0).standard_normal((300, 300, 5))
    linear = Run("rx", np.dstack([gaussian, gaussian.sum(axis=2)]))["OUTPUT"]
    run = Run("threshold", linear, METHOD=2, VALUE=0.01)
    assert run["THRESHOLD"] == pytest.approx(stats.chi2.isf(0.01, 5))
    assert run.values.mean() == pytest.approx(0.01, rel=0.1)
    assert "between 0 and 1" in refusal("threshold", linear, METHOD=2, VALUE=5)


def test_false_alarm_probability_is_refused_for_other_scores():
    others = [Run(method, cube()) for method in ("nrx", "localrx", "detect")]
    others += [Run("rx", cube(), STATISTIC=1), Run("enhance", Run("rx", cube())["OUTPUT"])]
    for path in [*(run["OUTPUT"] for run in others), write(noise())]:
        assert "χ²" in refusal("threshold", path, METHOD=2, VALUE=0.01)


@pytest.mark.parametrize("settings", [{"VALUE": 0}, {"VALUE": 101}, {"METHOD": 1}])
def test_bad_values(settings):
    assert "VALUE" in refusal("threshold", noise(), **settings)


@pytest.mark.parametrize(
    ("epsg", "transform"),
    [
        (4326, (10, 1e-3, 0, 60, 0, -1e-3)),
        (3857, (1e6, 10, 0, 8e6, 0, -10)),
        (2263, (1e6, 10, 0, 2e5, 0, -10)),
    ],
)
def test_areas_are_square_metres_on_the_ground(epsg, transform, project):
    run = Run("threshold", write(noise(), transform=transform, epsg=epsg), **POLYGONS)
    ruler = QgsDistanceArea()
    ruler.setSourceCrs(run["OUTPUT_POLYGONS"].crs(), project.transformContext())
    ruler.setEllipsoid("WGS84")
    top = run.features[0]
    assert top["area"] == pytest.approx(ruler.measureArea(top.geometry()), rel=1e-3)


def test_an_object_too_ragged_to_outline_is_refused_but_can_be_masked():
    values = np.random.default_rng(0).random((500, 500))
    assert "skip the polygons" in refusal("threshold", values, VALUE=60, **POLYGONS)
    assert (scores("threshold", values, VALUE=60) == 1).sum() == 0.6 * values.size


@pytest.mark.parametrize("limit", [1, 7, 1000])
@pytest.mark.parametrize("outputs", [{}, POLYGONS])
def test_max_objects_cuts_the_mask_and_the_list_alike(limit, outputs):
    values = noise().round(1)
    labels, count = ndimage.label(values >= 1, np.ones((3, 3)))
    peaks = [np.where(labels == label, values, -9).argmax() for label in range(1, count + 1)]
    first = [labels.flat[p] for p in sorted(peaks, key=lambda p: (-values.flat[p], p))[:limit]]
    with memory(0.0003):
        run = Run("threshold", values, METHOD=1, VALUE=1, MAX_OBJECTS=limit, **outputs)
    np.testing.assert_array_equal(run.values == 1, np.isin(labels, first))
    assert run["COUNT"] == len(first)
    assert ("MAX_OBJECTS kept" in run.info) == (limit < count)
    if outputs:
        assert [labels[f["peak_row"], f["peak_col"]] for f in run.features] == first


def test_an_image_on_a_share_that_is_newer_than_its_scores_explains_nothing():
    # Two slashes start the path of a share, and on Linux also a local one.
    image = "/" + write(cube())
    scores = Run("rx", image)["OUTPUT"]
    assert Run("threshold", scores, OUTPUT_POLYGONS=fresh(".gpkg")).features[0]["why"]
    os.utime(image, (os.path.getmtime(scores) + 10,) * 2)
    assert not Run("threshold", scores, OUTPUT_POLYGONS=fresh(".gpkg")).features[0]["why"]


def test_an_object_whose_arms_meet_in_a_later_strip_keeps_its_uid():
    values = np.zeros((40, 50), "f4")
    values[5:30, (10, 20)] = values[30, 10:21] = 1
    image, uids = write(values), set()
    for share in (1, 1e-3):
        with memory(share):
            run = Run("threshold", image, METHOD=1, VALUE=0.5, OUTPUT_POLYGONS=fresh(".gpkg"))
        uids |= {feature["uid"] for feature in run.features}
    assert len(uids) == 1
