"""A labelled scene, searched once, so that any weights can then be judged on it quickly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from osgeo import gdal

from rx_anomaly.core.catalog.catalog import Catalog
from rx_anomaly.core.evaluation.hits import Claims, Hits
from rx_anomaly.core.formats.opening import Image
from rx_anomaly.core.runtime.monitor import Monitor
from rx_anomaly.core.runtime.staging import Staging
from rx_anomaly.core.scene.scene import Scene
from rx_anomaly.core.search.choosing import choose, trace
from rx_anomaly.core.search.pixel_features import (
    FEATURE_MARGIN,
    PIXEL_FEATURES,
    measure_pixel_features,
)
from rx_anomaly.core.search.request import SearchRequest
from rx_anomaly.core.search.scales import Scales
from rx_anomaly.core.search.search import Search
from rx_anomaly.core.spatial.patch import Patch
from rx_anomaly.core.spatial.runs import Runs, positions_in, positions_of_runs
from rx_anomaly.core.spatial.window import Window

from ..labelled import SIZES, Labelled

QUIET = Monitor(info=lambda _: None, warn=lambda _: None)
# The score map is made of this many levels.
SCORED_LEVELS = 5
_PIXELS_OF_EACH_KIND = (400, 1600)


@dataclass(frozen=True, eq=False)
class Trial:
    """The `candidates` with their `outlines`, and the positions that are `marked` as targets.

    The search was given `size_error` times its family's size, or for 0 none. That is `size` at its
    working resolution, which has this `zoom`, and in which the scene's pixels are at `bounds`.
    `features` (n, levels, features) are those of some target pixels, and of some background pixels.
    """

    family: str
    seed: int
    size_error: float
    size: float
    zoom: int
    bounds: Window
    pixels: int
    candidates: Catalog
    outlines: list[Runs]
    marked: np.ndarray
    features: tuple[np.ndarray, ...]
    unlabelled: np.ndarray | None = None

    @classmethod
    def of(cls, family: str, labelled: Labelled, seed: int, size_error: float = 0) -> Trial:
        size = round(size_error * SIZES.get(family, 0))
        with Staging() as staging:
            scene = Scene.choose(Image(str(labelled.image)).open(staging))
            search = Search(scene, SearchRequest(target_size=size, seed=seed), staging)
            candidates = proposed(search)
            scales, zoom, valid = search.scales, search.resolution.zoom, _valid_in(search.scene)
            bounds, window = (
                scene.bounds.relative_to(search.resolution.origin),
                search.resolution.window,
            )
            truth = valid & (gdal.Open(str(labelled.truth)).ReadAsArray() == 1)
            rng, features, sampled = np.random.default_rng(seed), _features_of(scales), []
            for kind, count in zip((truth, valid & ~truth), _PIXELS_OF_EACH_KIND):
                places = rng.permutation(np.argwhere(kind))[:count] + np.array(bounds[1::-1])
                rows, columns = ((places + zoom // 2) // zoom - (window.top, window.left)).T
                sampled.append(np.moveaxis(features[:, :, rows, columns], -1, 0))
            sizes = (size_error, size / zoom, zoom, bounds, scales.pixels)
            trial = cls(
                family,
                seed,
                *sizes,
                candidates,
                [],
                positions_in(scene.bounds, truth),
                tuple(sampled),
            )
            return trial.with_candidates(candidates, scales)

    def with_candidates(self, candidates: Catalog, scales: Scales) -> Trial:
        outlines = [trace(candidate, scales) for candidate in candidates]
        traced = candidates.take([outline is not None for outline in outlines])
        return replace(self, candidates=traced, outlines=list(filter(None, outlines)))

    @cached_property
    def claims(self) -> Claims:
        return self._claims_of(self.outlines)[0]

    @cached_property
    def are_labelled(self) -> np.ndarray:
        """Whether each candidate has a pixel with a label."""
        return self._claims_of(self.outlines)[1]

    def judged(
        self, logits: np.ndarray, length: int = SearchRequest.max_objects
    ) -> tuple[np.ndarray, Hits]:
        """The candidates of the list that the search would make, and its hits."""
        candidates = replace(self.candidates, ids=np.arange(len(logits))).updated(logit=logits)
        chosen = choose(candidates, lambda candidate: self.outlines[candidate.id], length, QUIET)
        claims, are_labelled = self._claims_of([record.outline for record in chosen])
        return chosen.ids[are_labelled], claims.hits(np.flatnonzero(are_labelled).tolist())

    def _claims_of(self, outlines: list[Runs]) -> tuple[Claims, np.ndarray]:
        outlines = [own.zoomed(self.zoom).within(self.bounds) for own in outlines]
        runs = Runs(np.concatenate([outline.table for outline in outlines]))
        positions = positions_of_runs(runs.moved(-self.bounds.top, -self.bounds.left).table)
        owners = np.repeat(np.arange(len(outlines)), [outline.pixels for outline in outlines])
        are_labelled = np.ones(len(outlines), bool)
        if self.unlabelled is not None:
            known = ~np.isin(positions, self.unlabelled)
            positions, owners = positions[known], owners[known]
            are_labelled = np.bincount(owners, minlength=len(outlines)) > 0
        return Claims.of(positions, owners, len(outlines), self.marked, QUIET), are_labelled


def proposed(search: Search) -> Catalog:
    """Take a search as far as its candidates."""
    search.sample(QUIET)
    search.read(QUIET)
    search.score(lambda _: None, QUIET)
    return search.propose(QUIET)


def _valid_in(scene: Scene) -> np.ndarray:
    return scene.pixels_over(scene.bounds).mask


def _features_of(scales: Scales) -> np.ndarray:
    """Each level's features (levels, features, rows, columns) on the grid of level 0."""
    finer: Patch | None = None
    for scale in scales.each[:SCORED_LEVELS][::-1]:
        window = scale.level.image.window
        patch = scale.level.read(window.grow(FEATURE_MARGIN + 1))
        features = measure_pixel_features(patch, scale, scales)[0][scale.level.number].cropped(1)
        coarser = [] if finer is None else [finer.doubled(window)]
        finer = Patch(np.concatenate([features.values, *coarser]), features.weight)
    values = np.zeros((SCORED_LEVELS * len(PIXEL_FEATURES), *features.weight.shape), np.float32)
    if finer is not None:
        values[: len(finer.values)] = finer.values
    return values.reshape(SCORED_LEVELS, len(PIXEL_FEATURES), *features.weight.shape)
