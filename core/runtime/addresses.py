"""Images on a server. A file may come from anyone, so its word alone never makes us call there."""

from __future__ import annotations

import hashlib
import os
import re

# Those that this user has opened, by their public names.
_known: dict[str, str] = {}


def is_address(name: str) -> bool:
    """Whether opening it may call a server."""
    return name.replace("\\", "/").startswith(("//", "/vsi")) or "://" in name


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
