"""The weights of the logit of a change."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from osgeo import gdal
from scipy.optimize import minimize

from rx_anomaly.core.formats.opening import Image
from rx_anomaly.core.runtime.staging import Staging
from rx_anomaly.core.scene.scene import Scene
from rx_anomaly.core.search.change.two_dates import ChangeSearch
from rx_anomaly.core.search.request import SearchRequest
from rx_anomaly.core.spatial.runs import positions_in

from ..pairs import FAMILIES, DatePair
from .objects import RankingLoss, calibrate
from .trials import Trial, proposed

# Four families cannot teach much, so the terms only correct the logit of Detect anomalies.
_RIDGE, _SHARPNESS = 0.25, 2
# The synthetic targets count less than a real family.
_SAY_OF_TARGETS = 0.5


class ChangeTrial(NamedTuple):
    """With the `features` of the trial's candidates."""

    trial: Trial
    features: np.ndarray

    @classmethod
    def of(cls, family: str, dates: DatePair, seed: int) -> ChangeTrial:
        with Staging() as staging:
            before, after = (Scene.choose(Image(str(path)).open(staging)) for path in dates[:2])
            search = ChangeSearch(after, before, "any", SearchRequest(seed=seed), staging)
            candidates = proposed(search)
            labels, bounds = gdal.Open(str(dates.truth)).ReadAsArray(), after.bounds
            place = (bounds.relative_to(search.later.resolution.content), search.scales.pixels)
            marked, unlabelled = (positions_in(bounds, labels == label) for label in (1, 255))
            trial = Trial(
                family, seed, 0, 0, 1, *place, candidates, search.candidates, marked, (), unlabelled
            )
            return cls(trial, trial.candidates["change_features"])


def fit_change(trials: Sequence[ChangeTrial]) -> np.ndarray:
    """No term may speak against a change."""
    plain = [own.trial for own in trials]
    logits, *terms, _ = np.concatenate([own.features for own in trials]).T
    loss = RankingLoss(plain, [1 if own.family in FAMILIES else _SAY_OF_TARGETS for own in plain])
    scaled = np.transpose(terms) / (spreads := np.std(terms, axis=1))
    # Candidates without a label are neither true nor false.
    unknown = -100.0 * np.concatenate([~own.are_labelled for own in plain])

    def penalised(weights: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss(_SHARPNESS * (logits + scaled @ weights) + unknown)
        slopes = _SHARPNESS * gradient @ scaled + 2 * _RIDGE * weights
        return value + _RIDGE * weights @ weights, slopes

    start, bounds = np.zeros(len(terms)), [(0, None)] * len(terms)
    weights = np.r_[1, minimize(penalised, start, jac=True, bounds=bounds).x / spreads, -1]
    # The logit keeps its scale, on which the choice between wholes and parts depends.
    slope, shift = calibrate(plain, [own.features @ weights for own in trials])
    weights[-1] += shift / slope
    return weights.round(2)
