"""What two dates have in common: their bands and their ground."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from osgeo import osr

from ...formats.bands import Band, name_bands, wavelengths_of
from ...formats.source import crs_differ, spatial_reference
from ...raster.geometries import transformed
from ...raster.grid import Grid
from ...runtime.gdal_calls import guarded
from ...runtime.monitor import RxError
from ...scene.regions import CHECK_PLACE, WindowRegion
from ...scene.scene import Scene
from ...scene.survey import Survey
from ...spatial.window import Window

# Sentinel-2's and Landsat's near infrared differ by 4 %.
_DRIFT = 0.05
# BEFORE is read so many pixels beyond INPUT, in case it is shifted.
_MARGIN = 256
_DATE = re.compile(r"\d{4}[-_.]?\d\d[-_.]?\d\d(t\d{6})?")


class Pair(NamedTuple):
    """Two scenes with the same bands, each cut to the other. `partners` are their numbers.

    A pixel of `before` is `ratio` times as wide as one of `after`.
    """

    before: Scene
    after: Scene
    partners: dict[int, int]
    ratio: float

    @classmethod
    def of(cls, before: Scene, after: Scene) -> Pair:
        partners, grids = _partners(before, after), (before.source_grid, after.source_grid)
        if not all(grid.is_placed for grid in grids) and grids[0].window != grids[1].window:
            raise RxError(
                f"BEFORE is {grids[0].width} × {grids[0].height} pixels and INPUT "
                f"{grids[1].width} × {grids[1].height}, and they are not both georeferenced, so "
                "they cannot be laid on each other. Georeference both, or give them the same size."
            )
        shared = _window_of(before.bounds, *grids).grow(1).clip(after.bounds)
        needed = _window_of(shared, *grids[::-1]).grow(_MARGIN).clip(before.bounds)
        if not (shared.size and needed.size):
            raise RxError(f"BEFORE and INPUT do not overlap. {CHECK_PLACE}")
        middle = np.array([shared.left + shared.width / 2, shared.top + shared.height / 2])
        corner, *sides = pixels_in_other(middle + np.array([(0, 0), (1, 0), (0, 1)]), *grids[::-1])
        area = abs(np.linalg.det(sides - corner))
        before, after = (
            replace(date, regions=(*date.regions, WindowRegion(window, "the other date")))
            if window != date.bounds
            else date
            for date, window in ((before, needed), (after, shared))
        )
        return cls(before, after, partners, area**-0.5 if area > 0 else 1.0)._with_partners_only()

    def _with_partners_only(self) -> Pair:
        earlier = {band.number for band in self.before.bands}
        later = [band for band in self.after.bands if self.partners.get(band.number) in earlier]
        if not later:
            raise RxError("The bands that both dates have are empty or constant in one of them.")
        wanted = {self.partners[band.number] for band in later}
        before = self.before.with_bands([b for b in self.before.bands if b.number in wanted])
        return self._replace(before=before, after=self.after.with_bands(later))

    def surveyed(self, before: Survey, after: Survey) -> tuple[Survey, Survey, list[int]]:
        """Without the bands that either survey dropped, and where each band is among `before`'s."""
        pair = self._replace(before=before.to_score, after=after.to_score)._with_partners_only()
        surveys = [
            replace(
                survey,
                scene=survey.scene.with_bands(scene.bands),
                to_score=scene,
                sample=survey.sample[:, [survey.scene.bands.index(band) for band in scene.bands]],
            )
            for survey, scene in ((before, pair.before), (after, pair.after))
        ]
        numbers = [band.number for band in pair.before.bands]
        order = [numbers.index(self.partners[band.number]) for band in pair.after.bands]
        return surveys[0], surveys[1], order


