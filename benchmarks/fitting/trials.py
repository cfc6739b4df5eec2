"""A labelled scene, searched once, so that any weights can then be judged on it quickly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from osgeo import gdal

from rx_anomaly.core.evaluation.hits import Claims, Hits
from rx_anomaly.core.formats.opening import open_input
from rx_anomaly.core.raster.positions import positions_in, positions_of_runs
from rx_anomaly.core.runtime.monitor import Monitor
from rx_anomaly.core.runtime.staging import Staging
from rx_anomaly.core.scene.scene import Scene
from rx_anomaly.core.scene.survey import Needs, survey_with
from rx_anomaly.core.search.candidates import Candidate
from rx_anomaly.core.search.choosing import choose
from rx_anomaly.core.search.evidence import CUE_MARGIN, CUES, measure_cues
from rx_anomaly.core.search.ranking import Confidence
from rx_anomaly.core.search.scales import Scales
from rx_anomaly.core.search.search import Search
from rx_anomaly.core.search.settings import DetectSettings
from rx_anomaly.core.search.tracing import trace
from rx_anomaly.core.spatial.patch import Patch
from rx_anomaly.core.spatial.runs import Runs
from rx_anomaly.core.spatial.window import Window

from ..labelled import Labelled

QUIET = Monitor(info=lambda _: None, warn=lambda _: None)
# The score map is made of this many levels.
CUE_LEVELS = 5
_PIXELS_OF_EACH_KIND = (400, 1600)


@dataclass(frozen=True, eq=False)
class Trial:
    """The `candidates` with their `outlines`, and the positions that are `marked` as targets.

    `cues` (n, levels, cues) are those of some target pixels, and of some background pixels.
    """

    family: str
    seed: int
    pixels: int
    candidates: list[Candidate]
    outlines: list[Runs]
    marked: np.ndarray
    cues: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, family: str, labelled: Labelled, seed: int) -> Trial:
        with Staging() as staging:
            scene = Scene.choose(open_input(staging, labelled.image))
            survey = survey_with(scene, Needs(seed, without_collars=True), QUIET)
            search = Search(survey, DetectSettings(seed=seed), staging, QUIET)
            valid, cues = _cues_of(search.scales)
            truth = valid & (gdal.Open(str(labelled.truth)).ReadAsArray() == 1)
            rng, sampled = np.random.default_rng(seed), []
            for kind, count in zip((truth, valid & ~truth), _PIXELS_OF_EACH_KIND):
                rows, columns = rng.permutation(np.argwhere(kind))[:count].T
                sampled.append(np.moveaxis(cues[:, :, rows, columns], -1, 0))
            marked = positions_in(scene.bounds, truth)
            trial = cls(family, seed, search.scales.pixels, [], [], marked, tuple(sampled))
            return trial.with_candidates(
                search.score_and_propose(lambda _: None, QUIET), search.scales
            )

    def with_candidates(self, candidates: list[Candidate], scales: Scales) -> Trial:
        window = scales.each[0].level.image.window
        traced = [(own, outline) for own in candidates if (outline := trace(own, scales))]
        outlines = [own.within(window).moved(-window.top, -window.left) for _, own in traced]
        return replace(self, candidates=[own for own, _ in traced], outlines=outlines)

    @cached_property
    def claims(self) -> Claims:
        return _claims_of(self.outlines, self.marked)

    def judged(
        self, merits: np.ndarray, length: int = DetectSettings.max_objects
    ) -> tuple[np.ndarray, Hits]:
        """The merits of the list that the search would make, and its hits."""
        outline_of, settings = self.outlines.__getitem__, DetectSettings(max_objects=length)
        chosen = choose(
            self.candidates, merits, Confidence(), outline_of, settings, self.pixels, QUIET
        )
        claims = _claims_of([own.outline for own in chosen], self.marked)
        return np.array([own.merit for own in chosen]), claims.hits(range(len(chosen)))


def _claims_of(outlines: list[Runs], marked: np.ndarray) -> Claims:
    positions = positions_of_runs(np.concatenate([outline.table for outline in outlines]))
    owners = np.repeat(np.arange(len(outlines)), [outline.pixels for outline in outlines])
    return Claims.of(positions, owners, len(outlines), marked, QUIET)


def _cues_of(scales: Scales) -> tuple[np.ndarray, np.ndarray]:
    """The valid pixels, and each level's cues (levels, cues, rows, columns) at full resolution."""
    finer: Patch | None = None
    rarity: Patch | None = None
    for scale in scales.each[:CUE_LEVELS][::-1]:
        window: Window = scale.level.image.window
        patch = scales.read_components(scale.level.number, window.grow(CUE_MARGIN))
        coarser_rarity = np.pad(rarity.doubled(window)[0], 1) if rarity else None
        cues, own = measure_cues(patch, scale, scales, coarser_rarity)
        coarser = [] if finer is None else [finer.doubled(window)]
        finer = Patch(np.concatenate([cues.values, *coarser]), cues.weight)
        rarity = Patch(own[None], cues.weight)
    values = np.zeros((CUE_LEVELS * len(CUES), *cues.weight.shape), np.float32)
    if finer is not None:
        values[: len(finer.values)] = finer.values
    return cues.weight > 0, values.reshape(CUE_LEVELS, len(CUES), *cues.weight.shape)
