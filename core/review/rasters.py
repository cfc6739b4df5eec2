"""Which rasters are the scores and the image behind a list of objects."""

from __future__ import annotations

import glob
import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..formats.gdal_bands import gdal_source
from ..formats.identity import has_hash
from ..formats.opening import is_meant_alone, open_source, title_of
from ..formats.source import Source
from ..learning.recipe import Recipe
from ..objects.records import Origin, Record
from ..objects.sightings import view_in
from ..raster.grid import Grid
from ..runtime.addresses import is_address, recall
from ..runtime.errors import RxError
from ..runtime.gdal_calls import try_open
from ..runtime.monitor import Monitor
from ..runtime.paths import resolved, same_file
from ..scores.lineage import Lineage
from ..scores.score_map import METHOD_KEY
from ..search.settings import DetectSettings
from ..spatial.window import Window

SPOT_CHECKS = 12
# A moved image is sought by so many of the last parts of its path.
_MOST_STEPS = 4
_SEARCHES = ("detect", "similar", "change")


class Raster(NamedTuple):
    """`key` is its layer's id, if it has one. `crs` is set if the user has assigned it.

    A list of many images has no scores, so it tells the `bands`, and where a `photo` lies.
    """

    path: str
    name: str = ""
    key: str = ""
    crs: str = ""
    bands: str = ""
    photo: str = ""

    def as_in(self, record: Record) -> Raster:
        """As the image of this object."""
        if not record.file:
            return self
        recipe, view = Recipe.from_text(record.text("recipe")), view_in(record.text("view"))
        photo, crs = ("", view) if isinstance(view, str) else (record.text("view"), "")
        return self._replace(crs=crs or self.crs, bands=recipe.bands if recipe else "", photo=photo)

    def grid_of(self, source: Source) -> Grid:
        own, photo = Grid.of_source(source), view_in(self.photo)
        return photo if isinstance(photo, Grid) and photo.window == own.window else own


class Rasters(NamedTuple):
    """What lies behind some objects. Either may be unknown."""

    image: Raster | None = None
    scores: Raster | None = None

    def grid(self) -> Grid | None:
        """The one that `peak_row` and `peak_col` count in."""
        raster = self.scores or self.image
        with suppress(RxError):
            if raster is not None:
                alone = is_meant_alone(raster.path, raster.bands)
                with closing(open_source(raster.path, raster.crs, alone=alone)) as source:
                    return raster.grid_of(source)
        return None


class RecordedSearch(NamedTuple):
    """How some scores were made. `method` is the algorithm's id."""

    bands: str = ""
    settings: DetectSettings = DetectSettings()
    method: str = ""

    @classmethod
    def behind(cls, scores: Raster | None, image: Raster) -> RecordedSearch:
        """Read it from the scores' metadata. Scores of another image give the defaults."""
        if scores is None or (dataset := try_open(scores.path)) is None:
            return cls(image.bands)
        with closing(gdal_source(scores.path, dataset)) as source:
            lineage, metadata = Lineage.recorded_in(source), source.metadata
        if lineage is None or not (
            same_file(lineage.image_of(scores.path), image.path)
            or lineage.name in (image.name, title_of(image.path))
        ):
            return cls()
        method, settings = metadata.get(METHOD_KEY, ""), DetectSettings()
        with suppress(ValueError, TypeError, KeyError, AttributeError, RxError):
            recorded = json.loads(metadata["RX_SETTINGS"]) if method in _SEARCHES else {}
            names = vars(settings).keys() - {"search"}
            settings = DetectSettings(**{k: v for k, v in recorded.items() if k in names})
        return cls(lineage.bands, settings, method)

    def may_have_left_out(self, listed: int) -> bool:
        """Whether it was a `detect` that had more objects than those on its list."""
        is_cut = 0 < self.settings.max_objects <= listed or self.settings.min_confidence > 0
        return self.method == "detect" and is_cut


