"""The steps of every search, in order."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import expit

from ..catalog.catalog import Catalog
from ..catalog.close_ups import ImageView
from ..catalog.fields import CLEAR, FIELDS, new_uid
from ..catalog.measuring import measured
from ..catalog.reasons import Range
from ..catalog.recipe import Recipe
from ..catalog.segmenting import as_list, scored
from ..catalog.traits import SCALED_BY, Scaler, traits_text
from ..raster.writer import RasterOutput
from ..runtime.monitor import Monitor
from ..runtime.parallel import cancellable
from ..runtime.staging import Staging
from ..scene.overview import Overview
from ..scene.scene import Scene
from ..scene.survey import Needs, Survey, survey_for_search
from ..scores.score_map import ScoreMap, describe, writing_scores
from ..spatial.runs import Outlines
from .candidates import propose, quotas
from .choosing import choose, trace
from .components import MAX_COMPONENTS, Components, Rarity
from .evidence import ScoreWriter, weigh_evidence
from .learning import prior_of
from .penalties import Penalties
from .pixel_features import SIZE_CLASSES, Scorer
from .pyramid import Level, keeps_bands, read_level
from .ranking import FITTED
from .request import SearchRequest
from .resolution import Resolution, halvings_for
from .scales import Scales, measure_scales

# The objects take about as long as this many values of the image.
_WORK_OF_OBJECTS = 1e8


class Goal(NamedTuple):
    """What a search is for, in the words of its report."""

    title: str
    sought: str
    meaning: str


@dataclass(frozen=True)
class SearchResult:
    """The `view` has the bands that were used. It can be read until the job's staging ends."""

    goal: Goal
    objects: Catalog
    scores: ScoreMap
    view: ImageView
    overview: Overview

    @property
    def summary(self) -> str:
        clear, count = int((self.objects["confidence"] >= CLEAR).sum()), len(self.objects)
        if not clear:
            none = f"none has a confidence of {CLEAR}"
            return f"No object stands out clearly: of {count:,} listed, {none}."
        return (
            f"{clear:,} of the {count:,} listed object(s) stand out clearly, with a confidence of "
            f"{CLEAR} or more."
        )


