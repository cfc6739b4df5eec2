"""An object in its image: its chip, its spectrum, and why it stands out."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ..formats.bands import Band
from ..formats.cameras.camera import ORIENTATIONS
from ..formats.identity import time_of
from ..formats.opening import is_meant_alone
from ..raster.geometries import point_at
from ..runtime.monitor import Monitor, RxError
from ..runtime.paths import name_of
from ..scene.kept_pixels import KeptPixels
from ..scene.overview import coloured, display_bands
from ..scene.regions import ShapeRegion, Shapes, each_part
from ..scene.scene import Scene
from ..scene.spot_checks import Probe, glance, read_probes, usable_bands
from ..scores.score_map import scored_part
from ..spatial.runs import NO_RUNS, Outlines, Runs
from ..spatial.window import Window
from .catalog import Record
from .fields import BY_TAGS
from .images import Raster, RasterFinder, Rasters, RecordedSearch
from .reasons import Range, Reason, peak_and_surroundings
from .recipe import Recipe
from .sightings import Sighting, date_of, lies_off_its_image, sightings_of, spread
from .traits import spectrum_in

_GLANCE_SECONDS = 2.0
# So many sightings are shown side by side, and so many images are kept open.
MOST_SHOWN, _MOST_OPEN = 4, 6
# A chip has at most so many pixels along a side. That of a larger object skips some.
_MIN_CHIP_RADIUS, _MOST_CHIP_SIDE, _FURTHEST = 12, 241, 4096
# In units of the background's range.
_BRIGHT = 1.5


@dataclass(frozen=True)
class CloseUp:
    """The `chip` (rows, columns, bands) and the mask `inside` cover `window`, but stand upright.

    `picture` is the chip as RGBA, with its last row on top if `south_up`. Of an object that several
    images show, `others` has some of the rest. A change has the same place `before`. Each then has
    a `caption`. `target` is the spectrum of the library's material that it is like.
    """

    window: Window
    chip: np.ndarray
    inside: np.ndarray
    reason: Reason
    axis: BandAxis
    background: Range
    south_up: bool
    why: str
    picture: np.ndarray = field(default_factory=lambda: np.zeros(0))
    caption: str = ""
    others: tuple[CloseUp, ...] = ()
    before: CloseUp | None = None
    target: np.ndarray | None = None

    @property
    def side_by_side(self) -> tuple[CloseUp, ...]:
        return (self.before, self) if self.before else (self, *self.others)

    @property
    def outline(self) -> np.ndarray:
        """The pixel edges round the object, as (n, 2, 2) ends in x and y. Centres are whole."""
        padded, pieces = np.pad(self.inside, 1), []
        for axis, along in ((0, (1, 0)), (1, (0, 1))):
            rows, columns = np.nonzero(np.diff(padded, axis=axis))
            starts = np.column_stack([columns, rows]) - 0.5 - along
            pieces.append(np.stack([starts, starts + along], axis=1))
        return np.concatenate(pieces)

    def drawn(self, background: Range, white: float = 0) -> CloseUp:
        """With a picture in the overview's colours but scaled as one, up to `white` or its own."""
        shown = display_bands(self.axis.bands)
        low, span = background.low[shown], 4 * background.spread[shown]
        high = low + (white or self.white(background)) * span
        return replace(self, picture=coloured(self.chip[:, :, shown], low, high))

    def white(self, background: Range) -> float:
        """The level at which the object just fits."""
        shown = display_bands(self.axis.bands)
        levels = (self.chip[:, :, shown] - background.low[shown]) / (4 * background.spread[shown])
        levels = np.nan_to_num(levels)
        # A cloud beside the object must not leave it in the dark.
        return float(max(levels[self.inside].max(initial=0.1), min(levels.max(), _BRIGHT)))


class BandAxis:
    """Where the bands lie along a plot, from 0 to 1. Their `x` is the wavelength, or the number."""

    def __init__(self, bands: Sequence[Band]) -> None:
        self.bands, self.names, self.few = bands, list(map(_name_of, bands)), len(bands) <= 16
        by_wavelength = all(band.wavelength for band in bands)
        self.x = np.array([b.wavelength if by_wavelength else b.number for b in bands], float)
        order = np.argsort(self.x, kind="stable")
        steps = np.diff(self.x[order])
        # A few bands are evenly spaced, so that their names have room.
        evenly, spread = (order.argsort() + 0.5) / len(order), np.ptp(self.x) or 1
        self.places = evenly if self.few else (self.x - self.x.min()) / spread
        # No line is drawn across bands that were dropped.
        longest = np.inf if self.few else 3 * np.median(steps)
        self.runs = np.split(order, np.flatnonzero(steps > longest) + 1)


