"""The search of one image of many. It may run in another process, or on another machine."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..catalog.fields import FIELDS, FIELDS_OF_MANY
from ..formats.identity import image_hash, time_of
from ..formats.opening import Image
from ..formats.source import READ_REMEDY, Source
from ..raster.photo_grid import PhotoGrid
from ..raster.writer import NOT_GEOREFERENCED, RasterOutput
from ..runtime.monitor import Monitor, RxError
from ..runtime.parallel import single_threaded
from ..runtime.staging import Staging
from ..scene.scene import Scene
from ..scene.sky import shows_sky
from ..scene.spot_checks import glance
from ..scores.score_map import METHOD_KEY
from ..search.request import SearchRequest, pixel_metres
from ..search.search import Search
from .store import Facts, packed

# One band with no more values than this holds labels, and each would be a perfect anomaly.
_MOST_LABELS = 4
_ASSUMED = (
    "Its gimbal's angles are all 0, so it is placed as looking straight down, with the aircraft's "
    "heading. If it looked ahead, its places and sizes are wrong."
)


class Task(NamedTuple):
    """`scores` and `scratch` are empty unless there are any.

    An image that `is_chosen` by the user is searched whatever it seems to be.
    """

    image: Image
    request: SearchRequest
    key: str
    scores: str
    scratch: str
    is_chosen: bool


class NoImageError(RxError):
    """The file is whole, but is not for searching."""


@single_threaded()
def search_one(task: Task, monitor: Monitor | None = None) -> bytes:
    """The content of its file. `monitor` hears only of progress."""
    monitor, warnings = (monitor or Monitor()).part(0, 1), list[str]()
    monitor.info, monitor.warn = lambda _: None, warnings.append
    # A worker of a cluster may not see the folder of the outputs.
    parent = task.scratch if os.path.isdir(task.scratch) else None
    with Staging(parent) as staging, _blaming(task.image):
        scene = _scene(task, staging)
        raster = task.scores and RasterOutput(staging, task.scores, scene.grid)
        if not task.is_chosen:
            _refuse_labels(scene, monitor)
        search = Search(scene, _fitting(task.request, scene, monitor), staging)
        search.kinds = FIELDS | FIELDS_OF_MANY
        objects = search.run(raster, monitor).objects if raster else search.objects(monitor)
        source, photo = scene.source, PhotoGrid.of_photo(scene.source)
        facts = Facts(
            key=task.key,
            room=task.request.max_objects,
            count=len(objects),
            time=time_of(source),
            own_grid=vars(source.georeferencing),
            photo=photo.numbers if photo else None,
            position=source.camera.position and list(source.camera.position),
            recipe="".join(objects["recipe"][:1]),
            # How images without a map grid are placed is told once, for all of them.
            warnings=[warning for warning in warnings if warning != NOT_GEOREFERENCED],
            file_hash=image_hash(task.image.path),
            valid_pixels=search.kept.count if search.kept else 0,
            camera=f"{source.camera.name}{len(source.bands)}" if source.camera.position else "",
        )
        return packed(facts, objects, scene.window)


@contextmanager
def _blaming(image: Image) -> Iterator[None]:
    """A full disk ends the run, but a file that cannot be read must not, or no run gets past it."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise
        raise RxError(f"{image.path} cannot be read: {error}. {READ_REMEDY}") from error


def _scene(task: Task, staging: Staging) -> Scene:
    request = task.request
    is_whole = len(task.image.files) > 1 and not task.is_chosen
    source = request.source_of(task.image, staging, alone=False if is_whole else None)
    if METHOD_KEY in source.metadata and not task.is_chosen:
        raise NoImageError("It holds scores.")
    if request.height:
        source.camera = source.camera._replace(height=request.height)
    # Where a photo lies is known only once it has been compared with its neighbours.
    area, extent = (
        None if shapes and shapes.crs and source.camera.position else shapes
        for shapes in (request.area, request.extent)
    )
    scene = replace(request, area=area, extent=extent).scene_of(source, task.image, staging)
    if source.camera.are_assumed and shows_sky(scene):
        source.camera = source.camera._replace(axes=None)
    if source.camera.position and (doubt := _doubt_of_place(source)):
        source.warnings.append(doubt)
    return scene


def _doubt_of_place(source: Source) -> str:
    camera = source.camera
    if camera.axes is None:
        cause = "Its tags do not say which way the camera looked"
    elif camera.focus is None:
        cause = "Its tags give no usable focal length"
    elif camera.height is None:
        cause = "Its tags give no height that can be true, and HEIGHT is not set"
    elif not PhotoGrid.of_photo(source):
        cause = "The camera did not look at the ground"
    else:
        return _ASSUMED if camera.are_assumed else ""
    return f"{cause}, so its objects have the camera's place and no size."


def _refuse_labels(scene: Scene, monitor: Monitor) -> None:
    if len(scene.source.bands) > 1:
        return
    monitor = monitor.part(0, 0)
    if len(np.unique(glance(scene, monitor))) > _MOST_LABELS:
        return
    values: set[float] = set()
    scene.stream(lambda some: np.unique(some.spectra)[: _MOST_LABELS + 1], values.update, monitor)
    if len(values) <= _MOST_LABELS:
        raise NoImageError("It is a mask.")


def _fitting(request: SearchRequest, scene: Scene, monitor: Monitor) -> SearchRequest:
    """MIN_CONFIDENCE is for the joined list. A size in metres is dropped where it means nothing."""
    request = replace(request, min_confidence=0.0).following_search(scene)[1]
    if not request.target_metres or pixel_metres(scene):
        return request
    monitor.warn("The size of its pixels is not known, so targets of any size were sought.")
    if search := request.search:
        search = replace(search, recipe=replace(search.recipe, target_metres=0.0))
    return replace(request, target_metres=0.0, search=search)
