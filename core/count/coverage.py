"""The images that were searched for a list, and the ground of each."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..catalog.catalog import Catalog, Origin, Record
from ..catalog.fields import BY_CAMERA, BY_MAP, BY_NOTHING
from ..catalog.images import Raster, RasterFinder, Rasters, holds_scores
from ..catalog.manifest import Manifest
from ..catalog.recipe import Recipe
from ..formats.folders import in_short
from ..formats.identity import time_of
from ..formats.opening import Image
from ..raster.grid import Grid
from ..raster.photo_grid import PhotoGrid
from ..runtime.monitor import Monitor, RxError, how_many
from ..runtime.paths import resolved
from ..runtime.staging import Staging
from ..scene.regions import Region, ShapeRegion, Shapes, WindowRegion, mask_region
from ..scene.scene import Scene
from ..scene.selection import Selection, open_scores
from ..scene.survey import Needs, survey_with
from ..spatial.runs import NO_RUNS, Runs
from ..spatial.window import ORIGIN

# So many rasters beside a list are tried as its scores, the newest first.
_MOST_TRIED = 40
_OF_AN_IMAGE = ("source", "recipe", "date", "placed_by", "file", "file_hash", "view")


class SearchedGround(NamedTuple):
    """The searched `pixels` of an `image`, which has the fields that its objects share."""

    image: Record
    grid: Grid
    pixels: Runs


@dataclass(frozen=True)
class Coverage:
    """`images` has a row for each, and its rasters. `doubt` says why some may be missing."""

    images: list[tuple[Record, Rasters]]
    manifest: Manifest | None
    finder: RasterFinder
    doubt: str = ""

    @classmethod
    def of(cls, objects: Catalog, finder: RasterFinder, monitor: Monitor) -> Coverage:
        if not objects.is_of_many:
            return cls._of_single_images(objects, finder, monitor)
        manifest, doubt = (Manifest.behind(objects, finder) or [None])[0], ""
        if manifest:
            rows = [Record(values | {"seen": ""}) for values in manifest.images]
        else:
            rows = _named_by(objects)
            doubt = (
                "The record of this search is missing, so images without a listed object are left "
                "out. Run Detect in many images again onto this list, which keeps your verdicts."
            )
        found = (finder.find(Catalog.of([row], {}, ""), monitor) for row in rows)
        return cls(list(zip(rows, found)), manifest, finder, doubt)

    @classmethod
    def _of_single_images(
        cls, objects: Catalog, finder: RasterFinder, monitor: Monitor
    ) -> Coverage:
        wide = _with_neighbours(finder, with_images=not objects.has_value("rx_input").any())
        origins, known, images = objects.origins, {}, {}
        # An object that was drawn with the tools of QGIS names no image.
        for origin in dict.fromkeys(filter(any, origins)) or set(origins):
            some = objects.take([other == origin for other in origins])
            chosen, found = finder.known.get(origin, Rasters()), wide.find(some, monitor)
            known[origin] = Rasters(chosen.image or found.image, chosen.scores or found.scores)
            images[known[origin]] = _row_of(some.by_rank().record(0))
        known |= {Origin(): next(iter(images))} if len(images) == 1 else {}
        doubt = "The list's scores are missing, so its whole image is taken as searched."
        is_known = all(rasters.scores or row["rx_input"] for rasters, row in images.items())
        rows = [(row, rasters) for rasters, row in images.items()]
        return cls(rows, None, replace(finder, known=known), "" if is_known else doubt)

    def doubts(self, crs: str) -> list[str]:
        """What the reader of a count should know, in words."""
        names = [row.text("source") for row, _ in self.images if not has_place(row, crs)]
        unplaced = f"The map cannot show {in_short(names)}, so an audit leaves them out."
        dates = {row.sheet for row, _ in self.images if row["placed_by"] == BY_MAP}
        again = "An audit counts each date by itself, so a thing that stays counts on each."
        doubts = (self.doubt, unplaced if names else "", again if len(dates) > 1 else "")
        return list(filter(None, doubts))

    def grounds(self, monitor: Monitor) -> Iterator[SearchedGround]:
        """Refuses at once if any image has gone."""
        if gone := [row.text("source") for row, rasters in self.images if rasters.image is None]:
            raise RxError(
                f"{how_many(len(gone), 'image')} of this list cannot be found, or changed since "
                f"the search: {in_short(gone)}. Put the originals back or beside the list, or add "
                "them to the project."
            )
        for (row, rasters), part in zip(self.images, monitor.shares([1] * len(self.images))):
            with Staging() as staging:
                ground = self._ground(row, rasters, staging, part.muted())
            part.advance(1)
            yield ground._replace(pixels=_without_sky(ground))

    def _ground(
        self, row: Record, rasters: Rasters, staging: Staging, monitor: Monitor
    ) -> SearchedGround:
        (image, scores), recipe = rasters, Recipe.from_text(row["recipe"])
        assert image  # nosec B101
        settings = self.manifest.settings if self.manifest else {}
        bands = recipe.bands if recipe else None
        selection = Selection(bands, settings.get("nodata"), keep_clouds=True)
        scene = selection.open(Image(image.path, crs=image.crs), staging)
        scene = replace(scene, source_grid=image.grid_of(scene.source))
        row = row.updated(date=row["date"] or time_of(scene.source)[:10], size=scene.window.size)
        if scores:
            scene = open_scores(Image(scores.path, crs=scores.crs), staging)
        elif row["valid_pixels"] != scene.window.size or (self.manifest and self.manifest.areas):
            scene = self._as_searched(scene, recipe, staging, monitor.part(0, 0.5))
        else:
            return SearchedGround(row, scene.source_grid, Runs.of_window(scene.window))
        parts = [NO_RUNS]
        scene.stream(lambda some: Runs.of(some.mask, some.window), parts.append, monitor)
        table = np.concatenate([part.table for part in parts])
        return SearchedGround(row, scene.source_grid, Runs(table[np.lexsort(table.T[1::-1])]))

    def _as_searched(
        self, scene: Scene, recipe: Recipe | None, staging: Staging, monitor: Monitor
    ) -> Scene:
        """Without what the search left out, for want of its scores."""
        manifest, grid = self.manifest, scene.source_grid
        if recipe and recipe.is_partial and not manifest:
            raise RxError(
                "This list is of only a part of its image, and the scores that show which are "
                "missing. Put them beside the list, or add them to the project."
            )
        regions: list[Region] = []
        for crs, shapes in manifest.areas if manifest else ():
            try:
                regions.append(ShapeRegion.of("AREA", Shapes(shapes, crs), grid))
            except RxError:
                return replace(scene, regions=(WindowRegion(ORIGIN),))
        if manifest and (mask := manifest.settings["mask"]):
            if not (path := self.finder.path_now(mask)):
                raise RxError(f"The mask of this search is gone. Put it back as {mask}.")
            regions.append(mask_region(Image(path).open(staging, plane=True), grid))
        scene = scene.on(recipe.surface, recipe.keep_clouds) if recipe else scene
        needs = Needs(0, without_collars=bool(recipe and not recipe.keep_collar))
        scene = survey_with(scene, needs, monitor).to_score
        return replace(scene, regions=(*scene.regions, *regions))


def has_place(image: Record, crs: str) -> bool:
    """Whether the map of its list can show it. Among placed images, an unplaced one has none."""
    is_placed = bool(crs) and '["Undefined' not in crs[:24]
    return not (image["placed_by"] == BY_CAMERA or (image["placed_by"] == BY_NOTHING and is_placed))


def _without_sky(ground: SearchedGround) -> Runs:
    """And without what lies too near the horizon to be placed."""
    grid, window = ground.grid, ground.grid.window
    if not isinstance(grid, PhotoGrid) or grid.shows_ground(window.outline(1)).all():
        return ground.pixels
    rows, columns = np.indices(window.reduced(8).shape) * 8 + 4
    shown = grid.shows_ground(np.column_stack([columns.ravel(), rows.ravel()]))
    mask = shown.reshape(rows.shape).repeat(8, 0).repeat(8, 1)[: window.height, : window.width]
    return Runs.of(mask & ground.pixels.mask(window), window)


def _with_neighbours(finder: RasterFinder, *, with_images: bool) -> RasterFinder:
    """A list does not name its scores. Only an old one has to take an image by its name alone."""
    folder = Path(finder.file).parent
    paths = list(folder.glob("*.tif*")) if os.path.isfile(finder.file) else []
    loaded = {resolved(raster.path) for raster in finder.loaded}
    paths = [path for path in paths if path.suffix != ".xml" and resolved(path) not in loaded]
    newest = sorted(filter(Path.is_file, paths), key=os.path.getmtime)[: -_MOST_TRIED - 1 : -1]
    tried = [path for path in newest if with_images or holds_scores(str(path))]
    rasters = (Raster(str(path), path.stem) for path in tried)
    return replace(finder, loaded=[*finder.loaded, *rasters])


def _row_of(record: Record) -> Record:
    names = _OF_AN_IMAGE if record.file else ("source", "recipe", "rx_input")
    return Record({name: record[name] for name in names} | ({"seen": ""} if record.file else {}))


def _named_by(objects: Catalog) -> list[Record]:
    """A photo that only holds further sightings has no known place, and its ground is overlap."""
    rows: dict[str, Record] = {}
    for record in objects:
        if (record.file and record["placed_by"] != BY_CAMERA) or record.file not in {"", *rows}:
            rows[record.file] = _row_of(record)
    return list(rows.values())
