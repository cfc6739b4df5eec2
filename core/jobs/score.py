"""Scoring every pixel of a scene against a global background."""

from __future__ import annotations

import numpy as np

from ..detectors.features import FeatureMap
from ..detectors.model import Model
from ..raster.scene import BLOCK_PIXELS, Scene
from ..raster.score_map import RANK_KEY, SCORING_KEY, ScoreMap, as_stored, describe, writing_scores
from ..raster.values import Pixels
from ..raster.writer import RasterOutput
from ..runtime.errors import RxError
from ..runtime.monitor import Monitor
from ..spatial.window import Window
from .shortcut import choose_scoring

# A block takes about this many multiplications, so that progress moves and all cores have work.
_BLOCK_COST = 2e9


def block_pixels(features: FeatureMap, share: float = 1.0) -> int:
    """For pixels that take this `share` of the full formula's time."""
    cost = share * features.width * (features.width + features.bands)
    return int(np.clip(_BLOCK_COST / cost, 256, BLOCK_PIXELS))


def score_with(
    model: Model,
    scene: Scene,
    output: RasterOutput,
    monitor: Monitor,
    *,
    sample: np.ndarray | None,
    exact: bool,
) -> ScoreMap:
    """Write the scores of `scene`, which has the model's bands. `sample` is its survey's."""
    scoring = choose_scoring(model, scene, sample, monitor.part(0, 0.1), exact=exact)
    provenance, monitor = model.provenance, monitor.part(0.1, 1)
    settings = {**provenance.settings, **({"sigma": model.sigma} if model.sigma else {})}
    metadata = describe(provenance.method, settings, scene)
    metadata[SCORING_KEY] = scoring.way
    if settings.get("statistic") == "rxd":
        metadata[RANK_KEY] = str(provenance.rank)

    def compute(pixels: Pixels) -> tuple[Window, np.ndarray]:
        scores = as_stored(scoring.score(pixels.spectra))
        if np.isnan(scores).any():
            raise RxError(
                "Some values are too large to compute with. Leave fill values out (NODATA), "
                "or raise SIGMA."
            )
        return pixels.window, pixels.scatter(scores)

    with writing_scores(scene, output, metadata, monitor) as scores:
        scene.stream(
            compute, scores.write, monitor, max_pixels=block_pixels(model.features, scoring.cost)
        )
    return scores
