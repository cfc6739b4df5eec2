"""The job "Detect anomalies": from a scene to scores, ranked objects and a report."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..detectors.components import BandLevels, View
from ..raster.overview import Overview
from ..raster.regions import Shapes
from ..raster.scene import Scene
from ..raster.score_map import describe, writing_scores
from ..raster.survey import Survey
from ..runtime.monitor import Monitor
from ..runtime.parallel import cancellable, pipeline
from ..spatial.size_classes import classes_for
from .component_tiles import ComponentTiles
from .first_pass import Needs, survey_with
from .learn import warn_of_weak_background
from .pyramid import Pyramid
from .shortlist import Detection, DetectSettings, Goal, Shortlist

# Small targets show best on nearly linear values. Larger ones gain from stretching the shadows.
_FINE_KNEE, _COARSE_KNEE = 4.0, 0.2
# Every pixel pays for these, and more do not find more.
_FINE_LANDMARKS = 24


def detect(
    scene: Scene,
    settings: DetectSettings,
    outputs: Shortlist,
    monitor: Monitor,
    *,
    within: Shapes | None = None,
) -> Detection:
    """The background is learnt from `within` these polygons, if any are given."""
    size = settings.size_on(scene.grid)
    sought = f"of up to about {size:,} pixels across" if size else "of any size"
    monitor.info(f"Looking for targets {sought}.")
    survey = survey_background(scene, Needs(settings.seed), monitor.part(0, 0.08), within)
    views = learn_views(survey.sample, settings.seed, monitor.part(0.08, 0.1))
    scene, overview = survey.to_score, Overview(survey.to_score)
    classes = classes_for(size, scene.job_size)
    if not any(max(size_class.weights) for size_class in classes):
        del views[1:]
    tiles = ComponentTiles(scene, survey.anchor, views, outputs.staging, overview.add)
    pyramid = Pyramid(tiles, classes, outputs.staging)
    pyramid.gather(monitor.part(0.1, 0.65))
    tiles.discard()
    metadata = describe("detect", {"target_size": size, "seed": settings.seed}, scene)
    with writing_scores(scene, outputs.raster, metadata, monitor) as scores:
        pyramid.join(scores.write, monitor.part(0.65, 0.75))
    goal = Goal("Anomalies", f"Targets {sought}", "unusual here")
    return outputs.write(goal, settings, survey, overview, scores, monitor.part(0.75, 1))


def survey_background(
    scene: Scene, needs: Needs, monitor: Monitor, within: Shapes | None
) -> Survey:
    survey = survey_with(scene, needs, monitor, within)
    count = survey.count if needs.with_moments else len(survey.sample)
    monitor.info(f"Learning the background from {count:,} pixels.")
    warn_of_weak_background(survey, count, 0, monitor)
    return survey


def learn_views(sample: np.ndarray, seed: int, monitor: Monitor) -> list[View]:
    """The fine view and the coarse one."""
    levels, views = cancellable(partial(BandLevels.of, sample), monitor.part(0, 0.3)), list[View]()
    learn = partial(View.learn, sample, levels, seed=seed)
    jobs = [
        (partial(learn, _FINE_KNEE, landmarks=_FINE_LANDMARKS), 0.5),
        (partial(learn, _COARSE_KNEE), 1.0),
    ]
    pipeline(jobs, lambda job: job(), views.append, monitor.part(0.3, 1))
    return views
