"""The default method of "Find more like these": spectrum and surroundings.

    score = likeness of the spectrum + 2.5 × likeness of that with its surroundings + anomaly

The anomaly is the score of "Detect anomalies". It levels off a little above the examples' own, so
that something strange but unlike them cannot lead the list.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import Callable

import numpy as np

from ..detectors.kernel_matched_filter import KernelMatchedFilter, Weighted
from ..raster.scratch_image import ScratchImage
from ..raster.values import Pixels
from ..runtime.monitor import Monitor
from ..runtime.parallel import cancellable
from ..runtime.staging import Staging
from ..scene.overview import Overview
from ..scene.sampling import Drawn, Keys, Sampler
from ..scene.survey import Survey
from ..spatial.patch import Patch, crop, ring_sums
from ..spatial.window import Window
from .component_tiles import ComponentTiles, components_of
from .components import View, learn_views
from .cues import classes_for
from .evidence import Pyramid
from .example_pixels import Place, PlacedExamples, around_click, in_outline, patches_of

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


class Similarity:
    """`learn` makes two passes, and `score` one more."""

    def __init__(
        self, survey: Survey, overview: Overview, size: int, seed: int, staging: Staging
    ) -> None:
        self._survey, self._overview, self._staging = survey, overview, staging
        self._classes, self._seed = classes_for(size, survey.to_score.job_size), seed

    def learn(self, examples: PlacedExamples, monitor: Monitor) -> None:
        survey, staging = self._survey, self._staging
        self._views = learn_views(survey.sample, self._seed, monitor.part(0, 0.03))
        self._tiles = ComponentTiles(
            survey.to_score, survey.anchor, self._views, staging, self._overview.add
        )
        self._anomaly = self._anomaly_scores(monitor.part(0.03, 0.75))
        sample = self._sample(monitor.part(0.75, 0.95))
        liked, level = self._described(examples.liked, monitor)
        disliked, _ = self._described(examples.rejected, monitor)
        self._ceiling = np.float32(level + np.clip(level - _ORDINARY, 0, _HEADROOM))
        self._filters = []
        for number, space in enumerate(_spaces(self._views)):
            pro, contra = (Weighted(own.points[:, space], own.weights) for own in (liked, disliked))
            rng = np.random.default_rng([self._seed, number])
            learn = partial(KernelMatchedFilter.learn, sample[:, space], pro, contra, rng)
            self._filters.append(cancellable(learn, monitor.part(0.95, 1)))

    def _anomaly_scores(self, monitor: Monitor) -> ScratchImage:
        tiles = self._tiles
        image = ScratchImage(self._staging, tiles.window, 1)

        def keep(scored: tuple[Window, np.ndarray]) -> None:
            tile, scores = scored
            patch = Patch(np.nan_to_num(scores)[None], np.isfinite(scores).astype(np.float32))
            image.write(tile.relative_to(tiles.origin), patch)

        pyramid = Pyramid(tiles, self._classes, self._staging)
        pyramid.gather(monitor.part(0, 0.85))
        pyramid.join(keep, monitor.part(0.85, 1))
        return image

    def _sample(self, monitor: Monitor) -> np.ndarray:
        survey, tiles = self._survey, self._tiles
        if survey.scene is not survey.to_score:
            tiles = ComponentTiles(survey.scene, survey.anchor, self._views, self._staging)
        sampler = Sampler(Keys(self._seed, survey.anchor), _SAMPLE_SIZE)

        def draw(tile: Window, patch: Patch) -> Drawn:
            points, valid = _describe(patch, self._views)
            return sampler.draw(Pixels(tile.placed_in(tiles.origin), points, valid))

        tiles.each(_HALO, draw, sampler.add, monitor)
        return sampler.result().spectra.astype(np.float64)

    def _described(self, places: Sequence[Place], monitor: Monitor) -> tuple[Weighted, float]:
        """The examples' pixels, with an equal say for each example, and their mean anomaly."""
        fine, scene = self._views[0], self._survey.to_score.within()
        whitening = fine.components.whitening(fine.covariance)
        points = [np.zeros((0, _spaces(self._views)[-1].stop))]
        weights: list[np.ndarray] = [np.zeros(0)]
        anomalies, rng = [], np.random.default_rng(self._seed)
        for place in places:
            pieces = list(patches_of(place, scene, _HALO, monitor))
            for piece in pieces:
                patch = components_of(piece.pixels, self._views)
                described, valid = _describe(patch, self._views)
                own = crop(patch.values[: fine.components.count], _HALO)
                image = np.einsum("cyx,ck->yxk", own, whitening).astype(np.float64)
                if piece.is_click:
                    shares = around_click(image, valid, *np.argwhere(piece.inside)[0])
                else:
                    shares = in_outline(image, valid, piece.inside)
                anomaly = self._anomaly.read(piece.window.relative_to(self._tiles.origin))
                if (known := shares * anomaly.weight).any():
                    anomalies.append(np.average(anomaly.values[0], weights=known))
                drawn = rng.choice(len(described), _PIXELS_PER_EXAMPLE, p=shares[valid])
                index, counts = np.unique(drawn, return_counts=True)
                points.append(described[index])
                weights.append(counts / (_PIXELS_PER_EXAMPLE * len(pieces) * len(places)))
        level = float(np.mean(anomalies)) if anomalies else _USUAL_ANOMALY
        return Weighted(np.concatenate(points), np.concatenate(weights)), level

    def score(self, write: Callable[[tuple[Window, np.ndarray]], None], monitor: Monitor) -> None:
        """Hand `write` each tile of the scene with its scores, which are NaN for nodata."""
        tiles = self._tiles

        def likeness(tile: Window, patch: Patch) -> tuple[Window, np.ndarray]:
            points, valid = _describe(patch, self._views)
            total = np.zeros(len(points), np.float32)
            for weight, own, space in zip(_WEIGHTS, self._filters, _spaces(self._views)):
                total += np.float32(weight) * own(points[:, space])
            return tile, Pixels(tile, points, valid).scatter(total)

        def add_anomaly(scored: tuple[Window, np.ndarray]) -> None:
            tile, scores = scored
            scores += self._ceiling - np.logaddexp(
                0, self._ceiling - self._anomaly.read(tile).values[0]
            )
            write((tile.placed_in(tiles.origin), scores))

        tiles.each(_HALO, likeness, add_anomaly, monitor)


