"""Folders and archives, which are listed and read in place."""

from __future__ import annotations

import os
import re
from bisect import bisect_left
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Callable

from osgeo import gdal

from ..runtime.gdal_calls import as_text, quiet
from ..runtime.monitor import RxError
from ..runtime.paths import is_virtual

_ARCHIVES = {".zip": "/vsizip/", ".tar": "/vsitar/", ".tar.gz": "/vsitar/", ".tgz": "/vsitar/"}
MAX_ENTRIES = 5000
_MAX_DEPTH = 5
_LISTED = 20
_listings: ContextVar[dict[str, list[str]]] = ContextVar("listings")


def is_folder(path: str) -> bool:
    with quiet():
        status = gdal.VSIStatL(path)
        return status is not None and bool(status.IsDirectory())
    return False


def is_tiff(path: str) -> bool:
    return path.lower().endswith((".tif", ".tiff"))


def inside_archive(path: str) -> str | None:
    """The name under which GDAL shows an archive as a folder; None for any other file."""
    prefix = next((vsi for end, vsi in _ARCHIVES.items() if path.lower().endswith(end)), None)
    if prefix is None or os.path.isdir(path):
        return None
    if re.fullmatch(r"/vsi(zip|tar)/(?!.*\.(zip|tar|tgz|gz)[/\\]).*", path, re.IGNORECASE):
        return path
    return f"{prefix}{{{path}}}" if path.startswith("/vsi") else prefix + os.path.abspath(path)


@contextmanager
def listing_once() -> Iterator[None]:
    """Each folder is read once inside this block, though each of its many scenes asks for it."""
    token = _listings.set({})
    try:
        yield
    finally:
        _listings.reset(token)


def names_in(folder: str, start: str = "") -> list[str]:
    """Those that `start` so, in order. Less hidden files, and those that macOS adds to archives."""
    listings = _listings.get({})
    if folder not in listings:
        names: list[str] = []
        with quiet():
            # A folder on a server may have no end.
            limit = MAX_ENTRIES + 1 if is_virtual(folder) else 0
            names = gdal.ReadDir(folder or ".", limit) or []
        readable = (name for name in names if as_text(name) == name)
        listings[folder] = sorted(n for n in readable if n[:1] not in ("", ".") and n != "__MACOSX")
    return starting_with(listings[folder], start)


def starting_with(in_order: list[str], start: str) -> list[str]:
    return in_order[bisect_left(in_order, start) : bisect_left(in_order, start + "\U0010ffff")]


def walk(top: str, warn: Callable[[str], None]) -> Iterator[tuple[str, list[str], list[str]]]:
    """As os.walk, but to any depth, and once into each folder that a link leads to."""
    waiting, seen = deque([top]), set[str]()
    real = {top: os.path.realpath(top)}
    while waiting:
        place = waiting.pop()
        if real[place] in seen:
            continue
        seen.add(real[place])
        try:
            with os.scandir(place) as entries:
                # The listing itself tells what any entry but a link is.
                is_folder = {
                    entry.name: os.path.isdir(entry) if entry.is_symlink() else entry.is_dir()
                    for entry in entries
                }
        except OSError as error:
            warn(f"{as_text(place)} cannot be read, and is left out: {error.strerror}.")
            continue
        folders = sorted(name for name in is_folder if is_folder[name])
        yield place, folders, sorted(name for name in is_folder if not is_folder[name])
        for name in reversed(folders):
            path = os.path.join(place, name)
            if not os.path.islink(path):
                real[path] = os.path.join(real[place], name)
                waiting.append(path)
            elif Path(target := os.path.realpath(path)) in Path(real[top]).parents:
                warn(f"{as_text(path)} is left out: it is a link to a folder above this one.")
            else:
                # Last, so that a folder which is here under its own name keeps that.
                real[path] = target
                waiting.appendleft(path)


def files_in(container: str) -> list[str]:
    """The paths of its files, the shallowest first."""
    files: list[str] = []
    folders, entries = deque([(container.rstrip("/\\"), 0)]), 0
    while folders:
        folder, depth = folders.popleft()
        names = names_in(folder)
        entries += len(names)
        if entries > MAX_ENTRIES:
            raise RxError(
                f"{container} holds over {MAX_ENTRIES:,} files, so it is not one product. "
                "Choose the product's own folder or metadata file."
            )
        for path in (f"{folder}/{name}" for name in names):
            if not is_folder(path):
                files.append(path)
            elif depth < _MAX_DEPTH:
                folders.append((path, depth + 1))
    return files


def listed(names: Sequence[str]) -> str:
    """For messages: one a line, and not too many."""
    more = [f"and {len(names) - _LISTED:,} more"] if len(names) > _LISTED else []
    return "\n".join([*names[:_LISTED], *more])


def in_short(names: Sequence[str]) -> str:
    """As `listed`, in one line."""
    return listed(names).replace("\nand ", " and ").replace("\n", ", ")
