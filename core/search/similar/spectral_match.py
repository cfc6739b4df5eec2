"""The classical methods of "Find more like these", which judge each pixel by its spectrum alone.

They map a material, so their objects are the connected parts of the highest scores.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ...detectors.scaling import spread_out
from ...detectors.target_detectors import SpectralAngle, Whitened
from ...numerics.moments import Moments
from ...objects.object_list import ObjectList
from ...objects.reasons import Range
from ...objects.thresholded import Listing, TooRagged, objects_above
from ...raster.scratch_image import ScratchImage
from ...raster.values import Pixels
from ...runtime.errors import RxError
from ...runtime.monitor import Monitor
from ...runtime.staging import Staging
from ...scene.overview import Overview
from ...scene.scene import Scene
from ...scene.survey import Survey
from ...scores.score_map import as_stored
from ...scores.thresholds import for_top_percent
from ...spatial.patch import Patch
from ...spatial.window import Window
from ..evidence import ScoreWriter
from ..settings import DetectSettings
from .example_pixels import PlacedExamples, moments_of
from .materials import Materials

# Without a TOP_PERCENT, objects are cut from this share of the pixels.
USUAL_PERCENT = 4.0
# Confidence is 0 for the score that this share of the background stays below.
_ORDINARY = 0.9


class SpectralMatch:
    def __init__(
        self,
        name: str,
        survey: Survey,
        sought: PlacedExamples | Materials,
        settings: DetectSettings,
        staging: Staging,
        monitor: Monitor,
    ) -> None:
        self._scene, self._settings, self._staging = survey.to_score, settings, staging
        self.overview = Overview(self._scene)
        if settings.size_on(self._scene):
            monitor.warn("The size of the targets has no effect with this METHOD.")
        if isinstance(sought, Materials):
            targets = sought.targets(self._scene, Range.of(survey.sample), monitor)
            rejected, self._names = Moments.empty(len(self._scene.bands)), sought.names
        else:
            targets = moments_of(sought.liked, self._scene, monitor.part(0, 0)).mean[None]
            rejected, self._names = moments_of(sought.rejected, self._scene, monitor.part(0, 0)), []
        self._facing = _Facing(self._scene, staging) if name == "ACE" else None
        self._detector = (
            SpectralAngle.of(targets, rejected)
            if survey.moments is None
            else Whitened.of(survey.moments, targets, rejected)
        )
        usual = self._match(spread_out(survey.sample, 10_000))[0]
        self._ordinary = float(np.quantile(usual[np.isfinite(usual)], _ORDINARY))
        self._lead = max(float(self._match(targets)[0].mean()) - self._ordinary, 1e-12)

    def _match(self, spectra: np.ndarray) -> tuple[np.ndarray, ...]:
        """The scores, and for ACE the matched filter, whose sign tells the side."""
        if isinstance(self._detector, SpectralAngle):
            return self._detector(spectra)[:1]
        matched, ace, _ = self._detector(spectra)
        return (ace, matched) if self._facing else (matched,)

    def score(self, write: ScoreWriter, monitor: Monitor) -> None:
        def compute(pixels: Pixels) -> tuple[Window, list[np.ndarray]]:
            self.overview.add(pixels)
            maps = [pixels.scatter(as_stored(own)) for own in self._match(pixels.spectra)]
            return pixels.window, maps

        def keep(scored: tuple[Window, list[np.ndarray]]) -> None:
            window, maps = scored
            write((window, maps[0]))
            if self._facing:
                self._facing.write(window, maps[1] > 0)

        self._scene.stream(compute, keep, monitor)

    def _confidence_of(self, peak: float) -> float:
        """How far it is on the way from ordinary ground to the examples' own score."""
        return min(max((peak - self._ordinary) / self._lead, 0.0), 1.0)

    def _material_of(self, spectrum: np.ndarray) -> str:
        return self._names[int(self._detector(np.nan_to_num(spectrum)[None])[-1][0])]

    @contextmanager
    def listed(self, scores: Scene, monitor: Monitor) -> Iterator[ObjectList]:
        settings, least = self._settings, self._settings.min_confidence
        lowest_peak = self._ordinary + least * self._lead if least else -np.inf
        listing = Listing(settings.min_pixels, settings.max_objects, lowest_peak)
        scores = replace(scores, regions=(*scores.regions, *filter(None, [self._facing])))
        percent, lowest = settings.top_percent or USUAL_PERCENT, -np.inf
        while True:
            # Where scores are tied, a smaller share alone would give the same threshold for ever.
            threshold = max(for_top_percent(scores, percent, monitor.part(0, 0.5)), lowest)
            with objects_above(scores, threshold, self._staging, listing) as object_list:
                try:
                    object_list.search(monitor.part(0.5, 1), outlined=True)
                except TooRagged:
                    percent /= 2
                    lowest = float(np.nextafter(np.float32(threshold), np.float32(np.inf)))
                    monitor.info(
                        f"An object is too large to outline. Trying the top {percent:g} %."
                    )
                    continue
                if threshold == lowest and not object_list.count:
                    raise RxError(
                        "The best matches are all equal, and form one object that is too large to "
                        "outline. Choose a smaller AREA, or examples that are rarer."
                    )
                object_list.confidence_of = self._confidence_of
                object_list.material_of = self._material_of if self._names else None
                yield object_list
                return


class _Facing:
    """The pixels on the target's side of the mean. ACE scores its opposite as high as itself."""

    name = "the examples"

    def __init__(self, scene: Scene, staging: Staging) -> None:
        self._origin, self.bounds = scene.window, scene.grid.window
        self._image = ScratchImage(staging, self.bounds, 0)

    def write(self, window: Window, facing: np.ndarray) -> None:
        patch = Patch(np.zeros((0, *facing.shape), np.float32), facing.astype(np.float32))
        self._image.write(window.relative_to(self._origin), patch)

    def contains(self, window: Window) -> np.ndarray:
        return self._image.read(window).weight > 0