def _name_of(band: Band) -> str:
    """Short, where the file allows. Sentinel-2's go on with a comma and their wavelength."""
    colour = band.colour if band.is_visible else ""
    wavelength = f"{band.wavelength:.0f} nm" if band.wavelength else ""
    return band.name.split(",")[0] or wavelength or colour or f"Band {band.number}"


@dataclass(frozen=True, eq=False)
class ImageView:
    """An open image to look at objects in, with its `scores`. It must stay on one thread.

    A search has `kept` its pixels, which are quicker to read.
    """

    scene: Scene
    background: Range
    scores: Scene | None = None
    kept: KeptPixels | None = None

    @classmethod
    def open(cls, rasters: Rasters, monitor: Monitor, *, with_scores: bool = False) -> ImageView:
        image, scores = rasters
        if image is None:
            raise RxError("The image is not known. Add the image to the project, and choose it.")
        bands = RecordedSearch.behind(scores, image).bands
        with ExitStack() as on_failure, ExitStack() as for_now:
            source = on_failure.enter_context(closing(image.open(bands)))
            # A reviewer wants to see the cloud too.
            scene = Scene.choose(source, bands=bands or None, keep_clouds=True)
            scene = replace(scene, source_grid=image.grid_of(source))
            scene, searched, score_scene = scene if bands else usable_bands(scene), None, None
            if scores and (bands or with_scores):
                stack = on_failure if with_scores else for_now
                score_scene = Scene.of_scores(stack.enter_context(closing(scores.open())))
                searched = scored_part(scene, score_scene) if bands else None
            background = Range.of(glance(searched or scene, monitor, _GLANCE_SECONDS))
            on_failure.pop_all()
        return cls(scene, background, score_scene if with_scores else None)

    def close(self) -> None:
        for scene in filter(None, (self.scene, self.scores)):
            scene.source.close()

    def locate(self, record: Record) -> tuple[Runs, tuple[int, int]]:
        """The object's pixels, and the peak's row and column."""
        if record.outline.pixels:
            return record.outline, (record["peak_row"], record["peak_col"])
        if lies_off_its_image(record) and (seen := sightings_of(record)):
            return _boxed(seen[0])
        if not record.wkb:
            raise RxError("This object has no outline.")
        grid, point = self.scene.grid, point_at(*record.peak()).ExportToWkt()
        peaks = each_part("The object", Shapes([point], record.crs), grid)
        if not peaks or isinstance(peak := peaks[0], ShapeRegion):
            raise RxError("This object does not lie on the image. Choose another image.")
        shapes, middle = Shapes([record.wkb], record.crs), Window(*peak[::-1], 1, 1)
        region = ShapeRegion.of("The object", shapes, grid, keep_small=True)
        window = region.bounds.joined(middle).clip(middle.grow(_FURTHEST))
        inside = region.contains(window)
        inside[middle.within(window)] = True
        return Runs.of(inside, window), peak

    def close_up(self, record: Record) -> CloseUp:
        close_up = self.close_up_at(*self.locate(record), record.text("why"))
        # A shapefile cuts it short.
        if len(target := spectrum_in(record.text("rx_target"))) == len(self.scene.bands):
            close_up = replace(close_up, target=target)
        if (celsius := record.number("peak_temp_c")) is None:
            return close_up
        return replace(close_up, why=f"{celsius:.1f} °C. {close_up.why}")

    def close_up_at(self, outline: Runs, peak: tuple[int, int], why: str = "") -> CloseUp:
        scene, box = self.scene, outline.bounds
        window = box.middle.grow(max(round(0.6 * max(box.shape)) + 6, _MIN_CHIP_RADIUS))
        places = peak_and_surroundings(Outlines.of([outline]), np.array([peak]))[0]
        chip, probed = chip_of(scene, window.placed_in(scene.window), places + scene.window[1::-1])
        step = _step_in(window)
        inside = outline.mask(window)[::step, ::step]
        (reason,) = Reason.of_each(probed[None], self.background)
        if np.isnan(reason.spectrum).any():
            raise RxError("The image has no data at this object. Choose another image.")
        shown = (self.upright(chip), self.upright(inside), reason)
        why, south_up = why or reason.in_words(scene.bands), scene.grid.is_south_up
        close_up = CloseUp(window, *shown, BandAxis(scene.bands), self.background, south_up, why)
        return close_up.drawn(self.background)

    def upright(self, image: np.ndarray) -> np.ndarray:
        """As a photo is meant to be seen, going by its EXIF orientation."""
        (right, by_row), (by_column, down) = ORIENTATIONS[self.scene.source.camera.orientation]
        return (image.swapaxes(0, 1) if by_row else image)[:: down + by_column, :: right + by_row]

    def spectrum(self, record: Record) -> np.ndarray:
        """The mean of the object's purer pixels, which leaves out its mixed edge."""
        close_up = self.close_up(record)
        spectra = close_up.chip[close_up.inside & ~np.isnan(close_up.chip[:, :, 0])]
        steps = (spectra - close_up.reason.surroundings) / self.background.spread
        strengths = np.linalg.norm(steps, axis=1)
        return spectra[strengths >= np.median(strengths)].mean(axis=0)


