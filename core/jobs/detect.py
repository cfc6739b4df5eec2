"""The job "Detect anomalies": from a scene to scores, ranked objects and a report."""

from __future__ import annotations

from ..background.learning import survey_background
from ..runtime.blas_threads import single_threaded
from ..runtime.monitor import Monitor
from ..scene.regions import Shapes
from ..scene.scene import Scene
from ..scene.survey import Needs
from ..scores.score_map import describe, writing_scores
from ..search.outputs import Detection, Goal, SearchOutputs
from ..search.ranking import FITTED
from ..search.search import Search, scratch_bytes
from ..search.settings import DetectSettings


@single_threaded()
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
    outputs.staging.require_scratch(scratch_bytes(scene))
    sought = f"of up to about {size:,} pixels across" if size else "of any size"
    monitor.info(f"Looking for targets {sought}.")
    needs = Needs(settings.seed, without_collars=not settings.keep_collar)
    survey = survey_background(scene, needs, monitor.part(0, 0.08), within)
    search = Search(survey, settings, outputs.staging, monitor.part(0.08, 0.35))
    metadata = describe("detect", settings.recorded(size), survey.to_score)
    with writing_scores(survey.to_score, outputs.raster, metadata, monitor) as scores:
        candidates = search.score_and_propose(scores.write, monitor.part(0.35, 0.8))
    merits, confidence = FITTED.merits(candidates, search.size), FITTED.confidence(candidates)
    written = outputs.written_scores(survey)
    goal = Goal("Anomalies", f"Targets {sought}", "unusual here")
    with search.listed(candidates, merits, confidence, written, monitor.part(0.8, 0.9)) as ranking:
        return outputs.write(goal, survey, search.overview, scores, ranking, monitor.part(0.9, 1))
