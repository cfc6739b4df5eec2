"""Where a job writes."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path

from ..catalog.destination import Destination, PolygonFile, Review
from ..raster.grid import Grid
from ..raster.writer import RasterOutput
from ..runtime.paths import PathLike
from ..runtime.staging import Staging


class Outputs:
    """Its files, by the names of the algorithms' parameters. One that is skipped gives None.

    Each is reserved as it is asked for, so a job asks before it starts on the work. In QGIS, a
    subclass adds the outputs that are no plain files.
    """

    # It keeps what was found in each image, for a list of many that has no lasting file.
    spare_folder: Path | None = None

    def __init__(self, staging: Staging, **paths: PathLike | None) -> None:
        self.staging, self._paths = staging, paths

    def path(self, name: str) -> str:
        """Empty if it is skipped."""
        return os.fspath(self._paths.get(name) or "")

    def file(self, name: str) -> Path | None:
        """Where to write it meanwhile."""
        return self.staging.reserve(path) if (path := self.path(name)) else None

    def raster(self, grid: Grid, *, mask: bool = False) -> RasterOutput:
        return RasterOutput(self.staging, self.path("OUTPUT"), grid, mask=mask)

    def lasting_file(self, name: str) -> Destination | None:
        """That of some polygons."""
        return Destination.of(path) if (path := self.path(name)) else None

    def polygons(self, name: str, kept: Collection[Review] = ()) -> PolygonFile | None:
        """They may replace a reviewed layer only if that holds no more than the `kept` reviews."""
        return PolygonFile(self.staging, file, kept) if (file := self.lasting_file(name)) else None
