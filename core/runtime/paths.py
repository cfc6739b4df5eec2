"""Paths and addresses, on any system: which file a name stands for, and whether on a server."""

from __future__ import annotations

import hashlib
import os
import re
from pathlib import Path
from typing import Union

from .monitor import RxError

PathLike = Union[str, "os.PathLike[str]"]
_MAX_PATH_BYTES = 2000


def is_virtual(path: PathLike) -> bool:
    """Whether it is on one of GDAL's own file systems, such as /vsizip/."""
    return os.fspath(path).replace("\\", "/").startswith("/vsi")


def check_name(path: PathLike) -> None:
    """Refuse one that GDAL cannot take."""
    name = os.fspath(path)
    if (readable := re.sub("[\ud800-\udfff]", "?", name)) != name:
        raise RxError(f"The name {readable} is not UTF-8, which QGIS cannot read. Rename it.")
    if len(name.encode()) > _MAX_PATH_BYTES and os.path.exists(name):
        raise RxError(
            f"The path of {name_of(name)} has over {_MAX_PATH_BYTES:,} bytes, which GDAL cannot "
            "read. Move the file to a folder higher up."
        )


def resolved(path: PathLike) -> Path:
    """Absolute, and through any links. A virtual path, which Windows would mangle, stays."""
    # Not Path.resolve: on Windows, Python 3.9 leaves a new file's path relative, and fails on
    # names such as NETCDF:"a.nc":b.
    return Path(path if is_virtual(path) else os.path.realpath(path))


def beside(path: str, name: str) -> str:
    """`name` in the folder of `path`, spelt as `path` is. GDAL's paths mix both separators."""
    return path[: len(path) - len(os.path.basename(path))] + name


def name_of(path: str) -> str:
    """The last part of a path, which may have been written on another system."""
    return path.replace("\\", "/").rstrip("/").rpartition("/")[2]


def same_file(a: PathLike, b: PathLike) -> bool:
    """Whether they lead to one file, through links or in another letter case. Not if empty."""
    if not (a and b):
        return False
    first, second = resolved(a), resolved(b)
    if not (os.path.exists(first) and os.path.exists(second)):
        return first == second
    # Some network drives give every file the inode 0.
    if first.stat().st_ino:
        return first.samefile(second)
    return str(first).casefold() == str(second).casefold()


def file_behind(name: str) -> Path | None:
    """The file in a name such as /vsizip/a.zip/b.tif, NETCDF:"a.nc":b or a.gpkg|layername=b."""
    quoted = re.search(r'^\w+:(?:\w+:)*"(.+)"', name)
    archive = re.sub(r"^(/vsi\w+/)+\{?", "", name).replace("}", "")
    candidates = [name, name.split("|")[0], quoted[1] if quoted else archive]
    if archive != name:
        candidates += map(str, Path(archive).parents)
    return next((resolved(path) for path in candidates if os.path.isfile(path)), None)


# The addresses that this user has opened, by their public names. A file may come from anyone, so
# its word alone never makes us call a server.
_known: dict[str, str] = {}


def is_address(name: str) -> bool:
    """Whether opening it may call a server."""
    return name.replace("\\", "/").startswith(("//", "/vsi")) or "://" in name


def is_remote(name: str) -> bool:
    """Whether GDAL fetches it from a web server or a bucket."""
    return "://" in name or bool(re.search(r"/vsi(curl|s3|gs|az|adls|oss|swift|webhdfs)", name))


def public_name(name: str) -> str:
    """To write into a file. An address loses its password, and its query, which may hold a key."""
    if "://" not in name and not name.startswith("/vsicurl?"):
        return name
    place, _, query = re.sub(r"(?<=://)[^/]*@", "", name).partition("?")
    return f"{place}#{hashlib.sha256(ascii(query).encode()).hexdigest()[:8]}" if query else place


def remember(name: str) -> None:
    """For an image that the user has chosen, unless its name is a plain path on this machine."""
    if is_address(name) or not os.path.exists(name):
        _known[public_name(name)] = name


def recall(name: str) -> str:
    """The whole address, if the user has opened it. Otherwise nothing."""
    return _known.get(name) or _known.get(public_name(name), "")
