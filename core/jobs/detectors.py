"""The jobs of the paper's detectors: a global one, a saved background, and local RX."""

from __future__ import annotations

import math

import numpy as np

from ..background.background import Background, fit_model, learn_background, match_scene
from ..background.background_file import save_background
from ..background.scoring import score_with
from ..detectors.base import Detector
from ..detectors.linear import LinearRX
from ..detectors.local_rx import LocalRX
from ..detectors.model import Model
from ..formats.bands import band_ranges
from ..formats.opening import Image, is_meant_alone
from ..raster.values import Pixels
from ..runtime.monitor import Monitor
from ..runtime.parallel import piece
from ..scene.selection import Selection
from ..scene.survey import Needs, survey_with
from ..scene.tiles import stream_tiles
from ..scores.score_map import ScoreMap, as_stored, describe, writing_scores
from ..spatial.window import Window
from .outputs import Outputs

# A tile and its halo hold about this many values.
TILE_VALUES = 2_000_000


def learn_and_score(
    image: Image,
    selection: Selection,
    detector: Detector,
    outputs: Outputs,
    monitor: Monitor,
    *,
    exact: bool,
) -> tuple[Model, ScoreMap]:
    scene, within = selection.open(image, outputs.staging), selection.background
    raster, saved = outputs.raster(scene.grid), outputs.file("OUTPUT_MODEL")
    sampling, learning, scoring = monitor.stages(
        {"Sampling the image": 3, "Learning": 2, "Scoring": 45 if detector.sample_size else 5}
    )
    survey = survey_with(scene, Needs.of(detector), sampling, within)
    background = learn_background(survey, detector, learning)
    if saved:
        save_background(background, saved)
    model, sample = background.model, survey.sample if within is None else None
    return model, score_with(model, survey.to_score, raster, scoring, sample=sample, exact=exact)


def apply_background(
    image: Image,
    selection: Selection,
    background: Background,
    outputs: Outputs,
    monitor: Monitor,
    *,
    exact: bool,
) -> ScoreMap:
    alone = is_meant_alone(image.path, f"1-{background.band_count}")
    scene = selection.open(image, outputs.staging, alone=alone)
    raster, model = outputs.raster(scene.grid), background.model
    monitor.info(
        f"The background is {model.provenance.label}, learnt from {model.provenance.count:,} "
        f"pixels in bands {band_ranges(background.bands)}."
    )
    sampling, scoring = monitor.stages({"Sampling the image": 1, "Scoring": 4})
    survey = match_scene(background, scene, sampling)
    return score_with(model, survey.scene, raster, scoring, sample=survey.sample, exact=exact)


def score_locally(
    image: Image, selection: Selection, detector: LocalRX, outputs: Outputs, monitor: Monitor
) -> ScoreMap:
    scene = selection.open(image, outputs.staging)
    raster = outputs.raster(scene.grid)
    sampling, scoring = monitor.stages({"Sampling the image": 1, "Scoring": 19})
    survey = survey_with(scene, Needs.of(LinearRX()), sampling)
    whole, scene = fit_model(survey, LinearRX(), sampling), survey.scene
    dimensions, topped_up = whole.provenance.rank, list[int]()

    def compute(tile: Window, pixels: Pixels) -> tuple[Window, np.ndarray]:
        scores, count = detector.score_tile(pixels.spectra, pixels.mask, whole)
        topped_up.append(count)
        return tile, as_stored(scores)

    side = min(max(math.isqrt(piece(TILE_VALUES) // (dimensions + 1)) - 2 * detector.halo, 32), 256)
    # Slow tiles are kept low, so that a small image still fills all cores.
    size = (2 * side, side // 4) if detector.slides(dimensions) else (side, side)
    metadata = describe(detector.method, vars(detector), scene)
    with writing_scores(scene, raster, metadata, monitor) as scores:
        stream_tiles(scene, size, detector.halo, compute, scores.write, scoring)
    if any(topped_up):
        _report_top_up(detector, sum(topped_up) / scores.valid_pixels, len(scene.bands), monitor)
    return scores


def _report_top_up(detector: LocalRX, share: float, bands: int, monitor: Monitor) -> None:
    if detector.covariance == "global":
        monitor.info(f"{share:.2%} of the pixels have an empty ring, and use the image's mean.")
        return
    (monitor.warn if share > 0.5 else monitor.info)(
        f"For {share:.2%} of the pixels the ring ({detector.outer**2 - detector.inner**2} pixels "
        f"at most) is too small or too uniform for a covariance of {bands} bands, so it was "
        "regularised with the whole image's. To keep it local, raise OUTER or use fewer bands."
    )
