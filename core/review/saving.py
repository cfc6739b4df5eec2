"""Keeping a review whole: its scores, which hold the search's settings, lie beside its objects."""

from __future__ import annotations

import os
import shutil
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import Callable

from osgeo import gdal

from ..catalog.catalog import Catalog
from ..catalog.destination import Destination, PolygonFile
from ..catalog.images import Raster, RasterFinder, Rasters, first_stem, saved_scores
from ..catalog.manifest import Manifest, folder_beside
from ..catalog.vector_files import read_catalog
from ..formats.opening import open_source
from ..raster.layer_file import LayerFile
from ..runtime.gdal_calls import close_now, guarded_write
from ..runtime.monitor import Monitor, RxError
from ..runtime.paths import file_behind, resolved, same_file
from ..runtime.staging import Staging
from ..scene.overview import display_bands
from ..scores.score_map import IMAGE_KEY, Lineage
from .checking import cells_beside

_TIFF = ["TILED=YES", "COMPRESS=DEFLATE", "ZLEVEL=1", "BIGTIFF=IF_SAFER"]


def path_beside(path: Path, ending: str) -> Path:
    """A GeoPackage that does not exist yet, such as harbour-similar-2.gpkg."""
    return _unused(path.with_name(f"{first_stem(path)}-{ending}.gpkg"))


def _unused(path: Path) -> Path:
    stems = (path.stem + (f"-{number}" if number > 1 else "") for number in count(1))
    return next(
        candidate
        for candidate in (path.with_name(stem + path.suffix) for stem in stems)
        if not candidate.exists() and not candidate.with_suffix(".qml").exists()
    )


def save_rasters(
    layer_file: Path, rasters: Rasters, is_temporary: Callable[[str], bool], monitor: Monitor
) -> Rasters:
    """Copy the scores beside a list, and the image too if it is temporary. Nothing is replaced."""
    image, scores = rasters
    if image and is_temporary(image.path):
        image = _save_image(image, layer_file, is_temporary, monitor.part(0, 0.5))
    if scores and not (
        image == rasters.image
        and any(same_file(scores.path, saved) for saved in saved_scores(str(layer_file)))
    ):
        scores = _save_scores(scores, image, layer_file, monitor.part(0.5, 1))
    return Rasters(image, scores)


def save_records(
    file: Path, table: str, objects: Catalog, cells: Path, finder: RasterFinder, staging: Staging
) -> None:
    """Beside a list's new `file`: its audit, and the record of a search of many images."""
    if cells.is_file():
        destination = Destination.of(cells_beside(file, table))
        PolygonFile(staging, destination).write(read_catalog(cells), Monitor())
    if found := Manifest.behind(objects, finder):
        (folder := folder_beside(file)).mkdir(exist_ok=True)
        staging.reserve(folder / found[0].name).write_bytes(found[0].content)


def left_behind(layer_file: Path, rasters: Rasters) -> str:
    """What a copy of the list's folder would lack, in words."""
    if rasters.scores is None:
        return "Its scores are not known, so they were not saved with it."
    file = rasters.image and (file_behind(rasters.image.path) or resolved(rasters.image.path))
    if file and file.exists() and resolved(layer_file).parent not in file.parents:
        return f"The image is outside this folder, so to move the review, copy {file} into it."
    return ""


def _save_image(
    image: Raster, layer_file: Path, is_temporary: Callable[[str], bool], monitor: Monitor
) -> Raster:
    with Staging() as staging, closing(open_source(image.path)) as source:
        file_bands = [source.reader.file_band(band.number) for band in source.bands]
        # An opened product only points to its download, and so can its copy.
        points_away = all(band and not is_temporary(band.path) for band in file_bands)
        ending = ".vrt" if points_away else ".tif"
        path = _unused(layer_file.with_name(f"{layer_file.stem}-image{ending}"))
        if image.path.lower().endswith(".tif") and set(source.files) == {image.path}:
            shutil.copyfile(image.path, staging.reserve(path))
        else:
            shown = [source.bands[index].number for index in display_bands(source.bands)]
            LayerFile(staging, path, source).write(shown, monitor)
    return image._replace(path=str(path))


def _save_scores(
    scores: Raster, image: Raster | None, layer_file: Path, monitor: Monitor
) -> Raster:
    path = _unused(layer_file.with_name(f"{layer_file.stem}-scores.tif"))
    with closing(open_source(scores.path)) as source:
        lineage, items = Lineage.recorded_in(source), []
    if lineage and image and os.path.exists(image.path):
        lineage = lineage.portable(image.path, str(path))
        items = [f"{IMAGE_KEY}={lineage.text}"]

    def progress(fraction: float, *_: object) -> bool:
        try:
            monitor.advance(fraction)
        except RxError:
            return False
        return True

    with Staging() as staging:
        with guarded_write(f"{path} cannot be written"):
            settings = {"creationOptions": _TIFF, "metadataOptions": items, "callback": progress}
            close_now(gdal.Translate(str(staging.reserve(path)), scores.path, **settings))
        if (style := Path(scores.path).with_suffix(".qml")).is_file():
            shutil.copyfile(style, staging.reserve(path.with_suffix(".qml")))
    return scores._replace(path=str(path))
