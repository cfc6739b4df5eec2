"""The objects beyond the end of a list, which a review may yet learn to want."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..formats.opening import open_image, open_input
from ..jobs.detect import detect
from ..learning.recipe import Recipe
from ..learning.saved_search import SavedSearch
from ..objects.polygon_file import PolygonFile
from ..objects.records import Record, in_crs
from ..objects.vector_file import only_layer
from ..raster.writer import RasterOutput
from ..runtime.addresses import is_address
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from ..scene.scene import Scene
from ..scores.lineage import scored_part
from ..search.outputs import SearchOutputs
from .rasters import Raster, RecordedSearch

RESERVE = 1000


def look_further(
    image: Raster, scores: Raster, listed: Sequence[Record], folder: str, monitor: Monitor
) -> list[Record]:
    """Repeat the search with a longer list, in a temporary `folder`. Returns what is new in it."""
    listed = [own for own in listed if own.wkb]
    if not listed:
        return []
    search, recipe = (
        RecordedSearch.behind(scores, image),
        Recipe.from_text(listed[0].text("recipe")),
    )
    settings = replace(search.settings, max_objects=len(listed) + RESERVE, min_confidence=0.0)
    if recipe and recipe.search and not is_address(recipe.search):
        settings = replace(settings, search=SavedSearch.load(recipe.search))
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        objects = Path(scratch, "objects.gpkg")
        with Staging() as staging:
            scene = Scene.choose(
                open_image(staging, image.path, image.crs, search.bands),
                bands=search.bands or None,
                surface=recipe.surface if recipe else 0,
                keep_clouds=recipe.keep_clouds if recipe else True,
            )
            searched = scored_part(scene, Scene.of_scores(open_input(staging, scores.path)))
            if searched is None:
                return []
            raster = RasterOutput(staging, Path(scratch, "scores.tif"), searched.grid)
            outputs = SearchOutputs(staging, raster, PolygonFile(staging, objects).write)
            detect(searched, settings, outputs, monitor)
        return _new_in(objects, searched.grid.crs, listed)


def _new_in(objects: Path, crs: str, listed: Sequence[Record]) -> list[Record]:
    shared = {name: listed[0].values.get(name) for name in ("source", "recipe")}
    with only_layer(objects) as layer:
        taken: set[int] = set()
        for shape in (record.geometry() for record in in_crs(listed, crs)):
            layer.SetSpatialFilter(shape)
            taken.update(own.GetFID() for own in layer if not own.GetGeometryRef().Touches(shape))
        layer.SetSpatialFilter(None)
        new = [
            Record(own.items() | shared, bytes(own.GetGeometryRef().ExportToWkb()), crs)
            for own in layer
            if own.GetFID() not in taken
        ]
    return in_crs(new, listed[0].crs)
