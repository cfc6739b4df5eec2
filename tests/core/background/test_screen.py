"""What a shortcut may change in a large image's scores, and what it may not."""

import numpy as np
import pytest
from osgeo import gdal
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr
from sklearn.metrics import roc_auc_score
from support import (
    SHARED,
    Run,
    assert_same,
    box,
    budget,
    fresh,
    load_scene,
    memory,
    needs_shared,
    one_core,
    read,
    scores,
    vector,
    write,
)

from rx_anomaly.core import Monitor, NystroemRX, files
from rx_anomaly.core.background.cell_model import CellFitter, Pivots
from rx_anomaly.core.background.scoring import FEWEST_PIXELS, ScoreTable


@pytest.fixture(autouse=True)
def _every_job_is_large():
    with (
        budget("background.scoring.FEWEST_PIXELS", 0),
        budget("detectors.model.SINGLE_PRECISION_PIXELS", 0),
    ):
        yield


def fields(bands=5, side=280, seed=0, noise=25):
    """Synthetic: patches that mix four materials, with noise."""
    rng = np.random.default_rng(seed)
    mixed = rng.dirichlet([0.4] * 4, (side // 10, side // 10)) @ rng.uniform(500, 3000, (4, bands))
    values = mixed.repeat(10, axis=0).repeat(10, axis=1)
    return (values + rng.normal(0, noise, values.shape)).astype("uint16")


def scoring(path):
    return gdal.Open(path).GetMetadataItem("RX_SCORING")


def assert_within_bounds(quick, exact, truth=None):
    valid = np.isfinite(exact)
    assert np.array_equal(np.isfinite(quick), valid)
    quick, exact = quick[valid], exact[valid]
    top = exact >= np.quantile(exact, 0.99)
    assert np.mean(np.abs(quick[top] / exact[top] - 1) <= 0.01) >= 0.999
    assert quick[~top].max() <= 1.01 * exact[top].min()
    assert spearmanr(quick, exact)[0] >= 0.985
    if truth is not None:
        aucs = [roc_auc_score(truth[valid], values) for values in (quick, exact)]
        assert aucs[0] == pytest.approx(aucs[1], abs=0.002)


def screened_and_exact(method, image, **settings):
    image = write(image)
    run, exact = Run(method, image, **settings), Run(method, image, EXACT=True, **settings)
    assert scoring(run["OUTPUT"]).startswith("screened")
    assert "Screening" in run.info
    assert scoring(exact["OUTPUT"]) == "full formula"
    assert np.mean(run.values != exact.values) > 0.3
    return run.values, exact.values


@needs_shared
@pytest.mark.parametrize("method", ["nrx", "rrx"])
@pytest.mark.parametrize("name", ["ships/casablanca", "drone/hedge_1", "burns/ranch", "town"])
@pytest.mark.one_case_in(9)
def test_real_scenes_stay_within_the_bounds(name, method):
    if name == "town":
        values, truth = load_scene(SHARED / "scenes/abu-urban-3.mat")
        parts = np.array_split(values, 48 if method == "nrx" else 12, axis=2)
        values, truth = (
            np.tile(np.dstack([p.mean(axis=2) for p in parts]), (2, 3, 1)),
            np.tile(truth, (2, 3)),
        )
        values += np.random.default_rng(0).normal(0, 3, values.shape)
    else:
        values = read(SHARED / f"labelled/{name}.tif").transpose(1, 2, 0)
        truth = read(SHARED / f"labelled/{name}-truth.tif") > 0
    # On the drone's six bands, a screen saves time only over more frequencies than the default.
    settings = {"RANK": 250} if (name, method) == ("drone/hedge_1", "rrx") else {}
    assert_within_bounds(*screened_and_exact(method, values, **settings), truth)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("nrx", {}),
        ("nrx", {"KERNEL": 2, "STANDARDIZE": True}),
        ("nrx", {"SAMPLE_SIZE": 2000}),
        ("orx", {"RANK": 200}),
        ("rrx", {"RANK": 250}),
        ("srx", {"RANK": 200}),
    ],
)
@pytest.mark.one_case_in(5)
def test_lone_outliers_near_and_far_get_the_full_formula(method, settings):
    values, rng = fields().astype("float32"), np.random.default_rng(1)
    distances = np.r_[np.geomspace(300, 1e5, 40), 1e30]
    places = (5 + 6 * np.arange(len(distances)),) * 2
    values[places] += distances[:, None] * rng.standard_normal((len(distances), 5))
    quick, exact = screened_and_exact(method, values, **settings)
    assert_within_bounds(quick, exact)
    on_top = exact[places] >= np.quantile(exact, 0.99)
    assert on_top.sum() > 30
    np.testing.assert_allclose(quick[places][on_top], exact[places][on_top], rtol=5e-3)