class Search:
    """One search of one image, for anomalies. The other searches replace some of its steps.

    They supply another image in `finest_level`, further evidence as `guides`, other logits in
    `rank`, and further columns in `describe`.
    """

    method: ClassVar[str] = "detect"
    kinds: Mapping[str, str] = FIELDS
    # The columns of a candidate that its object keeps.
    kept_columns: ClassVar[tuple[str, ...]] = ("confidence",)
    # An extra saliency for each level, such as the likeness to some examples.
    guides: Sequence[Level] = ()
    # The files of any other dates.
    other_dates: tuple[str, ...] = ()

    def __init__(self, scene: Scene, request: SearchRequest, staging: Staging) -> None:
        self.scene, self.request = request.following_search(scene)
        self.staging, self.size = staging, self.request.size_on(self.scene)
        self.needs = Needs(request.seed, without_collars=not self.request.keep_collar)
        # A size lowers the working resolution.
        self.zoom = 2 ** halvings_for(self.size, self.scene)

    def run(self, raster: RasterOutput, monitor: Monitor) -> SearchResult:
        self.staging.require_scratch(self.scratch_bytes())
        sampling, reading, scoring, outlining, measuring = monitor.stages(self.work())
        self.sample(sampling)
        self.read(reading)
        metadata = describe(self.method, self.settings(), self.scene)
        with writing_scores(self.scene, raster, metadata, monitor) as scores:
            self.score(scores.write, scoring)
        written = self.scene.output_view(raster.read_back())
        objects = replace(self.outline(written, outlining), kinds=self.kinds)
        view = ImageView(self.scene, Range.of(self.survey.sample), written)
        objects = self._with_traits(self.describe(objects, view, measuring), monitor)
        result = SearchResult(self.goal(), self._cut(objects, monitor), scores, view, self.overview)
        monitor.info(result.summary)
        return result

    def goal(self) -> Goal:
        sought = f"of up to about {self.size:,} pixels across" if self.size else "of any size"
        return Goal("Anomalies", f"Targets {sought}", "unusual here")

    def settings(self) -> dict[str, Any]:
        return self.request.recorded(self.size)

    def scratch_bytes(self) -> float:
        return scratch_bytes(self.scene, self.zoom)

    def work(self) -> dict[str, float]:
        """About the seconds that each stage takes."""
        scene, bands = self.scene, len(self.scene.bands)
        values = (
            scene.bounds.size * (5 + min(bands, MAX_COMPONENTS) + bands / 3) / min(self.zoom, 2)
        )
        passes = 0.8 + values / _WORK_OF_OBJECTS
        return {
            # A file that is slow to decode is decoded only in the first pass.
            "Sampling the image": passes * (1 if scene.source.reader.kept_bytes else 0.14),
            "Reading it at every scale": passes * 0.52,
            "Scoring": passes * 0.34,
            "Outlining the objects": 0.7,
            "Measuring them": 0.15,
        }

    def sample(self, monitor: Monitor) -> None:
        """The first pass samples the pixels, and drops useless bands."""
        monitor.info(f"Looking for {self.goal().sought.lower()}.")
        self.take(survey_for_search(self.scene, self.needs, monitor, self.request.background))

    def take(self, survey: Survey) -> None:
        self.survey, self.scene, self.overview = survey, survey.to_score, Overview(survey.to_score)
        self.request.check_bands(self.scene)

    def working_zoom(self) -> int:
        """Once the valid pixels are counted."""
        return 2 ** halvings_for(self.size, self.scene)

    def read(self, monitor: Monitor) -> None:
        """The second pass keeps the image at every scale, and learns what is usual there."""
        self.zoom = zoom = self.working_zoom()
        if zoom > 1:
            monitor.info(f"The search works on averages of {zoom} × {zoom} pixels.")
        self.resolution = Resolution(self.scene, self.survey.anchor, self.staging, zoom)
        halvings = max(halvings_for(self.size, self.scene), zoom.bit_length() - 1)
        sized = Scorer.for_size(self.size / 2**halvings, halvings + 1 - zoom.bit_length())
        first, coarser = monitor.shares([1, 3] if keeps_bands(self.scene, zoom) else [2, 1])
        levels, seed = len(sized.weights) if self.size else math.inf, self.request.seed
        self.scales = measure_scales(*self.finest_level(first), levels, seed, self.staging, coarser)
        self.scorer = sized if self.size else Scorer.for_any_size(self.scales.pixels)

    def finest_level(self, monitor: Monitor) -> tuple[Scales, Level]:
        """Read the scene as components. The same pass fills in the overview for the report."""
        sample, seed = self.survey.sample, self.request.seed
        components = cancellable(partial(Components.of, sample), monitor.part(0, 0.05))
        rarity = cancellable(
            lambda: Rarity.learn(components(sample), components.noise, seed),
            monitor.part(0.05, 0.1),
        )
        level, pixels, content = read_level(
            self.resolution, components, self.overview, self.staging, monitor.part(0.1, 1)
        )
        return Scales(components, rarity, [], pixels, content), level

    def score(self, write: ScoreWriter, monitor: Monitor) -> None:
        """One more pass, over those scales, gives `write` the score map, and finds the peaks."""
        self._quotas = quotas(self.scales, self.request.max_objects)
        self._peaks = weigh_evidence(
            self.scales, self.scorer, self._quotas, write, self.staging, monitor, self.guides
        )

    def penalties(self) -> Penalties:
        return Penalties.of(self.scene, self.scales)

    def propose(self, monitor: Monitor) -> Catalog:
        """The candidates, which are grown from those peaks."""
        return propose(
            self.scales, self._peaks, self._quotas, self.penalties(), monitor, self.guides
        )

    def rank(self, candidates: Catalog) -> Catalog:
        """With the columns `logit` and `confidence`."""
        size = self.size / self.zoom
        confidences = FITTED.confidences(candidates, size)
        return candidates.updated(logit=FITTED.logits(candidates, size), confidence=confidences)

    def outline(self, scores: Scene, monitor: Monitor) -> Catalog:
        """The best candidates are outlined, and become the list."""
        proposing, choosing, scoring = monitor.shares([3, 3, 1])
        candidates, request, scales = self.rank(self.propose(proposing)), self.request, self.scales
        percent = request.top_percent
        chosen = choose(
            candidates,
            lambda candidate: trace(candidate, scales),
            request.objects_to_choose((candidates["confidence"] >= request.min_confidence).sum()),
            choosing,
            min_pixels=math.ceil(request.min_pixels / self.zoom**2),
            room=math.ceil(scales.pixels * percent / 100) if percent else math.inf,
        )
        for scale in scales.each:
            scale.level.image.discard()
        outlines = [self.resolution.outline(row.outline) for row in chosen]
        objects = scored(Outlines.of(outlines), scores, scoring)
        objects = objects.take(objects["pixels"] >= request.min_pixels)
        chosen = chosen.take(objects.ids)
        objects = objects.updated(**{name: chosen[name] for name in self.kept_columns})
        return as_list(objects, scores, chosen["logit"], *self.other_dates)

    def describe(self, objects: Catalog, view: ImageView, monitor: Monitor) -> Catalog:
        return measured(objects, view, monitor, "features")

    def _with_traits(self, objects: Catalog, monitor: Monitor) -> Catalog:
        """With the fields that a review learns from, and ranked by any saved search."""
        if not len(objects):
            return objects
        leading = np.lexsort((objects["position"], -objects["confidence"]))[:SCALED_BY]
        traits = Scaler.of(objects["features"][leading])(objects["features"])
        logits = prior_of(objects["confidence"])
        if search := self.request.search:
            monitor.info(f"Ranking by the saved search {search.path}.")
            logits += search(traits)
        # With a search, the same image gives another run, which must not replace the first in it.
        run = new_uid(traits[leading].tobytes() + logits[leading].astype(np.float16).tobytes())[:9]
        recipe = Recipe.of(run, self.scene, **self.request.remembered)
        objects = objects.updated(traits=list(map(traits_text, logits, traits)), recipe=recipe.text)
        if search:
            order = np.lexsort((objects["position"], -logits))
            objects = objects.updated(confidence=expit(logits)).take(order).ranked()
        return objects

    def _cut(self, objects: Catalog, monitor: Monitor) -> Catalog:
        """More were outlined, to scale the traits by or for a saved search to pick from."""
        longest = self.request.max_objects
        sure = int((objects["confidence"] >= self.request.min_confidence).sum())
        if 0 < longest < sure:
            monitor.info(f"MAX_OBJECTS kept the first {longest:,}. Set it to 0 to list all.")
        elif sure < len(objects):
            monitor.info(f"MIN_CONFIDENCE ended the list at {sure:,} object(s).")
        return objects.first(min(sure, longest or sure))


def scratch_bytes(scene: Scene, zoom: int = 1, guides: int = 0) -> float:
    """Estimate the disk space of a search, with its scores and so many images of `guides`."""
    reader, components = scene.source.reader, min(len(scene.bands), MAX_COMPONENTS)
    # Each image has a weight beside its channels. The coarser levels have a third of the pixels.
    finest = 4 * (components + 1)
    if keeps_bands(scene, zoom):
        finest = reader.dtype.itemsize * (len(scene.bands) + 1)
    coarser, sums = 4 * (components + 3) / 3, 4 * (len(SIZE_CLASSES) + 2) / 3
    scores_and_mask = 4 + 1
    working = (finest + coarser + sums + 8 * guides * 4 / 3) / zoom**2
    return scene.bounds.size * (working + scores_and_mask + reader.kept_bytes)
