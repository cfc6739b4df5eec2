"""From a score map to ranked objects, and from those to the outputs of a search."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..objects.labelling import Objects, Strip
from ..objects.object_list import Listing, ObjectList, TooRagged, objects_above
from ..objects.reasons import Range, give_reasons
from ..raster.positions import ROW, positions_of_runs
from ..raster.writer import RasterOutput
from ..runtime.monitor import Monitor, Writer, write_each
from ..runtime.staging import Staging
from ..scene.overview import Overview
from ..scene.regions import Region
from ..scene.scene import Scene
from ..scene.survey import Survey
from ..scores.score_map import ScoreMap
from ..scores.thresholds import for_top_percent
from ..spatial.specks import EIGHT_NEIGHBOURS
from ..spatial.window import Window
from .settings import DetectSettings

# Logarithmic scores this far below an object's peak are its glow.
DEPTH = 10.0
# A larger object is left as it is, which bounds memory.
_MAX_WINDOW = 1_000_000
_LEVELS = 5


# Shape begins to count for an object that is this many pixels wide, and against one that is this
# many times as long as it is wide, such as a road or a dead detector column.
_BROAD, _SLENDER = 12, 12
_SHAPE_WEIGHT = 4
# Width counts no further, or lakes and clouds would lead every list.
_WIDEST = 22
# A weak object whose mean is far below its peak is a gradual swell of the ground. Every strong one
# has such a glow, so it counts only up to a limit.
_FADE_WEIGHT, _MAX_FADE = 0.7, 3.5


class _ByShape(Listing):
    """A broad object ranks before a speck, and a speck before a line."""

    def merits(self, objects: Objects) -> np.ndarray:
        peaks = objects.tallies["peak"]
        lengths = objects.lengths()
        widths = objects.tallies["pixels"] / lengths
        broad = np.log1p((np.minimum(widths, _WIDEST) / _BROAD) ** 2)
        slender = np.log1p((lengths / widths / _SLENDER) ** 2)
        fade = np.minimum(peaks - objects.tallies["total"] / objects.tallies["pixels"], _MAX_FADE)
        return peaks + _SHAPE_WEIGHT * (broad - slender) - _FADE_WEIGHT * fade

    def trimmed(
        self, runs: np.ndarray, peak: float, threshold: float, scores: Scene
    ) -> Objects | None:
        return _trimmed(runs, peak, threshold, scores)


def _trimmed(runs: np.ndarray, peak: float, threshold: float, scores: Scene) -> Objects | None:
    """The object within `DEPTH` of its peak, or as near that as leaves it in one piece.

    None if it stays as it is.
    """
    (top, left, _), (bottom, _, right) = runs.min(axis=0).tolist(), runs.max(axis=0).tolist()
    window = Window(left, top, right - left, bottom + 1 - top)
    pixels = peak - DEPTH > threshold and window.size <= _MAX_WINDOW and scores.pixels_in(window)
    if not pixels:
        return None
    rows, columns = np.divmod(positions_of_runs(runs), ROW)
    own, image = (rows - top, columns - left), np.full(window.shape, -np.inf)
    image[own] = pixels.scatter(pixels.spectra[:, 0])[own]
    core = image >= peak - DEPTH
    for level in np.linspace(peak - DEPTH, threshold, _LEVELS, endpoint=False):
        pieces = ndimage.label(image >= level, EIGHT_NEIGHBOURS)[0]
        if pieces[core].min() == pieces[core].max():
            return Strip.of(image, pieces == pieces[core][0], top, left).objects
    return None


class Goal(NamedTuple):
    """What a search is for, in the words of its report. With `by_shape`, shape counts too."""

    title: str
    sought: str
    meaning: str
    by_shape: bool = True


@dataclass(frozen=True)
class Detection:
    """`scene` has the bands that were used. The `ranking` lists objects until the job returns."""

    goal: Goal
    scene: Scene
    background: Range
    overview: Overview
    scores: ScoreMap
    ranking: ObjectList


@dataclass(frozen=True)
class SearchOutputs:
    """The outputs of a search."""

    staging: Staging
    raster: RasterOutput
    polygons: Writer[ObjectList] | None = None
    reports: Sequence[Writer[Detection]] = ()

    def write(
        self,
        goal: Goal,
        settings: DetectSettings,
        survey: Survey,
        overview: Overview,
        scores: ScoreMap,
        monitor: Monitor,
        only: Region | None = None,
    ) -> Detection:
        """Once the raster is written. Objects are cut from `only` some of its pixels, if given."""
        scene, background = survey.to_score, Range.of(survey.sample)
        written = scene.output_view(self.raster.read_back())
        written = replace(written, regions=(*written.regions, *filter(None, [only])))
        listing = (_ByShape if goal.by_shape else Listing)(
            settings.min_pixels, settings.max_objects
        )
        outlined, part = bool(self.polygons or self.reports), monitor.part(0, 0.4)
        with _ranked(
            written, settings.top_percent, listing, self.staging, outlined, part
        ) as ranking:
            detection = Detection(goal, scene, background, overview, scores, ranking)
            write_each(self.reports, detection, monitor.part(0.4, 0.7))
            if self.polygons:
                give_reasons(ranking, scene, background, monitor.part(0.7, 0.9))
                self.polygons(ranking, monitor.part(0.9, 1))
        return detection


@contextmanager
def _ranked(
    scores: Scene,
    percent: float,
    listing: Listing,
    staging: Staging,
    outlined: bool,
    monitor: Monitor,
) -> Iterator[ObjectList]:
    while True:
        threshold = for_top_percent(scores, percent, monitor.part(0, 0.5))
        with objects_above(scores, threshold, staging, listing) as ranking:
            try:
                ranking.search(monitor.part(0.5, 1), outlined=outlined)
            except TooRagged:
                percent /= 2
                monitor.info(f"An object is too large to outline. Trying the top {percent:g} %.")
                continue
            yield ranking
            return
