"""The top-hat of a score raster, tile by tile."""

from __future__ import annotations

import numpy as np

from ..raster.values import Pixels
from ..raster.writer import RasterOutput
from ..runtime.monitor import Monitor
from ..scene.scene import Scene
from ..scene.tiles import stream_tiles
from ..scores.score_map import ScoreMap, as_stored, describe, writing_scores
from ..spatial.tophat import TopHat
from ..spatial.window import Window

TILE_SIZE = (512, 256)


def enhance(scene: Scene, top_hat: TopHat, output: RasterOutput, monitor: Monitor) -> ScoreMap:
    def compute(tile: Window, pixels: Pixels) -> tuple[Window, np.ndarray]:
        return tile, top_hat(pixels.scatter(as_stored(pixels.spectra[:, 0])))

    monitor.info(
        f"Keeping targets up to {top_hat.target_size} pixels across. Larger anomalies are removed."
    )
    metadata = describe("enhance", {"target_size": top_hat.target_size}, scene)
    with writing_scores(scene, output, metadata, monitor) as scores:
        stream_tiles(scene, TILE_SIZE, top_hat.halo, compute, scores.write, monitor)
    return scores
