"""The searched ground, cut into cells. Where images overlap, each place belongs to one cell."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from osgeo import ogr

from ..catalog.catalog import Catalog, Record
from ..catalog.placing import placed
from ..raster.geometries import (
    flat_geometry,
    multipolygon,
    point_at,
    polygons_of,
    reprojected,
    vertices_of,
)
from ..raster.grid import Grid
from ..runtime.monitor import Monitor
from ..spatial.runs import Outlines, Runs
from ..spatial.window import Window
from .coverage import SearchedGround, has_place

# Ground whose outline has more runs than this is outlined in blocks.
_MOST_RUNS = 100_000
# Less of a cell than this is left by rounding, where two images end on one line.
_SLIVER = 1e-6


def cut(grounds: Iterable[SearchedGround], size: int, crs: str, monitor: Monitor) -> Catalog:
    """Cells of at most `size` pixels across, with their images' fields and their own `pixels`.

    Of images that overlap, a place belongs to the one whose centre is nearest.
    """
    sheets: dict[str, list[SearchedGround]] = {}
    for ground in grounds:
        if ground.pixels.pixels and has_place(ground.image, crs):
            ground = ground._replace(pixels=_simplified(ground.pixels))
            sheets.setdefault(ground.image.sheet, []).append(ground)
    cells: list[Record] = []
    for sheet in sheets.values():
        for ground, taken in zip(sheet, _taken_by_others(sheet, crs)):
            monitor.check()
            cells += _cells_of(ground, taken, size, crs)
    return replace(Catalog.of(cells, {}, crs), ids=np.arange(len(cells)))


def _simplified(pixels: Runs) -> Runs:
    """The blocks that hold them, if they are as ragged as all that is no vegetation."""
    coarse, zoom = pixels, 1
    while len(coarse.table) * zoom > max(_MOST_RUNS, 8 * pixels.bounds.height):
        zoom *= 4
        blocks = Runs((pixels.table + np.array([0, 0, zoom - 1])) // zoom)
        coarse = Runs.of(blocks.mask(blocks.bounds), blocks.bounds)
    return Outlines.of([coarse]).zoomed(zoom)[0].within(pixels.bounds)


def _shapes_of(parts: Sequence[Runs], grid: Grid, crs: str) -> list[Any]:
    catalog = Catalog(np.arange(len(parts)), crs=grid.crs, outlines=Outlines.of(parts), grid=grid)
    return [row.geometry() for row in placed(catalog.updated(peak_row=0, peak_col=0)).in_crs(crs)]


def _taken_by_others(sheet: Sequence[SearchedGround], crs: str) -> Iterator[Any]:
    """For each image, what others show nearer to their centres, or None."""
    wholes = [_shapes_of([Runs.of_window(grid.window)], grid, crs)[0] for _, grid, _ in sheet]
    boxes = np.array([whole.GetEnvelope() for whole in wholes])
    middles = [grid.to_map(np.array([grid.window[2:]]) / 2)[0] for _, grid, _ in sheet]
    points = [[bytes(point_at(*middle).ExportToWkb())] for middle in middles]
    moved = (reprojected(point, grid.crs, crs)[0] for point, (_, grid, _) in zip(points, sheet))
    centres = np.array([complex(*flat_geometry(wkb).GetPoint_2D()) for wkb in moved])

    @lru_cache(256)
    def shape(index: int) -> Any:
        return _shapes_of([sheet[index].pixels], sheet[index].grid, crs)[0]

    for index, (west, east, south, north) in enumerate(boxes):
        overlaps = (boxes[:, ::2] < (east, north)) & (boxes[:, 1::2] > (west, south))
        taken = None
        for other in np.flatnonzero(overlaps.all(axis=1) & (np.arange(len(boxes)) != index)):
            # Of two images of the very same ground, the first keeps it.
            if step := centres[other] - centres[index]:
                along = step / abs(step) * 2 * (east - west + north - south + abs(step))
                half = centres[index] + step / 2 + along * np.array([1j, -1j, 1 - 1j, 1 + 1j, 1j])
                part = flat_geometry(multipolygon([[half[:, None].view(float)]]))
                part = _areal(part.Intersection(shape(other)))
            elif other > index or not (part := shape(other)):
                continue
            taken = part if taken is None else taken.Union(part)
        yield taken


def _areal(geometry: Any) -> Any:
    """Without the lines and points that an overlay may leave."""
    whole = ogr.Geometry(ogr.wkbMultiPolygon)
    for polygon in polygons_of(geometry):
        whole.AddGeometry(polygon)
    return whole


def _cells_of(ground: SearchedGround, taken: Any, size: int, crs: str) -> Iterator[Record]:
    """All are about as large, so that none is a mere strip."""
    grid, window = ground.grid, ground.pixels.bounds
    if taken is not None:
        left = _areal(_shapes_of([ground.pixels], grid, crs)[0].Difference(taken))
        if left.IsEmpty():
            return
        (wkb,) = reprojected([bytes(left.ExportToWkb())], crs, grid.crs)
        corners = grid.to_pixels(vertices_of(flat_geometry(wkb))).round().astype(int)
        low, high = corners.min(axis=0), corners.max(axis=0)
        window = Window(*low.tolist(), *(high - low).tolist()).grow(2).clip(window)
    width, height = (math.ceil(side / math.ceil(side / size)) for side in window[2:])
    parts = []
    for strip in window.tiles_from_corner(window.width, height):
        in_strip = ground.pixels.within(strip)
        tiles = strip.tiles_from_corner(width, height)
        parts += [Runs.of(mask, tile) for tile in tiles if (mask := in_strip.mask(tile)).any()]
    for part, whole in zip(parts, _shapes_of(parts, grid, crs)):
        shape = _areal(whole if taken is None else whole.Difference(taken))
        if (share := shape.GetArea() / whole.GetArea()) > _SLIVER:
            values = ground.image.values | {"pixels": share * part.pixels}
            yield Record(values, bytes(shape.ExportToWkb()), crs)


def rows_holding(cells: Catalog, objects: Catalog) -> np.ndarray:
    """The row of the cell that holds the centre of each object, or −1."""
    rows, sheets = np.full(len(objects), -1), [cell.sheet for cell in cells]
    for index, record in enumerate(objects.in_crs(cells.crs) if len(cells) else ()):
        if record.wkb and (shape := record.geometry()).GetDimension() == 2:
            # A centre on the line between two cells must count in only one of them.
            nudge = np.array([1e-3, 7e-4]) * math.sqrt(shape.GetArea())
            point = point_at(*(shape.Centroid().GetPoint_2D() + nudge))
            near = (row for row in cells.near(point) if sheets[row] == record.sheet)
            rows[index] = next((r for r in near if cells.record(r).geometry().Contains(point)), -1)
    return rows
