"""Polygons as one table of a database file, whose other tables must come to no harm.

The database is changed in place, in one transaction, since other programs may have it open.
"""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Collection, Iterable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr

from ..runtime.gdal_calls import close_now, guarded, quiet
from ..runtime.monitor import DISK_REMEDY, RxError, WriteError
from .fields import added_fields, is_our_layer
from .vector_files import crs_of_layer, kinds_in

DATABASES = (".gpkg", ".sqlite", ".db")
_REMEDY = f"Close the file if another program is writing to it. {DISK_REMEDY}"


def is_database(path: str) -> bool:
    # Only GDAL may look: closing the file behind SQLite's back would drop this process's locks.
    with quiet():
        if Path(path).suffix.lower() in DATABASES and os.path.isfile(path):
            return getattr(gdal.IdentifyDriver(path), "ShortName", "") in ("GPKG", "SQLite")
    return False


def check_table_name(path: str, table: str, layers: Collection[str]) -> None:
    """Refuse a file or a name that is something else. `layers` are in lower case."""
    if not os.path.exists(path) or table.lower() in layers:
        return
    try:
        with closing(sqlite3.connect(path)) as database:
            query = "SELECT count(*) FROM sqlite_master WHERE name = ? COLLATE NOCASE"
            (taken,) = database.execute(query, (table,)).fetchone()
    except sqlite3.Error as error:
        raise RxError(f"{path} cannot take a table: {error}. {_REMEDY}") from error
    if taken:
        raise RxError(f'"{table}" in {path} is no vector layer. Choose another name.')


def replace_table(path: str, table: str, geometry_column: str, staged: Path) -> None:
    """With the polygons of the GeoPackage `staged`."""
    is_new, store, polygons = not os.path.exists(path), None, None
    problem = f'The table "{table}" of {path} cannot be written'
    checked = partial(guarded, problem, _REMEDY, WriteError)
    try:
        with checked():
            polygons = gdal.OpenEx(str(staged), gdal.OF_VECTOR)
            store = _create(path) if is_new else gdal.OpenEx(path, gdal.OF_VECTOR | gdal.OF_UPDATE)
            if store is None or store.StartTransaction():
                raise RuntimeError("it cannot be opened for writing")
            # GDAL only reports some failures, and none may be committed.
            with checked():
                _fill(store, table, geometry_column or "geom", polygons.GetLayer(0))
            if store.CommitTransaction():
                raise RuntimeError("not every polygon was stored")
        is_new = False
    except BaseException:
        with quiet():
            if store is not None:
                store.RollbackTransaction()
        raise
    finally:
        with quiet():
            close_now(store)
            close_now(polygons)
        if is_new:
            Path(path).unlink(missing_ok=True)


def _create(path: str) -> Any:
    is_package = Path(path).suffix.lower() == ".gpkg"
    driver = gdal.GetDriverByName("GPKG" if is_package else "SQLite")
    return driver.Create(path, 0, 0, 0, gdal.GDT_Unknown, [] if is_package else ["SPATIALITE=YES"])


def _fill(store: Any, table: str, geometry_column: str, polygons: Any) -> None:
    names = [store.GetLayer(index).GetName().lower() for index in range(store.GetLayerCount())]
    place = names.index(table.lower()) if table.lower() in names else None
    layer = None if place is None else store.GetLayer(place)
    # Ids go on counting, so a verdict from a review that is still open meets no other object.
    key = 1 if layer is None else 1 + _last_row(store, _quoted(table))
    if layer is not None and _can_take(layer, polygons):
        # The table stays, and with it the user's fields, constraints and triggers.
        store.ExecuteSQL(f"DELETE FROM {_quoted(table)}")  # nosec B608
        _add_missing(layer, polygons.schema)
    else:
        layer = _new_layer(store, table, geometry_column, polygons, place)
    defaults = [index for index, field in enumerate(layer.schema) if field.GetDefault()]
    for number, polygon in enumerate(polygons):
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetFrom(polygon)
        feature.SetFID(key + number)
        for index in filter(feature.IsFieldNull, defaults):
            feature.UnsetField(index)
        if layer.CreateFeature(feature):
            raise RuntimeError("not every polygon was stored")
    if layer.SyncToDisk():
        raise RuntimeError("not every polygon was stored")
    if store.GetDriver().ShortName == "GPKG":
        store.ExecuteSQL(f"RECOMPUTE EXTENT ON {layer.GetName()}")


def _can_take(layer: Any, polygons: Any) -> bool:
    """Whether it is the same sort of list, in the same CRS."""
    old, new = kinds_in(layer), kinds_in(polygons)
    ours = old.keys() - set(added_fields(old))
    return bool(
        is_our_layer(old)
        and ours <= new.keys()
        and all(old[name] == new[name] for name in old.keys() & new.keys())
        and layer.GetGeomType() == polygons.GetGeomType()
        and crs_of_layer(layer) == crs_of_layer(polygons)
    )


def _new_layer(
    store: Any, table: str, geometry_column: str, polygons: Any, old_place: int | None
) -> Any:
    """In the place of any old one, and with the fields that the user added to that."""
    is_package, added, places = store.GetDriver().ShortName == "GPKG", ogr.FeatureDefn(), {}
    where = "WHERE lower(table_name) = lower({})".format(_quoted(table, "'"))
    if old_place is not None:
        names = kinds_in(old := store.GetLayer(old_place))
        theirs = added_fields(names) if is_our_layer(names) else []
        for field in (field for field in old.schema if field.GetName() in theirs):
            added.AddFieldDefn(field)
        for index in ("gpkg_contents", "gpkg_geometry_columns") if is_package else ():
            places[index] = _last_row(store, f"{index} {where}")
        store.DeleteLayer(old_place)
    options = [f"GEOMETRY_NAME={geometry_column}", *([] if is_package else ["LAUNDER=NO"])]
    # Not CopyLayer, which commits a transaction of its own.
    layer = store.CreateLayer(table, polygons.GetSpatialRef(), polygons.GetGeomType(), options)
    layer.CreateFields(polygons.schema)
    _add_missing(layer, map(added.GetFieldDefn, range(added.GetFieldCount())))
    layer.SyncToDisk()
    # A project that names only the file shows its first table.
    for index, place in places.items():
        store.ExecuteSQL(f"UPDATE {index} SET rowid = {place} {where}")  # nosec B608
    return layer


def _add_missing(layer: Any, fields: Iterable[Any]) -> None:
    present = set(map(str.lower, kinds_in(layer)))
    layer.CreateFields([field for field in fields if field.GetName().lower() not in present])


def _quoted(text: str, mark: str = '"') -> str:
    return mark + text.replace(mark, 2 * mark) + mark


def _last_row(store: Any, rows_of: str) -> int:
    rows = store.ExecuteSQL(f"SELECT max(rowid) FROM {rows_of}")  # nosec B608
    try:
        return int(rows.GetNextFeature().GetFieldAsInteger64(0))
    finally:
        store.ReleaseResultSet(rows)
