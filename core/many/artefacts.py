"""What the other photos of a card show not to be on the ground: stuck pixels and sun glint.

A stuck pixel keeps its place in the frame while the ground moves. Glint is a crowd of white specks
that keeps its direction from the camera. A speck in it is real if other photos show it in place.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain, groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..catalog.catalog import Catalog
from ..catalog.traits import steps_in, unlikeness
from ..formats.folders import in_short
from ..raster.photo_grid import PhotoGrid, metres_from
from ..runtime.monitor import Monitor, how_many
from .searching import Searched
from .store import unpacked

# A stuck pixel is within so many pixels of one place. It lends its score to what peaks this near.
_SAME_PIXEL, _TAINTED = 1.5, 3
# In metres, for a photo that has only its position.
_POSITION_OFF = 5.0
# A larger object near the middle of the frame may be what the drone follows.
_MOST_PIXELS, _MIDDLE = 50, 0.1
# Fainter objects are too many to tell anything, and too far down the list to matter.
_FAINTEST = 0.05
# A white speck is brighter than its ring in every band, by at least this share of the most.
_WHITENESS = 0.5
# Each photo is compared with so many before it and after it, by so many of its specks.
_NEIGHBOURS, _MOST_SPECKS = 4, 500
# Specks are counted within about this angle of a direction, in radians.
_CROWD = 0.1
# Glint has at least so many specks round each, and this many times an even spread's.
_FEWEST_SPECKS, _DENSER = 1.5, 1.5
# The chance that a photo misses a thing, how the logarithm of its area varies, and how many real
# things there are in a crowd before anything else is known.
_MISSED, _AREA_ERROR, _REAL_IN_A_CROWD = 0.1, 0.3, 0.1
# In fitted photos one near speck counts for much, so a thing must be seen in most of them.
_FLUKE = 3


def leave_out_stuck_pixels(searched: Sequence[Searched], monitor: Monitor) -> list[str]:
    """Returns what the user should know."""
    stuck = [*chain(*(_leave_out_stuck(photos, monitor) for photos in _by_camera(searched)))]
    note = (
        f"Left out {how_many(len(stuck), 'stuck pixel')}, at row and column {in_short(stuck)}. "
        "Such pixels stay put in the frame while the ground moves. To list them, turn on "
        "KEEP_CLOUDS."
    )
    return [note] if stuck else []


def _leave_out_stuck(photos: Sequence[Searched], monitor: Monitor) -> Iterator[str]:
    """Of one camera. Yields where each is."""
    found = Catalog.joined([_frame_places(photo, index) for index, photo in enumerate(photos)])
    # Most photos of a small card must show it, and a quarter of a large one.
    least = max(3, min(0.6 * len(photos), 6), len(photos) / 4)
    centres, peaks = (cKDTree(found[name].reshape(-1, 2)) for name in ("centre", "peak"))
    is_aside = (np.abs(centres.data / photos[0].grid.window[2:] - 0.5) > _MIDDLE).any(axis=1)
    is_open = (found["confidence"] >= _FAINTEST) & (is_aside | (found["pixels"] <= _MOST_PIXELS))
    is_open &= centres.query_ball_point(centres.data, _SAME_PIXEL, return_length=True) >= least
    for row in (row for row in np.argsort(found["pixels"], kind="stable") if is_open[row]):
        monitor.check()
        rows = np.array(centres.query_ball_point(pixel := centres.data[row], _SAME_PIXEL))
        looks = found["look"][[row, *rows]].astype(str).tolist()
        rows = rows[unlikeness(looks[0], looks[1:], np.ones(len(rows))) < 1]
        is_open[rows] = False
        showing = [photos[index] for index in np.sort(found["image"][rows])]
        if _places_under(showing, pixel) >= least:
            rows = np.array([*rows, *peaks.query_ball_point(pixel, _TAINTED)])
            is_open[rows] = False
            for index, number in zip(found["image"][rows], found.ids[rows].tolist()):
                photos[index].left_out.add(number)
            yield f"({int(pixel[1])}, {int(pixel[0])})"


def _by_camera(searched: Sequence[Searched]) -> list[list[Searched]]:
    """The photos that have a position, each camera's in the order of time."""
    photos = sorted((one for one in searched if one.facts.position), key=lambda one: one.camera)
    return [list(same) for _, same in groupby(photos, lambda one: one.camera)]


def _frame_places(photo: Searched, index: int) -> Catalog:
    objects = unpacked(photo.stored)
    columns = {name: objects[name] for name in ("centre", "confidence", "pixels")}
    columns |= {"image": np.full(len(objects), index), "look": objects["look"].astype(bytes)}
    return Catalog(objects.ids, columns | {"peak": objects.peaks[:, ::-1] + 0.5})


def _places_under(photos: Sequence[Searched], pixel: np.ndarray) -> int:
    """How often that pixel has moved on to other ground, further than tags are off."""
    count, last = 0, None
    for photo in photos:
        grid, place, slack = photo.grid, photo.facts.position or [], _POSITION_OFF
        if isinstance(grid, PhotoGrid):
            place, slack = grid.to_map(pixel[None])[0].tolist(), photo.slacks[0]
        if last is None or np.hypot(*metres_from(last, place)) > slack:
            count, last = count + 1, place
    return count


