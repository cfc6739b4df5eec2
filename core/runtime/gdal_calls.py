"""Calling GDAL the same way whether or not its exceptions are on, and changing nothing for good."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from osgeo import gdal

from .errors import RxError

# Some GDAL versions fail when they decode one GeoTIFF on several threads.
_UNTHREADED = {"GDAL_NUM_THREADS": "1"}


@contextmanager
def guarded(problem: str, remedy: str = "") -> Iterator[None]:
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
        raise RxError(f"{problem}: {failures[0].strip().rstrip('.')}. {remedy}".strip())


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
    """GDAL configuration options, for this thread and this block only."""
    before = {name: gdal.GetThreadLocalConfigOption(name, None) for name in settings}
    try:
        for name, value in settings.items():
            gdal.SetThreadLocalConfigOption(name, value)
        yield
    finally:
        for name, value in before.items():
            gdal.SetThreadLocalConfigOption(name, value)


def try_open(
    path: str,
    flags: int = gdal.OF_RASTER,
    *,
    unthreaded: bool = False,
    drivers: list[str] | None = None,
) -> Any:
    """The dataset, or None."""
    with quiet(), options(**(_UNTHREADED if unthreaded else {})):
        return gdal.OpenEx(path, flags, **({"allowed_drivers": drivers} if drivers else {}))
    return None


def open_unthreaded(path: str) -> Any:
    with options(**_UNTHREADED):
        return gdal.OpenEx(path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR)


def read_file(path: str, limit: int) -> bytes | None:
    """The first `limit` bytes of a file on any of GDAL's file systems, or None."""
    handle = None
    with quiet():
        handle = gdal.VSIFOpenL(path, "rb")
    if handle is None:
        return None
    try:
        return bytes(gdal.VSIFReadL(1, limit, handle) or b"")
    finally:
        gdal.VSIFCloseL(handle)


def file_size(path: str) -> int | None:
    with quiet():
        status = gdal.VSIStatL(path)
        return None if status is None else int(status.size)
    return None


def as_text(value: str | bytes) -> str:
    """GDAL hands over text that is not UTF-8 as bytes, or with surrogates."""
    raw = value if isinstance(value, bytes) else value.encode("utf-8", "surrogateescape")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("latin-1")
