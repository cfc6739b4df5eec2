"""The steps of every search, in order."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, Callable, ClassVar, NamedTuple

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
from ..detectors.features import spread_out
from ..raster.writer import RasterOutput, warn_if_unplaced
from ..runtime.monitor import Monitor, how_many
from ..runtime.parallel import cancellable, meanwhile
from ..runtime.staging import Staging
from ..scene.kept_pixels import MOST_KEPT_BANDS, KeptPixels
from ..scene.overview import Overview
from ..scene.scene import Scene
from ..scene.sky import without_sky
from ..scene.survey import Needs, Survey, survey_for_search
from ..scores.score_map import ScoreMap, describe, writing_scores
from ..spatial.runs import Outlines
from .candidates import propose, quotas
from .choosing import choose
from .components import MAX_COMPONENTS, Components, Rarity
from .evidence import weigh_evidence
from .learning import prior_of
from .penalties import Penalties
from .pixel_features import SIZE_CLASSES, Scorer
from .pyramid import Level, finest_level, is_converted, kept_pixels
from .ranking import FITTED
from .request import SearchRequest
from .resolution import MANY_PIXELS, Plane, Resolution, WorkingScores, halvings_for
from .scales import Scales, measure_scales
from .tracing import trace

# About how many values of an image the passes get through.
_VALUES_A_SECOND = 2.5e8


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
    overview: Callable[[Monitor], Overview]

    @property
    def summary(self) -> str:
        clear, count = int((self.objects["confidence"] >= CLEAR).sum()), len(self.objects)
        if not clear:
            none = f"none reaches a confidence of {CLEAR}"
            return f"No object stands out clearly: of {count:,} listed, {none}."
        return (
            f"Of {how_many(count, 'listed object')}, {how_many(clear, 'stands', 'stand')} out "
            f"clearly, with a confidence of {CLEAR} or more."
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
    kept: KeptPixels | None = None
    # Where any of these is 0, there is no score.
    masks: tuple[Plane, ...] = ()
    # Waits for the score map, if one is written.
    written: Callable[[], Scene]

    def __init__(self, scene: Scene, request: SearchRequest, staging: Staging) -> None:
        scene, self.request = request.following_search(scene)
        self.scene = without_sky(scene)
        self.staging, self.size = staging, self.request.size_on(self.scene)
        without_collars = not self.request.keep_collar
        self.needs = Needs(request.seed, without_collars=without_collars, staging=staging)
        # A size lowers the working resolution.
        self.zoom = 2 ** halvings_for(self.size, self.scene)

    def run(self, raster: RasterOutput, monitor: Monitor) -> SearchResult:
        """The objects, and the score map, which is written while they are outlined."""
        outlining, measuring = self._up_to_candidates(monitor)
        metadata = describe(self.method, self.settings(), self.scene)

        def write(silent: Monitor) -> ScoreMap:
            with writing_scores(self.scene, raster, metadata, silent) as scores:
                self.scores.write(scores, silent)
            return scores

        @cache
        def written() -> Scene:
            wait(monitor)
            return self.scene.output_view(raster.read_back())

        with meanwhile(write) as wait:
            self.written = written
            objects = self._list(self.outline(outlining), measuring)
            view = replace(self.view, scores=written())
            result = SearchResult(self.goal(), objects, wait(monitor), view, self.overview)
        monitor.info(result.summary)
        return result

    def objects(self, monitor: Monitor) -> Catalog:
        """The same objects, where nobody needs the score map."""
        outlining, measuring = self._up_to_candidates(monitor)
        return self._list(self.outline(outlining), measuring)

    def _up_to_candidates(self, monitor: Monitor) -> list[Monitor]:
        """Returns the monitors of the other stages."""
        self.staging.require_scratch(self.scratch_bytes())
        sampling, reading, scoring, proposing, *others = monitor.stages(self.work())
        self.sample(sampling)
        self.read(reading)
        warn_if_unplaced(self.scene.grid, monitor)
        self.score(scoring)
        self.candidates = self.propose(proposing)
        return others

    def _list(self, objects: Catalog, monitor: Monitor) -> Catalog:
        self.view = ImageView(self.scene, Range.of(self.survey.sample), None, self.kept)
        objects = self.describe(replace(objects, kinds=self.kinds), self.view, monitor)
        return self._cut(self._with_traits(objects, monitor), monitor)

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
        depth = 5 + min(bands, MAX_COMPONENTS) + bands / 3
        values = scene.bounds.size * depth / min(self.zoom, 2)
        passes = 0.15 + values / _VALUES_A_SECOND
        return {
            # A file that is slow to decode is decoded only in the first pass.
            "Sampling the image": passes * (1 if scene.source.reader.kept_bytes else 0.2),
            "Reading the image at every scale": passes * 0.45,
            "Scoring": passes * 0.35,
            "Growing candidates": 0.15,
            "Outlining the objects": 0.15,
            "Measuring them": 0.07,
        }

    def sample(self, monitor: Monitor) -> None:
        """The first pass samples the pixels, and drops useless bands."""
        monitor.info(f"Looking for {self.goal().sought.lower()}.")
        self.take(survey_for_search(self.scene, self.needs, monitor, self.request.background))

    def take(self, survey: Survey) -> None:
        self.survey, self.scene = survey, survey.to_score
        self.request.check_bands(self.scene)

    def working_zoom(self) -> int:
        """Once the valid pixels are counted."""
        return 2 ** halvings_for(self.size, self.scene)

    def read(self, monitor: Monitor) -> None:
        """The second pass keeps the image at every scale, and learns what is usual there."""
        self.zoom = zoom = self.working_zoom()
        if zoom > 1:
            monitor.info(f"The search works on averages of {zoom} × {zoom} pixels.")
        halvings = max(halvings_for(self.size, self.scene), zoom.bit_length() - 1)
        sized = Scorer.for_size(self.size / 2**halvings, halvings + 1 - zoom.bit_length())
        first, coarser = monitor.shares([1, 3] if self.survey.kept and zoom == 1 else [3, 1])
        levels, seed = len(sized.weights) if self.size else math.inf, self.request.seed
        self.scales = measure_scales(self.finest_level(first), levels, seed, self.staging, coarser)
        self.scorer = sized if self.size else Scorer.for_any_size(self.scales.pixels)

    def finest_level(self, monitor: Monitor) -> Scales:
        sample, seed = self.survey.sample, self.request.seed
        learn = partial(Components.of, sample, self.survey.in_decibels)
        components = cancellable(learn, monitor.part(0, 0.05))
        kept, level = self.keep(components, monitor.part(0.05, 1))
        rarity = Rarity.learn(components(spread_out(sample, 5000)), components.noise, seed)
        pixels = max(kept.count // self.zoom**2, 1)
        return Scales(components, rarity, pixels, level.resolution.inside, [level])

    def keep(self, components: Components, monitor: Monitor) -> tuple[KeptPixels, Level]:
        """The scene, and that at the working resolution. Its gaps become the `masks`."""
        reading, averaging = monitor.shares([0 if self.survey.kept else 2, self.zoom > 1])
        overview = self._overview if is_converted(self.survey) else None
        self.kept = kept = kept_pixels(self.survey, components, overview, self.staging, reading)
        content = kept.content
        mask = Plane(kept.image.weight, Resolution(self.scene, content), content)
        self.masks = (mask,) if kept.count < content.size else ()
        return kept, finest_level(kept, components, self.zoom, self.staging, averaging)

    @cached_property
    def _overview(self) -> Overview:
        """If the bands are not kept as they are, it is filled in as they pass."""
        return Overview(self.scene)

    def overview(self, monitor: Monitor) -> Overview:
        if self.kept and self.kept.has_spectra:
            for tile in self.kept.content.tiles(4096, 128):
                monitor.check()
                self._overview.put(tile, self.kept.image.read(tile))
        return self._overview

    def score(self, monitor: Monitor) -> None:
        """One more pass, over those scales, makes the `scores` and finds the peaks."""
        self._quotas = quotas(self.scales, self.request.max_objects)
        scores, self._peaks = weigh_evidence(
            self.scales, self.scorer, self._quotas, self.staging, monitor, self.guides
        )
        self.scores = WorkingScores(scores, self.masks)

    def penalties(self) -> Penalties:
        return Penalties.of(self.scene, self.scales)

    def propose(self, monitor: Monitor) -> Catalog:
        """The candidates, which are grown from those peaks."""
        peaks, penalties = self._peaks, self.penalties()
        return propose(self.scales, peaks, self._quotas, penalties, monitor, self.guides)

    def rank(self, candidates: Catalog) -> Catalog:
        """With the columns `logit` and `confidence`."""
        logits = FITTED.logits(candidates, self.size / self.zoom)
        confidences = FITTED.confidences(logits, self.candidates, self.scales.pixels)
        return candidates.updated(logit=logits, confidence=confidences)

    def outline(self, monitor: Monitor) -> Catalog:
        """The best candidates are outlined, and become the list."""
        choosing, scoring = monitor.shares([5, 1])
        candidates, request, scales = self.rank(self.candidates), self.request, self.scales
        percent, area = request.top_percent, self.zoom**2
        chosen = choose(
            candidates,
            lambda some: self.rank(trace(some, scales, choosing)),
            request.objects_to_choose((candidates["confidence"] >= request.min_confidence).sum()),
            choosing,
            min_pixels=math.ceil(request.min_pixels / area),
            room=math.ceil(scales.pixels * area * percent / 100) / area if percent else math.inf,
        )
        self._free_levels()
        outlines = scales.levels[0].resolution.outlines(chosen.outlines or Outlines.of([]))
        objects = scored(outlines, self.scores.bounds, self.scores.over, scoring)
        objects = objects.take(objects["pixels"] >= request.min_pixels)
        chosen = chosen.take(objects.ids)
        objects = objects.updated(**{name: chosen[name] for name in self.kept_columns})
        return as_list(objects, self.scene, chosen["logit"], *self.other_dates)

    def _free_levels(self) -> None:
        """Their memory is needed for measuring and for the report, which read only the bands."""
        bands = self.kept.image if self.kept and self.kept.has_spectra else None
        for level in (*self.scales.levels, *self.guides):
            if level.image is not bands:
                level.image.values.close()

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
        request = self.request
        is_partial = any((request.area, request.extent, request.mask, self.other_dates))
        recipe = Recipe.of(run, self.scene, is_partial=is_partial, **request.remembered)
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
            monitor.info(f"MIN_CONFIDENCE ended the list at {how_many(sure, 'object')}.")
        return objects.first(min(sure, longest or sure))


def scratch_bytes(scene: Scene, zoom: int = 1, guides: int = 0) -> float:
    """Estimate the disk space of a search, with its scores and so many images of `guides`."""
    reader, components = scene.source.reader, min(len(scene.bands), MAX_COMPONENTS)
    # Each image has a weight beside its channels. The coarser levels have a third of the pixels.
    is_few = len(scene.bands) <= MOST_KEPT_BANDS
    kept = 1 + (reader.dtype.itemsize * len(scene.bands) if is_few else 4 * components)
    finest = 4 * (components + 1) if zoom > 1 else 0
    # The scores and their sums are made at level 1 of a large image, and else at level 0.
    is_large = scene.job_size > MANY_PIXELS * zoom**2
    sums = (4 + 4 * (len(SIZE_CLASSES) + 1) / 3 + 8 * guides * 4 / 3) / (4 if is_large else 1)
    working = (finest + 4 * (components + 2) / 3 + sums) / zoom**2
    written = 2 if is_large or zoom > 1 else 4
    return scene.bounds.size * (kept + working + written + reader.kept_bytes)
