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

from ..pairs import DatePair
from .objects import RankingLoss, calibrate
from .trials import Trial, proposed

_RIDGE = 0.01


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
    plain, features = (
        [own.trial for own in trials],
        np.concatenate([own.features[:, :-1] for own in trials]),
    )
    loss, spreads = RankingLoss(plain), features.std(axis=0)
    # Candidates without a label are neither true nor false.
    unknown = -100.0 * np.concatenate([~own.are_labelled for own in plain])

    def penalised(weights: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss(features @ (weights / spreads) + unknown)
        return (
            value + _RIDGE * weights @ weights,
            gradient @ features / spreads + 2 * _RIDGE * weights,
        )

    start, bounds = np.ones(len(spreads)), [(0, None)] * len(spreads)
    weights = np.append(0.3 * minimize(penalised, start, jac=True, bounds=bounds).x / spreads, 0)
    for _ in range(2):
        slope, shift = calibrate(plain, [own.features @ weights for own in trials])
        weights *= slope
        weights[-1] += shift
    return weights.round(2)
