"""An object of a layer, looked up in an image."""

from __future__ import annotations

from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np

from ..formats.dates import time_of
from ..formats.opening import is_meant_alone, open_source
from ..learning.recipe import Recipe
from ..objects.labelling import Strip
from ..objects.object_list import Anomaly
from ..objects.reasons import REACH, Range
from ..objects.records import Record
from ..objects.sightings import Sighting, date_of, lies_off_its_image, sightings_of, spread
from ..raster.geometries import point_at
from ..runtime.errors import RxError
from ..runtime.monitor import Monitor
from ..runtime.paths import name_of
from ..scene.overview import display_bands
from ..scene.regions import ShapeRegion, Shapes, each_part
from ..scene.scene import Scene
from ..scene.spot_checks import glance, usable_bands
from ..scores.lineage import scored_part
from ..spatial.window import Window
from .band_axis import BandAxis
from .chips import Chip, cut_chip
from .rasters import Raster, RasterFinder, Rasters, RecordedSearch

_GLANCE_SECONDS = 2.0
# So many sightings are shown side by side, and so many images are kept open.
MOST_SHOWN, _MOST_OPEN = 4, 6


@dataclass(frozen=True)
class CloseUp:
    """`picture` is RGBA, with its last row on top if `south_up`.

    Of an object that several images show, `others` has some of the rest. A change has the same
    place `before`. Each then has a `caption`.
    """

    chip: Chip
    picture: np.ndarray
    south_up: bool
    axis: BandAxis
    background: Range
    why: str
    caption: str = ""
    others: tuple[CloseUp, ...] = ()
    before: CloseUp | None = None

    @property
    def side_by_side(self) -> tuple[CloseUp, ...]:
        return (self.before, self) if self.before else (self, *self.others)


class Lens:
    """An image, kept open to look at one object after another. It must stay on one thread."""

    def __init__(self, image: Raster, scores: Raster | None, monitor: Monitor) -> None:
        self.rasters, bands = (image, scores), RecordedSearch.behind(scores, image).bands
        source = open_source(image.path, image.crs, alone=is_meant_alone(image.path, bands))
        try:
            # A reviewer wants to see the cloud too.
            scene = Scene.choose(source, bands=bands or None, keep_clouds=True)
            scene = replace(scene, source_grid=image.grid_of(source))
            self.scene = scene if bands else usable_bands(scene)
            self.background = Range.of(self._sample(scores if bands else None, monitor))
        except BaseException:
            source.close()
            raise

    def _sample(self, scores: Raster | None, monitor: Monitor) -> np.ndarray:
        """Of the ground that was searched, if the scores tell that."""
        if scores is None:
            return glance(self.scene, monitor, _GLANCE_SECONDS)
        with closing(open_source(scores.path)) as source:
            searched = scored_part(self.scene, Scene.of_scores(source))
            return glance(searched or self.scene, monitor, _GLANCE_SECONDS)

    def close(self) -> None:
        self.scene.source.close()

    def locate(self, record: Record) -> Anomaly:
        """The object's pixels near its peak."""
        grid = self.scene.grid
        if lies_off_its_image(record) and (seen := sightings_of(record)):
            return _boxed(seen[0], int(record.number("rank") or 0))
        if not record.wkb:
            raise RxError("This object has no outline.")
        peaks = each_part(
            "The object", Shapes([point_at(*record.peak()).ExportToWkt()], record.crs), grid
        )
        if not peaks or isinstance(peaks[0], ShapeRegion):
            raise RxError("This object does not lie on the image. Choose another image.")
        (row, column), outline = peaks[0], Shapes([record.wkb], record.crs)
        window = Window(column, row, 1, 1).grow(REACH + 1)
        inside = ShapeRegion.of("The object", outline, grid, keep_small=True).contains(window)
        inside[REACH + 1, REACH + 1] = True
        runs = Strip.of(inside, inside, window.top, window.left).objects.runs
        return Anomaly(
            int(record.number("rank") or 0), 0.0, 0.0, int(inside.sum()), row, column, runs
        )

    def spectrum(self, record: Record) -> np.ndarray:
        """The mean of the object's purer pixels near its peak, which leaves out its mixed edge."""
        chip = self.look(record).chip
        spectra = chip.image[chip.inside & ~np.isnan(chip.image[:, :, 0])]
        steps = (spectra - chip.reason.surroundings) / self.background.spread
        strengths = np.linalg.norm(steps, axis=1)
        return spectra[strengths >= np.median(strengths)].mean(axis=0)

    def look(self, record: Record) -> CloseUp:
        return self.look_at(self.locate(record), record.text("why"))

    def look_at(self, anomaly: Anomaly, why: str = "") -> CloseUp:
        scene = self.scene
        chip = cut_chip(anomaly, scene, self.background).upright(scene.source.camera.orientation)
        if np.isnan(chip.reason.spectrum).any():
            raise RxError("The image has no data at this object. Choose another image.")
        picture = chip.picture(display_bands(scene.bands), self.background)
        south_up = scene.grid.is_south_up
        why = why or chip.reason.in_words(scene.bands)
        return CloseUp(chip, picture, south_up, BandAxis(scene.bands), self.background, why)


