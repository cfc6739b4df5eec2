"""The first pass of a job, which surveys the scene for a detector to learn from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

from ..detectors.base import DEFAULT_SAMPLE_SIZE, Detector, KernelDetector
from ..detectors.exact import too_many_pixels
from ..detectors.linear import LinearRX
from ..formats.bands import band_ranges
from ..numerics.blas_speed import is_slow
from ..raster.input_warnings import warn_of_mixed_units
from ..raster.regions import ShapeRegion, Shapes
from ..raster.scene import Scene
from ..raster.survey import Survey, survey_scene
from ..runtime.monitor import Monitor

# Linear RX sums all pixels as they pass. It needs a sample only to test float32 on.
_LINEAR_SAMPLE_SIZE = 3000
_SLOW_BLAS = (
    "SciPy is using a slow reference BLAS, so this runs many times slower than it could. Install "
    "OpenBLAS (Debian, Ubuntu: sudo apt install libopenblas0-pthread) and restart QGIS."
)


@dataclass(frozen=True)
class Needs:
    """What a job asks of a survey. With `mixed_units_matter`, it warns of those."""

    seed: int
    sample_size: int = DEFAULT_SAMPLE_SIZE
    with_moments: bool = False
    pixel_limit: int | None = None
    mixed_units_matter: bool = False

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


def survey_for(
    scene: Scene, detector: Detector, monitor: Monitor, within: Shapes | None = None
) -> Survey:
    return survey_with(scene, Needs.of(detector), monitor, within)


def survey_with(
    scene: Scene, needs: Needs, monitor: Monitor, within: Shapes | None = None
) -> Survey:
    """A survey of `scene`, or of its pixels `within` some polygons."""
    if within is not None:
        if not scene.bounds.size:
            raise scene.no_valid_pixel()
        inside = ShapeRegion.of("BACKGROUND", within, scene.source_grid)
        survey = survey_with(scene.within(inside), needs, monitor)
        return replace(survey, to_score=scene.with_bands(survey.scene.bands))
    for warning in _unsaid_warnings():
        monitor.warn(warning)
    _unsaid_warnings().clear()
    limit = needs.pixel_limit

    def check_count(count: int) -> None:
        if limit and count > limit:
            raise too_many_pixels(scene.bounds.size)

    survey = survey_scene(
        scene,
        monitor,
        sample_size=needs.sample_size,
        seed=needs.seed,
        with_moments=needs.with_moments,
        check_count=check_count,
    )
    bands = survey.scene.bands
    source = scene.source
    if source.product:
        monitor.info(f"The image is a product: {source.product}.")
    spectral = len(source.bands) - len(source.quality_bands) * bool(source.product)
    monitor.info(
        f"Using {len(bands)} of {max(spectral, len(bands))} bands ({band_ranges(bands)}) "
        f"and {survey.count:,} valid pixels."
    )
    if needs.mixed_units_matter:
        warn_of_mixed_units(survey.scene, survey.sample, monitor)
    return survey


@cache
def _unsaid_warnings() -> list[str]:
    return [_SLOW_BLAS] if is_slow() else []
