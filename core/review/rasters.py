"""Which of a project's rasters are the scores and the image behind a list of objects."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from ..formats.gdal_bands import gdal_source
from ..formats.opening import title_of
from ..raster.grid import Grid
from ..runtime.errors import RxError
from ..runtime.gdal_calls import try_open
from ..runtime.monitor import Monitor
from ..runtime.paths import same_file
from ..scores.lineage import Lineage
from ..scores.score_map import METHOD_KEY
from ..spatial.window import Window
from .records import Record


class Raster(NamedTuple):
    """`key` is its layer's id, if it has one. `crs` is set if the user has assigned it."""

    path: str
    name: str = ""
    key: str = ""
    crs: str = ""


class Search(NamedTuple):
    """How some scores were made. With `masks`, they serve as the MASK of another search."""

    bands: str = ""
    target_size: int = 0
    masks: bool = False

    @classmethod
    def behind(cls, scores: Raster | None, image: Raster) -> Search:
        """The defaults, unless the scores are of this image."""
        if scores is None or (dataset := try_open(scores.path)) is None:
            return cls()
        with closing(gdal_source(scores.path, dataset)) as source:
            lineage, metadata, size = Lineage.recorded_in(source), source.metadata, 0
        if lineage is None or not (
            same_file(lineage.image_of(scores.path), image.path) or lineage.name == image.name
        ):
            return cls()
        is_search = metadata.get(METHOD_KEY) in ("detect", "similar")
        with suppress(ValueError, TypeError, KeyError, OverflowError):
            size = max(int(json.loads(metadata["RX_SETTINGS"])["target_size"]), 0) * is_search
        return cls(lineage.bands, size, is_search)


def find_rasters(
    records: Sequence[Record], rasters: Sequence[Raster], monitor: Monitor
) -> tuple[Raster | None, Raster | None]:
    """The image and the scores, going by some of the objects. A wrong guess is worse than none."""
    records = [record for record in records if record.wkb]
    if not records:
        return None, None
    name, peaks = records[0].text("source"), np.array([record.peak() for record in records])
    expected = np.array([record.number("peak_score") for record in records], float)
    scores, recorded, most, images = None, "", 0, []
    for raster in rasters:
        monitor.check()
        dataset = try_open(raster.path)
        with suppress(RxError):
            if dataset is None or not dataset.RasterCount:
                continue
            with closing(gdal_source(raster.path, dataset)) as source:
                grid = Grid.of_source(source)
                pixels = np.floor(grid.to_pixels(peaks))
                if not ((pixels >= 0) & (pixels < grid.window[2:])).all():
                    continue
                windows = [Window(column, row, 1, 1) for column, row in pixels.astype(int).tolist()]
                values = [
                    source.reader.read(own, [1]).item()
                    for own in windows
                    if dataset.RasterCount == 1
                ]
                hits = int(np.isclose(values, expected, 1e-6, 0).sum()) if values else 0
                if hits > most:
                    lineage = Lineage.recorded_in(source)
                    scores, most = raster, hits
                    recorded = lineage.image_of(raster.path) if lineage else ""
                elif METHOD_KEY not in source.metadata:
                    images.append(raster)
    if recorded:
        loaded = (raster for raster in rasters if same_file(raster.path, recorded))
        return next(loaded, Raster(recorded, name or title_of(recorded))), scores
    named = [raster for raster in images if name in ("", raster.name, title_of(raster.path))]
    return (named[0] if len(named) == 1 else None), scores
