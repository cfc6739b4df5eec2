"""The weights of the features in the score map. The list of objects does not depend on them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from rx_anomaly.core.search.pixel_features import (
    PIXEL_FEATURES,
    SIZE_CLASSES,
    Scorer,
    class_of,
    classes_in,
)

from .trials import SCORED_LEVELS, Trial

# The AUC of release 1.1. Families that fall behind it get more say in the next round of the fit.
RELEASED_AUC = {"hyperspectral": 0.986, "drone": 0.966, "ships": 0.941, "radar": 0.906}
RELEASED_AUC |= {"thermal": 0.796, "trees": 0.843, "seals": 0.936}
RELEASED_AUC |= {"gulls": 0.690, "specks": 0.987}
_ROUNDS, _STEPS, _PAIRS_PER_FAMILY = 6, 15, 20_000
# The fit is drawn towards plain saliency at the levels of each size class, which favours no family.
_SALIENCY_BY_CLASS = ((1.5, 0.5, 0, 0, 0), (0.4, 0.8, 0.8, 0, 0), (0, 0, 0.4, 0.8, 0.8))
_PULL = 1e-4
_SHAPE = (SCORED_LEVELS, len(SIZE_CLASSES), len(PIXEL_FEATURES))
_WEIGHTS = int(np.prod(_SHAPE))


def _losses(trial: Trial) -> np.ndarray:
    """What is taken from each size class's sum: all, if the search would not use it."""
    classes = np.arange(len(SIZE_CLASSES))
    is_used = classes == class_of(trial.size) if trial.size else classes < classes_in(trial.pixels)
    return np.where(is_used, 0, np.inf).astype(np.float32)


def auc_of(scorer: Scorer, trial: Trial) -> float:
    biases = (scorer.biases - _losses(trial))[:, None]
    targets, background = (
        np.logaddexp.reduce(np.einsum("lkc,nlc->kn", scorer.weights, features) + biases)
        for features in trial.features
    )
    return float(np.searchsorted(np.sort(background), targets).mean() / len(background))


def fit_scorer(trials: Sequence[Trial]) -> Scorer:
    """The trials are all without a size, or all with one."""
    groups: dict[str, list[Trial]] = {}
    for trial in trials:
        groups.setdefault(trial.family, []).append(trial)
    pairs, says = _Pairs(list(groups.values())), np.ones(len(groups))

    def unpacked(numbers: np.ndarray) -> Scorer:
        return Scorer(numbers[:_WEIGHTS].reshape(_SHAPE), numbers[_WEIGHTS:])

    plain = np.einsum(
        "kl,c->lkc", _SALIENCY_BY_CLASS, [feature != "brightness" for feature in PIXEL_FEATURES]
    )

    def penalised(numbers: np.ndarray) -> tuple[float, np.ndarray]:
        scorer = unpacked(numbers)
        value, slopes = pairs.loss(scorer, says)
        gradient = slopes.weights + 2 * _PULL * (scorer.weights - plain)
        value += _PULL * np.square(scorer.weights - plain).sum()
        return value, np.r_[gradient.ravel(), slopes.biases]

    numbers = np.r_[plain.ravel(), np.zeros(len(SIZE_CLASSES))]
    for _ in range(_ROUNDS):
        options = {"maxiter": _STEPS}
        numbers = minimize(penalised, numbers, jac=True, method="L-BFGS-B", options=options).x
        for index, (family, own) in enumerate(groups.items()):
            auc = np.mean([auc_of(unpacked(numbers), trial) for trial in own])
            says[index] *= np.exp(np.clip(35 * (RELEASED_AUC.get(family, auc) - auc), -0.6, 0.6))
        says /= says.mean()
    weights, biases = unpacked(numbers)
    return Scorer(weights.round(1) + 0.0, (biases - biases.max()).round(1) + 0.0)


class _Pairs:
    """Pairs of a target pixel and a background pixel of the same scene."""

    def __init__(self, groups: Sequence[Sequence[Trial]]) -> None:
        rng, pairs, losses, start = np.random.default_rng(0), [], [], 0
        features: list[np.ndarray] = []
        for index, family in enumerate(groups):
            for trial in family:
                targets, background = map(len, trial.features)
                draws = _PAIRS_PER_FAMILY // len(family)
                first = start + rng.integers(targets, size=draws)
                second = start + targets + rng.integers(background, size=draws)
                pairs.append(np.column_stack([first, second, np.full(draws, index)]))
                features += trial.features
                losses.append(np.tile(_losses(trial), (targets + background, 1)))
                start += targets + background
        self._first, self._second, self._group = np.concatenate(pairs).T
        self._features = np.concatenate(features).reshape(start, -1)
        self._losses = np.concatenate(losses).T

    def loss(self, scorer: Scorer, says: np.ndarray) -> tuple[float, Scorer]:
        """A smooth share of the pairs that are in the wrong order, and its gradient."""
        weights = scorer.weights.transpose(1, 0, 2).reshape(len(scorer.biases), -1)
        sums = weights.astype(np.float32) @ self._features.T + scorer.biases[:, None].astype(
            np.float32
        )
        sums -= self._losses
        highest = sums.max(axis=0)
        scores = highest + np.log(np.exp(sums - highest).sum(axis=0))
        wrong = expit(scores[self._second] - scores[self._first])
        say = says[self._group] / len(wrong)
        slopes, count = say * wrong * (1 - wrong), len(scores)
        pulls = np.bincount(self._second, slopes, count) - np.bincount(self._first, slopes, count)
        pulls = np.exp(sums - scores) * pulls.astype(np.float32)
        gradient = (
            (pulls @ self._features).reshape(len(pulls), SCORED_LEVELS, -1).transpose(1, 0, 2)
        )
        return float(say @ wrong), Scorer(gradient, pulls.sum(axis=1))
