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

_FORMAT, _FOLDER_ENDING = "m1", "-searched"


def folder_beside(output: str | Path) -> Path:
    """Where the search of a list keeps its files."""
    return Path(output).absolute().with_name(Path(output).stem + _FOLDER_ENDING)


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
        pattern = f"*{_FOLDER_ENDING}"
        beside = Path(finder.file).parent.glob(pattern) if os.path.isfile(finder.file) else ()
        for folder in filter(None, [*beside, finder.spare] if len(names) == 1 else ()):
            with suppress(OSError, ValueError, TypeError, RecursionError):
                path = folder / name_of(*names)
                if (manifest := cls(**json.loads(path.read_bytes()))).name == path.name:
                    return manifest, folder
        return None
