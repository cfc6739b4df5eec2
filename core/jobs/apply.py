"""Scoring a scene against a background that was learnt elsewhere."""

from __future__ import annotations

from ..background.background import Background, match_scene
from ..background.scoring import score_with
from ..formats.bands import band_ranges
from ..raster.writer import RasterOutput
from ..runtime.monitor import Monitor
from ..scene.scene import Scene
from ..scores.score_map import ScoreMap


def apply_background(
    background: Background, scene: Scene, output: RasterOutput, monitor: Monitor, *, exact: bool
) -> ScoreMap:
    provenance = background.model.provenance
    monitor.info(
        f"The background is {provenance.label}, learnt from {provenance.count:,} pixels in "
        f"bands {band_ranges(background.bands)}."
    )
    survey = match_scene(background, scene, monitor.part(0, 0.2))
    return score_with(
        background.model,
        survey.scene,
        output,
        monitor.part(0.2, 1),
        sample=survey.sample,
        exact=exact,
    )
