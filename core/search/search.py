"""The steps of a search, in order."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..objects.object_list import ObjectList, scratch_store
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from ..scene.overview import Overview
from ..scene.scene import Scene
from ..scene.survey import Survey
from .candidates import Candidate, propose, quotas
from .choosing import choose
from .components import MAX_COMPONENTS
from .doubts import Doubts
from .evidence import ScoreWriter, weigh_evidence
from .outputs import add_objects
from .pyramid import Level
from .ranking import Confidence
from .resolution import Resolution, halvings_for
from .scales import measure_scales
from .scorer import Scorer
from .settings import DetectSettings
from .tracing import trace


def scratch_bytes(scene: Scene, guides: int = 0) -> float:
    """The disk that a search takes, with its scores and so many images of `guides`."""
    # Each plane has four bytes a pixel, and the coarser levels add a third. Beside the components
    # there are their weight and roughness, the sums that are handed down, and the scores.
    planes = (min(len(scene.bands), MAX_COMPONENTS) + 2 * guides) * 4 / 3 + 4.25
    return scene.bounds.size * (4 * planes + scene.source.reader.kept_bytes)


class Search:
    """Making one reads the image. The later steps work on what it keeps on the scratch disk."""

    def __init__(
        self,
        survey: Survey,
        settings: DetectSettings,
        staging: Staging,
        monitor: Monitor,
        *,
        at_full_resolution: bool = False,
    ) -> None:
        self.survey, self.settings, self.staging = survey, settings, staging
        scene, self.overview = survey.to_score, Overview(survey.to_score)
        halvings = halvings_for(size := settings.size_on(scene.grid), scene)
        zoom = 1 if at_full_resolution else 2**halvings
        self.resolution = Resolution(scene, survey.anchor, staging, zoom)
        # In pixels of the working resolution.
        self.size = size / zoom
        sized = Scorer.from_level(halvings if at_full_resolution else 0) if size else None
        levels = len(sized.weights) if sized else math.inf
        self.scales = measure_scales(
            survey, self.resolution, levels, settings.seed, staging, self.overview, monitor
        )
        self._scorer = sized or Scorer.for_any_size(self.scales.pixels)

    def score_and_propose(
        self, write: ScoreWriter, monitor: Monitor, guides: Sequence[Level] = ()
    ) -> list[Candidate]:
        """Hand `write` the score map. Where `guides` are high, candidates are preferred."""
        scales, wanted = self.scales, quotas(self.scales, self.settings.max_objects)
        weighing = monitor.part(0, 0.75)
        peaks = weigh_evidence(scales, self._scorer, wanted, write, self.staging, weighing, guides)
        doubts = Doubts.of(self.survey.to_score, scales)
        return propose(scales, peaks, wanted, doubts, monitor.part(0.75, 1), guides)

    @contextmanager
    def listed(
        self,
        candidates: Sequence[Candidate],
        merits: np.ndarray,
        confidence: Confidence,
        scores: Scene,
        monitor: Monitor,
    ) -> Iterator[ObjectList]:
        """The objects, with their values in the written `scores`."""
        objects = choose(
            candidates,
            merits,
            confidence,
            lambda index: trace(candidates[index], self.scales),
            replace(self.settings, min_pixels=-(-self.settings.min_pixels // self.resolution.zoom**2)),
            self.scales.pixels,
            monitor.part(0, 0.7),
        )
        for scale in self.scales.each:
            scale.level.image.discard()
        with scratch_store(self.staging) as store:
            ranking = ObjectList(store, scores)
            ranking.confidence_of = confidence
            outlines = [self.resolution.outline(own.outline) for own in objects]
            add_objects(ranking, outlines, [own.merit for own in objects], monitor.part(0.7, 1))
            yield ranking
