"""The public interface for rasters on disk, which needs GDAL. See docs/reference/library.md."""

from __future__ import annotations

import os
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import fields, replace
from functools import partial
from typing import Any, NamedTuple

from .background.background import Background, learn_background, match_scene, measure_scene
from .background.background_file import load_background, save_background
from .catalog.catalog import Catalog
from .catalog.destination import read_list
from .catalog.images import RasterFinder
from .catalog.vector_files import input_name, read_catalog, split_table
from .count.audit import DEFAULT_CELLS
from .detectors.base import Detector
from .detectors.catalogue import configured
from .formats.collection import among_many
from .formats.opening import Image, open_source, title_of
from .formats.spectra.library import Library
from .jobs import count as count_job
from .jobs import detect_many as many_job
from .jobs import rerank as rerank_job
from .jobs import searches
from .jobs.count import Counted
from .jobs.detectors import apply_background
from .jobs.outputs import Outputs
from .numerics.moments import Moments
from .runtime.monitor import Monitor, RxError
from .runtime.paths import PathLike
from .runtime.staging import Staging
from .scene.regions import Shapes
from .scene.scene import Scene
from .scene.selection import Selection
from .scene.survey import Needs, survey_with
from .search.request import SearchRequest
from .search.saved_search import SavedSearch
from .search.search import SearchResult
from .search.similar.examples import Examples

__all__ = [
    "Background",
    "Counted",
    "Detected",
    "DetectedMany",
    "audit",
    "change",
    "count",
    "detect",
    "detect_many",
    "learn",
    "load",
    "measure",
    "relearn",
    "rerank",
    "save",
    "score",
    "similar",
]


class Detected(NamedTuple):
    """The algorithm's COUNT and VALID_PIXELS."""

    objects: int
    valid_pixels: int


def detect(
    image: PathLike,
    output: PathLike,
    *,
    polygons: PathLike | None = None,
    report: PathLike | None = None,
    bands: str | Iterable[int] | None = None,
    nodata: float | None = None,
    mask: PathLike | None = None,
    monitor: Monitor | None = None,
    exact: bool = False,
    surface: str | int = 0,
    keep_clouds: bool = False,
    **settings: Any,
) -> Detected:
    """The whole of "Detect anomalies". `settings` are its other parameters, in lower case.

    `exact` is accepted for programs of earlier releases. The search estimates no score.
    """
    with Staging() as staging:
        request = _request(staging, bands, nodata, mask, surface, keep_clouds, settings)
        outputs = Outputs(staging, OUTPUT=output, OUTPUT_POLYGONS=polygons, OUTPUT_HTML=report)
        return _counted(searches.detect(_image(image), request, outputs, monitor or Monitor()))


class DetectedMany(NamedTuple):
    """The algorithm's COUNT, IMAGES_DONE and IMAGES_FAILED."""

    objects: int
    images_done: int
    images_failed: int


def detect_many(
    images: PathLike | Iterable[PathLike],
    polygons: PathLike,
    *,
    report: PathLike | None = None,
    footprints: PathLike | None = None,
    scores: PathLike | None = None,
    earlier: PathLike | None = None,
    executor: Executor | None = None,
    bands: str | Iterable[int] | None = None,
    nodata: float | None = None,
    mask: PathLike | None = None,
    monitor: Monitor | None = None,
    surface: str | int = 0,
    keep_clouds: bool = False,
    height: float = 0.0,
    **settings: Any,
) -> DetectedMany:
    """The whole of "Detect in many images"; see also `detect`. `images` is a folder or some paths.

    The workers of an `executor` must have this library, and see the images at the same paths.
    """
    given: str | list[Image]
    if isinstance(images, (str, os.PathLike)):
        given = os.fspath(images)
    else:
        given = [among_many(os.fspath(path)) for path in images]
    with Staging() as staging:
        request = _request(staging, bands, nodata, mask, surface, keep_clouds, settings, height)
        paths = {"OUTPUT_FOOTPRINTS": footprints, "OUTPUT_SCORES": scores}
        outputs = Outputs(staging, OUTPUT_POLYGONS=polygons, OUTPUT_HTML=report, **paths)
        read = None if earlier is None else partial(read_list, earlier)
        objects, outcome = many_job.detect_many(
            given, request, read, outputs, monitor or Monitor(), executor
        )
    return DetectedMany(len(objects), len(outcome.searched), len(outcome.failed))


