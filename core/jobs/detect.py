"""The job "Detect anomalies": from a scene to scores, ranked objects and a report."""

from __future__ import annotations

from ..background.learning import survey_background
from ..runtime.monitor import Monitor
from ..scene.overview import Overview
from ..scene.regions import Shapes
from ..scene.scene import Scene
from ..scene.survey import Needs
from ..scores.score_map import describe, writing_scores
from ..search.component_tiles import ComponentTiles
from ..search.components import learn_views
from ..search.cues import classes_for
from ..search.evidence import Pyramid
from ..search.ranking import Detection, Goal, SearchOutputs
from ..search.settings import DetectSettings


def detect(
    scene: Scene,
    settings: DetectSettings,
    outputs: SearchOutputs,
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
    metadata = describe("detect", settings.recorded(size), scene)
    with writing_scores(scene, outputs.raster, metadata, monitor) as scores:
        pyramid.join(scores.write, monitor.part(0.65, 0.75))
    goal = Goal("Anomalies", f"Targets {sought}", "unusual here")
    return outputs.write(goal, settings, survey, overview, scores, monitor.part(0.75, 1))