@dataclass(frozen=True)
class RasterFinder:
    """Finds the rasters of a layer's objects, which may come from several images.

    They are among the `loaded` ones, or beside the layer's `file`. Those `known` are not sought.
    """

    loaded: Sequence[Raster] = ()
    file: str = ""
    known: Mapping[Origin, Rasters] = field(default_factory=dict)

    def find(self, records: Sequence[Record], monitor: Monitor) -> Rasters:
        """Find the rasters of objects that share an origin, by checking a dozen of them."""
        origin = records[0].origin if records else Origin()
        if origin.file:
            path = self.path_now(origin.file, origin.file_hash)
            return Rasters(Raster(path, origin.source).as_in(records[0]) if path else None)
        merged = "" if is_address(origin.list_path) else origin.list_path.split("|")[0]
        files = [path for own in (self.file, merged) for path in saved_scores(own)]
        saved = [Raster(path, f"Scores: {origin.source}") for path in files]
        sample = records[:: len(records) // SPOT_CHECKS + 1]
        return _matching(sample, [*self.loaded, *saved], monitor)

    def path_now(self, file: str, file_hash: str = "") -> str:
        """Where an image that a list names is now, or an empty text if it cannot be found.

        Its folder may have moved, with the list or without it, and another may have its name.
        """
        loaded = [own.path for own in self.loaded]
        is_here = file in loaded or (not is_address(file) and os.path.exists(file))
        if (path := file if is_here else recall(file)) and has_hash(path, file_hash):
            return path
        chosen = [own.image.path for own in self.known.values() if own.image]
        folders = dict.fromkeys(
            os.path.dirname(own) for own in (self.file, *loaded, *chosen) if own
        )
        steps = [own for own in re.split(r"[/\\]", file) if own not in ("", "..")][-_MOST_STEPS:]
        places = (
            os.path.join(above, *steps[start:])
            for start in range(len(steps))
            for folder in folders
            for above in (folder, os.path.dirname(folder))
        )
        return next((own for own in places if os.path.exists(own) and has_hash(own, file_hash)), "")

    def by_image(
        self, records: Sequence[Record], monitor: Monitor
    ) -> list[tuple[Rasters, list[Record]]]:
        by_origin: dict[Origin, list[Record]] = {}
        for record in records:
            by_origin.setdefault(record.origin, []).append(record)
        groups: dict[object, tuple[Rasters, list[Record]]] = {}
        for origin, own in by_origin.items():
            rasters = self.known[origin] if origin in self.known else self.find(own, monitor)
            key = resolved(rasters.image.path) if rasters.image else origin
            groups.setdefault(key, (rasters, []))[1].extend(own)
        return list(groups.values())

    def in_image(
        self, records: Sequence[Record], image: Raster | None, monitor: Monitor
    ) -> list[Record]:
        """Those that lie in `image`, or all if neither that nor their one image is known."""
        groups = self.by_image(records, monitor)
        if len(groups) == 1 and groups[0][0].image is None and image is None:
            return list(records)
        return [
            record
            for rasters, own in groups
            if image and rasters.image and resolved(rasters.image.path) == resolved(image.path)
            for record in own
        ]


def saved_scores(layer_file: str) -> list[str]:
    """The score rasters that may have been saved with a list, or with the one it was made from."""
    if not os.path.isfile(layer_file):
        return []
    path = Path(layer_file)
    stem = glob.escape(first_stem(path).removesuffix("-objects"))
    return sorted(map(str, path.parent.glob(f"{stem}*-scores*.tif")))


def first_stem(path: Path) -> str:
    """The name of the list that this one was made from: harbour, for harbour-similar-2.gpkg."""
    return re.sub(r"-(similar|threshold)(-\d+)?$", "", path.stem)


def _matching(records: Sequence[Record], rasters: Sequence[Raster], monitor: Monitor) -> Rasters:
    """The image and the scores, going by some of the objects. A wrong guess is worse than none."""
    records = [record for record in records if record.wkb]
    if not records:
        return Rasters()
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
        return Rasters(next(loaded, Raster(recorded, name or title_of(recorded))), scores)
    named = [raster for raster in images if name in ("", raster.name, title_of(raster.path))]
    return Rasters(named[0] if len(named) == 1 else None, scores)
