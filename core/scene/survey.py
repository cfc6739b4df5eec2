"""The first pass over a scene: its usable bands, a sample of its pixels, and what it warns of."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress
from typing import Callable

import numpy as np

from ..detectors.base import DEFAULT_SAMPLE_SIZE, Detector, KernelDetector
from ..detectors.exact import too_many_pixels
from ..detectors.linear import LinearRX
from ..formats.bands import Band, band_ranges, name_bands
from ..numerics.blas import is_slow
from ..numerics.moments import Moments
from ..raster.values import Decoded, scaled
from ..runtime.monitor import Monitor, RxError
from ..runtime.staging import Staging
from .checks import (
    edge_spectra,
    noisy_vapour_bands,
    warn_of_class_codes,
    warn_of_fill,
    warn_of_misalignment,
    warn_of_mixed_units,
    warn_of_offset,
    warn_of_spectral_alpha,
)
from .collars import Collars, declared_fills
from .decibels import bands_in_decibels
from .ground import Ground
from .kept_pixels import MOST_KEPT_BANDS, KeptPixels
from .regions import ShapeRegion, Shapes
from .sampling import Keys, Sampler, sample_of
from .scene import BLOCK_PIXELS, Scene

# A band is dropped if it has data in less than these shares of the pixels that the fullest band,
# or the median band, has.
_SHARE_OF_FULLEST, _SHARE_OF_MEDIAN = 0.1, 0.5
# Gaps in some bands that cost more than this share of the scene earn a warning.
_NOTABLE_LOSS = 0.1


@dataclass(frozen=True)
class Survey:
    """`scene` has only the usable bands. `sample` (n, bands) comes from its `count` valid pixels.

    `moments` are those of all of them, if asked for. `to_score` is the scene to score with what is
    learnt here: the same one, unless the background is only a part of it. The pixels are `kept`
    if that was asked for and they have few bands. A search learns which bands hold `decibels`.
    """

    scene: Scene
    count: int
    sample: np.ndarray
    keys: Keys
    moments: Moments | None
    to_score: Scene
    kept: KeptPixels | None
    decibels: Collection[Band] = ()

    @property
    def in_decibels(self) -> np.ndarray:
        return np.array([band in self.decibels for band in self.scene.bands])


class _Tally:
    """What one pass adds up."""

    def __init__(self, scene: Scene, sampler: Sampler, needs: Needs) -> None:
        bands = len(scene.bands)
        self.scene, self.sampler, self._limit = scene, sampler, needs.pixel_limit or math.inf
        staging = needs.staging if bands <= MOST_KEPT_BANDS else None
        self.kept = KeptPixels(scene, staging) if staging else None
        self.count = 0
        self.present = np.zeros(bands, np.int64)
        self.moments = Moments.empty(bands) if needs.with_moments else None
        self.edges: list[np.ndarray] = []
        self.first: np.ndarray | None = None
        # A second spectrum, which differs from `first` in every band that varies.
        self.other: np.ndarray = np.zeros(bands)
        self.varies = np.zeros(bands, bool)

    def measure(self, pixels: Decoded) -> Callable[[], None]:
        """Work on a block on any thread. The function returned adds the result to the tally."""
        spectra, present = pixels.spectra, pixels.present
        count, drawn = len(spectra), self.sampler.draw(pixels)
        edges = edge_spectra(pixels, self.scene.bounds)
        moments = None if self.moments is None else Moments.of(scaled(spectra, self.scene.bands))
        if self.kept:
            self.kept.add(pixels)
        undecided = count and not self.varies.all()
        extremes = [spectra.min(axis=0), spectra.max(axis=0)] if undecided else []

        def add() -> None:
            self.count += count
            if self.count > self._limit:
                raise too_many_pixels(self.scene.bounds.size)
            self.present += present
            self.sampler.add(drawn)
            self.edges.append(edges)
            if self.moments is not None and moments is not None:
                self.moments += moments
            for values in extremes:
                if self.first is None:
                    self.first, self.other = values, values
                self.other = np.where(self.varies, self.other, values)
                self.varies = self.other != self.first

        return add


def survey_scene(scene: Scene, needs: Needs, monitor: Monitor) -> Survey:
    """Count and sample the valid pixels, drop the bands that are of no use, and log both."""
    keep_bands, seeks_collars = needs.keep_bands, needs.without_collars
    for note in (*scene.source.notes, *scene.notes):
        monitor.info(note)
    for warning in scene.source.warnings:
        monitor.warn(warning)
    for ground in (region for region in scene.regions if isinstance(region, Ground)):
        ground.report(scene.bounds, monitor.part(0, 0.2))
        monitor = monitor.part(0.2, 1)
    while True:
        keys = Keys.of(scene, needs.seed, monitor)
        tally = _Tally(scene, Sampler(keys, needs.sample_size), needs)
        # Only the few spectra that are kept need their scale.
        stored, longest = scene.as_stored, 2 * BLOCK_PIXELS
        stored.stream(tally.measure, lambda add: add(), monitor, max_pixels=longest)
        usable, bands = _usable_bands(tally, monitor, keep_bands), scene.bands
        sample = scaled(tally.sampler.result().spectra, bands)
        if tally.count and not (keep_bands or scene.bands_are_named):
            usable = usable & ~_vapour_noise(scene, sample, usable, monitor)
        narrowed = scene.with_bands(list(compress(scene.bands, usable)))
        # Dropping a band changes which pixels are valid if it had gaps or NODATA is set. The
        # pass is then repeated without it.
        gaps = (tally.present[~usable] < tally.present.max()).any()
        scene, sample = narrowed, sample.compress(usable, axis=1)
        if usable.all() or not (gaps or scene.fill is not None):
            scene = without_collars(narrowed, sample, monitor) if seeks_collars else narrowed
            seeks_collars = False
            if scene is narrowed:
                break
        if tally.kept:
            tally.kept.image.close()

    if not keep_bands and (sample == sample[0]).all():
        # The sample missed the few pixels that differ. Add two that do, so that σ is not 0.
        sample = np.vstack([sample, scaled(np.array([tally.first, tally.other]), bands)[:, usable]])
    fringes = sorted(scene.collars.notes) if scene.collars else []
    for note in (*scene.partial_fill.notes(tally.scene.bands), *fringes):
        monitor.info(note)
    _warn_of_gaps(tally, monitor)
    # A search has looked more closely.
    if scene.collars is None:
        warn_of_fill(narrowed, scaled(np.concatenate(tally.edges), bands)[:, usable], monitor)
    warn_of_spectral_alpha(narrowed, monitor)
    moments = None if tally.moments is None else tally.moments.select(np.flatnonzero(usable))
    narrowed = replace(narrowed, valid_pixels=tally.count)
    return Survey(narrowed, tally.count, sample, keys, moments, narrowed, tally.kept)


def without_collars(scene: Scene, sample: np.ndarray, monitor: Monitor) -> Scene:
    """The scene with any undeclared collars left out. It is the same object if there are none."""
    collars = scene.collars
    found = collars and collars.with_undeclared(scene.bands, sample, scene.bounds, monitor)
    return replace(scene, collars=found) if found else scene


def _usable_bands(tally: _Tally, monitor: Monitor, keep_bands: bool) -> np.ndarray:
    scene, present = tally.scene, tally.present
    if not present.any():
        raise scene.no_valid_pixel()
    typical = np.median(present[present > 0])
    empty = present < max(_SHARE_OF_FULLEST * present.max(), _SHARE_OF_MEDIAN * typical)
    if empty.any():
        names = name_bands(list(compress(scene.bands, empty)))
        if keep_bands:
            raise RxError(
                f"The background was learnt with {names}, which this image has no data in. "
                "Learn it again without them (BANDS)."
            )
        monitor.info(f"Dropped {names}: nodata everywhere or nearly everywhere.")
        return ~empty
    if not tally.count:
        raise RxError(
            "There is no valid pixel: none has data in all bands at once. Choose bands that "
            "cover the same ground in BANDS."
        )
    if keep_bands:
        return ~empty
    if not tally.varies.any():
        raise RxError(
            f"The valid pixels to learn from ({tally.count:,}) are all the same, so the image is "
            "constant and nothing can stand out. Choose other bands or a larger area."
        )
    if not tally.varies.all():
        monitor.info(f"Dropped {name_bands(list(compress(scene.bands, ~tally.varies)))}: constant.")
    return tally.varies


def _vapour_noise(
    scene: Scene, sample: np.ndarray, usable: np.ndarray, monitor: Monitor
) -> np.ndarray:
    noisy = usable & noisy_vapour_bands(scene.bands, sample)
    if noisy.any():
        names = name_bands(list(compress(scene.bands, noisy)))
        monitor.info(f"Dropped {names}: noise, where water vapour absorbs the light.")
    return noisy


def _warn_of_gaps(tally: _Tally, monitor: Monitor) -> None:
    fullest, source = tally.present.max(), tally.scene.source
    # No lens of a capture sees quite all that the others see.
    is_capture = source.is_whole_scene and source.camera.name
    if tally.count < (0.5 if is_capture else 1 - _NOTABLE_LOSS) * fullest:
        lost = fullest - tally.count
        worst = fullest - tally.present >= (fullest - tally.present.min()) / 2
        monitor.warn(
            f"{lost:,} pixels ({lost / fullest:.0%}) are left out because they lack some bands, "
            f"most of all {name_bands(list(compress(tally.scene.bands, worst)))}. "
            "To score them, leave those out of BANDS."
        )


# Linear RX sums all pixels as they pass. It needs a sample only to test float32 on.
_LINEAR_SAMPLE_SIZE = 3000
_SLOW_BLAS = (
    "SciPy is using a slow reference BLAS, so this runs many times slower than it could. Install "
    "OpenBLAS (Debian, Ubuntu: sudo apt install libopenblas0-pthread) and restart QGIS."
)


@dataclass(frozen=True)
class Needs:
    """What a job asks of a survey.

    With `mixed_units_matter`, bands in very different units earn a warning. A search asks for the
    scene `without_collars`, and one of two dates `without_blanks` too: see `Collars`. With
    `keep_bands`, constant bands stay and an empty one is an error.
    With a `staging`, the pixels are kept in it for later passes.
    """

    seed: int
    sample_size: int = DEFAULT_SAMPLE_SIZE
    with_moments: bool = False
    pixel_limit: int | None = None
    mixed_units_matter: bool = False
    without_collars: bool = False
    without_blanks: bool = False
    keep_bands: bool = False
    staging: Staging | None = None

    @classmethod
    def of(cls, detector: Detector) -> Needs:
        if isinstance(detector, LinearRX) and not detector.sample_size:
            return cls(detector.seed, _LINEAR_SAMPLE_SIZE, with_moments=True)
        return cls(
            detector.seed,
            min(detector.sample_size or DEFAULT_SAMPLE_SIZE, DEFAULT_SAMPLE_SIZE),
            pixel_limit=detector.pixel_limit,
            mixed_units_matter=isinstance(detector, KernelDetector) and not detector.standardize,
        )


def survey_with(
    scene: Scene, needs: Needs, monitor: Monitor, within: Shapes | None = None
) -> Survey:
    """A survey of `scene`, or of its pixels `within` some polygons."""
    if needs.without_collars:
        declared = declared_fills(scene.bands, scene.source.reader.dtype, scene.fill)
        collars = Collars(scene.source, scene.bands, declared, needs.without_blanks)
        scene = replace(scene, collars=collars)
    if within is not None:
        if not scene.bounds.size:
            raise scene.no_valid_pixel()
        if scene.collars and not scene.source.product:
            sample = sample_of(scene, needs.sample_size, needs.seed, monitor.part(0, 0.5))
            scene, monitor = without_collars(scene, sample, monitor), monitor.part(0.5, 1)
            needs = replace(needs, without_collars=False)
        inside = ShapeRegion.of("BACKGROUND", within, scene.source_grid)
        survey = survey_with(scene.within(inside), replace(needs, staging=None), monitor)
        return replace(survey, to_score=scene.with_bands(survey.scene.bands))
    for warning in _unsaid_warnings():
        monitor.warn(warning)
    _unsaid_warnings().clear()
    survey = survey_scene(scene, needs, monitor)
    source, bands = scene.source, survey.scene.bands
    if source.product:
        monitor.info(f"The image is a product: {source.product}.")
    spectral = len(source.bands) - (len(source.quality_bands) if source.product else 0)
    monitor.info(
        f"Using {len(bands)} of {max(spectral, len(bands))} bands ({band_ranges(bands)}) "
        f"and {survey.count:,} valid pixels."
    )
    if not source.product:
        warn_of_class_codes(survey.scene, survey.sample, monitor)
        warn_of_misalignment(survey.scene, monitor)
    warn_of_offset(survey.scene, survey.sample, monitor)
    if needs.mixed_units_matter:
        warn_of_mixed_units(survey.scene, survey.sample, monitor)
    return survey


@cache
def _unsaid_warnings() -> list[str]:
    return [_SLOW_BLAS] if is_slow() else []


def warn_of_weak_background(survey: Survey, count: int, rank: int, monitor: Monitor) -> None:
    bands = len(survey.scene.bands)
    remedy = "so the result is weak. Learn from a larger area or sample"
    if count <= bands and count != rank:
        monitor.warn(f"Only {count:,} pixels describe {bands} bands, {remedy}, or narrow BANDS.")
    elif count < rank:
        monitor.warn(f"There are fewer pixels ({count:,}) than RANK ({rank}), {remedy}.")
    if bands == 1 and not survey.scene.source.celsius:
        monitor.warn("With one band only brightness can be judged, so the result is weak.")


def survey_for_search(
    scene: Scene, needs: Needs, monitor: Monitor, within: Shapes | None
) -> Survey:
    survey = survey_with(scene, needs, monitor, within)
    count = survey.count if needs.with_moments else len(survey.sample)
    monitor.info(f"Learning the background from {count:,} pixels.")
    warn_of_weak_background(survey, count, 0, monitor)
    return replace(survey, decibels=bands_in_decibels(survey.scene, survey.sample, monitor))
