"""Features on their way to a layer, which QGIS or GDAL then writes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Callable, NamedTuple

from .fields import FIELDS, FIELDS_OF_CHANGE, attributes
from .object_list import ObjectList
from .outlines import Placed, place
from .records import Record


class Table(NamedTuple):
    """`fields` have their types, as in `FIELDS`. A row is WKB, which may be empty, and values."""

    fields: Mapping[str, str]
    crs: str
    rows: Iterable[tuple[bytes, list[Any]]]
    length: int

    @classmethod
    def of_list(cls, object_list: ObjectList, warn: Callable[[str], None]) -> Table:
        def row(placed: Placed) -> tuple[bytes, list[Any]]:
            values = attributes(placed, object_list.source, object_list.recipe)
            if earlier := object_list.earlier:
                values += [earlier.own_date or None, placed.anomaly.change, earlier.file]
            return placed.wkb, values

        grid, fields = (
            object_list.scene.grid,
            FIELDS | (FIELDS_OF_CHANGE if object_list.earlier else {}),
        )
        return cls(
            fields,
            grid.crs,
            map(row, place(object_list.anomalies(), grid, warn)),
            object_list.count,
        )

    @classmethod
    def of_records(cls, records: Sequence[Record], fields: Mapping[str, str], crs: str) -> Table:
        rows = ((record.wkb, list(map(record.values.get, fields))) for record in records)
        return cls(fields, crs, rows, len(records))
