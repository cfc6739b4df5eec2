"""Objects as a layer holds them, which may be one of an earlier release or the user's own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from osgeo import osr

from ..formats.georeferencing import spatial_reference
from ..objects.verdicts import verdict_in
from ..raster.geometries import flat_geometry, point_at, repaired
from ..raster.grid import crs_differ
from ..runtime.gdal_calls import guarded


class Origin(NamedTuple):
    """An object's image: its `source`, and the `list_path` that merging layers records."""

    source: str = ""
    list_path: str = ""

    @classmethod
    def of(cls, source: Any, path: Any) -> Origin:
        """From the fields `source` and `path`. Both are empty in an object that the user drew."""
        return cls(*(text if isinstance(text, str) else "" for text in (source, path)))


class Record(NamedTuple):
    """`values` are by field. `wkb` is empty without a geometry, and `crs` without a CRS."""

    values: dict[str, Any]
    wkb: bytes
    crs: str

    @property
    def verdict(self) -> str:
        return verdict_in(self.values.get("status"))

    @property
    def origin(self) -> Origin:
        return Origin.of(self.values.get("source"), self.values.get("path"))

    def number(self, field: str) -> float | None:
        value = self.values.get(field)
        return value if isinstance(value, (int, float)) and math.isfinite(value) else None

    def text(self, field: str) -> str:
        value = self.values.get(field)
        return "" if value is None else str(value)

    def updated(self, **values: Any) -> Record:
        return self._replace(values=self.values | values)

    def without(self, fields: Sequence[str]) -> Record:
        return self._replace(values={k: v for k, v in self.values.items() if k not in fields})

    def geometry(self) -> Any:
        return repaired(flat_geometry(self.wkb))

    def peak(self) -> tuple[float, float]:
        """Or else any point inside, as after the layer was reprojected or the outline moved."""
        shape, x, y = self.geometry(), self.number("peak_x"), self.number("peak_y")
        if x is not None and y is not None and shape.Intersects(point_at(x, y)):
            return x, y
        inside = shape.PointOnSurface()
        return inside.GetX(), inside.GetY()


def in_crs(records: Sequence[Record], crs: str) -> list[Record]:
    """For records that have an outline, and share a CRS."""
    if not (records and crs_differ(records[0].crs, crs)):
        return [record._replace(crs=crs) for record in records]
    moved = []
    with guarded("An object cannot be reprojected"):
        move = osr.CoordinateTransformation(*map(spatial_reference, (records[0].crs, crs)))
        for record in records:
            (shape := record.geometry()).Transform(move)
            moved.append(record._replace(wkb=bytes(shape.ExportToWkb()), crs=crs))
    return moved
