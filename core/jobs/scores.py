"""The jobs on a score raster: Enhance small targets, and Threshold scores."""

from __future__ import annotations

import numpy as np

from ..catalog.catalog import Catalog
from ..catalog.close_ups import ImageView
from ..catalog.measuring import measured
from ..catalog.placing import placed
from ..catalog.reasons import Range
from ..catalog.segmenting import Segmentation
from ..formats.opening import Image
from ..raster.values import Pixels
from ..runtime.monitor import Monitor, RxError
from ..runtime.parallel import tile_size
from ..runtime.staging import Staging
from ..scene.scene import Scene
from ..scene.selection import Selection, open_scores
from ..scene.spot_checks import glance
from ..scene.tiles import stream_tiles
from ..scores.score_map import Lineage, ScoreMap, as_stored, describe, scored_part, writing_scores
from ..scores.thresholds import choose_threshold
from ..spatial.tophat import TopHat
from ..spatial.window import Window
from .outputs import Outputs


def enhance(image: Image, top_hat: TopHat, outputs: Outputs, monitor: Monitor) -> ScoreMap:
    def compute(tile: Window, pixels: Pixels) -> tuple[Window, np.ndarray]:
        return tile, top_hat(pixels.scatter(as_stored(pixels.spectra[:, 0])))

    scene = open_scores(image, outputs.staging)
    monitor.info(
        f"Keeping targets up to {top_hat.target_size} pixels across. Larger anomalies are removed."
    )
    metadata = describe("enhance", {"target_size": top_hat.target_size}, scene)
    with writing_scores(scene, outputs.raster(scene.grid), metadata, monitor) as scores:
        stream_tiles(scene, tile_size(512, 256), top_hat.halo, compute, scores.write, monitor)
    return scores


def threshold_scores(
    image: Image,
    method: str,
    value: float | None,
    outputs: Outputs,
    monitor: Monitor,
    *,
    min_pixels: int,
    max_objects: int,
) -> tuple[float, int]:
    """Returns the threshold, and the number of objects."""
    scores = open_scores(image, outputs.staging)
    mask = outputs.raster(scores.grid, mask=True) if outputs.path("OUTPUT") else None
    polygons = outputs.polygons("OUTPUT_POLYGONS")
    choosing, outlining, masking, measuring, writing = monitor.stages(
        {
            "Choosing the threshold": 6,
            "Outlining the objects": 5,
            "Writing the mask": 4,
            "Measuring the objects": 3,
            "Writing the list": 2,
        }
    )
    threshold = choose_threshold(scores, method, value, choosing)
    segmentation = Segmentation(scores, threshold, min_pixels, max_objects)
    objects = segmentation.run(outlining, outlined=bool(polygons or (mask and max_objects)))
    if mask:
        segmentation.write_mask(mask, masking)
    if polygons:
        polygons.write(_explained(objects, scores, outputs.staging, measuring), writing)
    return threshold, segmentation.count


def objects_above(image: Image, threshold: float, monitor: Monitor) -> Catalog:
    """The list of Threshold scores, for the review panel."""
    with Staging() as staging:
        scores = open_scores(image, staging)
        objects = Segmentation(scores, threshold).run(monitor.part(0, 0.4))
        objects = _explained(objects, scores, staging, monitor.part(0.4, 1))
    return placed(objects, monitor.warn).as_stored()


def _explained(objects: Catalog, scores: Scene, staging: Staging, monitor: Monitor) -> Catalog:
    """With their `why`, if the image behind the scores is still there."""
    lineage = Lineage.recorded_in(scores.source)
    if lineage is None or not (path := lineage.image_of(scores.source.given)):
        monitor.info(
            'The field "why" stays empty: the image behind these scores is not known, or has '
            "moved or changed."
        )
        return objects
    try:
        whole = Selection(lineage.bands, keep_clouds=True).open(Image(path), staging)
        if (scene := scored_part(whole, scores)) is None:
            raise RxError(f"{path} does not fit these scores.")
        view = ImageView(scene, Range.of(glance(scene, monitor.part(0, 0.3))))
        return measured(objects, view, monitor.part(0.3, 1))
    except RxError as error:
        monitor.check()
        monitor.warn(f'The field "why" stays empty. {error}')
        return objects
