"""An object's position and size from its outline as it is now, after the user's edits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..objects.fields import FIELDS
from ..objects.measures import to_wgs84
from ..objects.object_list import new_uid
from ..objects.records import Record
from ..objects.sightings import lies_off_its_image
from ..raster.geometries import point_at
from ..raster.grid import Grid, crs_differ
from ..raster.pixel_sizes import PixelSizes
from ..runtime.gdal_calls import quiet
from ..runtime.monitor import Monitor
from .rasters import Rasters

# A stored size that agrees this closely is kept, so an untouched object is exported as it is.
_ROUNDING = 1e-3
# Areas on the map and on the ellipsoid differ by less than this. More is another outline.
_OTHER_OUTLINE = 0.03


def completed(records: Sequence[Record], rasters: Rasters, monitor: Monitor) -> list[Record]:
    """With the right position, size and image. They share a CRS, and the image of `rasters`."""
    if not records:
        return []
    move, grid, done = to_wgs84(records[0].crs), rasters.grid(), []
    if grid is not None and crs_differ(grid.crs, records[0].crs):
        grid = None
    for record in records:
        monitor.check()
        values = dict(record.values)
        values["source"] = values.get("source") or (rasters.image.name if rasters.image else "")
        has_outline = bool(record.wkb) and not lies_off_its_image(record)
        measured = record.measured(move) if has_outline else {}
        # In a layer of the user's own, a field such as "area" is not ours to change.
        if has_outline and "peak_score" in values:
            values |= _corrections(record, measured, move, grid)
        for name in ("lon", "lat", "length_m", "width_m"):
            values.setdefault(name, measured.get(name))
        # An object that the user drew has none yet.
        if record.wkb and "peak_score" in values and not values.get("uid", True):
            values["uid"] = new_uid(record.wkb)
        ours = {name: values[name] for name in FIELDS if name in values}
        done.append(record._replace(values={**ours, **values}))
    return done


def _corrections(
    record: Record, measured: dict[str, float | None], move: Any, grid: Grid | None
) -> dict[str, Any]:
    """The fields that no longer hold. Scores that cannot be known any more become NULL."""
    changes: dict[str, Any] = {
        name: measured[name]
        for name in ("area", "length_m", "width_m")
        if not _agree(record.number(name), measured[name], _ROUNDING)
    }
    if "area" in changes:
        changes["pixels"] = _pixel_count(record, measured["area"], grid)
    if not _agree(record.number("area"), measured["area"], _OTHER_OUTLINE):
        changes["mean_score"] = None
    if not _holds_its_peak(record, move):
        x, y = record.peak()
        column, row = map(math.floor, grid.to_pixels(np.array([(x, y)]))[0]) if grid else [None] * 2
        changes |= {"peak_x": x, "peak_y": y, "peak_row": row, "peak_col": column}
        changes |= {"lon": measured["lon"], "lat": measured["lat"], "why": ""}
        changes |= {"peak_score": None, "mean_score": None}
    return changes


def _agree(stored: float | None, measured: float | None, tolerance: float) -> bool:
    if stored is None or measured is None:
        return stored is measured
    return math.isclose(stored, measured, rel_tol=tolerance)


def _pixel_count(record: Record, area: float | None, grid: Grid | None) -> int | None:
    pixels, old_area = record.number("pixels"), record.number("area")
    if not (pixels and old_area) and grid is not None:
        pixels, old_area = (
            1,
            float(PixelSizes(grid).areas(grid.to_pixels(np.array([record.peak()])))[0]),
        )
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
