"""Where objects lie: on their image, or on the ground of many images."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Callable

import numpy as np

from ..catalog.catalog import Catalog, Record
from ..catalog.close_ups import ImageView
from ..catalog.fields import UNSURE
from ..formats.source import spatial_reference
from ..raster.geometries import polygons_of, vertices_of
from ..raster.grid import metres_per_pixel
from ..raster.photo_grid import metres_per_degree
from ..runtime.monitor import RxError
from ..scene.overview import Overview, coloured
from .figures import MARK, Map

WIDE = 960
_UNSURE, _CELL = "#ffb300", ("#fd0", "#fe53")


def map_of_image(
    view: ImageView,
    overview: Overview,
    objects: Catalog,
    numbered: int,
    cells: Catalog,
    side: int = WIDE,
) -> str:
    """The first objects are `numbered`."""
    window, grid = overview.window.relative_to(view.scene.window), view.scene.grid
    low, high = view.background.low[overview.shown], view.background.high[overview.shown]
    # Images are stored from the top down, but a south-up one reads better as on the map.
    down = -1 if grid.is_south_up else 1
    top, bottom = sorted([down * window.top, down * window.bottom])
    drawing = Map((window.left, top, window.right, bottom), side)
    drawing.picture(coloured(overview.image, low, high)[::down])
    checked = (grid.to_pixels(ring) * (1, down) for ring in _rings(cells.in_crs(grid.crs)))
    drawing.shapes(checked, *_CELL)
    _mark(drawing, objects, numbered, lambda r: np.add(view.locate(r)[1][::-1], 0.5) * (1, down))
    if metres := metres_per_pixel(grid):
        drawing.scale_bar(metres)
    return str(drawing)


def map_of_ground(ground: Catalog, objects: Catalog, numbered: int, cells: Catalog) -> str:
    """With north up. All are in one CRS, which is on the Earth."""
    reference, rings = spatial_reference(ground.crs), _rings(ground)
    metres = np.full(2, reference.GetLinearUnits())
    metres = (metres_per_degree(rings[0][0, 1]) if reference.IsGeographic() else metres) * (1, -1)
    corners = np.vstack(rings) * metres
    margin = np.ptp(corners, axis=0).max() / 20
    drawing = Map([corners.min(axis=0) - margin, corners.max(axis=0) + margin], WIDE)
    for image in ground:
        drawing.shapes((part * metres for part in _rings([image])), "#888", "#8883")
    drawing.shapes((ring * metres for ring in _rings(cells.in_crs(ground.crs))), *_CELL)
    _mark(drawing, objects, numbered, lambda record: record.peak() * metres)
    drawing.scale_bar(1)
    return str(drawing)


def _rings(shapes: Iterable[Record]) -> list[np.ndarray]:
    polygons = (part for row in shapes if row.wkb for part in polygons_of(row.geometry()))
    return [vertices_of(ring) for polygon in polygons for ring in polygon]


def _mark(drawing: Map, objects: Catalog, numbered: int, place: Callable[[Record], Any]) -> None:
    for row, record in reversed(list(enumerate(objects.take(objects.has_shape)))):
        colour = _UNSURE if record.verdict == UNSURE else MARK
        with suppress(RxError):
            drawing.mark(place(record), record.text("rank") if row < numbered else "", colour)
