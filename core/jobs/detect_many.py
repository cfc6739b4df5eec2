"""The job "Detect in many images": from a folder or some images to one ranked list."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from itertools import chain
from pathlib import Path
from typing import Callable

from ..catalog.catalog import Catalog
from ..catalog.destination import Destination, reviews_of
from ..catalog.fields import BY_CAMERA, BY_NOTHING, BY_TAGS
from ..catalog.images import RasterFinder
from ..catalog.manifest import Manifest, folder_beside
from ..catalog.sightings import view_in
from ..formats.collection import images_in, title_of_images, with_captures
from ..formats.folders import in_short
from ..formats.opening import Image
from ..many.alignment import align
from ..many.artefacts import glint_in, leave_out_glint, leave_out_stuck_pixels
from ..many.detections import Detections
from ..many.entries import new_entries, reviewed_entries
from ..many.listing import footprints_of, list_of
from ..many.searching import Outcome, Searched, Searching
from ..many.store import Facts, Store
from ..raster.geometries import flat_geometry
from ..reports.objects import summary_of_many, write_many_report
from ..review.further import RESERVE
from ..runtime.monitor import Monitor, RxError, how_many
from ..runtime.parallel import single_threaded
from ..runtime.paths import name_of, public_name
from ..scene.regions import Shapes
from ..search.request import SearchRequest
from .outputs import Outputs

_OF_PLACES = {
    BY_TAGS: "The objects of {} are placed by the camera's tags, as if the ground were flat and "
    "level with the take-off point. If it is not, set HEIGHT.",
    BY_CAMERA: "For {}, only the camera's position is known, so the objects are put there.",
    BY_NOTHING: "For {}, no position is known, so the objects go by row and column.",
}


@single_threaded()
def detect_many(
    given: str | Sequence[Image],
    request: SearchRequest,
    read_earlier: Callable[[], Catalog] | None,
    outputs: Outputs,
    monitor: Monitor,
    executor: Executor | None = None,
) -> tuple[Catalog, Outcome]:
    """The verdicts of the earlier list are kept. By default, that is the list that is replaced."""
    file, spare = outputs.lasting_file("OUTPUT_POLYGONS"), outputs.spare_folder
    kept = set(reviews_of(_earlier(read_earlier, file)))
    polygons = outputs.polygons("OUTPUT_POLYGONS", kept)
    footprints = outputs.polygons("OUTPUT_FOOTPRINTS")
    report, scores = outputs.file("OUTPUT_HTML"), outputs.path("OUTPUT_SCORES")
    images, others = images_in(given, monitor) if isinstance(given, str) else (given, [])
    mask_path = request.mask and request.mask.path
    images = [image for image in dict.fromkeys(images) if image.path != mask_path]
    images = with_captures(images, request.bands_sought, monitor)
    if not images:
        raise RxError("There is no image to search. Choose the folder that holds the images.")
    outputs.staging.protect(chain(*(one.files for one in (request.mask, *images) if one)))
    searching, aligning, joining, reporting, writing = monitor.stages(
        {
            "Searching the images": len(images),
            "Fitting the photos together": 0.02 * len(images),
            "Joining their objects": 0.02 * len(images) + 0.2,
            "Writing the report": 1 if report else 0,
            "Writing the list": 0.1,
        }
    )
    store = Store(folder_beside(file.path) if file else spare or Path(), spare)
    with store.opened() as scratch:
        search = Searching(store, searching, are_chosen=not isinstance(given, str))
        outcome = search.run(images, request, Path(scores) if scores else None, scratch, executor)
    _tell_of_skipped(outcome, others, monitor)
    searched, counts = outcome.searched, Counter(image.placed_by for image in outcome.searched)
    notes = [
        _OF_PLACES[way].format(how_many(counts[way], "image")) for way in _OF_PLACES if counts[way]
    ]
    for note in notes:
        monitor.info(note)
    keeps_all = request.keep_clouds
    doubts = [] if keeps_all else leave_out_stuck_pixels(searched, aligning)
    # Glint is best told once the photos are fitted, but would mislead that fit.
    doubts += align(searched, glint_in(searched, aligning), aligning)
    doubts += [] if keeps_all else leave_out_glint(searched, aligning)
    for note in doubts:
        monitor.warn(note)
        notes.append(note)
    # Read again, as the review may have gone on during the search. The output holds this very set.
    earlier = _earlier(read_earlier, file)
    kept.clear()
    kept.update(reviews_of(earlier))
    store.record(manifest := _manifest_of(outcome, request))
    objects = _joined(searched, request, earlier, joining).updated(rx_input=manifest.name)
    grounds = footprints_of(searched, objects.crs)
    monitor.info(summary_of_many(objects, outcome))
    if report:
        title = title_of_images(given)
        write_many_report(report, title, objects, grounds, outcome, notes, reporting)
    if footprints:
        footprints.write(grounds, writing.part(0, 0.2))
    if polygons:
        polygons.write(objects, writing.part(0.2, 1))
    return objects, outcome


def _joined(
    searched: Sequence[Searched], request: SearchRequest, earlier: Catalog, monitor: Monitor
) -> Catalog:
    detections = Detections(searched, [request.area, request.extent], monitor.part(0, 0.5))
    entries = reviewed_entries(earlier, detections, searched, monitor)
    entries += new_entries(detections, request, monitor.part(0.5, 0.7))
    return list_of(entries, searched, earlier, monitor.part(0.7, 1))


def _manifest_of(outcome: Outcome, request: SearchRequest) -> Manifest:
    images = [
        image.fields
        | {"valid_pixels": image.facts.valid_pixels, "block": image.block}
        | ({"left_out": sorted(image.left_out)} if image.left_out else {})
        for image in outcome.searched
    ]
    areas = [
        (area.crs, [flat_geometry(shape).ExportToWkt() for shape in area.geometries])
        for area in filter(None, (request.area, request.extent))
    ]
    settings = request.recorded(request.target_size) | {"height": request.height}
    settings |= {"nodata": request.nodata, "mask": request.mask and public_name(request.mask.path)}
    return Manifest(images, [*outcome.failed, *outcome.left_out], areas, settings)


def further_objects(listed: Catalog, finder: RasterFinder, monitor: Monitor) -> Catalog:
    """From beyond the end of a list, if what was found in each image is still kept."""
    if not (found := Manifest.behind(listed, finder)):
        return listed.first(0)
    (manifest, folder), searched = found, []
    for row in manifest.images:
        view = view_in(row["view"])
        image = Image(row["file"], row["source"], crs=view if isinstance(view, str) else "")
        stored = Store(folder).path_of(image)
        # A later run may have searched it in another way.
        if not stored.is_file() or (facts := Facts.read(stored)).recipe != row["recipe"]:
            return listed.first(0)
        grid = facts.grid if isinstance(view, str) else view
        left_out = set(row.get("left_out", ()))
        searched.append(Searched(image, stored, facts, grid, row["block"], left_out))
    area, extent, *_ = [*(Shapes(shapes, crs) for crs, shapes in manifest.areas), None, None]
    request = SearchRequest(area=area, extent=extent, max_objects=len(listed) + RESERVE)
    objects, uids = _joined(searched, request, listed, monitor), set(listed["uid"])
    objects = objects.take([uid not in uids for uid in objects["uid"]]).first(RESERVE)
    return objects.updated(rx_input=manifest.name).in_crs(listed.crs).as_stored()


def _earlier(read: Callable[[], Catalog] | None, replaced: Destination | None) -> Catalog:
    """Its objects as they are now."""
    earlier = read() if read else Catalog.joined(replaced.catalogs() if replaced else [])
    if read and len(earlier) and not earlier.is_of_many:
        raise RxError(
            "EARLIER is no list of Detect in many images, so its objects cannot be found again. "
            "Choose such a list, or leave EARLIER empty."
        )
    return earlier if earlier.is_of_many else Catalog.joined([])


def _tell_of_skipped(outcome: Outcome, others: Sequence[str], monitor: Monitor) -> None:
    """`others` are files that were not tried. Refuses a run in which no image could be searched."""
    outcome.left_out.extend((name_of(path), "It is no image.") for path in others)
    for reason in dict.fromkeys(reason for _, reason in outcome.left_out):
        names = [name for name, why in outcome.left_out if why == reason]
        monitor.info(f"Left out: {in_short(names)}. {reason}")
    if not outcome.searched:
        name, reason = [*outcome.failed, *outcome.left_out][0]
        raise RxError(f"No image could be searched. {name}: {reason}")
    if outcome.failed:
        names = [name for name, _ in outcome.failed]
        monitor.warn(f"{how_many(len(names), 'image')} could not be searched: {in_short(names)}.")
