"""What a search of many images covered, which its objects cannot tell: some images hold none.

It is a file among those that the search keeps, and each object has its name in `rx_input`.
"""

from __future__ import annotations

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..runtime.paths import name_of
from ..runtime.version import __version__
from .catalog import Catalog
from .fields import new_uid
from .images import RasterFinder

_FORMAT = "m1"


class Manifest(NamedTuple):
    """Each of the `images` has the fields that its objects share, and what else the search knew.

    `skipped` has the name of each other file, and the reason. `areas` has the CRS and the WKT of
    AREA and EXTENT. `settings` are the other parameters.
    """

    images: list[dict[str, Any]]
    skipped: list[tuple[str, str]]
    areas: list[tuple[str, list[str]]]
    settings: dict[str, Any]
    version: str = __version__

    @property
    def content(self) -> bytes:
        return json.dumps(self._asdict()).encode()

    @property
    def name(self) -> str:
        """By its content, so that a damaged file or that of another run is never taken for it."""
        return f"{_FORMAT}{new_uid(self.content)}.json"

    @classmethod
    def behind(cls, objects: Catalog, finder: RasterFinder) -> tuple[Manifest, Path] | None:
        """With its folder. A list of release 1.2 has none, and nor have lists that were merged."""
        names = set(filter(None, objects["rx_input"]))
        beside = Path(finder.file).parent.glob("*-searched") if os.path.isfile(finder.file) else ()
        for folder in filter(None, [*beside, finder.spare] if len(names) == 1 else ()):
            with suppress(OSError, ValueError, TypeError, RecursionError):
                path = folder / name_of(*names)
                if (manifest := cls(**json.loads(path.read_bytes()))).name == path.name:
                    return manifest, folder
        return None
