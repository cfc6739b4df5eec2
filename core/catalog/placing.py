"""Where objects lie on the map and how large they are, from their pixels or from their polygons."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any, Callable

import numpy as np
from numpy.typing import ArrayLike
from osgeo import ogr

from ..formats.source import crs_differ
from ..raster.geometries import UnreachableGridError, in_degrees, point_at, to_wgs84, vertices_of
from ..raster.grid import Grid, PixelSizes
from ..runtime.gdal_calls import quiet
from ..runtime.monitor import Monitor
from ..spatial.rings import Rings, lengths_and_widths
from ..spatial.runs import Outlines
from .catalog import Catalog, Record, as_column
from .fields import FIELDS, new_uid, thermal_fields
from .images import Rasters
from .sightings import lies_off_its_image

# A stored size that agrees this closely is kept, so an untouched object is exported as it is.
_ROUNDING = 1e-3
# Areas on the map and on the ellipsoid differ by less than this. More is another outline.
_OTHER_OUTLINE = 0.03
# On both sides together, in pixels.
_STEPS_STICK_OUT = 1.3


class Placement:
    """Some objects on a grid. Each public method measures the field of its name, for all at once.

    Positions and sizes on the Earth are NaN if the grid is not on it.
    """

    def __init__(self, catalog: Catalog, grid: Grid, warn: Callable[[str], None]) -> None:
        self._catalog, self._grid, self._warn = catalog, grid, warn
        self._peaks = catalog.peaks[:, ::-1].astype(float)
        self._centres, self._sizes = grid.to_map(self._peaks + 0.5), PixelSizes(grid)

    def area(self) -> np.ndarray:
        """In m², or without a CRS in map units."""
        return self._sizes.areas(self._peaks) * self._catalog["pixels"]

    def peak_x(self) -> np.ndarray:
        return self._centres[:, 0]

    def peak_y(self) -> np.ndarray:
        return self._centres[:, 1]

    def lon(self) -> np.ndarray:
        return self._degrees[:, 0]

    def lat(self) -> np.ndarray:
        return self._degrees[:, 1]

    def length_m(self) -> np.ndarray:
        return self._metres[:, 0]

    def width_m(self) -> np.ndarray:
        return self._metres[:, 1]

    def polygons(self) -> list[bytes]:
        """As WKB. They are no field."""
        rings = self._rings
        points = self._grid.to_map(rings.corners.astype(float))
        packed = _packed_rings(points, rings.lengths.tolist())
        counts = iter(rings.counts.tolist())
        return [_packed_polygons(list(islice(counts, n)), packed) for n in rings.polygons.tolist()]

    @cached_property
    def _degrees(self) -> np.ndarray:
        try:
            crs = self._grid.crs if self._grid.is_placed else ""
            return in_degrees(self._centres, to_wgs84(crs))
        except UnreachableGridError as error:
            self._warn(f"The objects' longitude and latitude are left empty. {error}")
            return np.full(self._centres.shape, np.nan)

    @cached_property
    def _metres(self) -> np.ndarray:
        metrics = self._sizes.metrics(self._peaks) * (1 if self._grid.is_placed else np.nan)
        sides = lengths_and_widths(self._rings.corners, self._rings.owners, metrics)
        return _without_steps(sides, self.area(), self._sizes.areas(self._peaks))

    @cached_property
    def _rings(self) -> Rings:
        return Rings.of(self._catalog.outlines or Outlines.of([]))


def _without_steps(sides: np.ndarray, areas: ArrayLike, pixel_areas: ArrayLike) -> np.ndarray:
    """The steps of a slanting outline stick out. That much less leaves a rectangle its own area."""
    excess = sides.mean(axis=1) - np.sqrt(np.diff(sides)[:, 0] ** 2 / 4 + areas)
    sides = sides - excess.clip(0, _STEPS_STICK_OUT * np.sqrt(pixel_areas))[:, None]
    # To five digits, so that 30 m does not show as 29.999999.
    return np.array([float(f"{side:.5g}") for side in sides.ravel().tolist()]).reshape(-1, 2)


def placed(catalog: Catalog, warn: Callable[[str], None] = lambda _: None) -> Catalog:
    """With the shapes of its outlines, and the fields of `Placement`."""
    if catalog.shapes is not None or catalog.grid is None or not len(catalog):
        return catalog
    placement = Placement(catalog, catalog.grid, warn)
    names = catalog.kinds.keys() & vars(Placement).keys()
    catalog = catalog.updated(**{name: getattr(placement, name)() for name in names})
    return replace(catalog, shapes=as_column(placement.polygons()))


def _packed_rings(points: np.ndarray, lengths: Iterable[int]) -> Iterator[bytes]:
    data, start = np.ascontiguousarray(points, "<f8").tobytes(), 0
    for length in lengths:
        yield struct.pack("<I", length) + data[start : start + 16 * length]
        start += 16 * length


def _packed_polygons(counts: Sequence[int], rings: Iterator[bytes]) -> bytes:
    """The WKB of a multipolygon, whose polygons take so many of the `rings` each."""
    return struct.pack("<BII", 1, ogr.wkbMultiPolygon, len(counts)) + b"".join(
        struct.pack("<BII", 1, ogr.wkbPolygon, count) + b"".join(islice(rings, count))
        for count in counts
    )


def sizes_of(record: Record, move: Any) -> dict[str, float | None]:
    """The fields of its position and size, from its polygon. `move` is from `to_wgs84`."""
    shape, (x, y) = record.geometry(), record.peak()
    corners = vertices_of(shape) - (x, y)
    step = float(np.ptp(corners, axis=0).max()) or 1.0
    # One pixel that is as large as the object, to measure the ground by.
    sizes, corner = PixelSizes(Grid(1, 1, (x, step, 0, y, 0, step), record.crs)), np.zeros((1, 2))
    sides = lengths_and_widths(corners / step, np.zeros(len(corners), int), sizes.metrics(corner))
    lon, lat = in_degrees(np.array([(x, y)]), move)[0].tolist()
    area = shape.GetArea() / step**2 * sizes.areas(corner)[0] if shape.GetDimension() == 2 else 0
    pixel_area = abs((record.number("area") or 0) / (record.number("pixels") or math.inf))
    ((length, width),) = _without_steps(sides, area, pixel_area).tolist()
    found = {"lon": lon, "lat": lat, "length_m": length, "width_m": width, "area": float(area)}
    return {name: None if math.isnan(value) else value for name, value in found.items()}


def up_to_date(catalog: Catalog, rasters: Rasters, monitor: Monitor) -> Catalog:
    """With the position and size after the user's edits, and the image of `rasters`."""
    move, grid, records = to_wgs84(catalog.crs), rasters.grid(), []
    if grid is not None and crs_differ(grid.crs, catalog.crs):
        grid = None
    for record in catalog:
        monitor.check()
        values = dict(record.values)
        values["source"] = record["source"] or (rasters.image.name if rasters.image else "")
        has_outline = bool(record.wkb) and not lies_off_its_image(record)
        measured = sizes_of(record, move) if has_outline else {}
        # In a layer of the user's own, a field such as "area" is not ours to change.
        if has_outline and "peak_score" in values:
            values |= _corrections(record, measured, move, grid)
        for name in ("lon", "lat", "length_m", "width_m"):
            values.setdefault(name, measured.get(name))
        # An object that the user drew has none yet.
        if record.wkb and "peak_score" in values and not values.get("uid", True):
            values["uid"] = new_uid(record.wkb)
        ours = {name: values[name] for name in FIELDS if name in values}
        records.append(replace(record, values=ours | values))
    return replace(Catalog.of(records, {}, catalog.crs), kinds=catalog.kinds)


