"""The public interface for rasters on disk, which needs GDAL. See docs/library.md."""

from __future__ import annotations

import os
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Callable, NamedTuple

from .background import background_file
from .background.background import Background, match_scene
from .background.learning import learn_background, measure_scene
from .detectors.base import Detector
from .detectors.catalogue import configured
from .formats.collection import Image, title_of_images
from .formats.opening import open_image, open_input, open_source
from .formats.spectra.library import Library
from .jobs import detect as detect_job
from .jobs import detect_many as many_job
from .jobs import rerank as rerank_job
from .jobs.apply import apply_background
from .jobs.change import detect_change
from .jobs.similar import check_one_kind, find_similar
from .learning.saved_search import SavedSearch
from .many.one_image import Choices
from .many.outputs import EarlierList, ManyOutputs
from .many.store import Store, folder_beside
from .numerics.moments import Moments
from .objects.destination import Destination, records_in, reviews_of
from .objects.polygon_file import PolygonFile
from .objects.vector_file import input_name, shapes_in
from .raster.writer import RasterOutput
from .reports import anomalies, many
from .runtime.errors import RxError
from .runtime.monitor import Monitor
from .runtime.paths import PathLike
from .runtime.staging import Staging
from .scene.needs import survey_for_detector
from .scene.regions import Shapes
from .scene.scene import Scene
from .search.outputs import Detection, SearchOutputs
from .search.settings import DetectSettings
from .search.similar.examples import Examples

__all__ = [
    "Background",
    "Detected",
    "DetectedMany",
    "change",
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
    choices = _Choices(_listed(bands), nodata, mask, surface, keep_clouds)
    job = partial(detect_job.detect, monitor=monitor or Monitor())
    return _search(job, image, choices, settings, output, polygons, report)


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
        given = [Image.at(os.fspath(path)) for path in images]
    masking = None if mask is None else Image.at(os.fspath(mask))
    with Staging() as staging:
        shapes = _shapes(staging, settings)
        pixels = (_listed(bands), nodata, masking, surface, keep_clouds)
        choices = Choices(_settings(settings), *pixels, *shapes, height)
        replaced = Destination.of(polygons)
        reviewed = EarlierList(None if earlier is None else partial(records_in, earlier), replaced)
        pages = [] if report is None else [staging.reserve(report)]
        outputs = ManyOutputs(
            staging,
            Store(folder_beside(replaced.path)),
            reviewed,
            PolygonFile(staging, polygons, reviewed.kept).write_table,
            None if footprints is None else PolygonFile(staging, footprints).write_table,
            [partial(many.write_report, page, title_of_images(given)) for page in pages],
            None if scores is None else Path(scores),
        )
        found = many_job.detect_many(given, choices, outputs, monitor or Monitor(), executor)
    return DetectedMany(len(found.records), len(found.outcome.searched), len(found.outcome.failed))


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
    **settings: Any,
) -> Detected:
    """The whole of "Find more like these"; see also `detect`.

    `examples` is a vector file, or None if `spectra` is given.
    """
    choices = _Choices(_listed(bands), nodata, mask, surface, keep_clouds)
    check_one_kind(examples, spectra)
    sought = Examples.in_file(examples) if examples else Library.load(spectra or "")
    files = sought.files if isinstance(sought, Library) else [input_name(examples or "")]
    job = partial(find_similar, sought=sought, method=method, monitor=monitor or Monitor())
    return _search(job, image, choices, settings, output, polygons, report, *files)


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

    def job(scene: Scene, outputs: SearchOutputs, **others: Any) -> Detection:
        earlier = open_image(outputs.staging, before, "", choices.bands)
        return detect_change(
            scene, earlier, change, outputs=outputs, monitor=monitor or Monitor(), **others
        )

    choices = _Choices(_listed(bands), nodata, mask, surface, keep_clouds)
    return _search(job, image, choices, settings, output, polygons, report)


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
    monitor, records = monitor or Monitor(), records_in(objects)
    with Staging() as staging:
        staging.protect([input_name(objects)])
        output = None if polygons is None else PolygonFile(staging, polygons, reviews_of(records))
        saved = None if search is None else staging.reserve(search)
        ranked = rerank_job.rerank(records, saved, monitor)
        if output:
            output.write_table(ranked, monitor)
    return ranked.length


