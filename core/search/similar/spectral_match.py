"""The classical methods of "Find more like these", which judge each pixel by its spectrum alone.

They map a material, so their objects are the connected parts of the highest scores.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...catalog.catalog import Catalog
from ...catalog.close_ups import ImageView
from ...catalog.fields import FIELDS_OF_SPECTRA
from ...catalog.measuring import measured
from ...catalog.reasons import Range
from ...catalog.segmenting import Segmentation, TooRagged
from ...catalog.traits import spectrum_text
from ...detectors.features import spread_out
from ...detectors.target_detectors import SpectralAngle, Whitened
from ...formats.spectra.library import Library
from ...numerics.moments import Moments
from ...raster.values import Decoded
from ...runtime.monitor import Monitor, RxError
from ...runtime.staging import Staging
from ...scene.checks import likely_offset
from ...scene.scene import Scene
from ...scores.score_map import as_stored
from ...scores.thresholds import for_top_percent
from ...spatial.patch import Patch
from ...spatial.tile_store import ScratchImage, TileStore
from ...spatial.window import Window
from ..resolution import Plane, Resolution, WorkingScores
from .examples import moments_of
from .likeness import METHODS, ExampleSearch
from .materials import Materials

# Without a TOP_PERCENT, objects are cut from this share of the pixels.
USUAL_PERCENT = 4.0
# With fewer bands, ordinary noise often points a target's way, and ACE would take it for one.
_FEWEST_BANDS_FOR_ACE = 16
# Confidence is 0 for the score that this share of the background stays below.
_ORDINARY = 0.9


class SpectralSearch(ExampleSearch):
    """For spectra, the first of the `METHODS` stands for one that needs no surroundings."""

    def scratch_bytes(self) -> float:
        return 5 * self.scene.bounds.size

    def sample(self, monitor: Monitor) -> None:
        if isinstance(self.sought, Library):
            self._materials = Materials(self.sought, self.scene)
            self.scene = self._materials.covered(monitor)
        if self.name == METHODS[0]:
            has_many_bands = len(self.scene.bands) >= _FEWEST_BANDS_FOR_ACE
            self.name = "ACE" if has_many_bands else "matched filter"
            monitor.info(f"A spectrum has no surroundings, so the method is {self.name}.")
        is_whitened = self.name in ("matched filter", "ACE")
        self.needs = replace(self.needs, with_moments=is_whitened, staging=None)
        super().sample(monitor)

    def read(self, monitor: Monitor) -> None:
        """Only the examples are read."""
        scene, survey = self.scene, self.survey
        if self.size:
            monitor.warn("The size of the targets has no effect with this method.")
        if isinstance(self.sought, Library):
            targets = self._materials.targets(scene, Range.of(survey.sample), monitor)
            targets = targets + likely_offset(scene, survey.sample)
            self._targets, self.kinds = targets, {**self.kinds, **FIELDS_OF_SPECTRA}
            rejected = Moments.empty(len(scene.bands))
        else:
            targets = moments_of(self.sought.liked, scene, monitor.part(0, 0)).mean[None]
            rejected = moments_of(self.sought.rejected, scene, monitor.part(0, 0))
        self._facing = _Facing(scene, self.staging) if self.name == "ACE" else None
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

    def score(self, monitor: Monitor) -> None:
        bounds, overview = self.scene.bounds, self._overview
        image = ScratchImage(self.staging, bounds, 1, weight_dtype=bool)

        def compute(pixels: Decoded) -> None:
            overview.add(pixels)
            scores, *sides = map(pixels.scatter, map(as_stored, self._match(pixels.spectra)))
            image.write(pixels.window, Patch(scores[None], pixels.mask))
            if self._facing:
                self._facing.store.write(pixels.window.relative_to(self.scene.window), sides[0] > 0)

        self.scene.stream(compute, lambda _: None, monitor)
        plane = partial(Plane, resolution=Resolution(self.scene, bounds), corner=bounds)
        self.scores = WorkingScores(plane(image.values), (plane(image.weight),))

    def propose(self, monitor: Monitor) -> Catalog:
        """Its objects are cut from the score map."""
        return Catalog.joined([])

    def outline(self, monitor: Monitor) -> Catalog:
        scores = self.written()
        request, least = self.request, self.request.min_confidence
        lowest_peak = self._ordinary + least * self._lead if least else -np.inf
        limits = (request.min_pixels, request.max_objects, lowest_peak)
        scores = replace(scores, regions=(*scores.regions, *filter(None, [self._facing])))
        percent, lowest = request.top_percent or USUAL_PERCENT, -np.inf
        while True:
            # Where scores are tied, a smaller share alone would give the same threshold for ever.
            threshold = max(for_top_percent(scores, percent, monitor.part(0, 0.5)), lowest)
            try:
                objects = Segmentation(scores, threshold, *limits).run(monitor.part(0.5, 1))
                break
            except TooRagged:
                percent /= 2
                lowest = float(np.nextafter(np.float32(threshold), np.float32(np.inf)))
                monitor.info(f"An object is too large to outline. Trying the top {percent:g} %.")
        if threshold == lowest and not len(objects):
            raise RxError(
                "The best matches are all equal, and form one object that is too large to "
                "outline. Narrow AREA, or give examples that are rarer."
            )
        # How far each is on the way from ordinary ground to the examples' own score.
        confidences = (objects["peak_score"] - self._ordinary) / self._lead
        return objects.updated(confidence=confidences.clip(0, 1))

    def describe(self, objects: Catalog, view: ImageView, monitor: Monitor) -> Catalog:
        if not (isinstance(self.sought, Library) and len(objects)):
            return super().describe(objects, view, monitor)
        objects = measured(objects, view, monitor, "features", "spectrum")
        best = self._detector(np.nan_to_num(objects["spectrum"]))[-1]
        names, texts = self.sought.names, list(map(spectrum_text, self._targets))
        return objects.updated(
            why=[f"Like {names[index]}. {why}" for index, why in zip(best, objects["why"])],
            material=[names[index] for index in best],
            rx_target=[texts[index] for index in best],
        )


class _Facing:
    """The pixels on the target's side of the mean. ACE scores its opposite as high as itself."""

    name = "the examples"

    def __init__(self, scene: Scene, staging: Staging) -> None:
        self.bounds = scene.grid.window
        self.store = TileStore.scratch(staging, self.bounds, (), bool)

    def contains(self, window: Window) -> np.ndarray:
        return self.store.read(window)
