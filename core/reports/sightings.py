"""An object in each of its images, side by side in a report."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from typing import Any

from ..objects.records import Record
from ..review.close_ups import MOST_SHOWN, CloseUp, Lenses
from ..review.rasters import RasterFinder
from ..runtime.errors import RxError
from ..runtime.monitor import Monitor
from .anomaly_figures import draw_outline
from .page import Page


def add_sightings(
    page: Page, records: Sequence[Record], finder: RasterFinder, monitor: Monitor
) -> None:
    """A part for each object, with its chips."""
    with closing(Lenses()) as lenses:
        for done, record in enumerate(records, start=1):
            page.heading(f"Object {record.text('rank') or done}")
            if record.text("note"):
                page.text(f"Note: {record.text('note')}")
            try:
                ((rasters, _),) = finder.by_image([record], monitor)
                own = lenses.on(rasters, opening := monitor.part(0, 0)).look(record)
                _side_by_side(page, record, lenses.with_others(own, record, finder, opening))
            except RxError as error:
                monitor.check()
                monitor.warn(f"The report lacks a picture from {record.text('source')}. {error}")
                page.note(str(error))
            monitor.advance(done / len(records))


def _side_by_side(page: Page, record: Record, close_up: CloseUp) -> None:
    """An object's chip in each of its images."""
    shown = close_up.side_by_side

    def draw(figure: Any) -> None:
        figure.clear()
        for index, own in enumerate(shown):
            axes = figure.add_axes((index / MOST_SHOWN, 0.01, 0.97 / MOST_SHOWN, 0.98))
            axes.set(xticks=[], yticks=[])
            origin = "lower" if own.south_up else "upper"
            axes.imshow(own.picture, origin=origin, interpolation="nearest")
            draw_outline(axes, own.chip)

    page.figure("The object in each image", (10, 10 / MOST_SHOWN), draw, kept="sightings")
    count = int(record.number("sightings") or 1)
    more = f", of {count:,} sightings" * (count > len(shown))
    page.note(
        f"{', '.join(own.caption for own in shown)}{more}. {close_up.why}{'.' * bool(close_up.why)}"
    )
