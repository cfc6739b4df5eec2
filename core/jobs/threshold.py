"""From a score raster to a mask and ranked objects."""

from __future__ import annotations

from ..formats.opening import open_image
from ..objects.object_list import ObjectList
from ..objects.reasons import Range, give_reasons
from ..objects.thresholded import Listing, objects_above
from ..raster.writer import RasterOutput
from ..runtime.errors import RxError
from ..runtime.monitor import Monitor, Writer
from ..runtime.staging import Staging
from ..scene.scene import Scene
from ..scene.spot_checks import glance
from ..scores.lineage import Lineage, scored_part
from ..scores.thresholds import choose_threshold


def threshold_scores(
    scores: Scene,
    staging: Staging,
    monitor: Monitor,
    *,
    method: str,
    value: float | None,
    listing: Listing,
    mask: RasterOutput | None,
    polygons: Writer[ObjectList] | None,
) -> tuple[float, int]:
    """Returns the threshold, and the number of objects."""
    threshold = choose_threshold(scores, method, value, monitor.part(0, 0.3))
    with objects_above(scores, threshold, staging, listing) as object_list:
        object_list.search(monitor.part(0.3, 0.55), outlined=bool(polygons), masked=bool(mask))
        if mask:
            object_list.write_mask(mask, monitor.part(0.55, 0.75))
        if polygons:
            _explain(object_list, staging, monitor.part(0.75, 0.9))
            polygons(object_list, monitor.part(0.9, 1))
    return threshold, object_list.count


def _explain(object_list: ObjectList, staging: Staging, monitor: Monitor) -> None:
    """Give the objects their `why`, if the image behind the scores is still there."""
    scores = object_list.scene
    lineage = Lineage.recorded_in(scores.source)
    if lineage is None or not (path := lineage.image_of(scores.source.given)):
        monitor.info(
            'The field "why" stays empty: the image behind these scores is not known, or has '
            "moved or changed."
        )
        return
    try:
        source = open_image(staging, path, "", lineage.bands)
        whole = Scene.choose(source, bands=lineage.bands, keep_clouds=True)
        if (image := scored_part(whole, scores)) is None:
            raise RxError(f"{path} does not fit these scores.")
        background = Range.of(glance(image, monitor.part(0, 0.3)))
        give_reasons(object_list, image, background, monitor.part(0.3, 1))
    except RxError as error:
        monitor.check()
        monitor.warn(f'The field "why" stays empty. {error}')
