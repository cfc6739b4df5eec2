"""The reports on objects: of a search, of many images, and of the confirmed ones."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from ..catalog.catalog import Catalog, Record
from ..catalog.close_ups import MOST_SHOWN, CloseUp, ImageView, ImageViews
from ..catalog.fields import BY_CAMERA, CLEAR, our_fields
from ..catalog.images import RasterFinder, Rasters
from ..catalog.placing import placed
from ..catalog.reasons import RANGE
from ..many.listing import DATES
from ..many.searching import Outcome
from ..raster.geometries import to_wgs84
from ..runtime.monitor import Monitor, RxError
from ..scene.overview import Overview
from ..search.search import SearchResult
from .figures import add_overview, draw_close_up, draw_footprints, draw_side_by_side
from .page import Page

TOP_OBJECTS = 10
# Each takes about 50 kB, and a report should fit in an e-mail.
MAX_CLOSE_UPS = 200
_MOST_NAMED = 4
# By field: its title in a table, and the format of its numbers.
_COLUMNS = {
    "source": ("Image", ""),
    "rank": ("Rank", ".0f"),
    "confidence": ("Confidence", ".2f"),
    "peak_score": ("Peak score", ",.2f"),
    "mean_score": ("Mean score", ",.2f"),
    "date": ("Date", ""),
    "sightings": ("Sightings", ".0f"),
    "change": ("Change", ""),
    "lat": ("Latitude", ".5f"),
    "lon": ("Longitude", ".5f"),
    "length_m": ("Length (m)", ",.3g"),
    "width_m": ("Width (m)", ",.3g"),
    "area": ("Area (m²)", ",.3g"),
    "placed_by": ("Placed by", ""),
    "peak_row": ("Row", ".0f"),
    "peak_col": ("Column", ".0f"),
    "pixels": ("Pixels", ",.0f"),
    "note": ("Note", ""),
}
_RANGE = (
    f"The background's range holds {RANGE[0]} to {RANGE[1]} % of the image's pixels in each band. "
    "Shaded bands are those that set the object's peak pixel apart most."
)


def write_search_report(path: Path, result: SearchResult, monitor: Monitor) -> None:
    view, goal, top = result.view, result.goal, placed(result.objects.first(TOP_OBJECTS))
    page = Page(f"{goal.title} in {view.scene.source.title}", monitor)
    page.text(
        f"{goal.sought} were sought in {len(view.scene.bands)} band(s) and "
        f"{result.scores.valid_pixels:,} pixels. {result.summary} A high confidence means "
        f"{goal.meaning}, and worth a look. It does not mean wanted."
    )
    add_overview(page, top, view, overview := result.overview(monitor))
    shown = ", ".join(str(view.scene.bands[index].number) for index in overview.shown)
    page.note(f"The top {len(top)} objects, on bands {shown} as red, green and blue.")
    _add_table(page, top, "confidence", "peak_score", "mean_score", "area")
    _add_close_ups(page, top, RasterFinder(), monitor, view, result.scores.quantiles([0.5])[0])
    page.write(path)


def summary_of_many(objects: Catalog, outcome: Outcome) -> str:
    judged = np.count_nonzero(objects.labels)
    clear = np.count_nonzero((objects.labels == 0) & (objects["confidence"] >= CLEAR))
    rest = f"{judged:,} have your verdict, and of the rest " if judged else ""
    return (
        f"{len(objects):,} object(s) are listed from {len(outcome.searched):,} image(s). "
        f"{rest}{clear:,} stand out clearly, with a confidence of {CLEAR} or more."
    )


def write_many_report(
    path: Path,
    title: str,
    objects: Catalog,
    footprints: Catalog,
    outcome: Outcome,
    notes: Sequence[str],
    monitor: Monitor,
) -> None:
    page = Page(f"Anomalies in {title}", monitor)
    top = objects.take(objects.labels == 0).first(TOP_OBJECTS)
    page.text(
        f"{summary_of_many(objects, outcome)} A high confidence means unusual in its image, and "
        "worth a look. It does not mean wanted."
    )
    for note in notes:
        page.note(note)
    if len(footprints) and to_wgs84(objects.crs):
        draw = partial(draw_footprints, footprints, objects, top)
        page.figure("Map of the images and objects", (8, 6), draw)
        page.note("The images' footprints, the listed objects, and the top ones with their ranks.")
    page.heading("By date")
    page.table(
        ("Date", "Images", "Objects", "First seen", "Stand out clearly", "Confirmed", "Rejected"),
        _by_date(objects, Counter(image.date for image in outcome.searched)),
    )
    page.note("Listed objects count on each date on which they were seen.")
    page.heading("The top objects without a verdict")
    _add_table(page, top, "source", "confidence")
    _add_close_ups(page, top, RasterFinder(), monitor)
    for heading, files in (
        ("Could not be searched", outcome.failed),
        ("Left out", outcome.left_out),
    ):
        if files:
            page.heading(heading)
            page.table(("File", "Reason"), files)
    page.write(path)


def _by_date(objects: Catalog, images: Mapping[str, int]) -> Iterator[list[str]]:
    labels, dates = objects.labels, objects[DATES]
    is_clear = (labels == 0) & (objects["confidence"] >= CLEAR)
    for date in sorted(images):
        is_seen = np.array([date in seen for seen in dates], bool)
        is_new = np.array([seen[:1] == (date,) for seen in dates], bool)
        masks = (
            is_seen,
            is_new,
            is_seen & is_clear,
            is_seen & (labels > 0),
            is_seen & (labels < 0),
        )
        yield [date or "Unknown", *(f"{count:,}" for count in (images[date], *map(np.sum, masks)))]


def write_confirmed_report(
    path: Path,
    title: str,
    objects: Catalog,
    images: Sequence[tuple[Rasters, Catalog]],
    finder: RasterFinder,
    monitor: Monitor,
) -> None:
    """`images` has the same `objects`, image by image."""
    names = sorted(set(map(str, filter(None, objects["source"]))))
    sources = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names):,} images"
    page, room = Page(f"Confirmed objects in {sources or title}", monitor), MAX_CLOSE_UPS
    page.text(f'{len(objects):,} object(s) were confirmed in the layer "{title}".')
    _add_table(page, objects, *(["source"] if len(images) > 1 else []))
    if len(objects) > room:
        page.note(f"The first {room} objects are pictured.")
    if all(record.file or record.before for record in objects):
        _add_close_ups(page, objects.first(room), finder, monitor)
        images = []
    for (rasters, in_image), part in zip(images, monitor.shares([1] * len(images))):
        if room > 0:
            if len(images) > 1:
                page.heading(in_image.record(0).text("source"))
            _add_image(page, in_image.first(room), rasters, finder, part)
        room -= len(in_image)
    page.write(path)


def _add_image(
    page: Page, objects: Catalog, rasters: Rasters, finder: RasterFinder, monitor: Monitor
) -> None:
    try:
        with closing(ImageView.open(rasters, monitor.part(0, 0.1))) as view:
            overview = Overview(view.scene)
            view.scene.as_stored.stream(overview.add, lambda _: None, monitor.part(0.1, 0.45))
            add_overview(page, objects, view, overview)
            _add_close_ups(page, objects, finder, monitor.part(0.45, 1), view)
    except RxError as error:
        monitor.check()
        monitor.warn(f"The report lacks pictures. {error}")
        page.note("The image could not be read, so pictures are missing.")


def _add_table(page: Page, objects: Catalog, *further: str) -> None:
    """With the usual fields and some `further` ones, as far as they say something."""
    wanted = {"rank", "date", "sightings", "change", "lat", "lon", "length_m", "width_m", *further}
    wanted |= {"pixels", "note"}
    if BY_CAMERA in set(objects["placed_by"]):
        wanted |= {"placed_by", "peak_row", "peak_col"}
    elif not objects.has_value("lat").all():
        wanted = wanted - {"area"} | {"peak_row", "peak_col"}
    wanted &= our_fields(objects.columns).keys()
    names = [name for name in _COLUMNS if name in wanted and objects.has_value(name).any()]

    def cell(record: Record, name: str) -> str:
        if not (form := _COLUMNS[name][1]):
            return record.text(name)
        if (number := record.number(name)) is None:
            return ""
        return format(number, ",.0f" if form.endswith("g") and number >= 100 else form)

    rows = ([cell(record, name) for name in names] for record in objects)
    page.table([_COLUMNS[name][0] for name in names], rows)


def _add_close_ups(
    page: Page,
    objects: Catalog,
    finder: RasterFinder,
    monitor: Monitor,
    view: ImageView | None = None,
    median_score: float = 0.0,
) -> None:
    """A part for each object. All lie in the image of `view`, if that is given."""
    opening, has_spectra = monitor.part(0, 0), False
    with closing(ImageViews()) as views:
        for row, record in enumerate(objects):
            page.heading(f"Object {record.text('rank') or row + 1}")
            if record.text("note"):
                page.text(f"Note: {record.text('note')}")
            try:
                shown = view or views.on(
                    finder.by_image(objects.take([row]), opening)[0][0], opening
                )
                close_up = shown.close_up(record)
                if record.file or record.before:
                    _add_sightings(
                        page, record, views.with_others(close_up, record, finder, opening)
                    )
                else:
                    _add_spectrum(page, close_up, _scores_in(close_up, shown, record, median_score))
                    has_spectra = True
            except RxError as error:
                monitor.check()
                monitor.warn(f"The report lacks a picture from {record.text('source')}. {error}")
                page.note(str(error))
            monitor.advance((row + 1) / len(objects))
    if has_spectra:
        page.note(_RANGE)


def _scores_in(
    close_up: CloseUp, view: ImageView, record: Record, median: float
) -> np.ndarray | None:
    """From 0 for the image's median to 1 for the object's peak."""
    if view.scores is None:
        return None
    scores = view.upright(view.scores.image_over(close_up.window)[:, :, 0])
    return (scores - median) / max(record["peak_score"] - median, 1e-30)


def _add_spectrum(page: Page, close_up: CloseUp, scores: np.ndarray | None) -> None:
    usual = "Each band is within the background's range, but their mix or their place is unusual. "
    page.text(("" if close_up.reason.outside_range else usual) + _sentence(close_up.why))
    draw = partial(draw_close_up, close_up, scores)
    page.figure("Image and spectrum of the object", (10, 2.6), draw, kept="close-up")


def _add_sightings(page: Page, record: Record, close_up: CloseUp) -> None:
    draw = partial(draw_side_by_side, close_up)
    captions = [shown.caption for shown in close_up.side_by_side]
    page.figure("The object in each image", (10, 10 / MOST_SHOWN), draw, kept="sightings")
    count = int(record.number("sightings") or 1)
    more = f", of {count:,} sightings" if count > len(captions) else ""
    page.note(f"{', '.join(captions)}{more}. {_sentence(close_up.why)}")


def _sentence(words: str) -> str:
    return f"{words}." if words else ""
