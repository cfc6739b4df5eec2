"""The passes of "Detect anomalies" that gather evidence at each scale, and join it into scores.

Level 0 is the image, and each further level halves it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ..numerics.blas import product
from ..numerics.median import RunningMedian
from ..raster.scratch_image import ScratchImage
from ..runtime.monitor import Monitor
from ..runtime.parallel import pipeline
from ..runtime.staging import Staging
from ..spatial.patch import RING_MARGIN, Patch, crop, halve, halved
from ..spatial.window import Window
from . import component_tiles
from .component_tiles import ComponentTiles, each_tile
from .components import View
from .cues import MARGIN, SizeClass, differences, measure_cues, soft_maximum

_HALO = MARGIN + 1


class _Measured(NamedTuple):
    """A tile's share of its level's evidence and of the next level."""

    tile: Window
    evidence: Patch
    counts: list[np.ndarray]
    coarser: Patch | None


class _Level:
    """The evidence at one scale, with a channel for each size class that has weights there."""

    def __init__(
        self, number: int, window: Window, classes: Sequence[SizeClass], staging: Staging
    ) -> None:
        self.number, self.window = number, window
        self.weights = {i: c.weights[number] for i, c in enumerate(classes) if number in c.weights}
        self.evidence = ScratchImage(staging, window, len(self.weights))
        self.medians = [RunningMedian() for _ in self.weights]
        self.components: ScratchImage


class Pyramid:
    """The first view of the `tiles` is for level 0, and the last for all others."""

    def __init__(
        self, tiles: ComponentTiles, classes: Sequence[SizeClass], staging: Staging
    ) -> None:
        self._tiles, self._scene, self._classes = tiles, tiles.scene, classes
        self._fine, self._coarse = tiles.views[0], tiles.views[-1]
        self._levels = [_Level(0, tiles.window, classes, staging)]
        for number in range(1, 1 + max(max(size_class.weights) for size_class in classes)):
            level = _Level(number, halved(self._levels[-1].window), classes, staging)
            level.components = ScratchImage(staging, level.window, self._coarse.components.count)
            self._levels.append(level)

    def gather(self, monitor: Monitor) -> None:
        done = 0.75 if len(self._levels) > 1 else 1.0
        self._gather_finest(monitor.part(0, done))
        for level in self._levels[1:]:
            start, done = done, 1 - (1 - done) / 4
            part = monitor.part(start, done)
            whitening = self._whitening(level, part.part(0, 0.2))
            measure = partial(self._measure_coarse, level, whitening)
            each_tile(
                level.components, _HALO, measure, partial(self._keep, level), part.part(0.2, 1)
            )
            level.components.discard()

    def _gather_finest(self, monitor: Monitor) -> None:
        level, fine = self._levels[0], self._fine
        whitening, keep = fine.components.whitening(fine.covariance), partial(self._keep, level)

        def measure(tile: Window, patch: Patch) -> _Measured:
            own, other = np.split(patch.values, [fine.components.count])
            evidence = self._weigh(level, Patch(own, patch.weight), fine, whitening)
            # With its own blur, so that a patch outranks a lone noisy pixel.
            values = (crop(evidence.values, 1) + evidence.blurred().values) / 2
            evidence = Patch(values, crop(evidence.weight, 1))
            return self._measured(level, tile, evidence, Patch(other, patch.weight))

        self._tiles.each(_HALO, measure, keep, monitor)

    def _whitening(self, level: _Level, monitor: Monitor) -> np.ndarray:
        """For the differences between this level's pixels and their surroundings."""
        count = self._coarse.components.count
        products, total = np.zeros((count, count)), 0.0

        def measure(tile: Window, patch: Patch) -> tuple[np.ndarray, float]:
            own, difference = differences(patch, smooth=True)
            rows = (difference.values * np.sqrt(own.weight)).reshape(count, -1).astype(np.float64)
            return product(rows, rows.T), float(own.weight.sum(dtype=np.float64))

        def add(part: tuple[np.ndarray, float]) -> None:
            nonlocal products, total
            products, total = products + part[0], total + part[1]

        each_tile(level.components, RING_MARGIN, measure, add, monitor)
        if not total:
            raise self._scene.no_valid_pixel()
        return self._coarse.components.whitening(products / total)

    def _measure_coarse(
        self, level: _Level, whitening: np.ndarray, tile: Window, patch: Patch
    ) -> _Measured:
        evidence = self._weigh(level, patch.cropped(_HALO - MARGIN), self._coarse, whitening)
        return self._measured(level, tile, evidence, patch)

    def _weigh(self, level: _Level, patch: Patch, view: View, whitening: np.ndarray) -> Patch:
        weight = crop(patch.weight, MARGIN)
        evidence = np.zeros((len(level.weights), *weight.shape), np.float32)
        if wanted := {cue for weights in level.weights.values() for cue in weights}:
            rarity_of = partial(view.rarity, job_size=self._scene.job_size)
            cues = measure_cues(patch, wanted, rarity_of, whitening, smooth=level.number > 0)
            for total, weights in zip(evidence, level.weights.values()):
                for cue, factor in weights.items():
                    total += np.float32(factor) * cues[cue]
        return Patch(evidence, weight)

    def _measured(self, level: _Level, tile: Window, evidence: Patch, coarse: Patch) -> _Measured:
        counts = [RunningMedian.count(channel, evidence.weight) for channel in evidence.values]
        coarser = None if level is self._levels[-1] else halve(coarse, tile, _HALO)
        return _Measured(tile, evidence, counts, coarser)

    def _keep(self, level: _Level, measured: _Measured) -> None:
        level.evidence.write(measured.tile, measured.evidence)
        for median, counts in zip(level.medians, measured.counts):
            median.add(counts)
        if measured.coarser is not None:
            self._levels[level.number + 1].components.write(halved(measured.tile), measured.coarser)

    def join(self, write: Callable[[tuple[Window, np.ndarray]], None], monitor: Monitor) -> None:
        """Hand `write` each tile of the scene with its scores, which are NaN for nodata."""
        scene, levels = self._scene, self._levels
        medians = [[np.float32(median.value) for median in level.medians] for level in levels]

        def read(tile: Window) -> tuple[Window, list[tuple[Window, Patch]]]:
            window, parts = tile.relative_to(self._tiles.origin), []
            for level in levels:
                parts.append((window, level.evidence.read(window)))
                window = halved(window)
            return tile, parts

        def score(job: tuple[Window, list[tuple[Window, Patch]]]) -> tuple[Window, np.ndarray]:
            tile, parts = job
            total = None
            for level, (window, own) in reversed(list(zip(levels, parts))):
                shape = (len(self._classes), *window.shape)
                values = np.zeros(shape, np.float32) if total is None else total.doubled(window)
                for index, channel, median in zip(level.weights, own.values, medians[level.number]):
                    values[index] += channel - median
                total = Patch(values, own.weight)
            scores = soft_maximum([v + np.float32(c.bias) for v, c in zip(values, self._classes)])
            scores[own.weight == 0] = np.nan
            return tile, scores

        tiles = scene.bounds.tiles(*component_tiles.TILE_SIZE)
        jobs = ((read(tile), scene.fraction_at(tile)) for tile in tiles)
        pipeline(jobs, score, write, monitor, spare=1)
