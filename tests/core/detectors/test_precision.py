"""Large jobs score in float32 where a probe allows it. These are the bounds on what that costs."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score
from support import SCENES, Run, budget, cube, load_scene, needs_shared, scores, write

from rx_anomaly.core.detectors.catalogue import configured
from rx_anomaly.core.numerics import blas
from rx_anomaly.core.scene import survey

BOUNDS = {"rx": 1e-4, "srx": 5e-3, "rrx": 5e-3, "orx": 5e-3, "nrx": 5e-3}


def as_large_job():
    return budget("detectors.model.SINGLE_PRECISION_PIXELS", 0)


def both_precisions(model, data):
    with as_large_job():
        quick = model.score(data).ravel()
    return quick, model.score(data).ravel()


@needs_shared
@pytest.mark.parametrize("path", SCENES, ids=lambda path: path.stem)
@pytest.mark.one_case_in(9)
def test_real_scenes_stay_within_the_bounds(path):
    data, truth = load_scene(path)
    broad = np.dstack([part.mean(axis=2) for part in np.array_split(data, 4, axis=2)]).round()
    for method, bound in BOUNDS.items():
        for image in (data, broad):
            quick, exact = both_precisions(configured(method).fit(image), image)
            np.testing.assert_allclose(quick, exact, rtol=bound)
            aucs = [roc_auc_score(truth.ravel(), values) for values in (quick, exact)]
            assert aucs[0] == pytest.approx(aucs[1], abs=5e-4)


@pytest.mark.parametrize("method", ["rx", "rrx", "orx", "nrx"])
@pytest.mark.one_case_in(3)
def test_float32_is_really_used_and_stays_within_the_bound(method):
    image = write(cube(60, 70, 40))
    with as_large_job():
        quick = scores(method, image)
    exact = scores(method, image)
    assert not np.array_equal(quick, exact)
    np.testing.assert_allclose(quick, exact, rtol=BOUNDS[method])


@pytest.mark.parametrize("method", ["srx", "rrx", "nrx"])
@pytest.mark.parametrize("kernel", ["rbf", "laplacian", "angle", "polynomial"])
@pytest.mark.parametrize("setting", [{"formula": "published"}, {"regularization": 1e-7}, {}])
@pytest.mark.one_case_in(5)
def test_delicate_settings_and_huge_outliers_keep_the_bound(method, kernel, setting):
    data = cube(50, 60, dtype="float32")
    model = configured(method, kernel=kernel, **setting).fit(data)
    data[3, 3] = 1e30
    np.testing.assert_allclose(*both_precisions(model, data), rtol=5e-3)


def test_a_slow_blas_is_named_once(monkeypatch):
    monkeypatch.setattr(blas, "thread_controls", lambda: None)
    monkeypatch.setattr(blas, "_SLOW_FLOPS", np.inf)
    survey._unsaid_warnings.cache_clear()
    assert "libopenblas0-pthread" in Run("rx", cube()).warnings
    assert not Run("rx", cube()).warnings
