"""The default method of "Find more like these": the search of "Detect anomalies", led by likeness.

    likeness = likeness of the spectrum + 2.5 × likeness of that with its surroundings

The score map adds the anomaly score to it. That levels off a little above the examples' own, so
that something strange but unlike them does not stand out. Objects are the search's candidates,
ranked by their likeness and their logit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from ...catalog.catalog import Catalog
from ...detectors.kernel_matched_filter import KernelMatchedFilter, Weighted
from ...formats.spectra.library import Library
from ...raster.values import Pixels
from ...runtime.monitor import Monitor, RxError, how_many
from ...runtime.parallel import cancellable
from ...runtime.staging import Staging
from ...scene.sampling import Drawn, Keys, Sampler
from ...scene.scene import Scene
from ...scene.survey import survey_for_search
from ...spatial.patch import RING_MARGIN, Patch, crop, doubled, pooled
from ...spatial.window import Window
from ..pyramid import Level, finest_level, halved, kept_pixels
from ..ranking import likeness_logits
from ..request import SearchRequest
from ..search import Goal, Search, scratch_bytes
from .examples import Examples, Place, around_click, in_outline, patches_of

METHODS = ("spectrum and surroundings", "matched filter", "ACE", "spectral angle")
# The surroundings are the ring of squares of this side, from 24 to 40 pixels across. It clears most
# of a ship.
_CELL = 8
_HALO = (RING_MARGIN + 2) * _CELL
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
        like = f"Objects like {how_many(count, 'example')}, by {self.name},"
        return Goal("Similar objects", like, "more like the examples than the rest")

    def settings(self) -> dict[str, Any]:
        return {"method": self.name, **super().settings()}

    def sample(self, monitor: Monitor) -> None:
        if isinstance(self.sought, Examples):
            self.sought.place_on(self.scene, monitor)
        self.take(survey_for_search(self.scene, self.needs, monitor, self.request.background))
        if self.name in METHODS[2:] and len(self.scene.bands) < 2:
            raise RxError(f"With one band, every pixel has the same {self.name}. Change METHOD.")
        if isinstance(self.sought, Examples):
            self.sought.keep_valid(self.scene, monitor)


class LikenessSearch(ExampleSearch):
    """The likeness to the examples, at every scale, is its further evidence."""

    sought: Examples

    def scratch_bytes(self) -> float:
        return scratch_bytes(self.scene, guides=1)

    def working_zoom(self) -> int:
        return 1

    def read(self, monitor: Monitor) -> None:
        reading, monitor = monitor.shares([1, 1.3])
        super().read(reading)
        self._components, self._level = self.scales.components, self.scales.levels[0]
        count = self._components.count
        # The channels of `_describe` that hold the spectrum alone, and that with its surroundings.
        self._spaces = slice(0, count), slice(count, 3 * count)
        sample = self._sample(monitor.part(0, 0.3))
        liked, self._example_shares = self._described(self.sought.liked, monitor)
        disliked, _ = self._described(self.sought.rejected, monitor)
        self._filters = []
        for number, space in enumerate(self._spaces):
            pro, contra = (
                each._replace(points=each.points[:, space]) for each in (liked, disliked)
            )
            rng = np.random.default_rng([self.request.seed, number])
            learn = partial(KernelMatchedFilter.learn, sample[:, space], pro, contra, rng)
            self._filters.append(cancellable(learn, monitor.part(0.3, 0.35)))
        self.examples_likeness = max(float(liked.weights @ self._likeness(liked.points)), 1.0)
        self.guides = self._map_likeness(monitor.part(0.35, 1))

    def score(self, monitor: Monitor) -> None:
        super().score(monitor.part(0, 0.9))
        ceiling, likeness, scores = self._ceiling(), self.guides[0], self.scores.values.store

        def combine(tile: Window) -> None:
            capped = ceiling - np.logaddexp(0, ceiling - scores.read(tile))
            scores.write(tile, likeness.read(tile).values + capped)

        likeness.each_tile(combine, monitor.part(0.9, 1))

    def rank(self, candidates: Catalog) -> Catalog:
        logits = likeness_logits(candidates, self.size, self.examples_likeness)
        return candidates.updated(logit=logits, confidence=expit(logits))

    def _ceiling(self) -> np.float32:
        levels = []
        for window, shares in self._example_shares:
            if (part := window.clip(self._level.resolution.content)).size:
                scores = self.scores.over(part.relative_to(self.scene.window))
                if (known := shares[part.within(window)] * ~np.isnan(scores)).any():
                    levels.append(np.average(np.nan_to_num(scores), weights=known))
        level = float(np.mean(levels)) if levels else _USUAL_ANOMALY
        return np.float32(level + np.clip(level - _ORDINARY, 0, _HEADROOM))

    def _sample(self, monitor: Monitor) -> np.ndarray:
        survey, level = self.survey, self._level
        if survey.scene is not survey.to_score:
            background = replace(survey, to_score=survey.scene)
            reading = monitor.part(0, 0.5)
            kept = kept_pixels(background, self._components, None, self.staging, reading)
            level = finest_level(kept, self._components, 1, self.staging, monitor)
        sampler = Sampler(Keys(self.request.seed, (0, 0)), _SAMPLE_SIZE)

        def draw(tile: Window) -> Drawn:
            planes, valid = _describe(level.read(tile.grow(_HALO)))
            drawn = sampler.draw(Pixels(tile, np.flatnonzero(valid), valid))
            at = np.divmod(drawn.spectra, tile.width)
            return drawn._replace(spectra=np.vstack([part[(..., *at)] for part in planes]).T)

        level.each_tile(draw, monitor, sampler.add)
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
                planes, valid = _describe(patch)
                described = np.vstack([part[:, valid] for part in planes]).T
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
        """For each level. In a large image, level 1 stands for level 0 too."""
        number = int(self.scales.is_large)
        levels = [Level.empty(number, self._level.resolution.coarser(2**number), 1, self.staging)]

        def measure(tile: Window) -> None:
            planes, valid = _describe(self._level.read(tile.grow(_HALO)))
            if number:
                planes, valid = _most_striking(planes, valid)
            points = np.concatenate(planes).reshape(-1, valid.size)
            likeness = np.zeros((1, *valid.shape), np.float32)
            points = points if valid.all() else points.compress(valid.ravel(), axis=1)
            likeness[0, valid] = self._likeness(points.T)
            levels[0].image.write(tile.reduced(2**number), Patch(likeness, valid))

        self._level.each_tile(measure, monitor.part(0, 0.9))
        while levels[-1].number < len(self.scales.each) - 1:
            levels.append(halved(levels[-1], self.staging, monitor.part(0.9, 1)))
        return levels[:number] + levels


def _describe(patch: Patch) -> tuple[list[np.ndarray], np.ndarray]:
    """Inside the halo: the components, their blur and their ring, and the valid pixels."""
    valid = crop(patch.weight, _HALO) > 0
    extra = [(0, -side % _CELL) for side in valid.shape]
    whole = patch
    if np.any(extra):
        whole = Patch(np.pad(patch.values, [(0, 0), *extra]), np.pad(patch.weight, extra))
    # An empty ring gives the image's mean, which is 0.
    rings = crop(whole.pooled(_CELL).ring_means().values, RING_MARGIN)
    for _ in range(_CELL.bit_length() - 1):
        rings = doubled(rings)
    near = patch.cropped(_HALO - 1)
    rings = crop(rings, 2)[:, : valid.shape[0], : valid.shape[1]]
    return [crop(near.values, 1), crop(near.blurred().values, 1), rings], valid


def _most_striking(
    planes: list[np.ndarray], valid: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Of each 2 × 2 pixels, the one that differs most from its ring. A small target is that one."""
    steps = planes[0] - planes[-1]
    lengths = (np.einsum("cyx,cyx->yx", steps, steps) + np.float32(1e-30)) * valid
    # With its place in the square in its last bits, the maximum says where it is.
    rows, columns = np.ogrid[: valid.shape[0], : valid.shape[1]]
    marked = lengths.view(np.int32) & -4 | (rows % 2 * 2 + columns % 2).astype(np.int32)
    best = pooled(marked, 2, np.maximum) & 3
    at = (rows[::2] + (best >> 1)) * valid.shape[1] + columns[:, ::2] + (best & 1)
    return [part.reshape(len(part), -1).take(at, axis=1) for part in planes], valid.take(at)
