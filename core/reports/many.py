"""The report of a search of many images: a map, counts by date, and the top objects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..many.outputs import JoinedList
from ..objects.measures import to_wgs84
from ..objects.object_list import CLEAR
from ..objects.records import Record
from ..objects.verdicts import CONFIRMED, REJECTED
from ..raster.geometries import vertices_of
from ..raster.photo_grid import wgs84
from ..review.rasters import RasterFinder
from ..runtime.monitor import Monitor
from .anomalies import TOP_OBJECTS
from .anomaly_figures import MARK
from .page import Page, plain_axes
from .record_tables import table_of
from .sightings import add_sightings


def write_report(path: Path, name: str, joined: JoinedList, monitor: Monitor) -> None:
    page = Page(f"Anomalies in {name}", monitor)
    page.text(
        f"{joined.summary} A high confidence means unusual in its image, and worth a look. It "
        "does not mean wanted."
    )
    for note in joined.notes:
        page.note(note)
    top = [own for own in joined.records if not own.verdict][:TOP_OBJECTS]
    if joined.footprints and to_wgs84(joined.crs):
        page.figure("Map of the images and objects", (8, 6), partial(_map, joined, top))
        page.note("The images' footprints, the listed objects, and the top ones with their ranks.")
    page.heading("By date")
    page.table(
        ("Date", "Images", "Objects", "First seen", "Stand out clearly", "Confirmed", "Rejected"),
        _by_date(joined),
    )
    page.note("Listed objects count on each date on which they were seen.")
    page.heading("The top objects without a verdict")
    page.table(*table_of(top, with_confidence=True))
    add_sightings(page, top, RasterFinder(), monitor)
    outcome = joined.outcome
    for title, files in (("Could not be searched", outcome.failed), ("Left out", outcome.left_out)):
        if files:
            page.heading(title)
            page.table(("File", "Reason"), files)
    page.write(path)


def _by_date(joined: JoinedList) -> list[list[str]]:
    images = Counter(own.date for own in joined.outcome.searched)
    counts = {date: np.zeros(5, int) for date in images}
    for record in joined.records:
        dates, verdict = joined.dates[record.text("uid")], record.verdict
        is_clear = not verdict and (record.number("confidence") or 0) >= CLEAR
        for date in dates:
            counts[date] += (
                1,
                date == dates[0],
                is_clear,
                verdict == CONFIRMED,
                verdict == REJECTED,
            )
    return [
        [date or "Unknown", *(f"{count:,}" for count in (images[date], *counts[date]))]
        for date in sorted(images)
    ]


def _map(joined: JoinedList, top: Sequence[Record], figure: Any) -> None:
    axes, gap = figure.add_subplot(), np.full((1, 2), np.nan)
    edges = np.vstack([np.vstack([vertices_of(r.geometry()), gap]) for r in joined.footprints])
    axes.plot(*edges.T, color="#888", lw=0.6)
    peaks = np.reshape([own.peak() for own in joined.records if own.wkb], (-1, 2))
    axes.plot(*peaks.T, ".", color="#932667", ms=3)
    for record in reversed([own for own in top if own.wkb]):
        box = {"boxstyle": "round,pad=0.15", "fc": MARK, "ec": "none"}
        axes.annotate(record.text("rank"), record.peak(), ha="center", va="center", bbox=box)
    in_degrees = joined.crs == wgs84()
    plain_axes(axes, *(("Longitude", "Latitude") if in_degrees else ("x", "y")))
    axes.set_aspect(1 / np.cos(np.radians(np.nanmean(edges[:, 1]))) if in_degrees else 1, "datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
