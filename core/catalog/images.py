"""Which rasters are the scores and the image behind a list of objects."""

from __future__ import annotations

import glob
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
from ..raster.grid import Grid
from ..runtime.gdal_calls import try_open
from ..runtime.monitor import Monitor, RxError
from ..runtime.paths import is_address, recall, resolved, same_file
from ..scores.score_map import METHOD_KEY, Lineage
from ..spatial.window import Window
from .catalog import Catalog, Origin, Record
from .recipe import Recipe
from .sightings import view_in

SPOT_CHECKS = 12
# A moved image is sought by so many of the last parts of its path.
_MOST_STEPS = 4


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

    def open(self, bands: str = "") -> Source:
        """These `bands`, or else its own, tell whether the file of one band is meant alone."""
        alone = is_meant_alone(self.path, bands or self.bands)
        return open_source(self.path, self.crs, alone=alone)

    def grid_of(self, source: Source) -> Grid:
        grid, photo = Grid.of_source(source), view_in(self.photo)
        return photo if isinstance(photo, Grid) and photo.window == grid.window else grid


class Rasters(NamedTuple):
    """What lies behind some objects. Either may be unknown."""

    image: Raster | None = None
    scores: Raster | None = None

    def grid(self) -> Grid | None:
        """The one that `peak_row` and `peak_col` count in."""
        raster = self.scores or self.image
        with suppress(RxError):
            if raster is not None:
                with closing(raster.open()) as source:
                    return raster.grid_of(source)
        return None


class RecordedSearch(NamedTuple):
    """How some scores were made. `method` is the algorithm's id, and `settings` are JSON."""

    bands: str = ""
    method: str = ""
    settings: str = ""
    version: str = ""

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
        keys = (METHOD_KEY, "RX_SETTINGS", "RX_VERSION")
        return cls(lineage.bands, *(metadata.get(key, "") for key in keys))


@dataclass(frozen=True)
class RasterFinder:
    """Finds the rasters of a layer's objects, which may come from several images.

    They are among the `loaded` ones, or beside the layer's `file`. Those `known` are not sought.
    The `spare` folder has what was searched for lists of many images that have no lasting file.
    """

    loaded: Sequence[Raster] = ()
    file: str = ""
    known: Mapping[Origin, Rasters] = field(default_factory=dict)
    spare: Path | None = None

    def find(self, catalog: Catalog, monitor: Monitor) -> Rasters:
        """Find the rasters of objects that share an origin, by checking a dozen of them."""
        sample = catalog.take(slice(None, None, len(catalog) // SPOT_CHECKS + 1))
        origin = next(iter(sample.origins), Origin())
        if origin.file:
            path = self.path_now(origin.file, origin.file_hash)
            return Rasters(Raster(path, origin.source).as_in(sample.record(0)) if path else None)
        merged = "" if is_address(origin.list_path) else origin.list_path.split("|")[0]
        files = [path for file in (self.file, merged) for path in saved_scores(file)]
        saved = [Raster(path, f"Scores: {origin.source}") for path in files]
        found = _matching(sample.take(sample.has_shape), [*self.loaded, *saved], monitor)
        file_hash, _, file = str(next(filter(None, sample["rx_input"]), "")).partition(" ")
        if file and not found.image and (path := self.path_now(file, file_hash)):
            return Rasters(Raster(path, origin.source), found.scores)
        return found

    def path_now(self, file: str, file_hash: str = "") -> str:
        """Where an image that a list names is now, or an empty text if it cannot be found.

        Its folder may have moved, with the list or without it, and another may have its name.
        """
        loaded = [raster.path for raster in self.loaded]
        is_here = file in loaded or (not is_address(file) and os.path.exists(file))
        if (path := file if is_here else recall(file)) and has_hash(path, file_hash):
            return path
        chosen = [rasters.image.path for rasters in self.known.values() if rasters.image]
        folders = dict.fromkeys(map(os.path.dirname, filter(None, (self.file, *loaded, *chosen))))
        steps = [step for step in re.split(r"[/\\]", file) if step not in ("", "..")][-_MOST_STEPS:]
        places = (
            os.path.join(above, *steps[start:])
            for start in range(len(steps))
            for folder in folders
            for above in (folder, os.path.dirname(folder))
        )
        found = (place for place in places if os.path.exists(place) and has_hash(place, file_hash))
        return next(found, "")

    def by_image(self, catalog: Catalog, monitor: Monitor) -> list[tuple[Rasters, Catalog]]:
        by_origin: dict[Origin, list[int]] = {}
        for row, origin in enumerate(catalog.origins):
            by_origin.setdefault(origin, []).append(row)
        groups: dict[object, tuple[Rasters, list[int]]] = {}
        for origin, rows in by_origin.items():
            rasters = self.known.get(origin) or self.find(catalog.take(rows), monitor)
            key = resolved(rasters.image.path) if rasters.image else origin
            groups.setdefault(key, (rasters, []))[1].extend(rows)
        return [(rasters, catalog.take(sorted(rows))) for rasters, rows in groups.values()]

    def in_image(self, catalog: Catalog, image: Raster | None, monitor: Monitor) -> Catalog:
        """Those that lie in `image`, or all if that is not known and they lie in one."""
        groups = self.by_image(catalog, monitor)
        for (other, _), objects in groups:
            if other and image and resolved(other.path) == resolved(image.path):
                return objects
        return catalog if len(groups) == 1 and image is None else catalog.first(0)


def holds_scores(path: str) -> bool:
    return bool((dataset := try_open(path)) and dataset.GetMetadataItem(METHOD_KEY))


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


def _matching(sample: Catalog, rasters: Sequence[Raster], monitor: Monitor) -> Rasters:
    """The image and the scores, going by some of the objects. A wrong guess is worse than none."""
    if not len(sample):
        return Rasters()
    name, peaks = sample.record(0).text("source"), np.array([record.peak() for record in sample])
    expected = sample.numbers("peak_score")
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
                places = pixels.astype(int).tolist() if dataset.RasterCount == 1 else []
                values = [source.reader.read(Window(x, y, 1, 1), [1]).item() for x, y in places]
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
