"""A bounded sample of labelled pixels, for trying many detectors on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..raster.values import Pixels
from ..runtime.monitor import Monitor
from ..scene.sampling import Drawn, Sampler
from ..scene.survey import Survey
from ..spatial.runs import connect, positions_in
from .truth import Truth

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
        f"Testing on {len(objects):,} anomalous pixels in {objects.max() + 1:,} object(s), and "
        f"{len(others.keys):,} background pixels."
    )
    return Labelled(np.concatenate([hits.spectra, others.spectra]), objects)