def test_a_background_from_elsewhere_is_screened_on_the_image_to_score():
    background, saved = vector(box(0, 0, 60, 60)), fresh(".npz")
    assert_within_bounds(*screened_and_exact("nrx", fields(), BACKGROUND=background))
    Run("nrx", fields(seed=1), OUTPUT_MODEL=saved)
    assert_within_bounds(*screened_and_exact("apply", fields(), MODEL=saved))


def test_apply_and_the_library_give_the_detectors_map():
    image, saved = write(fields()), fresh(".npz")
    own = scores("nrx", image, OUTPUT_MODEL=saved, SEED=2)
    assert_same(scores("apply", image, MODEL=saved), own)
    files.score(image, "quick.tif", files.load(saved))
    assert_same(read("quick.tif"), own)
    files.score(image, "exact.tif", files.load(saved), exact=True)
    assert_same(read("exact.tif"), files.load(saved).model.score(fields()), rtol=5e-3)
    assert scoring("exact.tif") == "full formula"


@pytest.mark.parametrize("bands", [5, 40])
def test_blocks_storage_and_threads_change_nothing(bands):
    values = fields(bands, side=200, noise=125 / bands)
    expected = Run("nrx", values)
    assert scoring(expected["OUTPUT"]).startswith("screened")
    tiled = write(
        values, options=["TILED=YES", "BLOCKXSIZE=48", "BLOCKYSIZE=80", "INTERLEAVE=BAND"]
    )
    with (
        memory(7000 * bands / 2**22),
        one_core(),
    ):
        # What is left is float32's rounding.
        np.testing.assert_allclose(scores("nrx", tiled), expected.values, rtol=1e-3)


def test_a_poor_screen_gives_way():
    image = write(np.random.default_rng(0).normal(0, 1, (200, 200, 30)).astype("float32"))
    run = Run("rrx", image)
    assert "poor" in run.info
    assert scoring(run["OUTPUT"]) == "full formula, as a screen failed its check"
    assert_same(run.values, scores("rrx", image, EXACT=True))


@pytest.mark.parametrize(
    ("method", "settings"),
    [("rx", {}), ("nrx", {"FORMULA": 1}), ("nrx", {"KERNEL": 3}), ("nrx", {"RANK": 20})],
)
def test_other_formulas_are_never_screened(method, settings):
    assert scoring(Run(method, fields(side=200), **settings)["OUTPUT"]) == "full formula"


def test_an_image_of_250_000_pixels_is_not_screened():
    with budget("background.scoring.FEWEST_PIXELS", FEWEST_PIXELS):
        assert scoring(Run("nrx", fields(side=500))["OUTPUT"]) == "full formula"


