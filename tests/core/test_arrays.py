"""Whole images as arrays. Like the mathematics, these run on the oldest and newest numpy too."""

import numpy as np
import pytest
import spectral
from arrays import GLOBAL_DETECTORS, assert_same, cube

from rx_anomaly.core import LocalRX
from rx_anomaly.core.detectors.catalogue import configured
from rx_anomaly.core.detectors.kernel_matched_filter import KernelMatchedFilter, Weighted


@pytest.mark.parametrize("method", GLOBAL_DETECTORS)
@pytest.mark.parametrize("dtype", ["uint16", "float32"])
@pytest.mark.one_case_in(2)
def test_a_large_image_scores_as_its_small_parts_do(method, dtype):
    image = cube(520, 520, dtype=dtype)
    model = configured(method, **({} if method in ("rx", "krx") else {"rank": 50})).fit(
        image[20:30, 250:280]
    )
    found = model.score(np.ma.masked_equal(image, image[0, 0, 0]))
    assert np.isnan(found[0, 0])
    part = model.score(image[1:20])
    assert_same(np.where(np.isnan(found[1:20]), part, found[1:20]), part, 5e-3)
    assert found[7, 11] > np.nanquantile(found, 0.999)


@pytest.mark.parametrize("bands", [3, 30])
def test_local_rx_equals_spectral_python_away_from_the_border(bands):
    image = cube(19, 20, bands).astype(float)
    found = LocalRX(inner=3, outer=13).score(image)
    assert_same(found[6:-6, 6:-6], spectral.rx(image, window=(3, 13))[6:-6, 6:-6], 1e-4)


def test_likeness_is_the_matched_filter_of_the_exact_kernel():
    rng = np.random.default_rng(0)
    sample, liked, disliked, others = (
        rng.normal(m, 1, (n, 6)) for m, n in ((0, 40), (2, 3), (-1, 2), (0.5, 50))
    )
    sets = [Weighted(own, np.full(len(own), 1 / len(own))) for own in (liked, disliked)]
    likeness = KernelMatchedFilter.learn(sample, *sets, rng)
    # Every pixel learnt from is a landmark here, so these features are exact.
    every = np.vstack([sample, liked, disliked, others])
    kernel = np.exp(
        -np.square(every[:, None] - every).sum(axis=2) / (2 * likeness.features.sigma**2)
    )
    z = np.linalg.cholesky(kernel)
    z -= z[:40].mean(axis=0)
    covariance = np.cov(z[:40].T)
    covariance += 1e-3 * np.trace(covariance) * np.eye(len(z))

    def response(pro, contra):
        w = np.linalg.solve(covariance + contra.T @ contra / len(contra) / 100, pro.mean(axis=0))
        return np.arcsinh(np.maximum(z[45:] @ w, 0) / np.sqrt(w @ covariance @ w))

    pro, contra = response(z[40:43], z[43:45]), response(z[43:45], z[40:43])
    assert (contra > pro).any() and (pro > contra).any()
    np.testing.assert_allclose(likeness(others), pro - np.maximum(contra - pro, 0), atol=2e-3)
