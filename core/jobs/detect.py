"""The job "Detect anomalies": from a scene to scores, ranked objects and a report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..detectors.base import DEFAULT_SEED
from ..detectors.components import BandLevels, View
from ..objects.ranking import Listing, Ranking, TooRagged, ranking_of
from ..objects.thresholds import check_percent, for_top_percent
from ..raster.grid import Grid
from ..raster.overview import Overview
from ..raster.pixel_sizes import metres_per_pixel
from ..raster.regions import Shapes
from ..raster.scene import Scene
from ..raster.score_map import ScoreMap, describe, writing_scores
from ..raster.writer import RasterOutput
from ..runtime.checks import whole_number
from ..runtime.errors import RxError
from ..runtime.monitor import Monitor
from ..runtime.parallel import cancellable, pipeline
from ..runtime.staging import Staging
from ..spatial.size_classes import classes_for
from .first_pass import Needs, survey_with
from .learn import warn_of_weak_background
from .pyramid import Pyramid
from .writers import Writer, write_each

# Small targets show best on nearly linear values. Larger ones gain from stretching the shadows.
_FINE_KNEE, _COARSE_KNEE = 4.0, 0.2
# Every pixel pays for these, and more do not find more.
_FINE_LANDMARKS = 24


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


@dataclass(frozen=True)
class Detection:
    """`scene` has the bands that were used, and `sample` (n, bands) stands for its background.

    The `ranking` can list its objects only until the job returns.
    """

    scene: Scene
    sample: np.ndarray
    overview: Overview
    scores: ScoreMap
    ranking: Ranking
    target_size: int


def detect(
    scene: Scene,
    settings: DetectSettings,
    output: RasterOutput,
    staging: Staging,
    monitor: Monitor,
    *,
    within: Shapes | None = None,
    polygons: Writer[Ranking] | None = None,
    reports: Sequence[Writer[Detection]] = (),
) -> Detection:
    """The background is learnt from `within` these polygons, if any are given."""
    size = settings.size_on(scene.grid)
    monitor.info(
        f"Looking for targets of up to about {size:,} pixels across."
        if size
        else "Looking for targets of any size."
    )
    survey = survey_with(scene, Needs(settings.seed), monitor.part(0, 0.08), within)
    monitor.info(f"Learning the background from {len(survey.sample):,} pixels.")
    warn_of_weak_background(survey, len(survey.sample), 0, monitor)
    fine, coarse = _learn_views(survey.sample, settings.seed, monitor.part(0.08, 0.1))
    scene, overview = survey.to_score, Overview(survey.to_score)
    classes = classes_for(size, scene.job_size)
    pyramid = Pyramid(scene, survey.anchor, fine, coarse, classes, staging)
    pyramid.gather(overview.add, monitor.part(0.1, 0.65))
    metadata = describe("detect", {"target_size": size, "seed": settings.seed}, scene)
    with writing_scores(scene, output, metadata, monitor) as scores:
        pyramid.join(scores.write, monitor.part(0.65, 0.75))
    written, outlined = scene.output_view(output.read_back()), bool(polygons or reports)
    with _ranked(written, settings, staging, outlined, monitor.part(0.75, 0.85)) as ranking:
        detection = Detection(scene, survey.sample, overview, scores, ranking, size)
        write_each(reports, detection, monitor.part(0.85, 0.95))
        if polygons:
            polygons(ranking, monitor.part(0.95, 1))
    return detection


def _learn_views(sample: np.ndarray, seed: int, monitor: Monitor) -> list[View]:
    """The fine view and the coarse one."""
    levels, views = cancellable(partial(BandLevels.of, sample), monitor.part(0, 0.3)), list[View]()
    learn = partial(View.learn, sample, levels, seed=seed)
    jobs = [
        (partial(learn, _FINE_KNEE, landmarks=_FINE_LANDMARKS), 0.5),
        (partial(learn, _COARSE_KNEE), 1.0),
    ]
    pipeline(jobs, lambda job: job(), views.append, monitor.part(0.3, 1))
    return views


@contextmanager
def _ranked(
    scores: Scene, settings: DetectSettings, staging: Staging, outlined: bool, monitor: Monitor
) -> Iterator[Ranking]:
    listing = Listing(settings.min_pixels, settings.max_objects, by_shape=True)
    percent = settings.top_percent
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
