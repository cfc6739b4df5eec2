"""The survey report, for someone who was not there: how many, where, and how that is known."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ..catalog.catalog import Catalog, Record
from ..catalog.close_ups import ImageView
from ..catalog.fields import BY_MAP, CONFIRMED, UNSURE, VERDICTS
from ..catalog.images import RasterFinder, Rasters, RecordedSearch
from ..catalog.placing import sizes_of, up_to_date
from ..catalog.recipe import Recipe
from ..catalog.sightings import date_of
from ..count.audit import Audit
from ..count.cells import cut
from ..count.coverage import Coverage, SearchedGround
from ..formats.folders import in_short
from ..raster.geometries import to_wgs84
from ..raster.grid import metres_per_pixel
from ..runtime.monitor import Monitor, RxError, how_many
from ..scene.overview import Overview
from ..search.request import SearchRequest
from .maps import WIDE, map_of_ground, map_of_image
from .objects import add_table, name_of_find, pictured
from .page import Page

# Each takes about 12 kB, and a report should fit in an e-mail.
MAX_PICTURES = 500
# So many images get a map of their own, and a map numbers its finds if it has no more than this.
_MOST_MAPS, _MOST_NUMBERED, _SMALL_MAP = 48, 40, 310
# The searched ground is measured and drawn in pieces of this many pixels across.
_PIECE = 2048
_SETTINGS = {
    "bands": "Bands",
    "surface": "Surface",
    "keep_clouds": "Clouds searched too",
    "is_partial": "Only a chosen part of the image",
    "target_size": "Largest target, in pixels",
    "target_metres": "Largest target, in metres",
    "search": "Saved search",
    "max_objects": "Longest list",
    "min_confidence": "Least confidence",
    "height": "Camera's height, in metres",
    "seed": "Random seed",
}


def write_survey_report(
    path: Path,
    title: str,
    objects: Catalog,
    audit: Audit | None,
    finder: RasterFinder,
    monitor: Monitor,
) -> None:
    """Of a whole reviewed list. If its images cannot be read, the report says what it lacks."""
    title = re.sub(r"^(Ranked \w+|Similar objects): ", "", title)
    covering, mapping, picturing = monitor.shares([1, 1, 2])
    page, coverage = Page(f"Survey of {title}", monitor), Coverage.of(objects, finder, covering)
    finds = objects.take(np.isin(objects.verdicts, (CONFIRMED, UNSURE))).by_rank()
    groups = [
        (rasters, up_to_date(some, rasters, covering))
        for rasters, some in coverage.finder.by_image(finds, covering)
    ]
    finds = Catalog.joined([some for _, some in groups] or [finds]).by_rank()
    try:
        grounds, doubts = list(coverage.grounds(covering)), coverage.doubts(objects.crs)
    except RxError as error:
        monitor.check()
        monitor.warn(f"The report lacks the searched ground. {error}")
        unread = "The images could not be read, so the ground and pictures are missing."
        grounds, doubts = [], [unread]
    ground = cut(grounds, _PIECE, objects.crs, covering)
    _add_count(page, objects, audit, doubts)
    cells = audit.cells.first(len(audit.found)) if audit else ground.first(0)
    groups = groups or [(rasters, finds) for _, rasters in coverage.images[:1]]
    _add_maps(page, ground, finds, groups, cells, mapping)
    _add_coverage(page, coverage, grounds, ground)
    _add_effort(page, objects, audit)
    _add_method(page, coverage, objects, cells)
    for heading, verdict in (("Confirmed objects", CONFIRMED), ("Unsure objects", UNSURE)):
        if len(some := finds.take(finds.verdicts == verdict)):
            page.heading(heading)
            add_table(page, some, *(["source"] if len(coverage.images) > 1 else []))
            more = f" The first {MAX_PICTURES} are pictured." if len(some) > MAX_PICTURES else ""
            page.note(f"A size is that of the outline, which may hold only a part.{more}")
            some = some.first(MAX_PICTURES)
            page.pictures(zip(pictured(some, coverage.finder, picturing), map(name_of_find, some)))
    page.write(path)


def _add_count(page: Page, objects: Catalog, audit: Audit | None, doubts: list[str]) -> None:
    confirmed, result = objects.take(objects.labels > 0), audit.estimate(objects) if audit else None
    page.heading("How many?")
    if audit and result:
        listed = how_many(len(confirmed), "is", "are")
        page.text(f"{audit.in_words(result)} {listed} confirmed and listed below.", lead=True)
    else:
        total = "There was no audit, so the total is not known."
        page.text(f"At least {len(confirmed):,}. {total}", lead=True)
    if audit and result and not audit.is_sweep:
        sample = how_many(len(audit.found), "cell")
        page.text(
            f"The search misses some, so a reviewer counted by eye in {sample} of the ground, "
            "drawn at random. What was missed there gives the estimate. Intervals made in this way "
            "hold the true number about 19 times in 20. They do not allow for what the images do "
            "not show, or what the reviewer did not recognise."
        )
    for doubt in doubts:
        page.text(doubt)
    categories = Counter(record.text("category").strip() for record in confirmed)
    rows = [(name or "No category", n) for name, n in categories.most_common() if any(categories)]
    rows += [("Confirmed", len(confirmed))]
    rows += [("Unsure, and not counted", int((objects.verdicts == UNSURE).sum()))]
    page.table(("Objects", "Number"), ((name, f"{number:,}") for name, number in rows))


def _add_maps(
    page: Page,
    ground: Catalog,
    finds: Catalog,
    groups: list[tuple[Rasters, Catalog]],
    cells: Catalog,
    monitor: Monitor,
) -> None:
    """Placed images of many share one map. Any other image has its own."""
    page.heading("Where?")
    maps = []
    numbered = len(finds) if len(finds) <= _MOST_NUMBERED else 0
    is_shared = ground.is_of_many and to_wgs84(ground.crs)
    if is_shared:
        page.pictures([(map_of_ground(ground, finds, numbered, cells), "")])
    # Scenes may lie far apart, and their finds are then one dot on that map.
    groups = [g for g in groups if not is_shared or BY_MAP in set(g[1]["placed_by"])]
    groups = sorted(groups, key=lambda group: -len(group[1]))
    side = WIDE if len(groups) == 1 else _SMALL_MAP
    for (rasters, some), part in zip(groups[:_MOST_MAPS], monitor.shares([1] * len(groups))):
        with suppress(RxError), closing(ImageView.open(rasters, part.part(0, 0.2))) as view:
            overview = Overview(view.scene)
            view.scene.as_stored.stream(overview.add, lambda _: None, part.part(0.2, 1))
            name = rasters.image.name if rasters.image and len(groups) > 1 else ""
            inside = cells.take([not name or source == name for source in cells["source"]])
            maps.append((map_of_image(view, overview, some, numbered, inside, side), name))
        monitor.check()
    page.pictures(maps)
    more = f" The {_MOST_MAPS} images with the most finds are shown." if groups[_MOST_MAPS:] else ""
    page.note(f"Blue rings are confirmed, and orange ones unsure. Yellow cells were checked.{more}")


def _add_coverage(
    page: Page, coverage: Coverage, grounds: list[SearchedGround], ground: Catalog
) -> None:
    page.heading("What was searched?")
    images = [searched.image for searched in grounds] or [row for row, _ in coverage.images]
    dates = sorted(set(filter(None, map(date_of, images))))
    rows = [("Images", f"{len(images):,}: {in_short([row.text('source') for row in images])}")]
    rows += [("Dates", in_short(dates) or "Not recorded")]
    if grounds:
        pixels = np.array([(runs.pixels, image["size"]) for image, _, runs in grounds])
        searched, left_out = pixels[:, 0].sum(), np.diff(pixels)[:, 0].clip(0)
        areas = [f"{searched:,} pixels", f"{left_out.sum() / pixels[:, 1].sum():.0%} of the pixels"]
        if len(ground) and to_wgs84(ground.crs):
            overlap = ", with overlaps counted once" if len(grounds) > 1 else ""
            areas[0] = _area(sum(sizes_of(piece, None)["area"] or 0 for piece in ground)) + overlap
            sides = np.array([metres_per_pixel(grid) or 0 for _, grid, _ in grounds])
            areas[1] += f", or {_area(left_out @ sides**2)}" if left_out.any() else ""
        rows += zip(("Searched", "Left out as cloud, sky, nodata or other ground"), areas)
    page.facts(rows)
    if coverage.manifest and coverage.manifest.skipped:
        page.table(("File that was not searched", "Reason"), coverage.manifest.skipped)


def _area(metres: float) -> str:
    size, unit = (1e6, "km²") if metres >= 1e6 else (1e4, "ha") if metres >= 1e4 else (1, "m²")
    return f"{metres / size:,.{int(metres < 100 * size)}f} {unit}"


def _add_effort(page: Page, objects: Catalog, audit: Audit | None) -> None:
    page.heading("What was looked at?")
    verdicts = Counter(objects.verdicts)
    judged = ", ".join(f"{verdicts[word]:,} {word}" for word in VERDICTS if verdicts[word])
    rows = [("Objects judged", judged or "None"), ("Objects not judged", f"{verdicts['']:,}")]
    if audit:
        design, checked = audit.design, f"{len(audit.found):,} of {len(audit.design.order):,}"
        rows += [
            ("Cells checked", f"{checked}, which are {audit.share_checked:.0%} of the ground"),
            ("Size of a cell", f"Up to {design.size:,} pixels across"),
            ("Confirmed before the draw", f"{len(design.known):,}"),
            ("Further targets in the checked cells", f"{audit.found.sum():,}"),
        ]
    page.facts(rows if audit else [*rows, ("Cells checked", "None")])


def _add_method(page: Page, coverage: Coverage, objects: Catalog, cells: Catalog) -> None:
    page.heading("By whom, and how?")
    times: dict[str, list[str]] = {}
    for record in (*objects.take(objects.verdicts != ""), *cells):
        moment = record.text("reviewed_at")[:16].replace("T", " ")
        times.setdefault(record.text("reviewer"), []).append(moment)
    reviewers = []
    for name, moments in times.items():
        ends = (min(filter(None, moments), default=""), max(moments))
        reviewers.append((name or "Not recorded", f"{len(moments):,}", *ends))
    page.table(("Reviewer", "Objects and cells", "From (UTC)", "To (UTC)"), reviewers)
    row, (image, scores) = next(iter(coverage.images), (Record({}), Rasters()))
    search = RecordedSearch.behind(scores, image) if image else RecordedSearch()
    settings = SearchRequest.recorded_in(search).recorded(0) if search.method else {}
    if manifest := coverage.manifest:
        search, settings = RecordedSearch("", "detectmany", "", manifest.version), manifest.settings
    settings = settings | (asdict(recipe) if (recipe := Recipe.from_text(row["recipe"])) else {})
    made_by = f"rxanomaly:{search.method}, version {search.version}"
    rows = [("Search", made_by)] if search.method else []
    shown = {label: settings[name] for name, label in _SETTINGS.items() if settings.get(name)}
    rows += [(label, "Yes" if value is True else str(value)) for label, value in shown.items()]
    page.facts(rows or [("Search", "Not recorded")])
