"""The jobs "Draw cells to check" and "Count with a margin"."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..catalog.catalog import Catalog
from ..catalog.destination import Destination, reviews_of
from ..catalog.fields import FIELDS_OF_CELLS, added_fields
from ..catalog.images import RasterFinder
from ..count.audit import CELL_SIZES, DEFAULT_CELLS, MOST_CELLS, Audit, Design, Guide, cell_size_for
from ..count.cells import cut
from ..count.coverage import Coverage
from ..reports.survey import write_survey_report
from ..review.further import look_further
from ..runtime.monitor import Monitor, RxError, how_many, whole_number
from .detect_many import further_objects
from .outputs import Outputs

# A shapefile holds no more text in a field.
_SHAPEFILE_TEXT = 254


def draw_cells(
    objects: Catalog,
    finder: RasterFinder,
    outputs: Outputs,
    monitor: Monitor,
    *,
    cells: int = DEFAULT_CELLS,
    cell_size: int = 0,
    seed: int = 0,
) -> Catalog:
    """If the output holds checked cells of this list, their draw goes on."""
    whole_number("CELLS", cells, 0)
    whole_number("SEED", seed, 0)
    if cell_size:
        whole_number("CELL_SIZE", cell_size, *CELL_SIZES)
    objects, file = _checked(objects), outputs.lasting_file("OUTPUT_CELLS")
    earlier = _checked_cells_in(file, objects, monitor)
    polygons = outputs.polygons("OUTPUT_CELLS", set(reviews_of(earlier.cells) if earlier else ()))
    reading, cutting, writing = monitor.stages(
        {"Finding the searched ground": 8, "Drawing the cells": 8, "Writing them": 1}
    )
    size = earlier.design.size if earlier else cell_size or cell_size_for(objects)
    coverage = Coverage.of(objects, finder, reading)
    ground, finder = _cells_of(coverage, size, objects.crs, reading), coverage.finder
    if earlier and len(ground) != len(earlier.design.order):
        raise RxError("The searched ground has changed. Give OUTPUT_CELLS a new file.")
    if earlier:
        design = earlier.design
    else:
        shares = Guide().shares(ground, with_reserve(objects, finder, cutting))
        design = Design.draw(ground, objects, shares, size, seed)
    count = min(max(cells or len(ground), len(earlier.cells) if earlier else 0), len(ground))
    drawn = replace(ground.take(design.order[:count]), kinds=FIELDS_OF_CELLS)
    drawn = drawn.updated(order=np.arange(1, count + 1), design=design.pieces(count))
    if earlier:
        theirs = {name: earlier.cells.kinds[name] for name in added_fields(earlier.cells.kinds)}
        empty = [None] * (count - len(earlier.cells))
        drawn = drawn.updated(**{name: [*earlier.cells[name], *empty] for name in theirs})
        drawn = replace(drawn, kinds=FIELDS_OF_CELLS | theirs)
    if file and file.path.lower().endswith(".shp") and len(drawn["design"][0]) > _SHAPEFILE_TEXT:
        raise RxError("A shapefile cannot hold what these cells record. Write a GeoPackage.")
    cutting.info(
        f"Drew {count:,} of {how_many(len(ground), 'cell')} of up to {size:,} pixels across. Check "
        'them in their order. In the field "found" of each, write how many targets have their '
        "centre in it and are not confirmed yet."
    )
    if polygons:
        polygons.write(drawn, writing)
    return drawn


def _checked(objects: Catalog) -> Catalog:
    if not len(objects) or not {"rank", "status"} & objects.columns.keys():
        raise RxError("OBJECTS is empty, or is not a list. Choose the polygons of a search.")
    return objects.by_rank()


def _checked_cells_in(file: Destination | None, objects: Catalog, monitor: Monitor) -> Audit | None:
    cells = Catalog.joined(file.catalogs() if file else [])
    if "design" not in cells.columns or not cells.has_value("found").any():
        return None
    try:
        (audit := Audit.of(cells)).check_list(objects, monitor)
    except RxError as error:
        raise RxError(f"OUTPUT_CELLS holds checked cells, and is kept. {error}") from error
    checked = how_many(len(audit.found), "cell is", "cells are")
    monitor.info(f"{checked} checked already, so that draw goes on.")
    return audit


def objects_beyond(listed: Catalog, finder: RasterFinder, monitor: Monitor) -> Catalog:
    """Those that a longer list would have."""
    # The run that made the list has said all this already.
    return (further_objects if listed.is_of_many else look_further)(listed, finder, monitor.muted())


def with_reserve(listed: Catalog, finder: RasterFinder, monitor: Monitor) -> Catalog:
    """Most of what a review misses lies beyond its list, and looks like what it has confirmed."""
    with suppress(RxError):
        if (listed.labels > 0).any():
            return Catalog.joined([listed, objects_beyond(listed, finder, monitor)])
    monitor.check()
    return listed


def _cells_of(coverage: Coverage, size: int, crs: str, monitor: Monitor) -> Catalog:
    grounds = list(coverage.grounds(monitor))
    if sum(ground.pixels.pixels for ground in grounds) / size**2 > MOST_CELLS:
        raise RxError(f"That would be over {MOST_CELLS:,} cells. Raise CELL_SIZE.")
    if not len(cells := cut(grounds, size, crs, monitor)):
        raise RxError(
            "No image of this list has a place on the map, so no cell can be shown. If photos lack "
            "their height, give it as HEIGHT to Detect in many images."
        )
    for doubt in coverage.doubts(crs):
        monitor.warn(doubt)
    return cells


class Counted(NamedTuple):
    """The algorithm's CONFIRMED, ESTIMATE, LOW and HIGH. The last three need checked cells."""

    confirmed: int
    estimate: float | None = None
    low: int | None = None
    high: int | None = None


def count(
    objects: Catalog,
    cells: Catalog | None,
    title: str,
    finder: RasterFinder,
    outputs: Outputs,
    monitor: Monitor,
) -> Counted:
    report, audit = outputs.file("OUTPUT_HTML"), None if cells is None else Audit.of(cells)
    objects = _checked(objects) if len(objects) else objects
    if audit:
        audit.check_list(objects, monitor)
    confirmed, result = int((objects.labels > 0).sum()), audit.estimate(objects) if audit else None
    total = audit.in_words(result) if audit else "Without cells, there is no estimate."
    monitor.info(f"{how_many(confirmed, 'object is', 'objects are')} confirmed. {total}")
    if report:
        write_survey_report(report, title, objects, audit, finder, monitor)
    return Counted(confirmed, *result or ())