class _Choices(NamedTuple):
    bands: str | Iterable[int] | None
    fill: float | None
    mask: PathLike | None
    surface: str | int
    keep_clouds: bool


def _listed(bands: Any) -> Any:
    """They are read more than once."""
    return tuple(bands) if isinstance(bands, Iterable) and not isinstance(bands, str) else bands


def _shapes(
    staging: Staging, settings: dict[str, Any]
) -> tuple[Shapes | None, Shapes | None, Shapes | None]:
    """Take the area, the extent and the background out of the `settings`."""
    area, extent, background = (settings.pop(n, None) for n in ("area", "extent", "background"))
    staging.protect(input_name(path) for path in (area, background) if path is not None)
    return (
        None if area is None else Shapes(*shapes_in(area)),
        None if extent is None else Shapes.of_extent(extent),
        None if background is None else Shapes(*shapes_in(background)),
    )


def _settings(given: dict[str, Any]) -> DetectSettings:
    # The algorithms accept these for earlier models, and ignore them too.
    given = {name: given[name] for name in given.keys() - {"standardize", "exact"}}
    if unknown := given.keys() - (known := vars(DetectSettings()).keys()):
        raise RxError(
            f"There is no setting {min(unknown)}. Choose from area, extent, background, "
            f"{', '.join(known)}."
        )
    search = given.pop("search", None)
    return DetectSettings(**given, search=None if search is None else SavedSearch.load(search))


def _search(
    job: Callable[..., Detection],
    image: PathLike,
    choices: _Choices,
    settings: dict[str, Any],
    output: PathLike,
    polygons: PathLike | None,
    report: PathLike | None,
    *other_inputs: str,
) -> Detected:
    with Staging() as staging:
        area, extent, within = _shapes(staging, settings)
        wanted = _settings(settings)
        staging.protect([*other_inputs, *([wanted.search.path] if wanted.search else [])])
        source = open_image(staging, image, "", choices.bands, alone=wanted.is_for_one_band)
        mask = None if choices.mask is None else open_input(staging, choices.mask, plane=True)
        pixels: dict[str, Any] = {**choices._asdict(), "mask": mask, "area": area, "extent": extent}
        scene = Scene.choose(source, **pixels)
        pages = [] if report is None else [staging.reserve(report)]
        outputs = SearchOutputs(
            staging,
            RasterOutput(staging, output, scene.grid),
            None if polygons is None else PolygonFile(staging, polygons).write,
            [partial(anomalies.write_report, page, source.title) for page in pages],
        )
        detection = job(scene, settings=wanted, outputs=outputs, within=within)
    return Detected(detection.object_list.count, detection.scores.valid_pixels)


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
        source = open_image(staging, image, "", bands := _listed(bands))
        scene = Scene.choose(
            source, bands=bands, fill=nodata, surface=surface, keep_clouds=keep_clouds
        )
        survey = survey_for_detector(scene, detector, monitor.part(0, 0.6))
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
    monitor = monitor or Monitor()
    with Staging() as staging:
        source = open_input(staging, image, alone=background.band_count == 1)
        scene = Scene.choose(source, fill=nodata, surface=surface, keep_clouds=keep_clouds)
        raster = RasterOutput(staging, output, scene.grid)
        return apply_background(background, scene, raster, monitor, exact=exact).valid_pixels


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
        background_file.save(background, staging.reserve(path))


def load(path: PathLike) -> Background:
    return background_file.load(os.fspath(path))


def _refuse_exact(background: Background) -> None:
    if background.model.provenance.method in ("krx", "srx"):
        raise RxError("KRX and SRX have no moments to add up. Use RX, RRX, ORX or NRX.")
