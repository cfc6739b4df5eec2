"""The one type that holds objects, from a search's candidates to the list that is exported."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..raster.geometries import flat_geometry, point_at, repaired, reprojected
from ..raster.grid import Grid
from ..scene.regions import Shapes
from ..spatial.runs import NO_RUNS, Outlines, Runs
from .fields import (
    BY_MAP,
    BY_NOTHING,
    CONFIRMED,
    EMPTY_IF_DRAWN,
    FIELDS_OF_CHANGE,
    FIELDS_OF_MANY,
    REJECTED,
    REVIEW_FIELDS,
    added_fields,
    further_fields,
    verdict_in,
)


@dataclass(frozen=True, eq=False)
class Catalog:
    """A row for each object. Index it by a column's name, and iterate over it for `Record`s.

    `kinds` has the type of each column that a layer stores. Any other column is for the work only.
    An empty value is None or NaN. An object keeps its `ids` entry when rows are chosen: in a layer,
    that is its feature's id. Its pixels are its `outlines` on the `grid`, and its polygon is its
    `shapes` entry, as WKB in the `crs`. Either may be unknown.
    """

    ids: np.ndarray
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    kinds: Mapping[str, str] = field(default_factory=dict)
    crs: str = ""
    shapes: np.ndarray | None = None
    outlines: Outlines | None = None
    grid: Grid | None = None

    @classmethod
    def of(cls, records: Sequence[Record], kinds: Mapping[str, str], crs: str) -> Catalog:
        names = dict.fromkeys(chain(kinds, *(record.values for record in records)))
        columns = {name: as_column([record[name] for record in records]) for name in names}
        ids = np.array([record.id for record in records], np.int64)
        return cls(ids, columns, kinds, crs, as_column([record.wkb for record in records]))

    @classmethod
    def joined(cls, parts: Sequence[Catalog]) -> Catalog:
        """One after another, in the fields and the CRS of the first."""
        first = parts[0] if parts else cls(np.zeros(0, np.int64))
        if not (parts := [part for part in parts if len(part)]):
            return first
        names = dict.fromkeys(chain(first.columns, *(part.columns for part in parts)))
        columns = {name: np.concatenate([part[name] for part in parts]) for name in names}
        shapes = [part.shapes for part in parts if part.shapes is not None]
        outlines = [part.outlines for part in parts if part.outlines]
        return replace(
            first,
            ids=np.concatenate([part.ids for part in parts]),
            columns=columns,
            shapes=np.concatenate(shapes) if len(shapes) == len(parts) else None,
            outlines=Outlines.joined(outlines) if len(outlines) == len(parts) else None,
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[Record]:
        return map(self.record, range(len(self)))

    def __getitem__(self, name: str) -> np.ndarray:
        """A column that it lacks is empty, as layers of earlier releases have fewer fields."""
        if name in self.columns:
            return self.columns[name]
        return np.full(len(self), None) if len(self) else np.zeros(0)

    def record(self, row: int) -> Record:
        values = {name: _plain(column[row]) for name, column in self.columns.items()}
        wkb = b"" if self.shapes is None else self.shapes[row]
        outline = self.outlines[row] if self.outlines else NO_RUNS
        return Record(values, wkb, self.crs, int(self.ids[row]), outline)

    def take(self, rows: Any) -> Catalog:
        """Those of a slice, a mask or some indices."""
        return replace(
            self,
            ids=self.ids[rows],
            columns={name: column[rows] for name, column in self.columns.items()},
            shapes=None if self.shapes is None else self.shapes[rows],
            outlines=self.outlines and self.outlines.take(rows),
        )

    def first(self, count: int) -> Catalog:
        return self.take(slice(count))

    def updated(self, **columns: Any) -> Catalog:
        """Each is an array, a list, or one value for all."""
        for name, values in columns.items():
            if not isinstance(values, np.ndarray):
                each = values if isinstance(values, list) else [values] * len(self)
                columns[name] = as_column(each)
        return replace(self, columns=self.columns | columns)

    def without(self, *names: str) -> Catalog:
        return replace(self, columns={n: self[n] for n in self.columns if n not in names})

    def put(self, row: int, record: Record) -> None:
        """In place of that row, whose id stays. Only the review changes a catalog like this."""
        for name in self.columns.keys() & record.values.keys():
            self.columns[name][row] = record[name]
        if self.shapes is not None:
            self.shapes[row] = record.wkb

    def values(self, name: str) -> list[Any]:
        """As a record has them."""
        column = self[name]
        is_plain = column.dtype != object and not (column != column).any()
        return column.tolist() if is_plain else list(map(_plain, column))

    def numbers(self, name: str) -> np.ndarray:
        """NaN for whatever is no number."""
        if (column := self[name]).dtype != object:
            return column.astype(float)
        return np.array([v if isinstance(v, (int, float)) else np.nan for v in column], float)

    def by_rank(self) -> Catalog:
        """Objects without a rank go last."""
        return self.take(np.argsort(self.numbers("rank"), kind="stable"))

    def ranked(self) -> Catalog:
        """With ranks that follow its order."""
        return self.updated(rank=np.arange(1, len(self) + 1))

    @property
    def peaks(self) -> np.ndarray:
        """Rows and columns (n, 2)."""
        return np.column_stack([self["peak_row"], self["peak_col"]]).astype(np.int64)

    @property
    def verdicts(self) -> np.ndarray:
        return as_column(list(map(verdict_in, self["status"])))

    @property
    def labels(self) -> np.ndarray:
        """What each teaches: 1 if it is confirmed, −1 if rejected, and otherwise 0."""
        return ((verdicts := self.verdicts) == CONFIRMED).astype(np.int8) - (verdicts == REJECTED)

    @property
    def origins(self) -> list[Origin]:
        files = self["file"] if self.is_of_many else [""] * len(self)
        return list(map(Origin.of, self["source"], self["path"], files, self["file_hash"]))

    @property
    def is_of_many(self) -> bool:
        return further_fields(self.columns) is FIELDS_OF_MANY

    @property
    def has_shape(self) -> np.ndarray:
        return np.zeros(len(self), bool) if self.shapes is None else self.shapes.astype(bool)

    def has_value(self, name: str) -> np.ndarray:
        return np.array([_plain(value) not in (None, "") for value in self[name]], bool)

    def holds_work(self, added: Iterable[str] | None = None) -> np.ndarray:
        """Whether each was drawn by the user, or has a status, a note or an `added` field's value.

        By default, all fields count that the user has added.
        """
        names = (*REVIEW_FIELDS, *(added_fields(self.kinds) if added is None else added))
        gaps = [~self.has_value(name) for name in EMPTY_IF_DRAWN if name in self.columns]
        is_drawn = self.has_shape & np.any(gaps, axis=0)
        return np.any([is_drawn, *map(self.has_value, names)], axis=0)

    def as_stored(self) -> Catalog:
        """As a layer would hand it back: with its fields and its shapes alone."""
        columns = {name: self[name].astype(object) for name in self.kinds}
        return Catalog(self.ids, columns, self.kinds, self.crs, self.shapes)

    def as_shapes(self) -> Shapes:
        return Shapes([] if self.shapes is None else list(filter(None, self.shapes)), self.crs)

    def in_crs(self, crs: str) -> Catalog:
        """Only the shapes move. The fields that tell of places stay as they are."""
        shapes = reprojected([record.wkb for record in self], self.crs, crs)
        return replace(self, crs=crs, shapes=as_column(shapes))

    def near(self, shape: Any) -> list[int]:
        """The rows of those whose boxes meet that of a geometry."""
        (west, east, south, north), boxes = shape.GetEnvelope(), self._envelopes
        is_near = (boxes[:, ::2] <= (east, north)) & (boxes[:, 1::2] >= (west, south))
        return np.flatnonzero(is_near.all(axis=1)).tolist()

    def overlaps(self, shape: Any) -> dict[int, float]:
        """By row, the area that each object shares with a geometry, if it shares any."""
        shared = {row: self.record(row).geometry().Intersection(shape) for row in self.near(shape)}
        areas = {row: part.GetArea() for row, part in shared.items() if part.GetDimension() == 2}
        return {row: area for row, area in areas.items() if area}

    @cached_property
    def _envelopes(self) -> np.ndarray:
        boxes = np.full((len(self), 4), np.nan)
        geometries = map(flat_geometry, self.as_shapes().geometries)
        boxes[self.has_shape] = np.reshape([shape.GetEnvelope() for shape in geometries], (-1, 4))
        return boxes


def as_column(values: Sequence[Any]) -> np.ndarray:
    """It holds them as they are, whatever their types."""
    # Sequences of one length would otherwise become a second axis.
    return np.array([*values, None], object)[:-1]


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and math.isnan(value) else value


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


@dataclass(frozen=True)
class Record:
    """One row of a `Catalog`. `wkb` is empty without a polygon, and `crs` without a CRS."""

    values: dict[str, Any]
    wkb: bytes = b""
    crs: str = ""
    id: int = -1
    outline: Runs = NO_RUNS

    def __getitem__(self, name: str) -> Any:
        return self.values.get(name)

    @property
    def verdict(self) -> str:
        return verdict_in(self["status"])

    @property
    def origin(self) -> Origin:
        return Origin.of(self["source"], self["path"], self.file, self["file_hash"])

    @property
    def file(self) -> str:
        """The path of its image, if it is from a list of many images."""
        return self.text("file") if further_fields(self.values) is FIELDS_OF_MANY else ""

    @property
    def before(self) -> str:
        """The path of the earlier date, if it is from a list of changes."""
        return self.text("before") if further_fields(self.values) is FIELDS_OF_CHANGE else ""

    @property
    def identity(self) -> str:
        """Its uid. An object without one is known by where it lies."""
        return self.text("uid") or str(self.wkb and self.geometry().GetEnvelope())

    @property
    def sheet(self) -> str:
        """Only shapes on the same sheet show the same ground at the same time.

        Images without a place all lie at the map's origin, and each date of a scene has its own.
        """
        if self.file and self["placed_by"] == BY_NOTHING:
            return self.text("file_hash") + self.text("source")
        return self.text("date")[:10].replace("/", "-") if self["placed_by"] == BY_MAP else ""

    def number(self, field: str) -> float | None:
        value = self.values.get(field)
        return value if isinstance(value, (int, float)) and math.isfinite(value) else None

    def text(self, field: str) -> str:
        value = self.values.get(field)
        return "" if value is None else str(value)

    def updated(self, **values: Any) -> Record:
        return replace(self, values=self.values | values)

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