def similar(
    image: PathLike,
    examples: PathLike | None,
    output: PathLike,
    *,
    method: str | int = 0,
    polygons: PathLike | None = None,
    report: PathLike | None = None,
    bands: str | Iterable[int] | None = None,
    nodata: float | None = None,
    mask: PathLike | None = None,
    monitor: Monitor | None = None,
    exact: bool = False,
    surface: str | int = 0,
    keep_clouds: bool = False,
    spectra: PathLike | None = None,
    materials: str | Iterable[str] | None = None,
    **settings: Any,
) -> Detected:
    """The whole of "Find more like these"; see also `detect`.

    `examples` is a vector file, or None if `spectra` is given.
    """
    searches.check_one_kind(examples, spectra, materials)
    with Staging() as staging:
        sought: Examples | Library
        if examples:
            sought = Examples(_read(staging, examples))
        else:
            sought = Library.load(spectra or "", materials)
        request = _request(staging, bands, nodata, mask, surface, keep_clouds, settings)
        outputs = Outputs(staging, OUTPUT=output, OUTPUT_POLYGONS=polygons, OUTPUT_HTML=report)
        result = searches.find_similar(
            _image(image), sought, method, request, outputs, monitor or Monitor()
        )
        return _counted(result)


def change(
    before: PathLike,
    image: PathLike,
    output: PathLike,
    *,
    change: str | int = 0,
    polygons: PathLike | None = None,
    report: PathLike | None = None,
    bands: str | Iterable[int] | None = None,
    nodata: float | None = None,
    mask: PathLike | None = None,
    monitor: Monitor | None = None,
    surface: str | int = 0,
    keep_clouds: bool = False,
    **settings: Any,
) -> Detected:
    """The whole of "Detect what changed"; see also `detect`. `image` is the later date."""
    with Staging() as staging:
        request = _request(staging, bands, nodata, mask, surface, keep_clouds, settings)
        outputs = Outputs(staging, OUTPUT=output, OUTPUT_POLYGONS=polygons, OUTPUT_HTML=report)
        dates = (_image(image), _image(before))
        result = searches.detect_change(*dates, change, request, outputs, monitor or Monitor())
        return _counted(result)


def rerank(
    objects: PathLike,
    polygons: PathLike | None = None,
    *,
    search: PathLike | None = None,
    monitor: Monitor | None = None,
) -> int:
    """The whole of "Rank again from verdicts". Returns the number of objects.

    It writes them in their new order to `polygons`, and what was learnt to `search`.
    """
    with Staging() as staging:
        staging.protect([input_name(objects)])
        outputs = Outputs(staging, OUTPUT_POLYGONS=polygons, OUTPUT_SEARCH=search)
        return len(rerank_job.rerank(read_list(objects), outputs, monitor or Monitor()))


def audit(
    objects: PathLike,
    output: PathLike,
    *,
    cells: int = DEFAULT_CELLS,
    cell_size: int = 0,
    seed: int = 0,
    monitor: Monitor | None = None,
) -> int:
    """The whole of "Draw cells to check". Returns the number of cells."""
    with Staging() as staging:
        staging.protect([input_name(objects)])
        listed, outputs = read_list(objects), Outputs(staging, OUTPUT_CELLS=output)
        choices = {"cells": cells, "cell_size": cell_size, "seed": seed}
        return len(
            count_job.draw_cells(listed, _finder(objects), outputs, monitor or Monitor(), **choices)
        )


def count(
    objects: PathLike,
    checked: PathLike | None = None,
    *,
    report: PathLike | None = None,
    monitor: Monitor | None = None,
) -> Counted:
    """The whole of "Count with a margin"."""
    with Staging() as staging:
        staging.protect([input_name(objects)])
        lists = (read_list(objects), _read(staging, checked) if checked else None)
        outputs, finder = Outputs(staging, OUTPUT_HTML=report), _finder(objects)
        return count_job.count(*lists, title_of(finder.file), finder, outputs, monitor or Monitor())


def _finder(objects: PathLike) -> RasterFinder:
    return RasterFinder(file=os.path.abspath(split_table(objects)[0]))


def _image(path: PathLike) -> Image:
    return Image(os.fspath(path))


def _read(staging: Staging, path: PathLike) -> Catalog:
    staging.protect([input_name(path)])
    return read_catalog(path)


