"""Folders and archives, which are listed and read in place."""

from __future__ import annotations

import os
import re
from collections import deque
from collections.abc import Sequence

from osgeo import gdal

from ..runtime.errors import RxError
from ..runtime.gdal_calls import quiet

_ARCHIVES = {".zip": "/vsizip/", ".tar": "/vsitar/", ".tar.gz": "/vsitar/", ".tgz": "/vsitar/"}
MAX_ENTRIES = 5000
_MAX_DEPTH = 5
_LISTED = 20


def is_folder(path: str) -> bool:
    with quiet():
        status = gdal.VSIStatL(path)
        return status is not None and bool(status.IsDirectory())
    return False


def inside_archive(path: str) -> str | None:
    """The name under which GDAL shows an archive as a folder; None for any other file."""
    prefix = next((vsi for end, vsi in _ARCHIVES.items() if path.lower().endswith(end)), None)
    if prefix is None or os.path.isdir(path):
        return None
    if re.fullmatch(r"/vsi(zip|tar)/(?!.*\.(zip|tar|tgz|gz)[/\\]).*", path, re.IGNORECASE):
        return path
    return f"{prefix}{{{path}}}" if path.startswith("/vsi") else prefix + os.path.abspath(path)


def names_in(folder: str) -> list[str]:
    """Less hidden files, and those that macOS adds to archives."""
    names: list[str] = []
    with quiet():
        names = gdal.ReadDir(folder or ".", MAX_ENTRIES + 1) or []
    return sorted(name for name in names if name[:1] not in ("", ".") and name != "__MACOSX")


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
