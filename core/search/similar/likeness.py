"""The default method of "Find more like these": the search of "Detect anomalies", led by likeness.

    likeness = likeness of the spectrum + 2.5 × likeness of that with its surroundings

The score map adds the anomaly score to it. That levels off a little above the examples' own, so
that something strange but unlike them does not stand out. Objects are the search's candidates,
ranked by their likeness and their logit.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from scipy.special import expit

from ...catalog.catalog import Catalog
from ...detectors.kernel_matched_filter import KernelMatchedFilter, Weighted
from ...formats.spectra import Library
from ...raster.values import Pixels
from ...runtime.monitor import Monitor, RxError
from ...runtime.parallel import cancellable
from ...runtime.staging import Staging
from ...scene.sampling import Drawn, Keys, Sampler
from ...scene.scene import Scene
from ...scene.survey import survey_for_search
from ...spatial.patch import Patch, crop, ring_sums
from ...spatial.tile_store import ScratchImage
from ...spatial.window import Window
from ..evidence import ScoreWriter
from ..pyramid import Level, levels_above, read_level
from ..ranking import likeness_logits
from ..request import SearchRequest
from ..resolution import SCORE_MARGIN, Resolution
from ..search import Goal, Search, scratch_bytes
from .examples import Examples, Place, around_click, in_outline, patches_of

METHODS = ("spectrum and surroundings", "matched filter", "ACE", "spectral angle")
# The surroundings are the ring between squares of these sides, which clears most of a ship.
_INNER, _OUTER = 21, 45
_HALO = _OUTER // 2
_WEIGHTS = (1.0, 2.5)
# The anomaly score levels off up to 6 above the examples' own. For examples that score about 2, as
# ordinary ground does, it levels off at once.
_HEADROOM, _ORDINARY = 6.0, 2.0
# For examples outside the searched area, which have no anomaly score.
_USUAL_ANOMALY = 10.0
_SAMPLE_SIZE, _PIXELS_PER_EXAMPLE = 10_000, 100


class ExampleSearch(Search):
    """What the `METHODS` share. It is by the one of that `name`, for examples or spectra."""

    method = "similar"

    def __init__(
        self,
        scene: Scene,
        sought: Examples | Library,
        name: str,
        request: SearchRequest,
        staging: Staging,
    ) -> None:
        super().__init__(scene, request, staging)
        self.sought, self.name, self.zoom = sought, name, 1

    def goal(self) -> Goal:
        count = len(self.sought.names if isinstance(self.sought, Library) else self.sought.liked)
        like = f"Objects like {count:,} example(s), by {self.name},"
        return Goal("Similar objects", like, "more like the examples than the rest")

    def settings(self) -> dict[str, Any]:
        return {"method": self.name, **super().settings()}

    def sample(self, monitor: Monitor) -> None:
        if isinstance(self.sought, Examples):
            self.sought.place_on(self.scene, monitor)
        self.take(survey_for_search(self.scene, self.needs, monitor, self.request.background))
        if self.name in METHODS[2:] and len(self.scene.bands) < 2:
            raise RxError(
                f"With one band, every pixel has the same {self.name}. Choose another METHOD."
            )
        if isinstance(self.sought, Examples):
            self.sought.keep_valid(self.scene, monitor)


class LikenessSearch(ExampleSearch):
    """The likeness to the examples, at every scale, is its further evidence."""

    sought: Examples

    def scratch_bytes(self) -> float:
        return scratch_bytes(self.scene, guides=2)

    def working_zoom(self) -> int:
        return 1

    def read(self, monitor: Monitor) -> None:
        reading, monitor = monitor.shares([1, 1.3])
        super().read(reading)
        self._components, self._level = self.scales.components, self.scales.each[0].level
        count = self._components.count
        # The channels of `_describe` that hold the spectrum alone, and that with its surroundings.
        self._spaces = slice(0, count), slice(count, 3 * count)
        sample = self._sample(monitor.part(0, 0.3))
        liked, self._example_shares = self._described(self.sought.liked, monitor)
        disliked, _ = self._described(self.sought.rejected, monitor)
        self._filters = []
        for number, space in enumerate(self._spaces):
            pro, contra = (
                Weighted(examples.points[:, space], examples.weights)
                for examples in (liked, disliked)
            )
            rng = np.random.default_rng([self.request.seed, number])
            learn = partial(KernelMatchedFilter.learn, sample[:, space], pro, contra, rng)
            self._filters.append(cancellable(learn, monitor.part(0.3, 0.35)))
        self.examples_likeness = max(float(liked.weights @ self._likeness(liked.points)), 1.0)
        self.guides = self._map_likeness(monitor.part(0.35, 1))

    def score(self, write: ScoreWriter, monitor: Monitor) -> None:
        origin = self.resolution.origin
        anomaly = ScratchImage(self.staging, self._level.image.window, 1)

        def keep(scored: tuple[Window, np.ndarray]) -> None:
            tile, scores = scored
            patch = Patch(np.nan_to_num(scores)[None], np.isfinite(scores).astype(np.float32))
            anomaly.write(tile.relative_to(origin), patch)

        super().score(keep, monitor.part(0, 0.9))
        ceiling = self._ceiling(anomaly)

        def combine(tile: Window, likeness: Patch) -> tuple[Window, np.ndarray]:
            anomalies = anomaly.read(tile.grow(SCORE_MARGIN)).values
            scores = likeness.values + (ceiling - np.logaddexp(0, ceiling - anomalies))
            return self.resolution.restore(tile, 0, Patch(scores, likeness.weight))

        self.guides[0].each_tile(SCORE_MARGIN, combine, write, monitor.part(0.9, 1))

    def rank(self, candidates: Catalog) -> Catalog:
        logits = likeness_logits(candidates, self.size, self.examples_likeness)
        return candidates.updated(logit=logits, confidence=expit(logits))

    def _ceiling(self, anomaly: ScratchImage) -> np.float32:
        levels = []
        for window, shares in self._example_shares:
            scores = anomaly.read(window.relative_to(self.resolution.origin))
            if (known := shares * scores.weight).any():
                levels.append(np.average(scores.values[0], weights=known))
        level = float(np.mean(levels)) if levels else _USUAL_ANOMALY
        return np.float32(level + np.clip(level - _ORDINARY, 0, _HEADROOM))

    def _sample(self, monitor: Monitor) -> np.ndarray:
        survey, level = self.survey, self._level
        if survey.scene is not survey.to_score:
            staging = self.staging
            resolution = Resolution(survey.scene, survey.anchor, staging)
            level = read_level(resolution, self._components, None, staging, monitor.part(0, 0.5))[0]
        sampler = Sampler(Keys(self.request.seed, survey.anchor), _SAMPLE_SIZE)

        def draw(tile: Window, patch: Patch) -> Drawn:
            return sampler.draw(Pixels(tile.placed_in(level.resolution.origin), *_describe(patch)))

        level.each_tile(_HALO, draw, sampler.add, monitor)
        return sampler.result().spectra.astype(np.float64)

    def _described(
        self, places: Sequence[Place], monitor: Monitor
    ) -> tuple[Weighted, list[tuple[Window, np.ndarray]]]:
        """The examples' pixels, weighted equally by example, and their shares in windows."""
        scene, whitening = self.scene.within(), self._components.whitening
        points = [np.zeros((0, self._spaces[-1].stop))]
        weights: list[np.ndarray] = [np.zeros(0)]
        placed, rng = [], np.random.default_rng(self.request.seed)
        for place in places:
            pieces = list(patches_of(place, scene, _HALO, monitor))
            for piece in pieces:
                patch = self._components.of_pixels(piece.pixels)
                described, valid = _describe(patch)
                components = crop(patch.values, _HALO)
                image = np.einsum("cyx,ck->yxk", components, whitening).astype(np.float64)
                if piece.is_click:
                    shares = around_click(image, valid, *np.argwhere(piece.inside)[0])
                else:
                    shares = in_outline(image, valid, piece.inside)
                placed.append((piece.window, shares))
                drawn = rng.choice(len(described), _PIXELS_PER_EXAMPLE, p=shares[valid])
                index, counts = np.unique(drawn, return_counts=True)
                points.append(described[index])
                weights.append(counts / (_PIXELS_PER_EXAMPLE * len(pieces) * len(places)))
        return Weighted(np.concatenate(points), np.concatenate(weights)), placed

    def _likeness(self, points: np.ndarray) -> np.ndarray:
        total = np.zeros(len(points), np.float32)
        for weight, matched, space in zip(_WEIGHTS, self._filters, self._spaces):
            total += np.float32(weight) * matched(points[:, space])
        return total

    def _map_likeness(self, monitor: Monitor) -> list[Level]:
        finest = Level(0, self.resolution, ScratchImage(self.staging, self.resolution.window, 1))

        def measure(tile: Window, patch: Patch) -> tuple[Window, Patch]:
            points, valid = _describe(patch)
            likeness = np.zeros((1, *valid.shape), np.float32)
            likeness[0, valid] = self._likeness(points)
            return tile, Patch(likeness, valid.astype(np.float32))

        self._level.each_tile(
            _HALO, measure, lambda done: finest.image.write(*done), monitor.part(0, 0.9)
        )
        return levels_above(finest, len(self.scales.each), self.staging, monitor.part(0.9, 1))


def _describe(patch: Patch) -> tuple[np.ndarray, np.ndarray]:
    """The valid pixels inside the halo as (n, channels), and where they are.

    The channels are the components, those blurred, and their mean on the ring.
    """
    valid = crop(patch.weight, _HALO) > 0
    blurred = crop(patch.blurred().values, _HALO)
    # An empty ring gives the image's mean, which is 0.
    counts = np.maximum(ring_sums(patch.weight[None], _INNER, _OUTER)[0], 1)
    rings = (ring_sums(channel[None], _INNER, _OUTER)[0] / counts for channel in patch.values)
    points = np.empty((int(valid.sum()), 3 * len(patch.values)), np.float32, order="F")
    for index, plane in enumerate(chain(crop(patch.values, _HALO), blurred, rings)):
        points[:, index] = plane.ravel() if len(points) == valid.size else plane[valid]
    return points, valid