class Lenses:
    """Those of the last few images."""

    def __init__(self) -> None:
        self._open: dict[Rasters, Lens] = {}

    def on(self, rasters: Rasters, monitor: Monitor) -> Lens:
        if rasters.image is None:
            raise RxError("Its image is not known.")
        lens = self._open.pop(rasters, None) or Lens(rasters.image, rasters.scores, monitor)
        if len(self._open) >= _MOST_OPEN:
            self._open.pop(next(iter(self._open))).close()
        self._open[rasters] = lens
        return lens

    def with_others(
        self, own: CloseUp, record: Record, finder: RasterFinder, monitor: Monitor
    ) -> CloseUp:
        """With the earlier date, or else those other sightings whose images are still there."""
        if record.before:
            return self._with_before(own, record, finder, monitor)
        seen, others = sightings_of(record), []
        by_date = len({each.date for each in seen}) > 1
        captions = [each.date if by_date and each.date else each.name for each in seen]
        for index in spread(range(1, len(seen)), MOST_SHOWN - 1):
            monitor.check()
            with suppress(RxError):
                path = finder.path_now(seen[index].file, seen[index].file_hash)
                image = Raster(path).as_in(record)._replace(photo="")
                same = (own for own in self._open if own.image and own.image.path == image.path)
                lens = self.on(next(same, Rasters(image)), monitor)
                close_up = lens.look_at(_boxed(seen[index]))
                others.append(replace(close_up, caption=captions[index]))
        return replace(own, caption="".join(captions[:1]), others=tuple(others))

    def _with_before(
        self, own: CloseUp, record: Record, finder: RasterFinder, monitor: Monitor
    ) -> CloseUp:
        """Both are drawn alike, or an empty place would be stretched until it looked full."""
        if not (path := finder.path_now(record.before)):
            raise RxError(f"Add {name_of(record.before)} to the project to see it too.")
        recipe = Recipe.from_text(record.text("recipe"))
        bands = recipe.bands if recipe and is_meant_alone(path, recipe.bands) else ""
        lens = self.on(Rasters(Raster(path, bands=bands)), monitor)
        dates = [lens.look(record), own]
        captions = f"Before {time_of(lens.scene.source)[:10]}", f"After {date_of(record)}"
        before, after = (
            replace(each, picture=picture, caption=text.strip())
            for each, picture, text in zip(dates, _drawn_alike(dates), captions)
        )
        return replace(after, before=before)

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()


def _drawn_alike(dates: list[CloseUp]) -> list[np.ndarray]:
    """Their usual ground is equally bright, though clouds have widened the range of one date."""
    shown, ranges = [display_bands(own.axis.bands) for own in dates], []
    balance = dates[0].background.spread[shown[0]] / dates[0].background.spread[shown[0]].mean()
    for own, bands in zip(dates, shown):
        low, spread = own.background.low, own.background.spread.copy()
        around = own.chip.image[~own.chip.inside][:, bands]
        around = around[~np.isnan(around[:, 0])]
        level = np.median(around - low[bands]) if len(around) else 0.0
        spread[bands] = balance * (level if level > 0 else spread[bands].mean())
        ranges.append(replace(own.background, spread=spread))
    white = max(own.chip.white(bands, each) for own, bands, each in zip(dates, shown, ranges))
    return [own.chip.picture(bands, each, white) for own, bands, each in zip(dates, shown, ranges)]


def _boxed(seen: Sighting, rank: int = 0) -> Anomaly:
    """With its box for its outline."""
    peak = Window(seen.column, seen.row, 1, 1)
    box = seen.box.joined(peak).clip(peak.grow(REACH + 1))
    runs = np.array([(row, box.left, box.right) for row in range(box.top, box.bottom)])
    return Anomaly(rank, 0.0, 0.0, box.size, seen.row, seen.column, runs)
