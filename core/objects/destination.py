"""Where polygons go, and the guard that keeps them from overwriting the user's work there."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..runtime.errors import RxError
from ..runtime.paths import PathLike, is_virtual
from ..runtime.staging import Staging, restore_interrupted
from .fields import EMPTY_IF_DRAWN, REVIEW_FIELDS, added_fields, is_our_layer
from .polygon_table import check_table_name, is_database, replace_table
from .records import Record, recorder_of
from .vector_file import kinds_in, layers_in, only_layer, split_table

# Fields that a format gives to every layer.
_OF_KML = ("Name", "id", "tessellate", "extrude", "visibility")
_OF_FORMATS = {".kml": _OF_KML, ".kmz": _OF_KML, ".gml": ("gml_id",), ".csv": ("WKT",)}


class Review(NamedTuple):
    """What the user has put into an object, in a form that is the same in every format."""

    identity: str
    values: tuple[str, ...]

    @classmethod
    def of(cls, record: Record) -> Review:
        identity = record.text("uid") or str(record.wkb and record.geometry().GetEnvelope())
        # QGIS and GDAL differ in how they write time zones and JSON.
        texts = (re.sub(r"(?<=\d:\d\d:\d\d)\S+| ", "", str(own)) for own in record.user_values)
        return cls(identity, tuple(texts))


def reviews_of(records: Iterable[Record]) -> set[Review]:
    return {Review.of(record) for record in records if record.is_reviewed}


def refuse_to_destroy(name: str, records: Iterable[Record], kept: Collection[Review]) -> None:
    """For the `records` of a layer that an output would replace. Those `kept` are in the output."""

    def is_lost(record: Record) -> bool:
        has_work = record.is_reviewed if is_our_layer(record.values) else record.verdict
        return bool(has_work) and Review.of(record) not in kept

    if count := sum(map(is_lost, records)):
        raise RxError(
            f"{name} holds your verdicts or notes on {count:,} object(s), which this output would "
            "destroy. Values in fields that you added count too, as do polygons that you drew. "
            "Choose another name for the output, or delete the old layer first."
        )


class Destination(NamedTuple):
    """A file, or only its `table`. `tables` are all that a database has now, in lower case.

    A database that exists is never replaced whole: it may hold other tables, and may be open.
    """

    path: str
    table: str = ""
    geometry_column: str = ""
    is_named: bool = False
    tables: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: PathLike, table: str = "", geometry_column: str = "") -> Destination:
        """`name` is a file, or a table as in a.gpkg|layername=b."""
        path, named = split_table(name)
        if is_virtual(path):
            raise RxError(f"{path} is not a file on a disk. Use a local or mounted folder.")
        restore_interrupted(path)
        if not is_database(path):
            return cls(path, table or named, geometry_column, bool(table or named))
        with layers_in(path) as layers:
            is_ours = {layer.GetName(): is_our_layer(kinds_in(layer)) for layer in layers}
        wanted = table or named or _usual_table(path, is_ours)
        tables = tuple(map(str.lower, is_ours))
        return cls(path, wanted, geometry_column, bool(table or named), tables)

    @property
    def is_whole_file(self) -> bool:
        """Whether the file's name alone stands for the polygons."""
        return not self.is_named and set(self.tables) <= {self.table.lower()}

    @property
    def uri(self) -> str:
        return self.path if self.is_whole_file else f"{self.path}|layername={self.table}"

    def records(self, *, only_reviewed: bool = False) -> list[Record]:
        """The objects that are there now."""
        skipped, records = _OF_FORMATS.get(Path(self.path).suffix.lower(), ()), list[Record]()
        with layers_in(self.path) as layers:
            for layer in layers:
                if self.table.lower() in ("", layer.GetName().lower()):
                    features = _touched(layer) if only_reviewed else layer
                    records += map(recorder_of(layer, skipped), features)
        return records

    def protect_work(self, kept: Collection[Review]) -> None:
        name = self.path if self.is_whole_file else f'The table "{self.table}" of {self.path}'
        refuse_to_destroy(name, self.records(only_reviewed=True), kept)

    def reserve(self, staging: Staging, kept: Collection[Review] = ()) -> Path:
        """Where to write the polygons meanwhile. For a table, that is a GeoPackage."""
        self.protect_work(kept)
        # The review may go on during the run.
        staging.check_last(partial(self.protect_work, kept))
        if not self.table:
            return staging.reserve(self.path)
        check_table_name(self.path, self.table, self.tables)

        def commit() -> None:
            replace_table(self.path, self.table, self.geometry_column, staged)

        staging.reserve_part(self.path, f'the table "{self.table}"', self._is_read_by, commit)
        staged = staging.scratch("polygons.gpkg")
        return staged

    def _is_read_by(self, source: str) -> bool:
        """For an input in this file. One that names no layer is a raster."""
        if not self.is_named and self.table.lower() not in self.tables:
            return True
        if named := re.search(r"\|layername=([^|]*)", source):
            return named[1].lower() == self.table.lower()
        numbered = re.search(r"\|layerid=(\d+)", source)
        return bool(numbered and self.tables[int(numbered[1]) :][:1] == (self.table.lower(),))


def records_in(name: PathLike) -> list[Record]:
    """The objects of a file's one list, or of a table as in a.gpkg|layername=b."""
    with only_layer(name if is_virtual(name) else Destination.of(name).uri) as layer:
        return list(map(recorder_of(layer), layer))


def _usual_table(path: str, is_ours: dict[str, bool]) -> str:
    """That of the file's name, or else its only list, as after the file was renamed."""
    stem, lists = Path(path).stem, [name for name in is_ours if is_ours[name]]
    if is_ours.get(stem) or not lists:
        # A table of the user's is replaced only if it is named, or is all that the file holds.
        if stem.lower() in map(str.lower, is_ours) and not lists and len(is_ours) > 1:
            raise RxError(f'{path} has a table "{stem}" that is no list. Choose another name.')
        return stem
    if len(lists) > 1:
        raise RxError(f"{path} holds several lists. Name one, as in {path}|layername={lists[0]}.")
    return lists[0]


def _touched(layer: Any) -> Iterator[Any]:
    """The features that may hold the user's work. A long list has few, and is slow to record."""
    names, index_of = list(kinds_in(layer)), layer.GetLayerDefn().GetFieldIndex
    theirs = (*REVIEW_FIELDS, *(added_fields(names) if is_our_layer(names) else ()))
    filled, empty = (
        [index for index in map(index_of, fields) if index >= 0]
        for fields in (theirs, EMPTY_IF_DRAWN)
    )
    for feature in layer if filled or empty else ():
        is_drawn = not all(map(feature.IsFieldSetAndNotNull, empty))
        if is_drawn or any(map(feature.GetFieldAsString, filled)):
            yield feature
