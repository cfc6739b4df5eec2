"""The weights by which "Find more like these" ranks its candidates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rx_anomaly.core.catalog.catalog import Catalog, Record
from rx_anomaly.core.formats.opening import Image
from rx_anomaly.core.raster.geometries import point_at
from rx_anomaly.core.runtime.staging import Staging
from rx_anomaly.core.scene.scene import Scene
from rx_anomaly.core.search.ranking import Ranker, likeness_features
from rx_anomaly.core.search.request import SearchRequest
from rx_anomaly.core.search.similar.examples import Examples
from rx_anomaly.core.search.similar.likeness import METHODS, LikenessSearch
from rx_anomaly.core.spatial.runs import ROW, connect

from ..labelled import Labelled
from .objects import RankingLoss, calibrate
from .trials import Trial, proposed

_EXAMPLES = 2


def searched(job: tuple[str, Labelled, int]) -> tuple[Trial, tuple[Trial, float] | None]:
    """A scene searched with a seed and, for the first seed, also by example."""
    family, labelled, seed = job
    trial = Trial.of(family, labelled, seed)
    return trial, None if seed else by_example(trial, labelled, seed)


def by_example(trial: Trial, labelled: Labelled, seed: int) -> tuple[Trial, float] | None:
    """The scene searched for more like a click on two of its targets, and their own likeness.

    None if it has no other targets.
    """
    if trial.claims.targets <= _EXAMPLES:
        return None
    target_of, places = connect(trial.marked), np.column_stack(np.divmod(trial.marked, ROW))
    given = np.random.default_rng(seed).permutation(trial.claims.targets)[:_EXAMPLES]
    with Staging() as staging:
        scene, clicks = Scene.choose(Image(str(labelled.image)).open(staging)), []
        for own in (places[target_of == target] for target in given):
            middle = own[np.square(own - own.mean(axis=0)).sum(axis=1).argmin()]
            x, y = scene.grid.to_map(middle[None, ::-1] + 0.5)[0]
            clicks.append(bytes(point_at(x, y).ExportToWkb()))
        examples = Examples(Catalog.of([Record({}, wkb) for wkb in clicks], {}, scene.grid.crs))
        search = LikenessSearch(scene, examples, METHODS[0], SearchRequest(seed=seed), staging)
        found = replace(trial, candidates=proposed(search))
    # Finding the examples again is no logit.
    others = [
        i for i, own in enumerate(found.claims.of_objects) if not own or own[0][0] not in given
    ]
    rest = replace(found, marked=trial.marked[~np.isin(target_of, given)])
    return replace(rest, candidates=found.candidates.take(others)), search.examples_likeness


def fit_likeness(searches: Sequence[tuple[Trial, float]], ranker: Ranker) -> np.ndarray:
    trials = [trial for trial, _ in searches]
    features = [
        likeness_features(t.candidates, ranker.logits(t.candidates), own)[:, :2]
        for t, own in searches
    ]
    weights = RankingLoss(trials).best_weights(np.concatenate(features), np.zeros(2, bool))
    slope, bias = calibrate(trials, [own @ weights for own in features])
    return np.r_[slope * weights, bias]
