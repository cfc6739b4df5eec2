"""Further objects for a review: those beyond its list's end, and those of another threshold."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..catalog.catalog import Catalog, Record
from ..catalog.fields import CONFIRMED, FIELDS, FIELDS_OF_CHANGE, added_fields, new_uid, our_fields
from ..catalog.images import RasterFinder, Rasters, RecordedSearch
from ..catalog.placing import placed, up_to_date
from ..catalog.recipe import Recipe
from ..formats.opening import Image
from ..raster.geometries import point_at
from ..runtime.monitor import Monitor
from ..runtime.parallel import single_threaded
from ..runtime.paths import is_address
from ..runtime.staging import Staging
from ..scene.selection import open_scores
from ..scores.score_map import scored_part
from ..search.request import SearchRequest
from ..search.saved_search import SavedSearch
from ..search.search import Search

RESERVE = 1000
# Of two outlines, one that is this many times as large as the other holds something else too.
_MAX_GROWTH = 4


@single_threaded()
def look_further(listed: Catalog, finder: RasterFinder, monitor: Monitor) -> Catalog:
    """Repeat a `detect` whose list was cut, with a longer list. Returns what is new in it."""
    groups = finder.by_image(listed := listed.take(listed.has_shape), monitor)
    image, scores = groups[0][0] if len(groups) == 1 else Rasters()
    if not (image and scores):
        return listed.first(0)
    recorded = RecordedSearch.behind(scores, image)
    if recorded.method != "detect":
        return listed.first(0)
    first, request = listed.record(0), SearchRequest.recorded_in(recorded)
    if not (0 < request.max_objects <= len(listed) or request.min_confidence > 0):
        return listed.first(0)
    recipe = Recipe.from_text(first.text("recipe"))
    request = replace(
        request,
        bands=recorded.bands or None,
        surface=recipe.surface if recipe else 0,
        keep_clouds=recipe.keep_clouds if recipe else True,
        max_objects=len(listed) + RESERVE,
        min_confidence=0.0,
    )
    if recipe and recipe.search and not is_address(recipe.search):
        request = replace(request, search=SavedSearch.load(recipe.search))
    with Staging() as staging:
        scene = request.open(Image(image.path, crs=image.crs), staging)
        if (searched := scored_part(scene, open_scores(Image(scores.path), staging))) is None:
            return listed.first(0)
        found = placed(Search(searched, request, staging).objects(monitor))
    taken = {row for old in listed.in_crs(found.crs) for row in found.overlaps(old.geometry())}
    new = found.take([row for row in range(len(found)) if row not in taken]).in_crs(listed.crs)
    shared = {name: first[name] for name in ("source", "recipe", "rx_input")}
    return new.updated(**shared).as_stored()


def carry_over(
    new: Catalog, earlier: Catalog, rasters: Rasters, finder: RasterFinder, monitor: Monitor
) -> tuple[Catalog, int]:
    """A `new` list with the user's work on an `earlier` one, and how many are left to review.

    So nothing is judged twice, and one layer has it all. Reviewed objects in the image of `rasters`
    take the places of their doubles. Rejected ones go to the end, and the others to the start.
    """
    added = {name: earlier.kinds[name] for name in added_fields(earlier.kinds)}
    # A field that is filled in for every object was calculated, and singles out none.
    typed = [n for n in added if "peak_score" in earlier.kinds and not earlier.has_value(n).all()]
    reviewed = earlier.take(earlier.holds_work(typed) & earlier.has_shape).by_rank()
    reviewed = up_to_date(finder.in_image(reviewed, rasters.image, monitor), rasters, monitor)
    reviewed = reviewed.updated(uid=[row.text("uid") or new_uid(row.wkb) for row in reviewed])
    reviewed, is_new = reviewed.in_crs(new.crs), np.ones(len(new), bool)
    for record in reviewed:
        monitor.check()
        is_new[_doubles_of(record, new)] = False
    new = new.take(is_new)
    # The image may have been renamed since, and one image must have one name in a list.
    reviewed = reviewed.updated(source=new["source"][0]) if len(new) else reviewed
    if len(earlier) and (like := earlier.record(0)).before:
        new, added = new.updated(date=like["date"], before=like.before), added | FIELDS_OF_CHANGE
    is_rejected = reviewed.labels < 0
    joined = Catalog.joined([reviewed.take(~is_rejected), new, reviewed.take(is_rejected)])
    ours = our_fields(joined.columns).items()
    measured = {name: kind for name, kind in ours if name in joined.columns}
    return replace(joined, kinds=FIELDS | measured | added).ranked(), len(new)


def _doubles_of(reviewed: Record, new: Catalog) -> list[int]:
    """The rows of the new objects that stand for a reviewed one, and need no second look."""
    shape, doubles = reviewed.geometry(), []
    overlaps = new.overlaps(shape)
    for row, shared in overlaps.items():
        found = new.record(row)
        smaller, larger = sorted([shape.GetArea(), area := found.geometry().GetArea()])
        is_same = 2 * shared >= smaller + larger - shared
        # Another search outlines the same object more tightly or more loosely.
        is_only_match = len(overlaps) == 1 and 2 * shared >= smaller >= larger / _MAX_GROWTH
        # What lies within a confirmed outline is on the list already. Within a rejected one there
        # may be real targets, which it wrongly joined.
        is_covered = 2 * shared >= area or shape.Intersects(point_at(*found.peak()))
        if is_same or is_only_match or (is_covered and reviewed.verdict == CONFIRMED):
            doubles.append(row)
    return doubles
