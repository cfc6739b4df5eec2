"""The estimator, against Murthy's formula over every possible draw."""

from itertools import permutations

import numpy as np
import pytest

from rx_anomaly.core.count.estimate import estimate, weights_of


def chance_of(order, shares):
    """That these cells are drawn first, in this order."""
    taken = shares[list(order)]
    return np.prod(taken / (shares.sum() - np.r_[0, taken.cumsum()[:-1]]))


def first(order, count):
    return [*order, *(cell for cell in range(count) if cell not in order)]


@pytest.mark.parametrize("checked", [1, 2, 4, 5, 6])
def test_the_mean_over_all_draws_is_the_true_total(checked):
    rng = np.random.default_rng(checked)
    shares, found = rng.exponential(1, 6) ** 2 + 0.01, rng.poisson(3, 6)
    mean = sum(
        chance_of(order, shares)
        * estimate(7, found[list(order)], shares[first(order, 6)], np.ones(6)).total
        for order in permutations(range(6), checked)
    )
    assert mean == pytest.approx(7 + found.sum(), rel=1e-5)


def test_the_weights_are_murthys():
    shares = np.array([0.3, 0.02, 0.11, 0.2, 0.07, 0.3])
    orders = list(permutations(range(4)))
    chances = np.array([chance_of(order, shares) for order in orders])
    starts = np.bincount([order[0] for order in orders], chances)
    np.testing.assert_allclose(weights_of(shares, 4)[:4], starts / shares[:4] / chances.sum(), 1e-5)


@pytest.mark.parametrize(("checked", "cells"), [(1, 9), (30, 100_000), (2999, 3000)])
def test_equal_chances_give_the_plain_mean(checked, cells):
    np.testing.assert_allclose(weights_of(np.ones(cells), checked)[0], cells / checked, 1e-4)


@pytest.mark.parametrize("checked", [5, 30, 150])
@pytest.mark.parametrize("rate", [0.01, 0.3, 5])
def test_intervals_hold_the_truth_also_if_the_guide_is_blind(checked, rate):
    rng, held = np.random.default_rng(0), []
    for _ in range(150):
        shares = 0.25 / 200 + 0.75 * rng.dirichlet(np.full(200, 0.5))
        order, found = np.argsort(rng.exponential(1 / shares)), rng.poisson(rate, 200)
        result = estimate(10, found[order[:checked]], shares[order], np.ones(200))
        held.append(result.low <= 10 + found.sum() <= result.high)
        assert 10 + found[order[:checked]].sum() <= result.low <= result.total < result.high
    assert np.mean(held) >= 0.9


def test_empty_cells_leave_room_above_the_count_until_all_are_checked():
    even = np.ones(100)
    some, most, every = (estimate(4, np.zeros(n, int), even, even) for n in (10, 99, 100))
    # The rule of three, for an interval of two sides.
    assert some == (4, 4, pytest.approx(4 + 3.7 * 9, abs=3))
    assert (most, every) == ((4, 4, 5), (4, 4, 4))