def _request(
    staging: Staging,
    bands: str | Iterable[int] | None,
    nodata: float | None,
    mask: PathLike | None,
    surface: str | int,
    keep_clouds: bool,
    settings: dict[str, Any],
    height: float = 0.0,
) -> SearchRequest:
    known = [setting.name for setting in fields(SearchRequest) if setting.name != "height"]
    # The algorithms accept these two for earlier models, and ignore them too.
    if unknown := settings.keys() - {*known, "standardize", "exact"}:
        raise RxError(f"There is no setting {min(unknown)}. Choose from {', '.join(known)}.")
    given = {name: settings[name] for name in known if settings.get(name) is not None}
    for name in given.keys() & {"area", "background"}:
        given[name] = _read(staging, given[name]).as_shapes()
    if "extent" in given:
        given["extent"] = Shapes.of_extent(given["extent"])
    if "search" in given:
        given["search"] = SavedSearch.load(given["search"])
        staging.protect([given["search"].path])
    masking = None if mask is None else among_many(os.fspath(mask))
    return SearchRequest(bands, nodata, masking, surface, keep_clouds, height=height, **given)


def _counted(result: SearchResult) -> Detected:
    return Detected(len(result.objects), result.scores.valid_pixels)


def learn(
    image: PathLike,
    detector: Detector,
    *,
    bands: str | Iterable[int] | None = None,
    nodata: float | None = None,
    monitor: Monitor | None = None,
    surface: str | int = 0,
    keep_clouds: bool = False,
) -> Background:
    """The background of an image. The choices are the algorithms', in lower case."""
    if not isinstance(detector, Detector):
        raise RxError("Pass a global detector, such as NystroemRX(). Local RX has no background.")
    monitor = monitor or Monitor()
    with Staging() as staging:
        scene = Selection(bands, nodata, None, surface, keep_clouds).open(_image(image), staging)
        survey = survey_with(scene, Needs.of(detector), monitor.part(0, 0.6))
        return learn_background(survey, detector, monitor.part(0.6, 1))


def score(
    image: PathLike,
    output: PathLike,
    background: Background,
    *,
    nodata: float | None = None,
    monitor: Monitor | None = None,
    exact: bool = False,
    surface: str | int = 0,
    keep_clouds: bool = False,
) -> int:
    """Write the image's scores against `background`. Returns the number of valid pixels.

    `exact` is the algorithms' EXACT.
    """
    selection, monitor = Selection(None, nodata, None, surface, keep_clouds), monitor or Monitor()
    with Staging() as staging:
        outputs = Outputs(staging, OUTPUT=output)
        scores = apply_background(
            _image(image), selection, background, outputs, monitor, exact=exact
        )
    return scores.valid_pixels


def measure(
    image: PathLike,
    background: Background,
    *,
    nodata: float | None = None,
    monitor: Monitor | None = None,
    surface: str | int = 0,
    keep_clouds: bool = False,
) -> Moments:
    """The moments of every pixel of an image in the background's features. They add up with `+`."""
    _refuse_exact(background)
    monitor = monitor or Monitor()
    with closing(open_source(image, alone=background.band_count == 1)) as source:
        scene = Scene.choose(source, fill=nodata, surface=surface, keep_clouds=keep_clouds)
        scene = match_scene(background, scene, monitor.part(0, 0.2)).scene
        return measure_scene(scene, background.model.features, monitor.part(0.2, 1))


def relearn(background: Background, moments: Moments) -> Background:
    """A background with the same bands and features, and the sum of what `measure` returned."""
    _refuse_exact(background)
    features, provenance = background.model.features, background.model.provenance
    if len(moments.mean) != features.width or moments.count < 2:
        raise RxError("These moments were not measured with this background. Pass the same one.")
    detector = configured(provenance.method, **provenance.settings)
    return replace(background, model=detector.solve(features, moments))


def save(background: Background, path: PathLike) -> None:
    """Write the file that OUTPUT_MODEL writes."""
    with Staging() as staging:
        save_background(background, staging.reserve(path))


def load(path: PathLike) -> Background:
    return load_background(os.fspath(path))


def _refuse_exact(background: Background) -> None:
    if background.model.provenance.method in ("krx", "srx"):
        raise RxError("KRX and SRX have no moments to add up. Use RX, RRX, ORX or NRX.")
