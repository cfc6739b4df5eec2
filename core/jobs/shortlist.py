"""What `detect` and `similar` share: their settings, and the way from scores to objects."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..detectors.base import DEFAULT_SEED
from ..objects.listing import Listing
from ..objects.ranking import Ranking, TooRagged, ranking_of
from ..objects.reasons import Range, give_reasons
from ..objects.thresholds import check_percent, for_top_percent
from ..raster.grid import Grid
from ..raster.overview import Overview
from ..raster.pixel_sizes import metres_per_pixel
from ..raster.regions import Region
from ..raster.scene import Scene
from ..raster.score_map import ScoreMap
from ..raster.survey import Survey
from ..raster.writer import RasterOutput
from ..runtime.checks import whole_number
from ..runtime.errors import RxError
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from .writers import Writer, write_each


@dataclass(frozen=True)
class DetectSettings:
    """The algorithm's parameters of the same names."""

    target_size: int = 0
    target_metres: float = 0.0
    max_objects: int = 500
    min_pixels: int = 1
    top_percent: float = 4.0
    seed: int = DEFAULT_SEED

    def __post_init__(self) -> None:
        for name in ("target_size", "max_objects", "min_pixels", "seed"):
            whole_number(name.upper(), getattr(self, name), 0)
        check_percent("TOP_PERCENT", self.top_percent)
        if not 0 <= self.target_metres < math.inf:
            raise RxError(f"TARGET_METRES must be 0 or more, not {self.target_metres:g}.")
        if self.target_size and self.target_metres:
            raise RxError("Give either TARGET_SIZE or TARGET_METRES, and leave the other at 0.")

    def size_on(self, grid: Grid) -> int:
        """The size hint in pixels; 0 if there is none."""
        if not self.target_metres:
            return self.target_size
        metres = metres_per_pixel(grid)
        if metres is None:
            raise RxError(
                "TARGET_METRES needs a georeferenced image, and this one has no position on the "
                "Earth. Give the size in pixels, as TARGET_SIZE."
            )
        return max(round(min(self.target_metres / metres, 2**31)), 1)


class Goal(NamedTuple):
    """What a search is for, in the words of its report. `by_shape` is as in `Listing`."""

    title: str
    sought: str
    meaning: str
    by_shape: bool = True


@dataclass(frozen=True)
class Detection:
    """`scene` has the bands that were used. The `ranking` lists objects until the job returns."""

    goal: Goal
    scene: Scene
    background: Range
    overview: Overview
    scores: ScoreMap
    ranking: Ranking


@dataclass(frozen=True)
class Shortlist:
    """The outputs of a search."""

    staging: Staging
    raster: RasterOutput
    polygons: Writer[Ranking] | None = None
    reports: Sequence[Writer[Detection]] = ()

    def write(
        self,
        goal: Goal,
        settings: DetectSettings,
        survey: Survey,
        overview: Overview,
        scores: ScoreMap,
        monitor: Monitor,
        only: Region | None = None,
    ) -> Detection:
        """Once the raster is written. Objects are cut from `only` some of its pixels, if given."""
        scene, background = survey.to_score, Range.of(survey.sample)
        written = scene.output_view(self.raster.read_back())
        written = replace(written, regions=(*written.regions, *filter(None, [only])))
        listing = Listing(settings.min_pixels, settings.max_objects, goal.by_shape)
        outlined, part = bool(self.polygons or self.reports), monitor.part(0, 0.4)
        with _ranked(
            written, settings.top_percent, listing, self.staging, outlined, part
        ) as ranking:
            detection = Detection(goal, scene, background, overview, scores, ranking)
            write_each(self.reports, detection, monitor.part(0.4, 0.7))
            if self.polygons:
                give_reasons(ranking, scene, background, monitor.part(0.7, 0.9))
                self.polygons(ranking, monitor.part(0.9, 1))
        return detection


@contextmanager
def _ranked(
    scores: Scene,
    percent: float,
    listing: Listing,
    staging: Staging,
    outlined: bool,
    monitor: Monitor,
) -> Iterator[Ranking]:
    while True:
        threshold = for_top_percent(scores, percent, monitor.part(0, 0.5))
        with ranking_of(scores, threshold, staging, listing) as ranking:
            try:
                ranking.search(monitor.part(0.5, 1), outlined=outlined)
            except TooRagged:
                percent /= 2
                monitor.info(f"An object is too large to outline. Trying the top {percent:g} %.")
                continue
            yield ranking
            return
