"""Learning a scene's background, in one pass where the sample fits in memory."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial, reduce
from typing import Callable

import numpy as np

from ..detectors.base import DEFAULT_SAMPLE_SIZE, Detector, KernelDetector
from ..detectors.exact import too_many_pixels
from ..detectors.features import FeatureMap
from ..detectors.linear import LinearRX
from ..detectors.model import Model
from ..formats.bands import band_ranges
from ..numerics.blas_speed import is_slow
from ..numerics.moments import Moments
from ..raster.input_warnings import warn_of_mixed_units
from ..raster.regions import Shapes
from ..raster.sampling import KEY_RANGE
from ..raster.scene import Scene
from ..raster.survey import Survey, survey
from ..raster.values import Pixels
from ..runtime.monitor import Monitor, interruptible
from ..runtime.parallel import MAX_WORKERS, cancellable, pipeline
from .background import Background, spectral_band_count, typical_level
from .score import block_pixels

# Linear RX sums all pixels as they pass. It needs a sample only to test float32 on.
_LINEAR_SAMPLE_SIZE = 3000
_MAX_SHARED_WIDTH = 1024
_SLOW_BLAS = (
    "SciPy is using a slow reference BLAS, so this runs many times slower than it could. Install "
    "OpenBLAS (Debian, Ubuntu: sudo apt install libopenblas0-pthread) and restart QGIS."
)


def learn(
    scene: Scene, detector: Detector, monitor: Monitor, within: Shapes | None = None
) -> tuple[Background, Scene]:
    """The background of `scene`, or of what lies `within`, and `scene` with the bands it uses."""
    found, scene = survey_background(scene, within, detector, monitor.part(0, 0.6))
    model = fit(found, detector, monitor.part(0.6, 1))
    report_learning(found, model, monitor)
    bands, level = found.scene.bands, typical_level(found.sample)
    return Background(model, bands, spectral_band_count(found.scene), level), scene


def survey_background(
    scene: Scene, within: Shapes | None, detector: Detector, monitor: Monitor
) -> tuple[Survey, Scene]:
    if within is None:
        found = survey_for(scene, detector, monitor)
        return found, found.scene
    if not scene.bounds.size:
        raise scene.no_valid_pixel()
    found = survey_for(scene.within(within), detector, monitor)
    return found, scene.with_bands(found.scene.bands)


def survey_for(scene: Scene, detector: Detector, monitor: Monitor) -> Survey:
    """The first pass, gathering what `detector` needs."""
    for warning in _unsaid_warnings():
        monitor.warn(warning)
    _unsaid_warnings().clear()
    limit = detector.pixel_limit

    def check_count(count: int) -> None:
        if limit and count > limit:
            raise too_many_pixels(scene.bounds.size)

    sums_all = isinstance(detector, LinearRX) and not detector.sample_size
    held = min(detector.sample_size or DEFAULT_SAMPLE_SIZE, DEFAULT_SAMPLE_SIZE)
    found = survey(
        scene,
        monitor,
        sample_size=_LINEAR_SAMPLE_SIZE if sums_all else held,
        seed=detector.seed,
        with_moments=sums_all,
        check_count=check_count,
    )
    bands = found.scene.bands
    monitor.info(
        f"Using {len(bands)} of {len(scene.source.bands)} bands ({band_ranges(bands)}) "
        f"and {found.count:,} valid pixels."
    )
    if isinstance(detector, KernelDetector) and not detector.standardize:
        warn_of_mixed_units(found.scene, found.sample, monitor)
    return found


def fit(found: Survey, detector: Detector, monitor: Monitor) -> Model:
    """A model from a survey, with one more pass if the detector wants more pixels than it holds."""
    wanted = min(detector.sample_size or found.count, found.count)
    with interruptible(monitor.check):
        features = detector.feature_map(found.sample)
        if found.moments is not None:
            moments = replace(found.moments, mean=found.moments.mean - features.scaling.centre)
        elif wanted <= len(found.sample):
            moments = _measure_sample(detector, features, found.sample, monitor)
        else:
            cut = KEY_RANGE * wanted // found.count
            choose = None if wanted == found.count else lambda pixels: found.keys(pixels) < cut
            moments = measure(found.scene, features, monitor, choose)
    model = cancellable(partial(detector.finish, features, moments, found.sample), monitor)
    monitor.advance(1)
    return model


def _measure_sample(
    detector: Detector, features: FeatureMap, sample: np.ndarray, monitor: Monitor
) -> Moments:
    """With few features BLAS's own threads gain little, so each core takes parts of the sample."""
    if features.width > _MAX_SHARED_WIDTH:
        return detector.measure(features, sample)
    parts: list[Moments] = []
    pieces = ((piece, 0.0) for piece in np.array_split(sample, MAX_WORKERS))
    pipeline(pieces, partial(detector.measure, features), parts.append, monitor.part(0, 0.8))
    return reduce(Moments.__add__, parts)


def measure(
    scene: Scene,
    features: FeatureMap,
    monitor: Monitor,
    choose: Callable[[Pixels], np.ndarray] | None = None,
) -> Moments:
    """The moments of the features of every pixel, or of those that `choose` marks."""
    total = Moments.empty(features.width)

    def compute(pixels: Pixels) -> Moments:
        return features.moments(pixels.spectra[choose(pixels)] if choose else pixels.spectra)

    def add(part: Moments) -> None:
        nonlocal total
        total += part

    scene.stream(compute, add, monitor, max_pixels=4 * block_pixels(features), spare=0)
    return total


@cache
def _unsaid_warnings() -> list[str]:
    return [_SLOW_BLAS] if is_slow() else []


def report_learning(found: Survey, model: Model, monitor: Monitor) -> None:
    count, settings = model.provenance.count, model.provenance.settings
    sigma = f", σ = {model.sigma:.6g}" if model.sigma else ""
    monitor.info(f"Learnt the background from {count:,} pixels{sigma}.")
    bands, rank = len(found.scene.bands), settings.get("rank", 0)
    remedy = "so the result is weak. Learn from a larger area or sample"
    if count <= bands and count != rank:
        monitor.warn(f"Only {count:,} pixels describe {bands} bands, {remedy}, or use fewer BANDS.")
    elif count < rank:
        monitor.warn(f"There are fewer pixels ({count:,}) than RANK ({rank}), {remedy}.")
    if bands == 1:
        monitor.warn("With one band only brightness can be judged, so the result is weak.")
