"""The job "Detect anomalies": from a scene to scores, ranked objects and a report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..detectors import ensemble
from ..detectors.base import DEFAULT_SEED
from ..detectors.model import Model
from ..objects.ranking import Ranking, ranking_of
from ..objects.thresholds import DEFAULT_TOP_PERCENT, check_percent, for_top_percent
from ..raster.overview import Overview
from ..raster.regions import Shapes
from ..raster.scene import Scene
from ..raster.score_map import ScoreMap, describe
from ..raster.values import Pixels
from ..raster.writer import RasterOutput
from ..runtime.checks import whole_number
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from ..spatial.tophat import DEFAULT_TARGET_SIZE, MAX_TARGET_SIZE, TopHat
from .enhance import enhance
from .first_pass import survey_for
from .learn import fit_models
from .score import block_pixels, write_scores
from .writers import Writer, write_each


@dataclass(frozen=True)
class DetectSettings:
    """The algorithm's parameters of the same names."""

    target_size: int = DEFAULT_TARGET_SIZE
    top_percent: float = DEFAULT_TOP_PERCENT
    standardize: bool = False
    seed: int = DEFAULT_SEED

    def __post_init__(self) -> None:
        whole_number("TARGET_SIZE", self.target_size, 0, MAX_TARGET_SIZE)
        check_percent("TOP_PERCENT", self.top_percent)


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
    detectors = ensemble.members(standardize=settings.standardize, seed=settings.seed)
    survey = survey_for(scene, detectors[0], monitor.part(0, 0.07), within)
    models = fit_models(survey, detectors, monitor.part(0.07, 0.09))
    scene, overview = survey.to_score, Overview(survey.to_score)
    scores = _score(scene, models, settings, overview, output, staging, monitor.part(0.09, 0.75))
    written = scene.output_view(output.read_back())
    threshold = for_top_percent(written, settings.top_percent, monitor.part(0.75, 0.8))
    with ranking_of(written, threshold, staging) as ranking:
        ranking.search(monitor.part(0.8, 0.85), outlined=bool(polygons or reports))
        detection = Detection(scene, survey.sample, overview, scores, ranking, settings.target_size)
        write_each(reports, detection, monitor.part(0.85, 0.92))
        if polygons:
            polygons(ranking, monitor.part(0.92, 1))
    return detection


def _score(
    scene: Scene,
    models: Sequence[Model],
    settings: DetectSettings,
    overview: Overview,
    output: RasterOutput,
    staging: Staging,
    monitor: Monitor,
) -> ScoreMap:
    def score(pixels: Pixels) -> np.ndarray:
        overview.add(pixels)
        return ensemble.joint_scores(models, pixels.spectra, scene.job_size)

    recorded = {name: getattr(settings, name) for name in ("target_size", "standardize", "seed")}
    metadata = describe("detect", {**recorded, "sigma": models[0].sigma}, scene)
    raw = RasterOutput.temporary(staging, scene.grid) if settings.target_size else output
    max_pixels = block_pixels(models[0].features)
    scores = write_scores(scene, score, max_pixels, raw, metadata, monitor.part(0, 0.9))
    if not settings.target_size:
        monitor.info("Keeping anomalies of any size.")
        return scores
    unfiltered = scene.output_view(raw.read_back())
    return enhance(unfiltered, TopHat(settings.target_size), output, monitor.part(0.9, 1), metadata)
