"""The public interface for rasters on disk, which needs GDAL. See docs/library.md."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace

from .detectors.base import Detector
from .detectors.catalogue import configured
from .formats.opening import open_input, open_source
from .jobs import background_file as model_file
from .jobs import learn as learning
from .jobs.background import Background, fit_scene
from .jobs.score import score_with
from .numerics.moments import Moments
from .raster.scene import Scene
from .raster.writer import RasterOutput
from .runtime.errors import RxError
from .runtime.monitor import Monitor
from .runtime.staging import PathLike, Staging

__all__ = ["Background", "learn", "load", "measure", "relearn", "save", "score"]


def learn(
    image: PathLike,
    detector: Detector,
    *,
    bands: str | Iterable[int] | None = None,
    nodata: float | None = None,
    monitor: Monitor | None = None,
) -> Background:
    """The background of an image. `bands` and `nodata` are the algorithms' BANDS and NODATA."""
    if not isinstance(detector, Detector):
        raise RxError("Pass a global detector, such as NystroemRX(). Local RX has no background.")
    scene = Scene.choose(open_source(image), bands=bands, fill=nodata)
    return learning.learn(scene, detector, monitor or Monitor())[0]


def score(
    image: PathLike,
    output: PathLike,
    background: Background,
    *,
    nodata: float | None = None,
    monitor: Monitor | None = None,
) -> int:
    """Write the image's scores against `background`. Returns the number of valid pixels."""
    monitor = monitor or Monitor()
    with Staging() as staging:
        scene = Scene.choose(open_input(staging, image), fill=nodata)
        raster = RasterOutput(staging, output, scene.grid)
        scene = fit_scene(background, scene, monitor.part(0, 0.2))
        return score_with(background.model, scene, raster, monitor.part(0.2, 1)).valid_pixels


def measure(
    image: PathLike,
    background: Background,
    *,
    nodata: float | None = None,
    monitor: Monitor | None = None,
) -> Moments:
    """The moments of every pixel of an image in the background's features. They add up with `+`."""
    _refuse_exact(background)
    monitor = monitor or Monitor()
    scene = Scene.choose(open_source(image), fill=nodata)
    scene = fit_scene(background, scene, monitor.part(0, 0.2))
    return learning.measure(scene, background.model.features, monitor.part(0.2, 1))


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
        model_file.save(background, staging.reserve(path))


def load(path: PathLike) -> Background:
    return model_file.load(os.fspath(path))


def _refuse_exact(background: Background) -> None:
    if background.model.provenance.method in ("krx", "srx"):
        raise RxError("KRX and SRX have no moments to add up. Use RX, RRX, ORX or NRX.")
