"""Calling GDAL the same way whether or not its exceptions are on, and changing nothing for good."""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from osgeo import gdal

from .monitor import DISK_REMEDY, RxError, WriteError
from .paths import PathLike

# Some GDAL versions fail when they decode one GeoTIFF on several threads.
_UNTHREADED = {"GDAL_NUM_THREADS": "1"}
# Process-wide options that we have set: how many blocks need each, and its value before.
_in_force: dict[str, tuple[int, str | None]] = {}
_lock = threading.Lock()
# Python holds a byte that is not UTF-8 as a surrogate.
_STRAY_BYTES = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}


@contextmanager
def guarded(problem: str, remedy: str = "", kind: type[RxError] = RxError) -> Iterator[None]:
    """Turn any failure that GDAL raises or merely reports inside the block into an `RxError`."""
    failures: list[str] = []

    def collect(level: int, _number: int, message: Any) -> None:
        if level >= gdal.CE_Failure:
            failures.append(as_text(message))

    gdal.PushErrorHandler(collect)
    try:
        yield
    except RuntimeError as error:
        failures.append(str(error))
    except Exception:
        # After a reported failure GDAL returns None, and using that raises something unhelpful.
        if not failures:
            raise
    finally:
        gdal.PopErrorHandler()
    if failures:
        raise kind(f"{problem}: {failures[0].strip().rstrip('.')}. {remedy}".strip())


def guarded_write(problem: str) -> AbstractContextManager[None]:
    return guarded(problem, DISK_REMEDY, WriteError)


@contextmanager
def quiet() -> Iterator[None]:
    """For attempts that may fail."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        with suppress(RuntimeError):
            yield
    finally:
        gdal.PopErrorHandler()


@contextmanager
def options(**settings: str) -> Iterator[None]:
    """GDAL configuration options, for this block only. Where GDAL can, for this thread only."""
    with ExitStack() as stack:
        for name, value in settings.items():
            if all(hasattr(gdal, f"{verb}ThreadLocalConfigOption") for verb in ("Get", "Set")):
                before = gdal.GetThreadLocalConfigOption(name, None)
                stack.callback(gdal.SetThreadLocalConfigOption, name, before)
                gdal.SetThreadLocalConfigOption(name, value)
            else:
                stack.enter_context(_process_option(name, value))
        yield


@contextmanager
def _process_option(name: str, value: str) -> Iterator[None]:
    """For GDAL 3.3. We give an option only one value, so the last thread out puts the old back."""
    with _lock:
        users, before = _in_force.get(name) or (0, gdal.GetConfigOption(name))
        _in_force[name] = (users + 1, before)
        gdal.SetConfigOption(name, value)
    try:
        yield
    finally:
        with _lock:
            users, before = _in_force.pop(name)
            if users > 1:
                _in_force[name] = (users - 1, before)
            else:
                gdal.SetConfigOption(name, before)


def split_options(name: str) -> tuple[str, list[str]]:
    """The path and the open options in a layer's source, such as a.tif|option:KEY=VALUE."""
    path, *given = name.split("|option:")
    return (path, given) if given and not os.path.exists(name) else (name, [])


def open_dataset(name: str, flags: int, drivers: list[str] | None = None) -> Any:
    path, given = split_options(name)
    # GDAL shares an open netCDF file by its name, whatever folder a relative name was meant for.
    variable = re.fullmatch(r'(?i)NETCDF:"?([^"]+?)"?(:[^:]+)?', path)
    if variable and os.path.isfile(variable[1]) and not os.path.isabs(variable[1]):
        path = f'NETCDF:"{Path(variable[1]).absolute()}"{variable[2] or ""}'
    elif os.path.isfile(path):
        path = str(Path(path).absolute())
    choices = {"allowed_drivers": drivers, "open_options": given}
    return gdal.OpenEx(path, flags, **{key: value for key, value in choices.items() if value})


def try_open(
    path: str,
    flags: int = gdal.OF_RASTER,
    *,
    unthreaded: bool = False,
    drivers: list[str] | None = None,
) -> Any:
    """The dataset, or None."""
    with quiet(), options(**(_UNTHREADED if unthreaded else {})):
        return open_dataset(path, flags, drivers)
    return None


def has_tables(path: PathLike) -> bool:
    """Whether it is a database file with vector layers."""
    drivers = ["GPKG", "SQLite"]
    store = os.path.isfile(path) and try_open(os.fspath(path), gdal.OF_VECTOR, drivers=drivers)
    return bool(store and store.GetLayerCount())


def open_unthreaded(path: str) -> Any:
    with options(**_UNTHREADED):
        return open_dataset(path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR)


def close_now(dataset: Any) -> None:
    """Finish writing it, even if a traceback or a profiler, such as Dask's, still refers to it.

    This is what freeing it does. Close is missing before GDAL 3.8, and after a failure 3.10 frees
    the dataset a second time. Neither it nor its bands and layers may be used afterwards.
    """
    if dataset is not None:
        type(dataset).__swig_destroy__(dataset)


def read_file(path: str, limit: int, start: int = 0) -> bytes | None:
    """Up to `limit` bytes of a file on any of GDAL's file systems, or None."""
    handle = None
    with quiet():
        handle = gdal.VSIFOpenL(path, "rb")
    if handle is None:
        return None
    try:
        gdal.VSIFSeekL(handle, start, 0)
        return bytes(gdal.VSIFReadL(1, limit, handle) or b"")
    finally:
        gdal.VSIFCloseL(handle)


def file_size(path: str) -> int | None:
    with quiet():
        status = gdal.VSIStatL(path)
        return None if status is None else int(status.size)
    return None


def as_text(value: str | bytes) -> str:
    """GDAL hands over text that is not UTF-8 as bytes, or with surrogates.

    Only the bytes that are not UTF-8 are taken as Latin-1, since edited files can mix the two.
    """
    text = value.decode("utf-8", "surrogateescape") if isinstance(value, bytes) else value
    return text.translate(_STRAY_BYTES)
