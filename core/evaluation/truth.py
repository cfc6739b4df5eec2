"""Ground truth on an image's grid, and a bounded sample of it to try many detectors on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Callable, TypeVar

import numpy as np

from ..formats.source import Source
from ..raster.values import Block, Pixels
from ..runtime.monitor import Monitor, RxError, how_many
from ..runtime.parallel import pipeline
from ..scene.regions import RasterRegion, ShapeRegion, Shapes, WindowRegion
from ..scene.sampling import Drawn, Sampler
from ..scene.scene import Scene
from ..scene.survey import Survey
from ..spatial.runs import connect, positions_in
from .roc import Roc, RocCounter

Result = TypeVar("Result")
# Each anomalous pixel is held in memory.
MAX_ANOMALOUS = 5_000_000


class Truth:
    """A raster, where 0 is background and other values are anomalies, or shapes of anomalies."""

    def __init__(self, truth: Source | Shapes, scene: Scene) -> None:
        grid = scene.source_grid
        self._region: RasterRegion | ShapeRegion
        if isinstance(truth, Shapes):
            self._region = ShapeRegion.of("TRUTH_FEATURES", truth, grid, keep_small=True)
        elif sum(not band.is_alpha for band in truth.bands) > 1:
            raise RxError(
                f"TRUTH has {len(truth.bands)} bands. Choose a raster with one, in which 0 is "
                "background and any other value an anomaly."
            )
        else:
            self._region = RasterRegion("TRUTH", truth, grid)

    def stream(
        self,
        scene: Scene,
        compute: Callable[[Pixels, np.ndarray], Result],
        consume: Callable[[Result], None],
        monitor: Monitor,
        *,
        anomalies_only: bool = False,
    ) -> None:
        """As `Scene.stream`, with labels (rows, columns): 1 anomaly, 0 background, −1 unknown."""
        region = self._region
        if anomalies_only or isinstance(region, RasterRegion):
            scene = replace(scene, regions=(*scene.regions, WindowRegion(region.bounds)))

        def labelled() -> Iterator[tuple[tuple[Block, np.ndarray], float]]:
            for block in blocks:
                if isinstance(region, ShapeRegion):
                    labels = region.contains(block.window).astype(np.int8)
                else:
                    values = region.values(block.window)
                    labels = np.where(np.isnan(values), np.int8(-1), values != 0)
                if (labels > 0).any() or not anomalies_only:
                    yield (block, labels), scene.fraction_at(block.window)

        with closing(scene.blocks(monitor)) as blocks:
            pipeline(labelled(), lambda j: compute(scene.decode(j[0]), j[1]), consume, monitor)

    def check_size(self, anomalous: int) -> None:
        if anomalous > MAX_ANOMALOUS:
            raise RxError(
                f"{self._region.name} marks over {MAX_ANOMALOUS:,} pixels as anomalous. Check that "
                "it does not mark the background instead, or use a part of the image."
            )

    def no_anomaly(self) -> RxError:
        return RxError(
            f"{self._region.name} marks no anomaly on a valid pixel of the input. Check that it "
            "has anomalies (values other than 0, or features) where the input has data."
        )

    def no_background(self) -> RxError:
        region = self._region
        if isinstance(region, RasterRegion) and region.source.bands[0].nodata == 0:
            remedy = "Its nodata value is 0, so its zeros are left out. Unset that value."
        else:
            remedy = "Background is 0 in a raster, and whatever lies outside the features."
        return RxError(f"{region.name} leaves no background among the valid pixels. {remedy}")


def roc_of(scene: Scene, truth: Truth, monitor: Monitor) -> Roc:
    """The curve of a score raster, in two passes."""
    parts, count = [], 0

    def scores_of(label: int, pixels: Pixels, labels: np.ndarray) -> np.ndarray:
        return pixels.spectra[labels[pixels.mask] == label, 0].astype(np.float64)

    def keep(scores: np.ndarray) -> None:
        nonlocal count
        parts.append(scores)
        truth.check_size(count := count + len(scores))

    truth.stream(scene, partial(scores_of, 1), keep, monitor.part(0, 0.4), anomalies_only=True)
    if not count:
        raise truth.no_anomaly()
    counter = RocCounter(np.concatenate(parts))
    truth.stream(
        scene, lambda *given: counter.count(scores_of(0, *given)), counter.add, monitor.part(0.4, 1)
    )
    roc = counter.curve()
    if not roc.false_alarms[-1]:
        raise truth.no_background()
    monitor.info(f"Compared {count:,} anomalous with {roc.false_alarms[-1]:,} background pixels.")
    return roc


MAX_ANOMALOUS_SAMPLE = 5000
MAX_BACKGROUND_SAMPLE = 30_000


@dataclass(frozen=True)
class Labelled:
    """`spectra` (n, bands), anomalous ones first. `objects` numbers the object of each of those."""

    spectra: np.ndarray
    objects: np.ndarray

    def split(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Into those of the anomalous pixels and those of the background."""
        return scores[: len(self.objects)], scores[len(self.objects) :]


def sample_labelled(survey: Survey, truth: Truth, monitor: Monitor) -> Labelled:
    # With the survey's own keys, the pixels tested would be the very ones learnt from.
    keys = survey.keys.independent()
    anomalous = Sampler(keys, MAX_ANOMALOUS_SAMPLE)
    background = Sampler(keys, MAX_BACKGROUND_SAMPLE)
    marked: list[np.ndarray] = []
    count = 0

    def draw(pixels: Pixels, labels: np.ndarray) -> tuple[Drawn, Drawn, np.ndarray]:
        positions = positions_in(pixels.window, labels > 0)
        labels = labels[pixels.mask]
        return anomalous.draw(pixels, labels > 0), background.draw(pixels, labels == 0), positions

    def add(drawn: tuple[Drawn, Drawn, np.ndarray]) -> None:
        nonlocal count
        anomalous.add(drawn[0])
        background.add(drawn[1])
        marked.append(drawn[2])
        count += len(drawn[2])
        truth.check_size(count)

    truth.stream(survey.scene, draw, add, monitor)
    if not (count and len(anomalous.result().keys)):
        raise truth.no_anomaly()
    hits, others = anomalous.result(), background.result()
    if not len(others.keys):
        raise truth.no_background()
    positions = np.sort(np.concatenate(marked))
    objects = connect(positions)[np.searchsorted(positions, hits.positions)]
    objects = np.unique(objects, return_inverse=True)[1]
    monitor.info(
        f"Testing on {len(others.keys):,} background pixels, and on {len(objects):,} anomalous "
        f"ones in {how_many(objects.max() + 1, 'object')}."
    )
    return Labelled(np.concatenate([hits.spectra, others.spectra]), objects)
