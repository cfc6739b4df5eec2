from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal
from sklearn import metrics
from support import UTM, Run, box, fresh, memory, refusal, vector, write

RNG = np.random.default_rng(0)
TRUTH = np.zeros((40, 50), "uint8")
TRUTH[5:9, 10:15] = TRUTH[30:33, 40:42] = 1
SCORES = (RNG.standard_normal(TRUTH.shape) + 1.5 * TRUTH).astype("float32")
AUC = metrics.roc_auc_score(TRUTH.ravel(), SCORES.ravel())


@given(st.integers(0, 99), st.sampled_from([0.01, 1, 3, 1e6]), st.integers(50, 9000))
def test_equals_scikit_learn_with_ties_and_nodata(seed, levels, block):
    rng = np.random.default_rng(seed)
    truth = (rng.random((40, 50)) < 0.05).astype("uint8") * 3
    values = np.round((rng.standard_normal((40, 50)) + truth / 2) * levels).astype("float32")
    values[:3], truth[:, :4] = np.nan, 255
    labels, kept = truth[3:, 4:].ravel() > 0, values[3:, 4:].ravel().astype(float)
    with memory(block / 2**22):
        table = fresh(".csv")
        run = Run("evaluate", values, TRUTH=write(truth, NoDataValue=255), OUTPUT_TABLE=table)
    assert run["AUC"] == pytest.approx(metrics.roc_auc_score(labels, kept), abs=1e-12)
    precision = metrics.average_precision_score(labels, kept)
    assert run["AVERAGE_PRECISION"] == pytest.approx(precision, abs=1e-12)
    false, true, thresholds = metrics.roc_curve(labels, kept, drop_intermediate=False)
    # Before scikit-learn 1.3 the first is the highest score plus 1.
    thresholds[0] = np.inf
    assert run["DETECTION_RATE_0_01"] == true[false <= 0.01].max()
    best = thresholds == run["BEST_THRESHOLD"]
    assert (true - false)[best] == pytest.approx((true - false).max())
    rows = np.loadtxt(table, delimiter=",", skiprows=1)
    assert set(map(tuple, rows[:, :3])) <= set(zip(thresholds, false, true))
    assert metrics.auc(rows[:, 1], rows[:, 2]) == pytest.approx(run["AUC"])


def test_truth_as_polygons_points_or_a_raster_in_another_crs():
    centres = [gdal.ApplyGeoTransform(UTM, c + 0.3, r + 0.7) for r, c in np.argwhere(TRUTH)]
    points = [{"type": "Point", "coordinates": centre} for centre in centres]
    warped = fresh()
    gdal.Warp(warped, write(TRUTH), dstSRS="EPSG:4326", width=400, height=400)
    for truth in (
        {"TRUTH_FEATURES": vector(box(10, 5, 15, 9), box(40, 30, 42, 33), to_epsg=4326)},
        {"TRUTH_FEATURES": vector(*points, to_epsg=3857)},
        {"TRUTH": warped},
        {"TRUTH": write(TRUTH, transform=None)},
    ):
        assert Run("evaluate", SCORES, **truth)["AUC"] == pytest.approx(AUC)


def test_a_polygon_smaller_than_a_pixel_still_counts():
    run = Run("evaluate", SCORES, TRUTH_FEATURES=vector(box(3.1, 2.1, 3.3, 2.3)))
    assert run["BEST_THRESHOLD"] == SCORES[2, 3]


@pytest.mark.parametrize("transform", [UTM, None])
def test_scores_cut_by_an_extent_meet_the_truth_of_the_whole_image(transform):
    bounds = "500080,500450,3999650,3999980" if transform else "8,45,-35,-2"
    cut = Run("rx", write(SCORES, transform=transform), EXTENT=bounds)
    expected = metrics.roc_auc_score(TRUTH[2:35, 8:45].ravel(), cut.values.ravel())
    run = Run("evaluate", cut["OUTPUT"], TRUTH=write(TRUTH, transform=transform))
    assert run["AUC"] == pytest.approx(expected)


def test_the_report():
    run = Run("evaluate", SCORES, TRUTH=write(TRUTH), OUTPUT_HTML=fresh(".html"))
    page = Path(run["OUTPUT_HTML"]).read_text(encoding="utf-8")
    assert f"{AUC:.4f}" in page
    assert "data:image/png" in page


@pytest.mark.parametrize("algorithm", ["evaluate", "tune", "compare"])
def test_unusable_truth(algorithm):
    def message(**truth):
        return refusal(algorithm, SCORES, **truth)

    assert "no anomaly" in message(TRUTH=write(TRUTH * 0))
    assert "no background" in message(TRUTH=write(TRUTH + 1))
    assert "no background" in message(TRUTH_FEATURES=vector(box(-1, -1, 60, 60)))
    assert "nodata value is 0" in message(TRUTH=write(TRUTH, NoDataValue=0))
    assert "does not overlap" in message(TRUTH_FEATURES=vector(box(100, 100, 110, 110)))
    assert "TRUTH_FEATURES" in message()
    assert "one ground truth" in message(TRUTH=write(TRUTH), TRUTH_FEATURES=vector(box(0, 0, 2, 2)))
    vast = write(np.ones((2300, 2300), "uint8"))
    assert "over 5,000,000 pixels" in refusal("evaluate", vast, TRUTH=vast)
