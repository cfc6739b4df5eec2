"""The job "Find more like these": from a scene and examples to scores and ranked objects."""

from __future__ import annotations

import numpy as np

from ..background.learning import survey_background
from ..detectors.target_detectors import SpectralAngle, Whitened
from ..raster.scratch_image import ScratchImage
from ..raster.values import Pixels
from ..runtime.errors import RxError, one_of
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from ..scene.overview import Overview
from ..scene.regions import Shapes
from ..scene.scene import Scene
from ..scene.survey import Needs, Survey
from ..scores.score_map import ScoreMap, as_stored, describe, writing_scores
from ..search.example_pixels import PlacedExamples, moments_of
from ..search.examples import Examples
from ..search.ranking import Detection, Goal, SearchOutputs
from ..search.settings import DetectSettings
from ..search.similarity import Similarity
from ..spatial.patch import Patch
from ..spatial.window import Window

METHODS = ("spectrum and surroundings", "matched filter", "ACE", "spectral angle")


def find_similar(
    scene: Scene,
    examples: Examples,
    method: str | int,
    settings: DetectSettings,
    outputs: SearchOutputs,
    monitor: Monitor,
    *,
    within: Shapes | None = None,
) -> Detection:
    """`method` is one of `METHODS`, or its index. The rest is as for `detect`."""
    names = {str(key).lower(): own for i, own in enumerate(METHODS) for key in (i, own)}
    name = one_of("METHOD", names.get(str(method).lower(), str(method)), METHODS)
    size, is_default = settings.size_on(scene.grid), name == METHODS[0]
    placed = PlacedExamples(examples, scene, monitor)
    needs = Needs(settings.seed, with_moments=name in ("matched filter", "ACE"))
    learnt = 0.06 if is_default else 0.35
    survey = survey_background(scene, needs, monitor.part(0, learnt), within)
    scene, overview, only = survey.to_score, Overview(survey.to_score), None
    if name in METHODS[2:] and len(scene.bands) < 2:
        raise RxError(f"With one band, every pixel has the same {name}. Choose another METHOD.")
    placed.keep_valid(scene, monitor)
    metadata = describe("similar", {"method": name, **settings.recorded(size)}, scene)
    if is_default:
        similarity = Similarity(survey, overview, size, settings.seed, outputs.staging)
        similarity.learn(placed, monitor.part(learnt, 0.55))
    elif size:
        monitor.warn("The size of the targets has no effect with this METHOD.")
    with writing_scores(scene, outputs.raster, metadata, monitor) as scores:
        if is_default:
            similarity.score(scores.write, monitor.part(0.55, 0.8))
        else:
            only = _match(
                name, survey, placed, overview, scores, outputs.staging, monitor.part(learnt, 0.8)
            )
    sought = f"Objects like {len(placed.liked):,} example(s), by {name},"
    goal = Goal("Similar objects", sought, "more like the examples than the rest", is_default)
    return outputs.write(goal, settings, survey, overview, scores, monitor.part(0.8, 1), only)


def _match(
    name: str,
    survey: Survey,
    examples: PlacedExamples,
    overview: Overview,
    scores: ScoreMap,
    staging: Staging,
    monitor: Monitor,
) -> _Facing | None:
    """Score by a classical method. Returns the pixels that may form objects, unless all may."""
    scene = survey.to_score
    target = moments_of(examples.liked, scene, monitor.part(0, 0)).mean
    rejected = moments_of(examples.rejected, scene, monitor.part(0, 0))
    facing = _Facing(scene, staging) if name == "ACE" else None
    if survey.moments is None:
        angle = SpectralAngle.of(target, rejected)
    else:
        whitened = Whitened.of(survey.moments, target, rejected)

    def match(spectra: np.ndarray) -> tuple[np.ndarray, ...]:
        """The scores, and for ACE the matched filter, whose sign tells the side."""
        if survey.moments is None:
            return (angle(spectra),)
        matched, ace = whitened(spectra)
        return (ace, matched) if facing else (matched,)

    def compute(pixels: Pixels) -> tuple[Window, list[np.ndarray]]:
        overview.add(pixels)
        return pixels.window, [pixels.scatter(as_stored(own)) for own in match(pixels.spectra)]

    def write(scored: tuple[Window, list[np.ndarray]]) -> None:
        window, maps = scored
        scores.write((window, maps[0]))
        if facing:
            facing.write(window, maps[1] > 0)

    scene.stream(compute, write, monitor)
    return facing


class _Facing:
    """The pixels on the target's side of the mean. ACE scores its opposite as high as itself."""

    name = "the examples"

    def __init__(self, scene: Scene, staging: Staging) -> None:
        self._origin, self.bounds = scene.window, scene.grid.window
        self._image = ScratchImage(staging, self.bounds, 0)

    def write(self, window: Window, facing: np.ndarray) -> None:
        patch = Patch(np.zeros((0, *facing.shape), np.float32), facing.astype(np.float32))
        self._image.write(window.relative_to(self._origin), patch)

    def contains(self, window: Window) -> np.ndarray:
        return self._image.read(window).weight > 0
