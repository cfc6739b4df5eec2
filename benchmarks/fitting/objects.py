"""The weights of the candidates' features."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import expit

from rx_anomaly.core.evaluation.hits import Hits
from rx_anomaly.core.search.features import FEATURES
from rx_anomaly.core.search.ranking import Ranker, features_of, misfits, tail_of

from .trials import Trial

# Each feature is known to speak for a target, so the fit is drawn towards equal weights, in units
# of the features' spread. With twelve families, free weights would learn the families. Two are
# exempt, since they largely cancel each other.
_EQUAL_PULL, _RIDGE, _FREE = 0.025, 1e-3, ("size", "small")
# A family of fewer scenes than this has less say.
_ENOUGH_SCENES = 6
# Confidence is fitted to this many objects from the top of each list.
_CALIBRATED = 30


def listed(ranker: Ranker, trial: Trial) -> tuple[np.ndarray, Hits]:
    """The confidences of the trial's list, and its hits."""
    rows, hits = trial.judged(logits := ranker.logits(trial.candidates, trial.size))
    return ranker.confidences(logits[rows], trial.untraced, trial.pixels), hits


def scene_weights(trials: Sequence[Trial]) -> np.ndarray:
    """They add up to 1. Families have the same weight, unless they have few scenes."""
    seeds = len({(trial.seed, trial.size_error) for trial in trials})
    counts = Counter(trial.family for trial in trials)
    says = {family: min(count / seeds / _ENOUGH_SCENES, 1) for family, count in counts.items()}
    weights = np.array([says[trial.family] ** 0.5 / counts[trial.family] for trial in trials])
    return weights / weights.sum()


class RankingLoss:
    """A smooth stand-in for 1 − box AP.

    Each target's candidates compete with the scene's false ones, in proportion to exp(logit). Those
    that outline it badly count less. The loss is bounded, since some targets cannot be found.
    """

    def __init__(self, trials: Sequence[Trial], says: ArrayLike = 1) -> None:
        claims = [own for trial in trials for own in trial.claims.of_objects]
        self._scenes = np.repeat(np.arange(len(trials)), [len(t.candidates) for t in trials])
        self._true = np.array([index for index, own in enumerate(claims) if own])
        targets, overlaps = np.array([claims[index][0] for index in self._true]).T
        pairs = np.column_stack([self._scenes[self._true], targets.astype(int)])
        found, owners = np.unique(pairs, axis=0, return_inverse=True)
        self._target_of, self._scene_of_target = owners.ravel(), found[:, 0]
        best = np.zeros(len(found))
        np.maximum.at(best, self._target_of, overlaps)
        self._quality = (overlaps + 0.02) / (best[self._target_of] + 0.02)
        counts = np.array([trial.claims.targets for trial in trials])
        self._weights = (scene_weights(trials) * says / counts)[self._scene_of_target]
        # So many targets come before the average one in a perfect list.
        self._ahead = ((counts + 1) / 2)[self._scene_of_target]

    def __call__(self, logits: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss, and its gradient."""
        odds = np.exp(np.clip(logits - logits.mean(), -60, 60))
        true, false = odds[self._true] * self._quality, odds.copy()
        false[self._true] = 0
        against, own = np.bincount(self._scenes, false) + 1e-30, np.bincount(self._target_of, true)
        precisions = 1 / (1 + against[self._scene_of_target] / (self._ahead * own))
        slopes = self._weights * np.sqrt(precisions) * (1 - precisions)
        per_scene = np.bincount(self._scene_of_target, slopes, len(against)) / against
        gradient = false * per_scene[self._scenes]
        gradient[self._true] = -true * (slopes / own)[self._target_of]
        return float(2 * self._weights @ (1 - np.sqrt(precisions))), gradient

    def best_weights(self, features: np.ndarray, are_pulled: np.ndarray) -> np.ndarray:
        """For the `features` (n, k) of all candidates. Some `are_pulled` together."""
        spreads = features.std(axis=0)
        scaled = features / spreads

        def penalised(weights: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self(scaled @ weights)
            uneven = are_pulled * (weights - weights @ are_pulled / max(are_pulled.sum(), 1))
            value += _EQUAL_PULL * uneven @ uneven + _RIDGE * weights @ weights
            return value, gradient @ scaled + 2 * _EQUAL_PULL * uneven + 2 * _RIDGE * weights

        return minimize(penalised, np.ones(len(spreads)), jac=True, method="L-BFGS-B").x / spreads


def fit_ranker(trials: Sequence[Trial], sized: Sequence[Trial]) -> Ranker:
    features = [features_of(trial.candidates) for trial in trials]
    weights = RankingLoss(trials).best_weights(np.concatenate(features), ~np.isin(FEATURES, _FREE))
    misfit_weights = _fit_misfits(sized, weights)
    # Choosing the objects depends a little on the logits' scale, so it starts near the right one.
    scale, bias = 0.2, -3.0
    for _ in range(2):
        slope, shift = calibrate(trials, [scale * own @ weights + bias for own in features])
        scale, bias = slope * scale, slope * bias + shift
    weights, bias = (scale * weights).round(3), round(bias, 2)
    tails = [tail_of(features_of(t.untraced) @ weights + bias, t.pixels) for t in trials]
    leads = calibrate(trials, [own @ weights + bias for own in features], tails)
    return Ranker(weights, bias, (scale * misfit_weights).round(2), leads.round(2))


def _fit_misfits(trials: Sequence[Trial], weights: np.ndarray) -> np.ndarray:
    """A user's size is as often right as it is off by half."""
    trials = [*trials, *(trial for trial in trials if trial.size_error == 1)]
    logits = np.concatenate([features_of(trial.candidates) for trial in trials]) @ weights
    doublings = np.concatenate([misfits(trial.candidates, trial.size) for trial in trials])
    loss = RankingLoss(trials)

    def total(penalties: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = loss(logits - doublings @ penalties)
        return value, -slopes @ doublings

    return minimize(total, np.ones(2), jac=True, method="L-BFGS-B", bounds=[(0, 12)] * 2).x


def calibrate(
    trials: Sequence[Trial], logits_of_each: Sequence[np.ndarray], tails: Sequence[np.ndarray] = ()
) -> np.ndarray:
    """The slope and bias that make logits the log-odds of a hit, by logistic regression.

    With each scene's `tail_of`, the bias gives way to a weight for each term of that.
    """
    lists = [trial.judged(own, _CALIBRATED) for trial, own in zip(trials, logits_of_each)]
    lengths = [len(own) for own, _ in lists]
    logits = np.concatenate([of_all[rows] for of_all, (rows, _) in zip(logits_of_each, lists)])
    design = np.column_stack([logits, np.repeat(tails or np.ones(len(trials)), lengths, axis=0)])
    hits = np.concatenate([own.new for _, own in lists])
    weights = np.repeat(scene_weights(trials), lengths)

    def deviance(line: np.ndarray) -> tuple[float, np.ndarray]:
        odds = design @ line
        value = weights @ (np.logaddexp(0, odds) - hits * odds)
        return value, (weights * (expit(odds) - hits)) @ design

    return minimize(deviance, np.zeros(design.shape[1]), jac=True).x
