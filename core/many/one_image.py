"""The search of one image of many. It may run in another process, or on another machine."""

from __future__ import annotations

import errno
import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Callable, NamedTuple

import numpy as np

from ..formats.collection import Image
from ..formats.dates import time_of
from ..formats.identity import image_hash, stamps_of, state_of
from ..formats.opening import open_image, open_input
from ..formats.source import READ_REMEDY
from ..objects.object_list import Anomaly, ObjectList
from ..raster.photo_grid import HEIGHTS, PhotoGrid
from ..raster.writer import NOT_GEOREFERENCED, RasterOutput
from ..runtime.errors import RxError, one_of
from ..runtime.monitor import Monitor
from ..runtime.staging import Staging
from ..runtime.version import __version__
from ..scene.regions import Shapes
from ..scene.scene import Scene
from ..scene.spot_checks import glance
from ..scene.surfaces import SURFACES
from ..scores.score_map import METHOD_KEY
from ..search.outputs import Detection, SearchOutputs
from ..search.settings import DetectSettings, pixel_metres
from .found import Facts, packed

# One band with no more values than this holds labels, and each would be a perfect anomaly.
_MOST_LABELS = 4


@dataclass(frozen=True)
class Choices:
    """The same for every image. `height` replaces that in photos' tags, unless it is 0."""

    settings: DetectSettings = field(default_factory=DetectSettings)
    bands: str | tuple[int, ...] | None = None
    fill: float | None = None
    mask: Image | None = None
    surface: str | int = 0
    keep_clouds: bool = False
    area: Shapes | None = None
    extent: Shapes | None = None
    background: Shapes | None = None
    height: float = 0.0

    def __post_init__(self) -> None:
        one_of("SURFACE", self.surface, SURFACES)
        if self.height and not HEIGHTS[0] <= self.height <= HEIGHTS[1]:
            raise RxError(f"HEIGHT must be 0, or from {HEIGHTS[0]} to {HEIGHTS[1]:,} metres.")

    @property
    def files(self) -> list[str]:
        search = self.settings.search
        return [*(self.mask.files if self.mask else ()), *([search.path] if search else [])]

    @property
    def text(self) -> str:
        """All that an image's objects depend on."""
        settings = replace(self.settings, search=None, max_objects=0, min_confidence=0)
        own = replace(self, settings=settings, surface=one_of("SURFACE", self.surface, SURFACES))
        mask = self.mask and state_of(self.mask.path)
        return ascii((__version__, own, self.files, stamps_of(self.files), mask))


class Task(NamedTuple):
    """`room` is the most objects to list. `scores` and `scratch` are empty unless there are any.

    An image that `is_chosen` by the user is searched whatever it seems to be.
    """

    image: Image
    choices: Choices
    key: str
    room: int
    scores: str
    scratch: str
    is_chosen: bool


class NoImageError(RxError):
    """The file is whole, but is not for searching."""


def key_of(image: Image, choices: str) -> str:
    """It changes with the image's files, and with the text of the `choices`."""
    facts = (image, stamps_of(image.files), state_of(image.path), choices)
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


def search_one(
    detect: Callable[..., Detection], task: Task, monitor: Monitor | None = None
) -> bytes:
    """The content of its file. `monitor` hears only of progress."""
    monitor, warnings = (monitor or Monitor()).part(0, 1), list[str]()
    monitor.info, monitor.warn = lambda _: None, warnings.append
    choices, anomalies = task.choices, list[Anomaly]()

    def keep(object_list: ObjectList, _: Monitor) -> None:
        anomalies.extend(object_list.anomalies())

    with ExitStack() as stack:
        # A worker of a cluster may not see the folder of the outputs.
        parent = task.scratch if os.path.isdir(task.scratch) else None
        scratch = stack.enter_context(tempfile.TemporaryDirectory(dir=parent))
        staging = stack.enter_context(Staging())
        stack.enter_context(_blaming(task.image))
        scene = _scene(task, staging, monitor)
        raster = RasterOutput(staging, task.scores or Path(scratch, "scores.tif"), scene.grid)
        if not task.is_chosen:
            _refuse_labels(scene, monitor)
        settings = _fitting(replace(choices.settings, max_objects=task.room), scene, monitor)
        outputs = SearchOutputs(staging, raster, keep)
        found = detect(scene, settings, outputs, monitor, within=choices.background)
        source, photo = scene.source, PhotoGrid.of_photo(scene.source)
        facts = Facts(
            *(task.key, task.room, len(anomalies), time_of(source), vars(source.georeferencing)),
            photo.numbers if photo else None,
            source.camera.position and list(source.camera.position),
            found.object_list.recipe,
            # How images without a map grid are placed is told once, for all of them.
            [own for own in warnings if own != NOT_GEOREFERENCED],
            image_hash(task.image.path),
        )
        return packed(facts, anomalies, found.scene, monitor.part(1, 1))


@contextmanager
def _blaming(image: Image) -> Iterator[None]:
    """A full disk ends the run, but a file that cannot be read must not, or no run gets past it."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise
        raise RxError(f"{image.path} cannot be read: {error}. {READ_REMEDY}") from error


def _scene(task: Task, staging: Staging, monitor: Monitor) -> Scene:
    image, choices = task.image, task.choices
    if task.is_chosen:
        alone = choices.settings.is_for_one_band
        source = open_image(staging, image.path, image.crs, choices.bands, alone=alone)
    else:
        source = open_input(staging, image.path, image.crs)
    if METHOD_KEY in source.metadata and not task.is_chosen:
        raise NoImageError("It holds scores.")
    if choices.height:
        source.camera = source.camera._replace(height=choices.height)
    mask = choices.mask and open_input(staging, choices.mask.path, choices.mask.crs, plane=True)
    # Where a photo lies is known only once it has been compared with its neighbours.
    area, extent = (
        None if own and own.crs and source.camera.position else own
        for own in (choices.area, choices.extent)
    )
    return Scene.choose(
        source,
        bands=choices.bands,
        area=area,
        extent=extent,
        mask=mask,
        fill=image.fill if choices.fill is None else choices.fill,
        surface=choices.surface,
        keep_clouds=choices.keep_clouds,
    )


def _refuse_labels(scene: Scene, monitor: Monitor) -> None:
    if (
        len(scene.source.bands) > 1
        or len(np.unique(glance(scene, monitor.part(0, 0)))) > _MOST_LABELS
    ):
        return
    values: set[float] = set()
    scene.stream(
        lambda pixels: np.unique(pixels.spectra)[: _MOST_LABELS + 1].tolist(),
        values.update,
        monitor.part(0, 0),
    )
    if len(values) <= _MOST_LABELS:
        raise NoImageError("It is a mask.")


def _fitting(settings: DetectSettings, scene: Scene, monitor: Monitor) -> DetectSettings:
    """MIN_CONFIDENCE is for the joined list. A size in metres is dropped where it means nothing."""
    settings = replace(settings, min_confidence=0.0).following_search(scene)[1]
    if not settings.target_metres or pixel_metres(scene):
        return settings
    monitor.warn("The size of its pixels is not known, so targets of any size were sought.")
    if search := settings.search:
        search = replace(search, recipe=replace(search.recipe, target_metres=0.0))
    return replace(settings, target_metres=0.0, search=search)
