"""The mathematics of learning, against independent statements of it."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from rx_anomaly.core.catalog import traits
from rx_anomaly.core.catalog.reasons import Range
from rx_anomaly.core.search.learning import Classifier
from rx_anomaly.core.spatial.runs import Outlines, Runs
from rx_anomaly.core.spatial.window import Window


@pytest.mark.parametrize("prior", [-9, 0, 5])
def test_the_lesson_is_the_mode_of_the_posterior(prior):
    rng = np.random.default_rng(0)
    points, others = rng.normal(0, 0.4, (2, 25, 14))
    priors, verdicts = rng.normal(prior, 1, 25), rng.choice([-1, 1], 25)

    def kernel(a, b):
        return 4 * np.exp(-cdist(a, b) / 1.5) + 4

    inverse = np.linalg.inv(kernel(points, points))

    def surprise(gains):
        return np.logaddexp(0, -verdicts * (priors + gains)).sum() + gains @ inverse @ gains / 2

    expected = kernel(others, points) @ inverse @ minimize(surprise, np.zeros(25)).x
    np.testing.assert_allclose(
        Classifier.learn(points, priors, verdicts)(others), expected, atol=0.02
    )


def test_every_verdict_of_a_long_review_counts_and_the_lesson_stays_small():
    rng = np.random.default_rng(0)
    points, priors = rng.normal(0, 0.3, (3000, 14)), np.zeros(3000)
    verdicts = np.where(rng.random(3000) < 0.1, 1, -1)
    classifier = Classifier.learn(points, priors, verdicts)
    assert len(classifier.weights) <= 340
    assert np.median(classifier(points)) == pytest.approx(np.log(0.1 / 0.9), abs=0.5)


def test_shapes_have_the_moments_of_their_pixels_and_probes_lie_in_and_round_them():
    rows, columns = np.mgrid[:60, :60]
    masks = [(abs(rows - columns) < 3) & (abs(rows - 30) < 9), (rows == 7) & (columns == 40)]
    shapes = traits.Silhouettes.of(
        Outlines.of([Runs.of(mask, Window(0, 0, 60, 60)) for mask in masks])
    )
    for index, mask in enumerate(masks):
        spread = np.cov(np.argwhere(mask).T, ddof=0) + np.eye(2) / 12
        axes = shapes.short[index], shapes.long[index]
        np.testing.assert_allclose(axes, 2 * np.sqrt(np.linalg.eigvalsh(spread)))
        is_inside = np.pad(mask, 60)[tuple(shapes.places[index].T + 60)]
        assert is_inside[: traits.PROBES].all() and not is_inside[traits.PROBES :].any()


def measured(spectra):
    shapes = traits.Silhouettes.of(
        Outlines.of([Runs(np.array([[0, 0, n + 1]])) for n in range(len(spectra))])
    )
    background = Range.of(spectra[~np.isnan(spectra).any(axis=2)])
    return traits.unscaled_traits(
        shapes, np.array([traits.colours_of(own, background) for own in spectra])
    )


def test_traits_depend_on_no_unit_and_have_no_gaps_beside_nodata():
    spectra = np.random.default_rng(0).normal(size=(9, 3 * traits.PROBES, 30))
    spectra[0, 5:] = spectra[1] = np.nan
    assert np.isfinite(measured(spectra)).all()
    in_other_units = spectra * np.geomspace(1e-3, 1e4, 30) + 300
    np.testing.assert_allclose(measured(in_other_units), measured(spectra), atol=1e-6)


def test_a_few_objects_give_back_the_yardstick_and_text_gives_back_the_traits():
    rng = np.random.default_rng(0)
    values = rng.normal(3, rng.uniform(0.2, 2, 47), (100, 47))
    whole = traits.Scaler.of(values)(values)
    texts = [traits.traits_text(-1.5, own) for own in whole]
    assert max(map(len, texts)) <= 254
    numbers, read = traits.traits_in([*texts, None, "t1:!", "t1:AAAA", texts[0][:-8], 7])
    np.testing.assert_array_equal(numbers, [-1.5] * 100 + [np.nan] * 5)
    np.testing.assert_allclose(read[:100], whole, atol=1e-6)
    gains = traits.Scaler.of(values[:15], read[:15]).gain, traits.Scaler.of(values).gain
    np.testing.assert_allclose(*gains, rtol=0.05)