def _step_in(window: Window) -> int:
    return -(-window.width // _MOST_CHIP_SIDE)


def chip_of(scene: Scene, window: Window, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A square (rows, columns, bands), and the spectra at some rows and columns (n, 2) near it."""
    steps = np.arange(0, window.width, _step_in(window))
    grid = np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1) + window[1::-1]
    probes = [Probe(pixels, len(scene.bands)) for pixels in (grid, places)]
    read_probes(scene, probes, Monitor())
    return probes[0].values, probes[1].values


class ImageViews:
    """Those of the last few images."""

    def __init__(self) -> None:
        self._open: dict[Rasters, ImageView] = {}

    def on(self, rasters: Rasters, monitor: Monitor) -> ImageView:
        view = self._open.pop(rasters, None) or ImageView.open(rasters, monitor)
        if len(self._open) >= _MOST_OPEN:
            self._open.pop(next(iter(self._open))).close()
        self._open[rasters] = view
        return view

    def with_others(
        self, close_up: CloseUp, record: Record, finder: RasterFinder, monitor: Monitor
    ) -> CloseUp:
        """With the earlier date, or else those other sightings whose images are still there."""
        if record.before:
            return self._with_before(close_up, record, finder, monitor)
        seen, others = sightings_of(record), []
        by_date = len({sighting.date for sighting in seen}) > 1
        captions = [(by_date and sighting.date) or sighting.name for sighting in seen]
        for index in spread(range(1, len(seen)), MOST_SHOWN - 1):
            monitor.check()
            with suppress(RxError):
                path = finder.path_now(seen[index].file, seen[index].file_hash)
                image = Raster(path).as_in(record)._replace(photo="")
                # Another camera has other bands.
                image = image._replace(bands="") if record["placed_by"] == BY_TAGS else image
                same = (held for held in self._open if held.image and held.image.path == path)
                view = self.on(next(same, Rasters(image)), monitor)
                other = view.close_up_at(*_boxed(seen[index]))
                others.append(replace(other, caption=captions[index]))
        return replace(close_up, caption="".join(captions[:1]), others=tuple(others))

    def _with_before(
        self, close_up: CloseUp, record: Record, finder: RasterFinder, monitor: Monitor
    ) -> CloseUp:
        view = self.on(Rasters(earlier_date(record, finder)), monitor)
        before, after = _drawn_alike([view.close_up(replace(record, outline=NO_RUNS)), close_up])
        before = replace(before, caption=f"Before {time_of(view.scene.source)[:10]}".strip())
        return replace(after, caption=f"After {date_of(record)}".strip(), before=before)

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()


def earlier_date(record: Record, finder: RasterFinder) -> Raster:
    if not (path := finder.path_now(record.before)):
        raise RxError(f"Add {name_of(record.before)} to the project to see it too.")
    recipe = Recipe.from_text(record.text("recipe"))
    bands = recipe.bands if recipe and is_meant_alone(path, recipe.bands) else ""
    return Raster(path, name_of(path), bands=bands)


def _drawn_alike(dates: list[CloseUp]) -> list[CloseUp]:
    """Or an empty place would be stretched until it looked full.

    Their usual ground is equally bright, though clouds have widened the range of one date.
    """
    shown, ranges = [display_bands(date.axis.bands) for date in dates], []
    balance = dates[0].background.spread[shown[0]] / dates[0].background.spread[shown[0]].mean()
    for date, bands in zip(dates, shown):
        low, spread = date.background.low, date.background.spread.copy()
        around = date.chip[~date.inside][:, bands]
        around = around[~np.isnan(around[:, 0])]
        level = np.median(around - low[bands]) if len(around) else 0.0
        spread[bands] = balance * (level if level > 0 else spread[bands].mean())
        ranges.append(replace(date.background, spread=spread))
    white = max(map(CloseUp.white, dates, ranges))
    return [date.drawn(background, white) for date, background in zip(dates, ranges)]


def _boxed(seen: Sighting) -> tuple[Runs, tuple[int, int]]:
    """Its box for its outline, and its peak."""
    peak = Window(seen.column, seen.row, 1, 1)
    box = seen.box.joined(peak).clip(peak.grow(_FURTHEST))
    return Runs.of_window(box), (seen.row, seen.column)
