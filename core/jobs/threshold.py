"""From a score raster to a mask and ranked objects."""

from __future__ import annotations

from ..objects.ranking import Listing, Ranking, ranking_of
from ..objects.thresholds import choose_threshold
from ..raster.scene import Scene
from ..raster.writer import RasterOutput
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from .writers import Writer


def threshold_scores(
    scores: Scene,
    staging: Staging,
    monitor: Monitor,
    *,
    method: str,
    value: float | None,
    listing: Listing,
    mask: RasterOutput | None,
    polygons: Writer[Ranking] | None,
) -> tuple[float, int]:
    """Returns the threshold, and the number of objects."""
    threshold = choose_threshold(scores, method, value, monitor.part(0, 0.3))
    with ranking_of(scores, threshold, staging, listing) as ranking:
        ranking.search(monitor.part(0.3, 0.55), outlined=bool(polygons), masked=bool(mask))
        if mask:
            ranking.write_mask(mask, monitor.part(0.55, 0.75))
        if polygons:
            polygons(ranking, monitor.part(0.75, 1))
    return threshold, ranking.count
