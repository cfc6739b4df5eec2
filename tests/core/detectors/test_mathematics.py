"""Each detector against a direct, dense statement of its formula."""

import numpy as np
import pytest
import spectral
from arrays import GLOBAL_DETECTORS, assert_same, cube
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

from rx_anomaly.core import (
    KernelRX,
    LinearRX,
    Moments,
    NystroemRX,
    OrthogonalRX,
    RandomFourierRX,
    RxError,
    SubsampledRX,
)
from rx_anomaly.core.detectors.catalogue import DETECTORS
from rx_anomaly.core.detectors.features import KERNELS

X = cube(10, 15, 5).reshape(-1, 5).astype(float)
NEW = X[:40] + np.random.default_rng(1).normal(0, 60, (40, 5))
ALL = np.vstack([X, NEW])
SIGMA = 150.0


def kernel(a, b, name="rbf", sigma=SIGMA):
    if name == "polynomial":
        centre = np.sort(X, axis=0)[len(X) // 2]
        return (1 + (a - centre) @ (b - centre).T / sigma**2) ** 2
    if name == "angle":
        return np.exp(-cdist(a, b, "cosine") / sigma**2)
    return np.exp(
        -cdist(a, b) / sigma if name == "laplacian" else -(cdist(a, b) ** 2) / 2 / sigma**2
    )


def quadratic(rows, matrix):
    return np.einsum("ij,jk,ik->i", rows, matrix, rows)


def centred(x, learnt, **settings):
    """K̃, k̃ and k̃(x, x)."""
    big, small = kernel(learnt, learnt, **settings), kernel(x, learnt, **settings)
    h = np.eye(len(learnt)) - 1 / len(learnt)
    own = np.diag(kernel(x, x, **settings)) - 2 * small.mean(axis=1) + big.mean()
    return h @ big @ h, (small - big.mean(axis=0)) @ h, own


def landmarks_of(model):
    """The pixels of X that a model drew."""
    distances = cdist(model.features.points, model.features.scaling.scaled(X))
    assert distances.min(axis=1).max() < 1e-12
    return X[distances.argmin(axis=1)]


def test_rx_is_the_mahalanobis_distance():
    expected = quadratic(ALL - X.mean(axis=0), np.linalg.inv(np.cov(X.T)))
    assert_same(LinearRX().fit(X).score(ALL), expected, 1e-9)


def test_rx_equals_spectral_python():
    image = cube(bands=40).astype(float)
    assert_same(LinearRX().fit(image).score(image), spectral.rx(image), 1e-8)


def test_utd_and_its_difference_from_rxd():
    inverse, deviations = np.linalg.inv(np.cov(X.T)), ALL - X.mean(axis=0)
    utd = deviations @ inverse @ (1 - X.mean(axis=0))
    assert_same(LinearRX(statistic="utd").fit(X).score(ALL), utd, 1e-9)
    difference = np.einsum("ij,jk,ik->i", ALL - 1, inverse, deviations)
    assert_same(LinearRX(statistic="rxd-utd").fit(X).score(ALL), difference, 1e-9)


@pytest.mark.parametrize("name", KERNELS)
def test_regularised_krx(name):
    sigma = 0.1 if name == "angle" else SIGMA
    big, small, own = centred(ALL, X, name=name, sigma=sigma)
    n = len(X)
    ridge = 1e-3 * np.trace(big) / (n - 1)
    expected = (own - quadratic(small, np.linalg.inv(big + (n - 1) * ridge * np.eye(n)))) / ridge
    assert_same(KernelRX(kernel=name, sigma=sigma).fit(X).score(ALL), expected, 1e-4)


def test_published_krx():
    big, small, _ = centred(ALL, X, sigma=50.0)
    expected = (len(X) - 1) * quadratic(small, np.linalg.pinv(big @ big, 1e-13))
    assert_same(KernelRX(formula="published", sigma=50).fit(X).score(ALL), expected)


def test_published_srx():
    model = SubsampledRX(formula="published", sigma=SIGMA, rank=20).fit(X)
    big, small, _ = centred(ALL, landmarks_of(model))
    assert_same(model.score(ALL), 19 * quadratic(small, np.linalg.pinv(big @ big, 1e-13)))


def test_regularised_srx_is_krx_on_its_pixels():
    model = SubsampledRX(sigma=SIGMA, rank=20).fit(X)
    assert_same(model.score(ALL), KernelRX(sigma=SIGMA).fit(landmarks_of(model)).score(ALL))


@pytest.mark.parametrize("inverse", [np.linalg.pinv, np.linalg.inv], ids=["NRX", "LRX"])
def test_published_nystroem(inverse):
    model = NystroemRX(formula="published", sigma=SIGMA, rank=20).fit(X)
    r, k = kernel(landmarks_of(model), X), kernel(ALL, landmarks_of(model))
    k, r = k - r.mean(axis=1), r - r.mean(axis=1, keepdims=True)
    assert_same(model.score(ALL), (len(X) - 1) * quadratic(k, inverse(r @ r.T)))


def test_regularised_nystroem():
    model = NystroemRX(sigma=SIGMA, rank=20).fit(X)
    points = landmarks_of(model)
    values, vectors = np.linalg.eigh(kernel(points, points))
    z = kernel(ALL, points) @ vectors / np.sqrt(values)
    residual, learnt = 1 - (z**2).sum(axis=1), slice(len(X))
    covariance = np.cov(z[learnt].T)
    ridge = 1e-3 * (np.trace(covariance) + residual[learnt].mean())
    inside = quadratic(z - z[learnt].mean(axis=0), np.linalg.inv(covariance + ridge * np.eye(20)))
    assert_same(model.score(ALL), inside + residual / ridge)


@pytest.mark.parametrize("formula", ["regularised", "published"])
@pytest.mark.parametrize("kind", [RandomFourierRX, OrthogonalRX])
def test_fourier(kind, formula):
    detector = kind(formula=formula, sigma=SIGMA, rank=12, regularization=1e-2)
    phases = ALL @ detector.frequencies(5).T / SIGMA
    z = np.hstack([np.cos(phases), np.sin(phases)]) / np.sqrt(12)
    covariance = np.cov(z[: len(X)].T)
    ridge = 1e-2 * np.trace(covariance) * (formula == "regularised")
    inverse = np.linalg.pinv(covariance + ridge * np.eye(24))
    assert_same(detector.fit(X).score(ALL), quadratic(z - z[: len(X)].mean(axis=0), inverse))


@pytest.mark.parametrize("name", KERNELS)
def test_nrx_with_every_pixel_as_a_landmark_is_krx(name):
    exact = KernelRX(kernel=name).fit(X).score(ALL)
    assert_same(NystroemRX(kernel=name, rank=len(X)).fit(X).score(ALL), exact, 1e-3)


def test_published_nrx_with_every_pixel_as_a_landmark_is_krx():
    settings = {"formula": "published", "sigma": 30}
    exact = KernelRX(**settings).fit(X).score(X)
    assert_same(NystroemRX(rank=len(X), **settings).fit(X).score(X), exact, 1e-4)


def kernel_error(kind, rank):
    x, errors = np.random.default_rng(0).standard_normal((60, 16)), []
    for seed in range(20):
        z = kind(rank=rank, sigma=6, seed=seed).feature_map(x)(x)
        errors.append(np.mean((z @ z.T / rank - kernel(x, x, sigma=6)) ** 2))
    return np.mean(errors)


def test_random_features_converge_to_the_kernel_and_orthogonal_ones_sooner():
    for rank in (16, 128, 1024):
        # A cosine's variance is at most 1/2.
        assert kernel_error(RandomFourierRX, rank) < 0.5 / rank
        assert kernel_error(OrthogonalRX, rank) < 0.6 * kernel_error(RandomFourierRX, rank)


@pytest.mark.parametrize("factor", [5, 100, 10_000])
@pytest.mark.parametrize("method", GLOBAL_DETECTORS)
@pytest.mark.one_case_in(4)
def test_a_pixel_moved_further_out_stays_in_the_top_percent(method, factor):
    for seed, bands in enumerate((4, 30)):
        x = cube(30, 40, bands, seed).reshape(-1, bands).astype(float)
        x[500] = x.mean(axis=0) + factor * (x[500] - x.mean(axis=0))
        found = DETECTORS[method](seed=seed).fit(x).score(x)
        assert (found > found[500]).mean() < 0.01


def test_automatic_sigma_is_the_median_distance():
    median = np.median(pdist(X))
    assert NystroemRX().fit(X).sigma == pytest.approx(median)
    assert NystroemRX(formula="published").fit(X).sigma == pytest.approx(16 * median)
    standardised = np.median(pdist(X / X.std(axis=0, ddof=1)))
    assert NystroemRX(standardize=True).fit(X).sigma == pytest.approx(standardised)


def test_the_angle_kernel_ignores_brightness():
    model = NystroemRX(kernel="angle").fit(X)
    assert_same(model.score(3 * NEW), model.score(NEW))


@given(st.lists(st.integers(0, len(X)), max_size=5), st.sampled_from([0, 1e9]))
def test_moments_merge_to_those_of_the_whole(cuts, shift):
    total = sum(map(Moments.of, np.split(X + shift, sorted(cuts))), Moments.empty(5))
    assert total.count == len(X)
    assert_same(total.mean - shift, X.mean(axis=0), 1e-8)
    assert_same(total.covariance, np.cov(X.T), 1e-7)


def test_masked_and_infinite_pixels_are_left_out_of_arrays():
    dirty = np.ma.masked_equal(np.vstack([X, [[np.inf] * 5], [[1, 1, -7, 1, 1]]]), -7)
    found = LinearRX().fit(dirty).score(dirty)
    assert_same(found, np.r_[LinearRX().fit(X).score(X), np.nan, np.nan])


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: NystroemRX(rank=5001), "5,000"),
        (lambda: NystroemRX(kernel="cubic"), "KERNEL"),
        (lambda: NystroemRX(sigma=-1), "SIGMA"),
        (lambda: NystroemRX(regularization=0), "FORMULA"),
        (lambda: LinearRX().fit(np.ones((9, 3))), "differ"),
        (lambda: LinearRX().fit(X + 1j), "real numbers"),
        (lambda: LinearRX().fit(X).score(X[:, :4]), "5 bands"),
    ],
)
def test_bad_settings_and_arrays_are_named(call, named):
    with pytest.raises(RxError, match=named):
        call()
