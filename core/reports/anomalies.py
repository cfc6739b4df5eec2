"""The report of a search: where the top objects are, and why they stand out."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import islice
from pathlib import Path

from ..formats.bands import Band, band_ranges
from ..formats.georeferencing import spatial_reference
from ..objects.object_list import Anomaly
from ..objects.outlines import place
from ..objects.reasons import RANGE, Reason
from ..objects.records import Record
from ..objects.table import Table
from ..review.chips import cut_chip
from ..review.rasters import Raster, RasterFinder, Rasters
from ..runtime.monitor import Monitor
from ..search.outputs import Detection, how_many_stand_out
from .anomaly_figures import ObjectFigures
from .page import Page
from .sightings import add_sightings

TOP_OBJECTS = 10


def write_report(path: Path, name: str, detection: Detection, monitor: Monitor) -> None:
    object_list = detection.object_list
    scene, goal = detection.scene, detection.goal
    page = Page(f"{goal.title} in {name}", monitor)
    page.text(
        f"{goal.sought} were sought in {len(scene.bands)} band(s) and "
        f"{detection.scores.valid_pixels:,} pixels. {how_many_stand_out(detection)} A high "
        f"confidence means {goal.meaning}, and worth a look. It does not mean wanted."
    )
    # The report shows no longitudes, so a warning about them does not apply.
    top = list(place(object_list.anomalies(TOP_OBJECTS), scene.grid, warn=lambda _: None))
    background, median = detection.background, detection.scores.quantiles([0.5])[0]
    figures = ObjectFigures(scene, detection.overview, background, (object_list.scene, median))
    anomalies = [placed.anomaly for placed in top]
    page.figure(
        "Overview map", figures.overview_inches, partial(figures.overview, anomalies), kept="map"
    )
    shown = ", ".join(str(scene.bands[index].number) for index in detection.overview.shown)
    page.note(f"The top {len(top)} objects, on bands {shown} as red, green and blue.")

    crs = spatial_reference(scene.grid.crs) if scene.grid.crs else None
    digits = 6 if crs and crs.IsGeographic() else 2
    area = "Area (m²)" if crs else "Area (map units)"
    page.table(
        ("Rank", "Confidence", "Peak score", "Mean score", "Pixels", area, "Peak x", "Peak y"),
        [
            (
                placed.anomaly.rank,
                f"{placed.anomaly.confidence:.2f}",
                f"{placed.anomaly.peak_score:,.2f}",
                f"{placed.anomaly.mean_score:,.2f}",
                f"{placed.anomaly.pixels:,}",
                f"{placed.area:,.0f}" if placed.area >= 100 else f"{placed.area:.3g}",
                f"{placed.x:.{digits}f}",
                f"{placed.y:.{digits}f}",
            )
            for placed in top
        ],
    )
    if crs:
        page.note(f"Coordinates are in {crs.GetName()}.")
    if object_list.earlier and object_list.earlier.file:
        _add_both_dates(page, detection, monitor)
    else:
        _add_close_ups(page, anomalies, figures, detection, monitor)
    page.write(path)


def _add_both_dates(page: Page, detection: Detection, monitor: Monitor) -> None:
    table, source = Table.of_list(detection.object_list, lambda _: None), detection.scene.source
    rows = islice(table.rows, TOP_OBJECTS)
    records = [Record(dict(zip(table.fields, values)), wkb, table.crs) for wkb, values in rows]
    image = Raster(source.given, crs=table.crs, bands=band_ranges(detection.scene.bands))
    known = {own.origin: Rasters(image) for own in records}
    add_sightings(page, records, RasterFinder(known=known), monitor)


def _add_close_ups(
    page: Page,
    anomalies: list[Anomaly],
    figures: ObjectFigures,
    detection: Detection,
    monitor: Monitor,
) -> None:
    scene, background = detection.scene, detection.background
    for anomaly in anomalies:
        chip = cut_chip(anomaly, scene, background)
        page.heading(f"Object {anomaly.rank}")
        page.text(_in_words(chip.reason, scene.bands))
        draw = partial(figures.close_up, chip, anomaly.peak_score)
        page.figure(
            f"Image, scores and spectrum of object {anomaly.rank}", (10, 2.6), draw, kept="close-up"
        )
        monitor.advance(anomaly.rank / len(anomalies))
    page.note(
        f"The background's range holds {RANGE[0]} to {RANGE[1]} % of the image's pixels in each "
        "band. Shaded bands are those that set the object's peak pixel apart most."
    )


def _in_words(reason: Reason, bands: Sequence[Band]) -> str:
    usual = "Each band is within the background's range, but their mix or their place is unusual. "
    return usual * (not reason.outside_range) + f"{reason.in_words(bands)}." * bool(reason.telling)
