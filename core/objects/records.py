"""Objects as a layer holds them, which may be one of an earlier release or the user's own."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Callable, NamedTuple

import numpy as np
from osgeo import ogr, osr

from ..formats.georeferencing import spatial_reference
from ..raster.geometries import flat_geometry, point_at, repaired, vertices_of
from ..raster.grid import Grid, crs_differ
from ..raster.pixel_sizes import PixelSizes
from ..runtime.gdal_calls import guarded
from .fields import (
    EMPTY_IF_DRAWN,
    FIELDS_OF_CHANGE,
    FIELDS_OF_MANY,
    REVIEW_FIELDS,
    added_fields,
    further_fields,
    our_fields,
)
from .measures import in_degrees, length_and_width
from .vector_file import crs_of_layer, kinds_in, value_in
from .verdicts import verdict_in


class Origin(NamedTuple):
    """An object's image: its `source`, the `list_path` that merging layers records, its `file`."""

    source: str = ""
    list_path: str = ""
    file: str = ""
    file_hash: str = ""

    @classmethod
    def of(cls, source: Any, path: Any, file: Any, file_hash: Any) -> Origin:
        """From the fields of these names. All are empty in an object that the user drew."""
        values = (source, path, file, file and file_hash)
        return cls(*(text if isinstance(text, str) else "" for text in values))


class Record(NamedTuple):
    """`values` are by field. `wkb` is empty without a geometry, and `crs` without a CRS.

    One that was read from a layer has the `kinds` of that layer's fields.
    """

    values: dict[str, Any]
    wkb: bytes
    crs: str
    kinds: Mapping[str, str] = {}

    @property
    def verdict(self) -> str:
        return verdict_in(self.values.get("status"))

    @property
    def user_values(self) -> list[Any]:
        """Its status, its note and what is in the fields that the user added, unless empty."""
        values = map(self.values.get, (*REVIEW_FIELDS, *added_fields(self.values)))
        return [value for value in values if value not in (None, "")]

    @property
    def is_reviewed(self) -> bool:
        """Whether it holds anything of the user's, or was itself drawn by hand."""
        is_drawn = any(self.values.get(name, "") is None for name in EMPTY_IF_DRAWN)
        return bool(self.user_values or (self.wkb and is_drawn))

    @property
    def origin(self) -> Origin:
        source, path, file_hash = map(self.values.get, ("source", "path", "file_hash"))
        return Origin.of(source, path, self.file, file_hash)

    @property
    def is_of_many(self) -> bool:
        return further_fields(self.values) is FIELDS_OF_MANY

    @property
    def file(self) -> str:
        """The path of its image, if it is from a list of many images."""
        return self.text("file") if self.is_of_many else ""

    @property
    def before(self) -> str:
        """The path of the earlier date, if it is from a list of changes."""
        return self.text("before") if further_fields(self.values) is FIELDS_OF_CHANGE else ""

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
        """The stored peak if it lies inside the outline, and otherwise any point inside.

        It does not after the layer was reprojected, or the outline moved.
        """
        shape, x, y = self.geometry(), self.number("peak_x"), self.number("peak_y")
        if x is not None and y is not None and shape.Intersects(point_at(x, y)):
            return x, y
        inside = shape.PointOnSurface()
        return inside.GetX(), inside.GetY()

    def measured(self, move: Any) -> dict[str, float | None]:
        """The fields of its position and size, from its outline. `move` is from `to_wgs84`."""
        shape, (x, y) = self.geometry(), self.peak()
        corners = vertices_of(shape) - (x, y)
        step = float(np.ptp(corners, axis=0).max()) or 1.0
        # One pixel that is as large as the object, to measure the ground by.
        sizes, corner = PixelSizes(Grid(1, 1, (x, step, 0, y, 0, step), self.crs)), np.zeros((1, 2))
        length, width = length_and_width(corners / step, sizes.metrics(corner)[0])
        lon, lat = in_degrees(np.array([(x, y)]), move)[0].tolist()
        area = (
            shape.GetArea() / step**2 * sizes.areas(corner)[0] if shape.GetDimension() == 2 else 0
        )
        found = {"lon": lon, "lat": lat, "length_m": length, "width_m": width, "area": float(area)}
        return {name: None if math.isnan(value) else value for name, value in found.items()}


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


def field_names(stored: Collection[str], skipped: Iterable[str] = ()) -> dict[int, str]:
    """By index, as a record has them. Ours are in lower case, and a format's row id is left out."""
    ours, skipped = our_fields(stored), {"fid", *skipped}
    names = (name.lower() if name.lower() in ours else name for name in stored)
    return {index: name for index, name in enumerate(names) if name not in skipped}


def recorder_of(layer: Any, skipped: Iterable[str] = ()) -> Callable[[Any], Record]:
    """For the features of one of GDAL's layers."""
    stored, crs = kinds_in(layer), crs_of_layer(layer)
    names, all_kinds = field_names(stored, skipped), list(stored.values())
    kinds = {name: all_kinds[index] for index, name in names.items()}
    return lambda feature: Record(
        {name: value_in(feature, index, kinds[name]) for index, name in names.items()},
        _outline_of(feature),
        crs,
        kinds,
    )


def _outline_of(feature: Any) -> bytes:
    shape = feature.GetGeometryRef()
    if shape is None or shape.IsEmpty():
        return b""
    return bytes(ogr.ForceToMultiPolygon(shape.Clone()).ExportToWkb())