class _Specks(NamedTuple):
    """The white objects of a `photo`. Their `places` are as in `PhotoGrid.on_ground`."""

    photo: Searched
    grid: PhotoGrid
    numbers: np.ndarray
    places: np.ndarray
    areas: np.ndarray

    @classmethod
    def of(cls, photo: Searched, grid: PhotoGrid) -> _Specks:
        objects = photo.objects()
        objects = objects.take(objects["confidence"] >= _FAINTEST)
        # With one band, all that is warm would be white.
        is_white = [
            len(step) >= 3 and step.min() > _WHITENESS * step.max()
            for step in map(steps_in, objects["look"])
        ]
        objects = objects.take(np.array(is_white, bool)).first(_MOST_SPECKS)
        places = grid.on_ground(objects["centre"].reshape(-1, 2))
        ranges = np.square(np.abs(places)) + grid.altitude**2
        return cls(photo, grid, objects.ids, places, np.log(objects["pixels"] * ranges))

    def shows(self, places: np.ndarray) -> np.ndarray:
        columns, rows = self.grid.to_pixels(self.grid.in_degrees(places)).T
        return self.grid.window.holds(rows, columns)

    def near(self, places: np.ndarray, metres: float) -> np.ndarray:
        """How near each is to each speck (n, specks), from 1 to 0, by a bell with a long tail."""
        return (1 + np.square(np.abs(places[:, None] - self.places) / (2 * metres))) ** -3


def glint_in(searched: Sequence[Searched], monitor: Monitor) -> dict[Path, set[int]]:
    """By their stored file, the numbers of the specks that are glint, as the photos lie now."""
    glint = {}
    for photos in _by_camera(searched):
        placed = [(photo, photo.grid) for photo in photos if isinstance(photo.grid, PhotoGrid)]
        specks = lru_cache(2 * _NEIGHBOURS + 2)(lambda index, of=placed: _Specks.of(*of[index]))
        for index, (photo, _) in enumerate(placed):
            monitor.check()
            near = range(max(index - _NEIGHBOURS, 0), min(index + _NEIGHBOURS + 1, len(placed)))
            others = [specks(n) for n in near if n != index and placed[n][0].date == photo.date]
            if others and len((own := specks(index)).places):
                glint[photo.stored] = set(own.numbers[_are_glint(own, others)].tolist())
    return {file: numbers for file, numbers in glint.items() if numbers}


def _are_glint(own: _Specks, others: Sequence[_Specks]) -> np.ndarray:
    crowds, looks, evidence = np.zeros((3, len(own.places)))
    with_sun = with_ground = even = 0.0
    for other in others:
        # Where the other photo has the same direction from its camera, and the same ground.
        sun = own.places * other.grid.altitude / own.grid.altitude
        ground = own.places - complex(*metres_from(own.grid.position, other.grid.position))
        reach = _CROWD * other.grid.altitude
        shows_sun, shows_ground = other.shows(sun), other.shows(ground)
        in_sun, on_ground = other.near(sun, reach).sum(axis=1), other.near(ground, reach)
        crowds, looks = crowds + in_sun * shows_sun, looks + shows_sun
        with_sun += in_sun[shows_sun & shows_ground].sum()
        with_ground += on_ground[shows_sun & shows_ground].sum()
        corners = other.grid.on_ground(other.grid.window.outline(1)[:4])
        frame = abs(((corners[3] - corners[0]).conjugate() * (corners[2] - corners[1])).imag) / 2
        even += shows_sun.sum() * len(other.places) * 2 * np.pi * reach**2 / frame
        # How much likelier a like speck so near is for a real thing than by chance.
        alike = np.exp(-0.5 * np.square((own.areas[:, None] - other.areas) / _AREA_ERROR))
        is_fitted = own.photo.block is not None and own.photo.block == other.photo.block
        error = (own.photo.slacks[is_fitted] + other.photo.slacks[is_fitted]) / 3
        there = (other.near(ground, error) * alike).sum(axis=1) / error**2
        by_chance = ((on_ground * alike).sum(axis=1) + _REAL_IN_A_CROWD) / reach**2
        odds = (_MISSED + (1 - _MISSED) * there / by_chance) / (_FLUKE if is_fitted else 1)
        evidence += shows_ground * np.log(odds)
    # A flock stays with the ground, and birds that fill the frame are on no side of it.
    is_crowd = crowds.sum() > max(_FEWEST_SPECKS * looks.sum(), _DENSER * even)
    is_glint = crowds / looks.clip(1) > _REAL_IN_A_CROWD * (1 + np.exp(evidence))
    return is_glint & is_crowd & (with_sun >= with_ground)


def leave_out_glint(searched: Sequence[Searched], monitor: Monitor) -> list[str]:
    """Returns what the user should know."""
    glint = glint_in(searched, monitor)
    for photo in (photos := [photo for photo in searched if photo.stored in glint]):
        photo.left_out |= glint[photo.stored]
    note = (
        f"Left out {how_many(sum(map(len, glint.values())), 'white speck')} of sun glint in "
        f"{in_short([photo.image.name for photo in photos])}. Such specks crowd on one side, and "
        "no other photo shows them in their place. To list them, turn on KEEP_CLOUDS."
    )
    return [note] if glint else []
