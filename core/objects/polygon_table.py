"""Polygons as one table of a database file, whose other tables must come to no harm."""

from __future__ import annotations

import re
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr

from ..runtime.errors import RxError
from ..runtime.gdal_calls import close_now, guarded, quiet, try_open
from ..runtime.staging import DISK_REMEDY, Staging

DATABASES = (".gpkg", ".sqlite", ".db")
_REMEDY = f"Close the file if another program is writing to it. {DISK_REMEDY}"


class PolygonTable:
    """The polygons go to the GeoPackage `staged`, and from there into the table once all is done.

    The database is changed in place, in one transaction, since other programs may have it open.
    """

    def __init__(self, staging: Staging, path: str, table: str, geometry_column: str = "") -> None:
        self._path, self._table, self._geometry_column = Path(path), table, geometry_column
        self._layers = self._existing_layers() if self._path.exists() else []
        staging.reserve_part(path, f'the table "{table}"', self._is_read_by, self._commit)
        self.staged = staging.scratch("polygons.gpkg")

    def _existing_layers(self) -> list[str]:
        """The names of its vector layers. Refuses a file or a name that is something else."""
        try:
            with closing(sqlite3.connect(self._path)) as database:
                query = "SELECT count(*) FROM sqlite_master WHERE name = ? COLLATE NOCASE"
                (taken,) = database.execute(query, (self._table,)).fetchone()
        except sqlite3.Error as error:
            raise RxError(f"{self._path} cannot take a table: {error}. {_REMEDY}") from error
        store = try_open(str(self._path), gdal.OF_VECTOR)
        names = [store.GetLayer(i).GetName().lower() for i in range(_layer_count(store))]
        if taken and self._table.lower() not in names:
            raise RxError(
                f'"{self._table}" in {self._path} is no vector layer. Choose another name.'
            )
        return names

    def _is_read_by(self, source: str) -> bool:
        """For an input in this file. One that names no layer is a raster."""
        if named := re.search(r"\|layername=([^|]*)", source):
            return named[1].lower() == self._table.lower()
        if numbered := re.search(r"\|layerid=(\d+)", source):
            index = int(numbered[1])
            return index < len(self._layers) and self._layers[index] == self._table.lower()
        return False

    def _commit(self) -> None:
        is_new = not self._path.exists()
        try:
            with guarded(f'The table "{self._table}" of {self._path} cannot be written', _REMEDY):
                self._copy(is_new)
        except RxError:
            if is_new:
                self._path.unlink(missing_ok=True)
            raise

    def _copy(self, is_new: bool) -> None:
        is_package = self._path.suffix.lower() == ".gpkg"
        driver = gdal.GetDriverByName("GPKG" if is_package else "SQLite")
        options = [] if is_package else ["SPATIALITE=YES"]
        staged = gdal.OpenEx(str(self.staged), gdal.OF_VECTOR)
        store = (
            driver.Create(str(self._path), 0, 0, 0, gdal.GDT_Unknown, options)
            if is_new
            else gdal.OpenEx(str(self._path), gdal.OF_VECTOR | gdal.OF_UPDATE)
        )
        if store is None or store.StartTransaction():
            raise RuntimeError("it cannot be opened for writing")
        try:
            if not self._replace_layer(store, staged.GetLayer(0)) or store.CommitTransaction():
                raise RuntimeError("not every polygon was stored")
        except BaseException:
            # A traceback can keep the file open, and with it the transaction's lock.
            with quiet():
                store.RollbackTransaction()
            raise
        finally:
            close_now(store)
            close_now(staged)

    def _replace_layer(self, store: Any, polygons: Any) -> bool:
        for index in reversed(range(_layer_count(store))):
            if store.GetLayer(index).GetName().lower() == self._table.lower():
                store.DeleteLayer(index)
        options = [f"GEOMETRY_NAME={self._geometry_column or 'geom'}"]
        options += ["LAUNDER=NO"] * (store.GetDriver().ShortName == "SQLite")
        # Not CopyLayer, which commits a transaction of its own.
        copy = store.CreateLayer(
            self._table, polygons.GetSpatialRef(), polygons.GetGeomType(), options
        )
        copy.CreateFields(polygons.schema)
        for polygon in polygons:
            feature = ogr.Feature(copy.GetLayerDefn())
            feature.SetFrom(polygon)
            if copy.CreateFeature(feature):
                return False
        return not copy.SyncToDisk()


def _layer_count(store: Any) -> int:
    return 0 if store is None else int(store.GetLayerCount())