def _corrections(
    record: Record, measured: dict[str, float | None], move: Any, grid: Grid | None
) -> dict[str, Any]:
    """The fields that no longer hold. Scores that cannot be known any more become NULL."""
    is_reshaped = not _agree(record.number("area"), measured["area"], _ROUNDING)
    changes: dict[str, Any] = {
        name: measured[name]
        for name in ("area", "length_m", "width_m")
        if is_reshaped or not _agree(record.number(name), measured[name], _OTHER_OUTLINE)
    }
    if is_reshaped:
        changes["pixels"] = _pixel_count(record, measured["area"], grid)
    if not _agree(record.number("area"), measured["area"], _OTHER_OUTLINE):
        changes |= dict.fromkeys(("mean_score", *thermal_fields(record.values)))
    if not _holds_its_peak(record, move):
        x, y = record.peak()
        column, row = map(math.floor, grid.to_pixels(np.array([(x, y)]))[0]) if grid else [None] * 2
        changes |= {"peak_x": x, "peak_y": y, "peak_row": row, "peak_col": column}
        changes |= {"lon": measured["lon"], "lat": measured["lat"], "why": ""}
        changes |= dict.fromkeys(("peak_score", "mean_score", *thermal_fields(record.values)))
    return changes


def _agree(stored: float | None, measured: float | None, tolerance: float) -> bool:
    if stored is None or measured is None:
        return stored is measured
    return math.isclose(stored, measured, rel_tol=tolerance)


def _pixel_count(record: Record, area: float | None, grid: Grid | None) -> int | None:
    pixels, old_area = record.number("pixels"), record.number("area")
    if not (pixels and old_area) and grid is not None:
        peak = grid.to_pixels(np.array([record.peak()]))
        pixels, old_area = 1, float(PixelSizes(grid).areas(peak)[0])
    return max(round(pixels * area / old_area), 1) if pixels and old_area and area else None


def _holds_its_peak(record: Record, move: Any) -> bool:
    if record.peak() == (record.number("peak_x"), record.number("peak_y")):
        return True
    # In a layer that was reprojected, only the longitude and latitude still say where it is.
    shape, lon, lat = record.geometry(), record.number("lon"), record.number("lat")
    if lon is None or lat is None or move is None:
        return False
    with quiet():
        return not shape.Transform(move) and bool(shape.Intersects(point_at(lon, lat)))
    return False
