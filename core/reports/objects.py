"""The reports of a search of one image or of many, and the tables and pictures of objects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, Callable

import numpy as np

from ..catalog.catalog import Catalog, Record
from ..catalog.close_ups import CloseUp, ImageView, ImageViews, chip_of
from ..catalog.fields import BY_CAMERA, CLEAR, THERMAL_FIELDS, our_fields
from ..catalog.images import RasterFinder, Rasters
from ..catalog.placing import placed
from ..catalog.reasons import RANGE
from ..many.listing import DATES
from ..many.searching import Outcome
from ..raster.geometries import to_wgs84
from ..runtime.monitor import Monitor, RxError, how_many
from ..search.search import SearchResult
from .figures import CHIP_SIDE, chip_image, spectrum_plot
from .maps import map_of_ground, map_of_image
from .page import Page

TOP_OBJECTS = 10
_MEANING = "An object of high confidence is {}, and worth a look. It may not be what you want."
# By field: its title in a table, and the format of its numbers.
_COLUMNS = {
    "rank": ("No.", ".0f"),
    "category": ("Category", ""),
    "source": ("Image", ""),
    "confidence": ("Confidence", ".2f"),
    "peak_score": ("Peak score", ",.2f"),
    "mean_score": ("Mean score", ",.2f"),
    "date": ("Date", ""),
    "sightings": ("Sightings", ".0f"),
    "change": ("Change", ""),
    "material": ("Material", ""),
    "lat": ("Latitude", ".5f"),
    "lon": ("Longitude", ".5f"),
    "length_m": ("Length (m)", ",.3g"),
    "width_m": ("Width (m)", ",.3g"),
    "area": ("Area (m²)", ",.3g"),
    "peak_temp_c": ("Temperature (°C)", ".1f"),
    "placed_by": ("Placed by", ""),
    "peak_row": ("Row", ".0f"),
    "peak_col": ("Column", ".0f"),
    "pixels": ("Pixels", ",.0f"),
    "note": ("Note", ""),
}
_RANGE = (
    f"In a plot, the grey range holds {RANGE[0]} to {RANGE[1]} % of each band's pixels. "
    "Shaded bands are those that set the object's peak pixel apart most."
)


def write_search_report(path: Path, result: SearchResult, monitor: Monitor) -> None:
    view, goal, top = result.view, result.goal, placed(result.objects.first(TOP_OBJECTS))
    page = Page(f"{goal.title} in {view.scene.source.title}", monitor)
    page.text(
        f"{goal.sought} were sought in {how_many(len(view.scene.bands), 'band')} and "
        f"{result.scores.valid_pixels:,} pixels. {result.summary} {_MEANING.format(goal.meaning)}"
    )
    overview = result.overview(monitor)
    page.pictures([(map_of_image(view, overview, top, len(top), top.first(0)), "")])
    shown = ", ".join(str(view.scene.bands[index].number) for index in overview.shown)
    page.note(f"The top {len(top)} objects, on bands {shown} as red, green and blue.")
    add_table(page, top, "confidence", "peak_score", "mean_score", "area")
    _add_close_ups(page, top, monitor, view, result.scores.quantiles([0.5])[0])
    page.write(path)


def _is_clear(objects: Catalog) -> np.ndarray:
    """Whether each stands out clearly, and has no verdict yet."""
    return (objects.verdicts == "") & (objects["confidence"] >= CLEAR)


def summary_of_many(objects: Catalog, outcome: Outcome) -> str:
    judged = np.count_nonzero(objects.verdicts != "")
    clear = np.count_nonzero(_is_clear(objects))
    rest = f"You have judged {judged:,}, and of the rest " if judged else ""
    return (
        f"The list has {how_many(len(objects), 'object')} from "
        f"{how_many(len(outcome.searched), 'image')}. {rest}{how_many(clear, 'stands', 'stand')} "
        f"out clearly, with a confidence of {CLEAR} or more."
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
    top = objects.take(objects.verdicts == "").first(TOP_OBJECTS)
    page.text(f"{summary_of_many(objects, outcome)} {_MEANING.format('unusual in its image')}")
    for note in notes:
        page.note(note)
    if len(footprints) and to_wgs84(objects.crs):
        page.pictures([(map_of_ground(footprints, top, len(top), top.first(0)), "")])
        page.note("The images' footprints, and the top objects.")
    page.heading("By date")
    page.table(
        ("Date", "Images", "Objects", "First seen", "Stand out clearly", "Confirmed", "Rejected"),
        _by_date(objects, Counter(image.date for image in outcome.searched)),
    )
    page.note("Listed objects count on each date on which they were seen.")
    page.heading("The top objects without a verdict")
    add_table(page, top, "source", "confidence")
    _add_close_ups(page, top, monitor)
    skipped = {"Could not be searched": outcome.failed, "Left out": outcome.left_out}
    for heading, files in skipped.items():
        if files:
            page.heading(heading)
            page.table(("File", "Reason"), files)
    page.write(path)


def _by_date(objects: Catalog, images: Mapping[str, int]) -> Iterator[list[str]]:
    labels, dates = objects.labels, objects[DATES]
    is_clear = _is_clear(objects)
    for date in sorted(images):
        is_seen = np.array([date in seen for seen in dates], bool)
        is_new = np.array([seen[:1] == (date,) for seen in dates], bool)
        masks = [is_seen, is_new, *(is_seen & kind for kind in (is_clear, labels > 0, labels < 0))]
        yield [date or "Unknown", *(f"{count:,}" for count in (images[date], *map(np.sum, masks)))]


def add_table(page: Page, objects: Catalog, *further: str) -> None:
    """With the usual fields and some `further` ones, as far as they say something."""
    wanted = {"rank", "date", "sightings", "change", "lat", "lon", "length_m", "width_m", *further}
    wanted |= {"pixels", "note", "category", "material", *THERMAL_FIELDS}
    if BY_CAMERA in set(objects["placed_by"]):
        wanted |= {"placed_by", "peak_row", "peak_col"}
    elif not objects.has_value("lat").all():
        wanted = wanted - {"area"} | {"peak_row", "peak_col"}
    elif objects.has_value("length_m").all():
        wanted -= {"pixels"}
    if set(objects["sightings"]) == {1}:
        wanted -= {"sightings"}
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


def name_of_find(record: Record) -> str:
    return f"{record.text('category') or 'Object'} {record.text('rank')}".strip()


def _dates_of(close_up: CloseUp, *_: object) -> str:
    return "".join(map(chip_image, close_up.side_by_side))


def pictured(
    objects: Catalog,
    finder: RasterFinder,
    monitor: Monitor,
    draw: Callable[[CloseUp, ImageView, Record], Any] = _dates_of,
    given: ImageView | None = None,
    *,
    with_sightings: bool = False,
) -> list[Any]:
    """What is drawn of each, or an empty text. All lie in the `given` image, if there is one."""
    objects, opening = replace(objects, ids=np.arange(len(objects))), monitor.part(0, 0)
    pictures, done, warn_once = [""] * len(objects), count(1), cache(monitor.warn)
    groups = [(Rasters(), objects)] if given else finder.by_image(objects, opening)
    with closing(ImageViews()) as views:
        for rasters, some in groups:
            # From the top down, as a JPEG is decoded.
            for record in some.take(np.argsort(some.numbers("peak_row"))):
                try:
                    close_up = (view := given or views.on(rasters, opening)).close_up(record)
                    if record.before or (record.file and with_sightings):
                        close_up = views.with_others(close_up, record, finder, opening)
                    pictures[record.id] = draw(close_up, view, record)
                except RxError as error:
                    monitor.check()
                    warn_once(f"A picture from {record.text('source')} is missing. {error}")
                monitor.advance(next(done) / len(objects))
    return pictures


def _add_close_ups(
    page: Page, objects: Catalog, monitor: Monitor, view: ImageView | None = None, median: float = 0
) -> None:
    """A part for each object. `median` is that of the scores in the `view`."""

    def draw(close_up: CloseUp, shown: ImageView, record: Record) -> list[tuple[str, str]]:
        pictures = [(chip_image(each), each.caption or "Image") for each in close_up.side_by_side]
        if shown.scores and not close_up.before:
            scores = shown.upright(chip_of(shown.scores, close_up.window, np.zeros((1, 2)))[0])
            shares = (scores[:, :, 0] - median) / max(record["peak_score"] - median, 1e-30)
            pictures.append((chip_image(close_up, shares), "Score"))
        plot = spectrum_plot(close_up, 520, CHIP_SIDE, 13, "#222")
        return pictures if len(pictures) > 2 else [*pictures, (plot, "")]

    drawn = pictured(objects, RasterFinder(), monitor, draw, view, with_sightings=True)
    for record, pictures in zip(objects, drawn):
        page.heading(name_of_find(record))
        page.text(f"{record.text('why')}. {record.text('note')}".lstrip(". "))
        page.pictures(pictures)
    page.note(_RANGE)
