"""From an image to its best label-free scores: the ensemble, then the top-hat."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..detectors import ensemble
from ..raster.overview import Overview
from ..raster.regions import Shapes
from ..raster.scene import Scene
from ..raster.score_map import ScoreMap, describe
from ..raster.values import Pixels
from ..raster.writer import RasterOutput
from ..runtime.checks import whole_number
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from ..spatial.tophat import MAX_TARGET_SIZE, TopHat
from .enhance import enhance
from .learn import fit, report_learning, survey_background
from .score import block_pixels, write_scores


@dataclass(frozen=True)
class Detection:
    """`scene` has the bands that were used, and `sample` (n, bands) stands for its background."""

    scene: Scene
    sample: np.ndarray
    overview: Overview
    scores: ScoreMap
    target_size: int


def detect(
    scene: Scene,
    output: RasterOutput,
    staging: Staging,
    monitor: Monitor,
    *,
    background: Shapes | None,
    target_size: int,
    standardize: bool,
    seed: int,
) -> Detection:
    """Write the scores. `target_size` 0 keeps anomalies of any size."""
    whole_number("TARGET_SIZE", target_size, 0, MAX_TARGET_SIZE)
    detectors = ensemble.members(standardize=standardize, seed=seed)
    found, scene = survey_background(scene, background, detectors[0], monitor.part(0, 0.1))
    models = [fit(found, detector, monitor.part(0.1, 0.12)) for detector in detectors]
    report_learning(found, models[0], monitor)
    overview = Overview(scene)

    def score(pixels: Pixels) -> np.ndarray:
        overview.add(pixels)
        return ensemble.joint_scores(models, pixels.spectra, scene.job_size)

    settings = {"target_size": target_size, "standardize": standardize, "seed": seed}
    metadata = describe("detect", {**settings, "sigma": models[0].sigma}, scene)
    raw = RasterOutput.temporary(staging, scene.grid) if target_size else output
    max_pixels = block_pixels(models[0].features)
    scores = write_scores(scene, score, max_pixels, raw, metadata, monitor.part(0.12, 0.9))
    if target_size:
        unfiltered = scene.output_view(raw.read_back())
        scores = enhance(unfiltered, TopHat(target_size), output, monitor.part(0.9, 1), metadata)
    else:
        monitor.info("Keeping anomalies of any size.")
    return Detection(scene, found.sample, overview, scores, target_size)
