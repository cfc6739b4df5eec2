"""A model with the bands it was learnt on: learning it, and whether another image fits it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Callable, TypeVar

import numpy as np

from ..detectors.base import DEFAULT_SEED, Detector
from ..detectors.features import FeatureMap
from ..detectors.model import Model
from ..formats.bands import Band, name_bands
from ..numerics.moments import Moments
from ..raster.values import Block, Pixels, is_scaled
from ..runtime.monitor import Monitor, RxError, interruptible
from ..runtime.parallel import MAX_WORKERS, cancellable, pipeline
from ..scene.sampling import KEY_RANGE
from ..scene.scene import Scene
from ..scene.survey import Needs, Survey, survey_scene, warn_of_weak_background
from .scoring import block_pixels

# Wavelengths may drift by this share, but not past half way to the next band.
_WAVELENGTH_DRIFT = 0.015
# Values this many times larger or smaller than the background's earn a warning, or an error.
_ODD_LEVEL, _IMPOSSIBLE_LEVEL = 5, 50
_REMEDY = "Use an image from the same sensor and product, or learn a background from this one."


@dataclass(frozen=True, eq=False)
class Background:
    """A `model` of some `bands` out of the `band_count` spectral bands of a raster.

    `level` is the typical size of the values it was learnt from.
    """

    model: Model
    bands: tuple[Band, ...]
    band_count: int
    level: float


def typical_level(sample: np.ndarray) -> float:
    """The upper quartile of the spectra's lengths, which neither water nor outliers decide."""
    spectra = sample[:: len(sample) // 1000 + 1].astype(np.float64)
    return float(np.quantile(np.sqrt(np.square(spectra).mean(axis=1)), 0.75))


def match_scene(background: Background, scene: Scene, monitor: Monitor) -> Survey:
    """A survey of `scene` in the background's bands. Refuses one that the model would misread."""
    source, numbers = scene.source, [band.number for band in background.bands]
    if max(numbers) <= len(source.bands):
        scene = scene.with_bands([source.bands[number - 1] for number in numbers])
    # Release 1.0 counted the quality bands of a stack too.
    counts = [scene.spectral_band_count + extra for extra in (0, len(source.quality_bands))]
    if max(numbers) > len(source.bands) or background.band_count not in counts:
        raise RxError(
            f"The background was learnt on an image with {background.band_count} bands, but "
            f"{source.path} has {scene.spectral_band_count}. {_REMEDY}"
        )
    _check_identity(background.bands, scene.bands)
    bad = [b for b, old in zip(scene.bands, background.bands) if b.marked_bad > old.marked_bad]
    if bad:
        monitor.warn(
            f"The background uses {name_bands(bad)}, which this image marks as bad. "
            "To leave them out, learn it again without them (BANDS)."
        )
    seed = background.model.provenance.settings.get("seed", DEFAULT_SEED)
    survey = survey_scene(scene, Needs(seed, keep_bands=True), monitor)
    if source.product and not is_scaled(background.bands):
        survey = _in_stored_units_if_closer(survey, background.level, monitor)
    _check_level(background, survey.scene, typical_level(survey.sample), monitor)
    return survey


def _in_stored_units_if_closer(survey: Survey, level: float, monitor: Monitor) -> Survey:
    """For a background that was learnt on a product's bare files, without their scaling."""
    bands = survey.scene.bands
    stored = (survey.sample - [b.offset for b in bands]) / [b.scale for b in bands]
    scaled_gap, stored_gap = (
        abs(math.log((typical_level(sample) or 1) / (level or 1)))
        for sample in (survey.sample, stored)
    )
    if stored_gap >= scaled_gap:
        return survey
    monitor.info("Using the product's stored numbers, since the background was learnt on such.")
    scene = survey.scene.with_bands([replace(band, scale=1.0, offset=0.0) for band in bands])
    return replace(survey, scene=scene, to_score=scene, sample=stored)


def _check_identity(learnt: tuple[Band, ...], present: tuple[Band, ...]) -> None:
    known = np.array([band.wavelength for band in learnt if band.wavelength])
    for old, new in zip(learnt, present):
        if old.wavelength and new.wavelength:
            gaps = np.abs(known - old.wavelength)
            allowed = np.min(gaps[gaps > 0] / 2, initial=_WAVELENGTH_DRIFT * old.wavelength)
            # Overlapping spectrometers put some bands a hair apart.
            if abs(new.wavelength - old.wavelength) > max(allowed, 1.0):
                raise RxError(
                    f"Band {old.number} is at {new.wavelength:g} nm here, but its wavelength was "
                    f"{old.wavelength:g} nm when the background was learnt. {_REMEDY}"
                )
        if old.name != new.name and new.name and new.name in (band.name for band in learnt):
            raise RxError(
                f'Band {old.number} is "{new.name}" here, but was "{old.name}" when the '
                "background was learnt. Put the bands in the same order."
            )


def _check_level(background: Background, scene: Scene, level: float, monitor: Monitor) -> None:
    low, high = sorted([level, background.level])
    if not low or high <= _ODD_LEVEL * low:
        return
    scalings = [[(b.scale, b.offset) for b in bands] for bands in (background.bands, scene.bands)]
    problem = (
        f"The values here are about {high / low:,.0f} times "
        f"{'larger' if level == high else 'smaller'} than those the background was learnt from"
    )
    if high > _IMPOSSIBLE_LEVEL * low or scalings[0] != scalings[1]:
        raise RxError(
            f"{problem}, so their units differ. Give both images the same units or scale and "
            "offset, or learn a background from this one."
        )
    monitor.warn(f"{problem}. Check that both images are in the same units.")


Piece = TypeVar("Piece")

# Each worker holds its own scatter matrix. At a large rank, this budget allows fewer workers.
_SUMS_BYTES = 200 * 2**20


def learn_background(survey: Survey, detector: Detector, monitor: Monitor) -> Background:
    model = fit_model(survey, detector, monitor)
    scene = survey.scene
    return Background(model, scene.bands, scene.spectral_band_count, typical_level(survey.sample))


def fit_model(survey: Survey, detector: Detector, monitor: Monitor) -> Model:
    """This takes one more pass if the detector wants more pixels than the survey holds."""
    wanted, summing = min(detector.sample_size or survey.count, survey.count), monitor.part(0, 0.8)
    with interruptible(monitor.check):
        features = detector.feature_map(survey.sample)
    if survey.moments is not None:
        moments = replace(survey.moments, mean=survey.moments.mean - features.scaling.centre)
    elif wanted <= len(survey.sample):
        # The same pieces on every machine, so that the sums round alike.
        pieces = ((piece, 0.0) for piece in np.array_split(survey.sample, MAX_WORKERS))
        moments = _sum_moments(pieces, partial(detector.measure, features), features, summing)
    else:
        cut = KEY_RANGE * wanted // survey.count
        choose = None if wanted == survey.count else lambda pixels: survey.keys(pixels) < cut
        moments = measure_scene(survey.scene, features, summing, choose)
    model = cancellable(partial(detector.finish, features, moments, survey.sample), monitor)
    _log_learning(survey, model, monitor)
    return model


def measure_scene(
    scene: Scene,
    features: FeatureMap,
    monitor: Monitor,
    choose: Callable[[Pixels], np.ndarray] | None = None,
) -> Moments:
    """The moments of the features of every pixel, or of those that `choose` marks."""

    def measure(block: Block) -> Moments:
        pixels = scene.decode(block)
        return features.moments(pixels.spectra[choose(pixels)] if choose else pixels.spectra)

    with closing(scene.blocks(monitor, 4 * block_pixels(features))) as blocks:
        pieces = ((block, scene.fraction_at(block.window)) for block in blocks)
        return _sum_moments(pieces, measure, features, monitor)


def _sum_moments(
    pieces: Iterable[tuple[Piece, float]],
    measure: Callable[[Piece], Moments],
    features: FeatureMap,
    monitor: Monitor,
) -> Moments:
    totals: list[Moments] = []

    def add(part: Moments) -> None:
        totals.append(totals.pop() + part if totals else part)

    workers = max(_SUMS_BYTES // (3 * 8 * features.width**2), 1)
    pipeline(pieces, measure, add, monitor, spare=0, max_workers=workers)
    return totals[0] if totals else Moments.empty(features.width)


def _log_learning(survey: Survey, model: Model, monitor: Monitor) -> None:
    count, settings = model.provenance.count, model.provenance.settings
    sigma = f", σ = {model.sigma:.6g}" if model.sigma else ""
    monitor.info(f"Learnt the background from {count:,} pixels{sigma}.")
    warn_of_weak_background(survey, count, settings.get("rank", 0), monitor)