def _spaces(views: Sequence[View]) -> tuple[slice, slice]:
    """The channels of `_describe` that hold the spectrum alone, and that with its surroundings."""
    fine, coarse = (view.components.count for view in views)
    return slice(0, fine), slice(fine, fine + 2 * coarse)


def _describe(patch: Patch, views: Sequence[View]) -> tuple[np.ndarray, np.ndarray]:
    """The valid pixels inside the halo as (n, channels), and where they are.

    The channels are the fine components, the coarse ones blurred, and their mean on the ring.
    """
    fine, coarse = np.split(patch.values, [views[0].components.count])
    valid = crop(patch.weight, _HALO) > 0
    blurred = Patch(coarse, patch.weight).cropped(_HALO - 1).blurred().values
    # An empty ring gives the image's mean, which is 0.
    counts = np.maximum(ring_sums(patch.weight[None], _INNER, _OUTER)[0], 1)
    rings = (ring_sums(channel[None], _INNER, _OUTER)[0] / counts for channel in coarse)
    points = np.empty((int(valid.sum()), len(fine) + 2 * len(coarse)), np.float32, order="F")
    for index, plane in enumerate(chain(crop(fine, _HALO), blurred, rings)):
        points[:, index] = plane.ravel() if len(points) == valid.size else plane[valid]
    return points, valid