def pixels_in_other(pixels: np.ndarray, grid: Grid, other: Grid) -> np.ndarray:
    """Columns and rows (n, 2), from one grid to another. NaN where that has none."""
    if grid == other or not (grid.is_placed and other.is_placed):
        return pixels
    points = grid.to_map(pixels)
    if crs_differ(grid.crs, other.crs):
        with guarded("BEFORE cannot be laid on INPUT", CHECK_PLACE):
            move = osr.CoordinateTransformation(*map(spatial_reference, (grid.crs, other.crs)))
        points = transformed(points, move)
    return other.to_pixels(points)


def _window_of(window: Window, grid: Grid, other: Grid) -> Window:
    edge = pixels_in_other(window.outline(), grid, other)
    edge = edge[np.isfinite(edge).all(axis=1)].clip(-(2**30), 2**30)
    if not (window.size and len(edge)):
        return Window(0, 0, 0, 0)
    (left, top), (right, bottom) = edge.min(axis=0).round(), edge.max(axis=0).round()
    return Window(int(left), int(top), int(right - left), int(bottom - top))


def _partners(before: Scene, after: Scene) -> dict[int, int]:
    """The earlier date's band number for each of the later date's that has a partner.

    Bands are matched by wavelength, or else by name. Those that a file says nothing about go by
    their order.
    """
    earlier, later = _wavelengths(before), _wavelengths(after)

    def nearest(wavelength: float, among: dict[int, float | None]) -> int | None:
        gap, number = min((abs((nm or math.inf) - wavelength), n) for n, nm in among.items())
        return number if gap <= _DRIFT * wavelength else None

    partners = {}
    for number, wavelength in later.items():
        other = nearest(wavelength, earlier) if wavelength else None
        if other and nearest(earlier[other] or 0, later) == number:
            partners[number] = other
    names = {_name(band): band.number for band in before.bands if _name(band)}
    for band in after.bands:
        other = names.get(_name(band))
        is_settled = band.number in partners or other in partners.values()
        if other and not is_settled and not (later[band.number] and earlier[other]):
            partners[band.number] = other
    # A file may mark three bands as red, green and blue, and say nothing of the others. If those
    # three are in the same places at both dates, the others go by their order too.
    name_of = _given_name if partners else _name
    are_known = all(
        any(map(name_of, date.bands)) or any(wavelengths.values())
        for date, wavelengths in ((before, earlier), (after, later))
    )
    in_order = dict(zip(_spectral(after), _spectral(before)))
    are_as_many = before.spectral_band_count == after.spectral_band_count
    if are_as_many and not are_known and partners.items() <= in_order.items():
        partners = in_order
    if not partners.keys() & later.keys():
        raise RxError(
            f"BEFORE and INPUT share no band. BEFORE has {_in_words(before.bands)}, and INPUT "
            f"{_in_words(after.bands)}. Bands are matched by wavelength or name, or by their order "
            "if they have neither and are equally many."
        )
    return partners


def _wavelengths(scene: Scene) -> dict[int, float | None]:
    """Of the bands that are used, by number."""
    known = wavelengths_of(scene.source.bands)
    return {band.number: known[band.number - 1] for band in scene.bands}


def _spectral(scene: Scene) -> list[int]:
    others = {*scene.alpha, *scene.source.quality_bands}
    return [band.number for band in scene.source.bands if band not in others]


def _name(band: Band) -> str:
    return _given_name(band) or (band.colour.lower() if band.is_visible else "")


def _given_name(band: Band) -> str:
    """A band's name without any date in it. Empty if it is only a number, such as Band 3."""
    name = re.sub(r"[\W_]|(?<!\d)0+(?=\d)", "", _DATE.sub("", band.name.lower()))
    return "" if re.fullmatch(r"(band|layer)?\d{0,3}", name) else name


def _in_words(bands: Sequence[Band]) -> str:
    labels = [band.name or (band.wavelength and f"{band.wavelength:.0f} nm") for band in bands]
    shown = labels if len(labels) <= 6 else [labels[0], "…", labels[-1]]
    return ", ".join(map(str, shown)) if all(labels) else f"{name_bands(bands)} without names"