@pytest.mark.parametrize(("bands", "dtype"), [(3, "uint8"), (1, "int16")])
@pytest.mark.one_case_in(2)
def test_few_distinct_values_are_scored_by_table(bands, dtype):
    values = (fields(bands, side=100) // 14).astype(dtype) - (100 if dtype == "int16" else 0)
    run = Run("nrx", values)
    assert scoring(run["OUTPUT"]) == "full formula, by table"
    assert_same(run.values, scores("nrx", values.astype("float32"), EXACT=True), rtol=5e-3)
    with memory(0.00025):
        np.testing.assert_array_equal(scores("nrx", values), run.values)
    scaled = Run("nrx", write(values, Scale=0.5))
    assert_same(scaled.values, run.values, rtol=5e-3)


@pytest.mark.parametrize(("bands", "dtype"), [(3, "int8"), (2, "uint8"), (1, ">u2")])
def test_a_table_scores_each_spectrum_once(bands, dtype):
    spectra = np.random.default_rng(0).integers(-9, 9, (100_000, bands)).astype(dtype)
    asked = []

    def score(rows):
        asked.append(len(rows))
        return 0.5 + rows @ 300.0 ** np.arange(bands) / 7

    table = ScoreTable(spectra.dtype, bands)
    table.note(spectra)
    table.fill(score, Monitor())
    found = table(spectra)
    assert sum(asked) == len(np.unique(spectra, axis=0))
    np.testing.assert_allclose(found, score(spectra), rtol=1e-6)


def test_a_cell_model_with_every_landmark_is_the_model():
    pixels = fields(side=30).reshape(-1, 5)
    model = NystroemRX(rank=10, sigma=300).fit(pixels)
    cell_model = CellFitter(model, pixels[::2]).fit(10)
    found, novelty = cell_model(cell_model.landmarks.extended(pixels, np.float32))
    np.testing.assert_allclose(found, model.score(pixels), rtol=2e-3)
    points, scaled = cell_model.landmarks.points, model.features.scaling.scaled(pixels)
    among, against = (np.exp(-cdist(x, points, "sqeuclidean") / 2) for x in (points, scaled))
    expected = 1 - (against * np.linalg.solve(among, against.T).T).sum(axis=1)
    np.testing.assert_allclose(novelty, expected, atol=1e-5)


def test_each_pivot_leaves_least_unexplained():
    rng = np.random.default_rng(0)
    pool, pixels = rng.normal(0, 1, (15, 3)), rng.normal(0, 1, (50, 3))
    among, against = (np.exp(-cdist(x, pool, "sqeuclidean") / 2) for x in (pool, pixels))

    def explained(chosen):
        k = against[:, chosen]
        return np.trace(k @ np.linalg.solve(among[np.ix_(chosen, chosen)], k.T))

    expected = []
    for _ in range(5):
        expected.append(
            max(set(range(15)) - set(expected), key=lambda i: explained([*expected, i]))
        )
    chosen, to_z = Pivots(among, against).first(5)
    assert chosen == expected
    np.testing.assert_allclose(to_z.T @ among[np.ix_(chosen, chosen)] @ to_z, np.eye(5), atol=1e-9)


def nearly_constant(values):
    values[:, :-1] = values[0, 0]


def two_spectra(values):
    values[:150], values[150:] = values[0, 0].copy(), values[-1, -1].copy()


def undeclared_fill(values):
    values[:20] = -1e30


def mostly_nodata(values):
    values[40:] = np.nan


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", ["nrx", "rrx"])
@pytest.mark.parametrize("spoil", [nearly_constant, two_spectra, undeclared_fill, mostly_nodata])
@pytest.mark.one_case_in(2)
def test_awkward_images_keep_their_top_and_their_order(spoil, method):
    values = fields(side=200).astype("float32")
    spoil(values)
    quick, exact = (scores(method, values, EXACT=exact) for exact in (False, True))
    top = exact >= np.nanquantile(exact, 0.99)
    np.testing.assert_allclose(quick[top], exact[top], rtol=0.01)
    assert np.array_equal(np.isnan(quick), np.isnan(exact))
    assert np.nanquantile(np.abs(quick / exact - 1), 0.9) < 0.05
