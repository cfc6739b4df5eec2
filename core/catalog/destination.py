"""Where polygons go, and the guard that keeps them from overwriting the user's work there."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..runtime.monitor import Monitor, RxError, how_many
from ..runtime.paths import PathLike, is_virtual
from ..runtime.staging import Staging, restore_interrupted
from .catalog import Catalog, Record
from .database_table import DATABASES, check_table_name, is_database, replace_table
from .fields import EMPTY_IF_DRAWN, REVIEW_FIELDS, added_fields, is_our_layer
from .vector_files import (
    VECTOR_DRIVERS,
    catalog_in,
    kinds_in,
    layers_in,
    read_catalog,
    split_table,
    write_catalog,
)

# Fields that a format gives to every layer.
_OF_KML = ("Name", "id", "tessellate", "extrude", "visibility")
_OF_FORMATS = {".kml": _OF_KML, ".kmz": _OF_KML, ".gml": ("gml_id",), ".csv": ("WKT",)}

# What the user has put into an object, in a form that is the same in every format.
Review = tuple[str, ...]


def reviews_of(catalog: Catalog) -> list[Review]:
    """Of each object that holds the user's work. In a layer of their own, only verdicts count."""
    names = (*REVIEW_FIELDS, *added_fields(catalog.kinds))

    def review_of(record: Record) -> Review:
        texts = filter(None, map(record.text, names))
        # QGIS and GDAL differ in how they write time zones and JSON.
        return record.identity, *(re.sub(r"(?<=\d:\d\d:\d\d)\S+| ", "", text) for text in texts)

    has_work = catalog.holds_work() if is_our_layer(catalog.kinds) else catalog.labels != 0
    return list(map(review_of, catalog.take(has_work)))


def refuse_to_destroy(name: str, catalog: Catalog, kept: Collection[Review]) -> None:
    """For a layer that an output would replace. The reviews that are `kept` are in the output."""
    if count := sum(review not in kept for review in reviews_of(catalog)):
        raise RxError(
            f"{name} holds your verdicts or notes on {how_many(count, 'object')}, which this "
            "output would destroy. Values in fields that you added count too, as do polygons that "
            "you drew. Choose another name for the output, or delete the old layer first."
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

    def catalogs(self, *, only_touched: bool = False) -> list[Catalog]:
        """The objects that are there now, layer by layer."""
        of_format = _OF_FORMATS.get(Path(self.path).suffix.lower(), ())
        with layers_in(self.path) as layers:
            return [
                catalog_in(layer, _touched(layer) if only_touched else layer, of_format)
                for layer in layers
                if self.table.lower() in ("", layer.GetName().lower())
            ]

    def protect_work(self, kept: Collection[Review]) -> None:
        name = self.path if self.is_whole_file else f'The table "{self.table}" of {self.path}'
        for catalog in self.catalogs(only_touched=True):
            refuse_to_destroy(name, catalog, kept)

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


class PolygonFile:
    """An output that is reserved at once, so that a bad one is refused before any work."""

    def __init__(self, staging: Staging, file: Destination, kept: Collection[Review] = ()) -> None:
        if Path(file.path).suffix.lower() not in (DATABASES if file.table else VECTOR_DRIVERS):
            raise RxError(
                f"{file.uri}: polygons are written as {', '.join(VECTOR_DRIVERS)}. Choose one."
            )
        self._file, self._staged = file, file.reserve(staging, kept)

    def write(self, catalog: Catalog, monitor: Monitor) -> None:
        write_catalog(catalog, self._staged, self._file.path, monitor)


def read_list(name: PathLike) -> Catalog:
    """A file's one list of objects, whatever else it holds, or a table as in a.gpkg|layername=b."""
    return read_catalog(name if is_virtual(name) else Destination.of(name).uri)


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
    """The features that may hold the user's work. A long list has few, and is slow to read."""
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
