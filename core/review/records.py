"""Objects as a layer holds them, which may be one of an earlier release or the user's own."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..objects.fields import FIELDS
from ..objects.measures import in_degrees, length_and_width, to_wgs84
from ..objects.verdicts import verdict_in
from ..raster.geometries import flat_geometry, point_at, repaired, vertices_of
from ..raster.grid import Grid
from ..raster.pixel_sizes import PixelSizes
from ..runtime.monitor import Monitor


class Record(NamedTuple):
    """`values` are by field. `wkb` is empty without a geometry, and `crs` without a CRS."""

    values: dict[str, Any]
    wkb: bytes
    crs: str

    @property
    def verdict(self) -> str:
        return verdict_in(self.values.get("status"))

    def number(self, field: str) -> float | None:
        value = self.values.get(field)
        return value if isinstance(value, (int, float)) and math.isfinite(value) else None

    def text(self, field: str) -> str:
        value = self.values.get(field)
        return "" if value is None else str(value)

    def geometry(self) -> Any:
        return repaired(flat_geometry(self.wkb))

    def peak(self) -> tuple[float, float]:
        """Or else any point inside, as after the layer was reprojected or the outline moved."""
        shape, x, y = self.geometry(), self.number("peak_x"), self.number("peak_y")
        if x is not None and y is not None and shape.Intersects(point_at(x, y)):
            return x, y
        inside = shape.PointOnSurface()
        return inside.GetX(), inside.GetY()


def completed(records: Sequence[Record], source: str, monitor: Monitor) -> Iterator[Record]:
    """With the position, size and image that an older layer lacks. They share a CRS."""
    move = to_wgs84(records[0].crs) if records else None
    for record in records:
        monitor.check()
        values = {"source": source, **record.values}
        if "lon" not in values:
            on_earth = _position_and_size(record, move) if move and record.wkb else [math.nan] * 4
            for name, value in zip(("lon", "lat", "length_m", "width_m"), on_earth):
                values.setdefault(name, None if math.isnan(value) else value)
        ours = {name: values[name] for name in FIELDS if name in values}
        yield record._replace(values={**ours, **values})


def _position_and_size(record: Record, move: Any) -> list[float]:
    peak, corners = np.array([record.peak()]), vertices_of(record.geometry())
    step = float(np.ptp(corners, axis=0).max()) or 1.0
    grid = Grid(1, 1, (peak[0, 0], step, 0, peak[0, 1], 0, step), record.crs)
    metric = PixelSizes(grid).metrics(np.zeros((1, 2)))[0]
    return [*in_degrees(peak, move)[0].tolist(), *length_and_width((corners - peak) / step, metric)]
