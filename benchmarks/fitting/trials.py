"""A labelled scene, searched once, so that any weights can then be judged on it quickly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from osgeo import gdal
from scipy.special import expit

from rx_anomaly.core.catalog.catalog import Catalog
from rx_anomaly.core.evaluation.hits import Claims, Hits, hits_in
from rx_anomaly.core.formats.opening import Image
from rx_anomaly.core.runtime.monitor import Monitor
from rx_anomaly.core.runtime.staging import Staging
from rx_anomaly.core.scene.scene import Scene
from rx_anomaly.core.search.choosing import choose
from rx_anomaly.core.search.evidence import softened
from rx_anomaly.core.search.pixel_features import (
    FEATURE_MARGIN,
    PIXEL_FEATURES,
    measure_pixel_features,
)
from rx_anomaly.core.search.request import SearchRequest
from rx_anomaly.core.search.scales import Scales
from rx_anomaly.core.search.search import Search
from rx_anomaly.core.search.tracing import trace
from rx_anomaly.core.spatial.patch import crop, doubled
from rx_anomaly.core.spatial.runs import ROW, Outlines, places_of_runs, positions_in
from rx_anomaly.core.spatial.window import Window

from ..labelled import SIZES, Labelled

QUIET = Monitor(info=lambda _: None, warn=lambda _: None)
# The score map is made of this many levels.
SCORED_LEVELS = 5
_PIXELS_OF_EACH_KIND = (400, 1600)


@dataclass(frozen=True, eq=False)
class Trial:
    """The `candidates` with their outlines, and the positions that are `marked` as targets.

    The `untraced` candidates make the image's long tail.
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
    untraced: Catalog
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
            scales, zoom, valid = search.scales, search.zoom, _valid_in(search.scene)
            bounds = scene.bounds.relative_to(scales.levels[0].resolution.content)
            truth = valid & (gdal.Open(str(labelled.truth)).ReadAsArray() == 1)
            rng, features, sampled = np.random.default_rng(seed), _features_of(scales), []
            for kind, count in zip((truth, valid & ~truth), _PIXELS_OF_EACH_KIND):
                places = rng.permutation(np.argwhere(kind))[:count] + np.array(bounds[1::-1])
                rows, columns = (places // zoom).T
                sampled.append(np.moveaxis(features[:, :, rows, columns], -1, 0))
            sizes = (size_error, size / zoom, zoom, bounds, scales.pixels)
            marked = positions_in(scene.bounds, truth)
            return cls(family, seed, *sizes, candidates, search.candidates, marked, tuple(sampled))

    @cached_property
    def claims(self) -> Claims:
        """By boxes, but for changes, whose labels are ragged and partly missing."""
        given = (*self._pixels_of(self.candidates), len(self.candidates), self.marked)
        return Claims.by_boxes(*given) if self.unlabelled is None else Claims.of(*given, QUIET)

    @cached_property
    def are_labelled(self) -> np.ndarray:
        """Whether each candidate has a pixel with a label."""
        return np.bincount(self._pixels_of(self.candidates)[1], minlength=len(self.candidates)) > 0

    def judged(
        self, logits: np.ndarray, length: int = SearchRequest.max_objects
    ) -> tuple[np.ndarray, Hits]:
        """The candidates of the list that the search would make, and its hits."""
        candidates = replace(self.candidates, ids=np.arange(len(logits))).updated(
            logit=logits, confidence=expit(logits)
        )
        chosen = choose(candidates, lambda some: some, length, QUIET)
        positions, owners = self._pixels_of(chosen)
        order = np.unique(owners).tolist()
        return chosen.ids[order], hits_in(positions, owners, len(chosen), self.marked, order, QUIET)

    def _pixels_of(self, objects: Catalog) -> tuple[np.ndarray, np.ndarray]:
        """The positions of those that have a label, and the object of each."""
        outlines = (objects.outlines or Outlines.of([])).zoomed(self.zoom)
        rows, columns = places_of_runs(outlines.runs)
        inside = self.bounds.holds(rows, columns)
        positions = ((rows - self.bounds.top) * ROW + columns - self.bounds.left)[inside]
        owners = np.repeat(np.arange(len(objects)), outlines.pixels)[inside]
        known = slice(None) if self.unlabelled is None else ~np.isin(positions, self.unlabelled)
        return positions[known], owners[known]


def proposed(search: Search) -> Catalog:
    """Take a search as far as its candidates, each of which is traced."""
    search.sample(QUIET)
    search.read(QUIET)
    search.score(QUIET)
    search.candidates = search.propose(QUIET)
    candidates = search.rank(search.candidates)
    ranked = candidates.take(np.argsort(-candidates["logit"], kind="stable")).ranked()
    search.candidates = search.candidates.without("mask", "extent")
    return search.rank(trace(ranked, search.scales, QUIET)).without("mask", "extent")


def _valid_in(scene: Scene) -> np.ndarray:
    return scene.pixels_over(scene.bounds).mask


def _features_of(scales: Scales) -> np.ndarray:
    """Each level's features (levels, features, rows, columns) on the grid of level 0."""
    values = np.zeros((0, 0, 0), np.float32)
    for scale in scales.each[:SCORED_LEVELS][::-1]:
        window = scale.level.window
        patch = softened(measure_pixel_features(window.reduced(4).zoomed(4), scale, scales))
        features = crop(patch.values, FEATURE_MARGIN)[:, : window.height, : window.width]
        if len(values):
            coarser = doubled(np.pad(values, ((0, 0), (1, 1), (1, 1)), "edge"))
            features = np.concatenate([features, coarser[:, : window.height, : window.width]])
        values = features
    values = np.pad(
        values, ((0, SCORED_LEVELS * len(PIXEL_FEATURES) - len(values)), (0, 0), (0, 0))
    )
    return values.reshape(SCORED_LEVELS, len(PIXEL_FEATURES), *values.shape[1:])
