"""An object of a layer, looked up in an image."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ..formats.opening import open_source
from ..objects.labelling import Strip
from ..objects.object_list import Anomaly
from ..objects.reasons import REACH, Range
from ..raster.geometries import point_at
from ..runtime.errors import RxError
from ..runtime.monitor import Monitor
from ..scene.overview import display_bands
from ..scene.regions import ShapeRegion, Shapes, each_part
from ..scene.scene import Scene
from ..scene.spot_checks import glance, usable_bands
from ..scores.lineage import scored_part
from ..spatial.window import Window
from .band_axis import BandAxis
from .chips import Chip, cut_chip
from .rasters import Raster, Search
from .records import Record

_GLANCE_SECONDS = 2.0


@dataclass(frozen=True)
class CloseUp:
    """`picture` is RGBA, with its last row on top if `south_up`."""

    chip: Chip
    picture: np.ndarray
    south_up: bool
    axis: BandAxis
    background: Range
    why: str


class Lens:
    """An image, kept open to look at one object after another. It must stay on one thread."""

    def __init__(self, image: Raster, scores: Raster | None, monitor: Monitor) -> None:
        self.rasters, source = (image, scores), open_source(image.path, image.crs)
        try:
            bands = Search.behind(scores, image).bands
            # A reviewer wants to see the cloud too.
            scene = Scene.choose(source, bands=bands or None, keep_clouds=True)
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
        scene = self.scene
        chip = cut_chip(self.locate(record), scene, self.background)
        if np.isnan(chip.reason.spectrum).any():
            raise RxError("The image has no data at this object. Choose another image.")
        picture = chip.picture(display_bands(scene.bands), self.background)
        south_up = scene.grid.is_south_up
        why = record.text("why") or chip.reason.in_words(scene.bands)
        return CloseUp(chip, picture, south_up, BandAxis(scene.bands), self.background, why)
