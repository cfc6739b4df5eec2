"""The total from cells that were drawn one by one without replacement, and its 95 % interval.

Each cell has a share p of the chance at each draw. That is a race in which it arrives after an
exponential time of rate p, so by the time t it is drawn with the chance π = 1 − exp(−p t).

    total = known + Σ wᵢ foundᵢ        wᵢ = the mean of 1 / πᵢ over t, given the cells that came

This is Murthy's estimator (1957). It is unbiased for any shares and any number of cells.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

_TAIL, _TIMES = 0.025, 2000
# The variance of a few cells is uncertain. It is drawn towards Poisson's, as by so many more cells.
_PRIOR_CELLS = 3


class Estimate(NamedTuple):
    total: float
    low: int
    high: int

    def at_least(self, count: int) -> Estimate:
        return Estimate(max(self.total, count), max(self.low, count), max(self.high, count))


def weights_of(shares: np.ndarray, checked: int) -> np.ndarray:
    """1 / π of every cell. `shares` are in the order of the draw, and the first are `checked`."""
    if checked == len(shares):
        return np.ones(checked)
    rest = shares[checked:].sum()
    times = np.geomspace(1e-8, 2 * checked + 40, _TIMES) / rest
    chances = -np.expm1(-np.outer(shares[:checked], times))
    # That these cells have all come by that time, and that another comes then.
    logs = np.log(chances).sum(axis=0) - rest * times + np.log(times)
    odds = np.exp(logs - logs.max())
    odds /= odds.sum()
    return np.r_[(1 / chances) @ odds, -1 / np.expm1(-shares[checked:] * (times @ odds))]


def estimate(known: int, found: np.ndarray, shares: np.ndarray, areas: np.ndarray) -> Estimate:
    """What was `found` in the first cells stands for some unseen targets in the others.

    Those get a gamma interval (Fay and Feuer, 1997), since most cells hold none. Its upper end
    allows for one more group anywhere, so it lies above the count even if nothing was found.
    """
    seen, count = known + int(found.sum()), len(found)
    if count == len(shares):
        return Estimate(seen, seen, seen)
    all_weights = weights_of(shares, count)
    weights, unseen = all_weights[:count], float((all_weights[:count] - 1) @ found)
    # The total is exact if the counts follow the shares, so only what departs from that varies.
    gaps, expanded, along = 1 - 1 / weights + 1e-12, weights * found, weights * shares[:count]
    squares = gaps @ (expanded - along * (gaps * along @ expanded) / (gaps @ along**2)) ** 2
    poisson = gaps * weights @ expanded
    variance = (count * squares + _PRIOR_CELLS * poisson) / (count - 1 + _PRIOR_CELLS)
    # Targets come in groups, so that is as large as the one that the average target was in.
    group = max(found @ found / max(found.sum(), 1), 1)
    one_more = float(group * np.average(all_weights - 1, weights=areas)) + 1e-6
    low = _gamma_quantile(_TAIL, unseen, variance) if unseen > 1e-6 else 0
    high = _gamma_quantile(1 - _TAIL, unseen + one_more, variance + one_more * (one_more + 1))
    return Estimate(seen + unseen, seen + int(low), seen + max(int(np.ceil(high)), 1))


def _gamma_quantile(share: float, mean: float, variance: float) -> float:
    return float(gammaincinv(mean**2 / variance, share) * variance / mean)
