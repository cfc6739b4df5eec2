"""All objects of all images, by place, in a scratch database. It tells which are one thing."""

from __future__ import annotations

import math
import sqlite3
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import compress, starmap
from typing import Any, NamedTuple

import numpy as np

from ..objects.measures import in_degrees, to_wgs84
from ..objects.records import Record, in_crs
from ..objects.sightings import Sighting
from ..raster.datum_grids import UnreachableGridError
from ..raster.geometries import flat_geometry, point_at, repaired
from ..raster.photo_grid import PhotoGrid, metres_from, metres_per_degree, wgs84
from ..raster.pixel_sizes import PixelSizes, metres_per_pixel
from ..runtime.monitor import Monitor
from ..scene.regions import Shapes
from .looks import unlikeness
from .searching import Searched

# Two sightings of one thing differ by less than this factor in area.
_MOST_GROWTH = 4
# How far an image may be off: a map grid in pixels, a photo that was fitted to the other by its
# height, and any other photo by metres and its height.
_PIXELS_OFF, _FITTED_OFF, _TAGS_OFF = 1.0, 0.012, (1.0, 0.02)


class Spot(NamedTuple):
    """The object of this `number` in the `image` of that index. `area` is in m².

    `row` and `column` are its peak's. `lon` and `lat` are its centre's, or None without a place.
    """

    image: int
    number: int
    confidence: float
    row: int
    column: int
    pixels: int
    look: str
    is_cut: bool
    lon: float | None
    lat: float | None
    area: float | None


def spot_of(record: Record, image: int) -> Spot:
    """It stands in for an object of an earlier list."""
    pixels, area, lon, lat = int(record.number("pixels") or 1), record.number("area"), None, None
    if record.wkb and area and record.number("lon") is not None:
        lon, lat = in_crs([record], wgs84())[0].geometry().Centroid().GetPoint_2D()
    return Spot(image, -1, 0.0, 0, 0, pixels, record.text("look"), False, lon, lat, area)


class Register:
    """The objects of all images. Each can be taken once, as a sighting of one entry."""

    def __init__(
        self,
        store: sqlite3.Connection,
        searched: Sequence[Searched],
        areas: Sequence[Shapes | None],
        monitor: Monitor,
    ) -> None:
        """Photos were searched whole, so their objects outside any of the `areas` go here."""
        self._store, self._searched = store, searched
        self._slacks = np.array([_slacks(own) for own in searched])
        self._blocks = np.array([np.nan if own.block is None else own.block for own in searched])
        # The image of index −1 has left the run, and belongs to no block.
        self._slacks = np.vstack([self._slacks, np.median(self._slacks, axis=0)])
        self._blocks = np.append(self._blocks, np.nan)
        store.executescript(
            """PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;
            CREATE TABLE spots (image, number, confidence, row, col, pixels, look, is_cut,
                lon, lat, area, PRIMARY KEY (image, number));
            CREATE TABLE taken (image, number, PRIMARY KEY (image, number));
            CREATE INDEX by_place ON spots (lat, lon);
            CREATE INDEX by_confidence ON spots (confidence DESC, image, number);"""
        )
        shapes = [_in_degrees(own) for own in areas if own and own.crs and own.geometries]
        for image in range(len(searched)):
            self._add(image, shapes)
            monitor.advance(image / len(searched))

    def _add(self, image: int, areas: Sequence[Any]) -> None:
        own = self._searched[image]
        found, grid = own.found(), own.grid
        if not len(found.centres):
            return
        places = np.full((len(found.centres), 3), np.nan)
        if grid.is_placed and (move := to_wgs84(grid.crs)):
            try:
                places[:, :2] = in_degrees(grid.to_map(found.centres), move)
                places[:, 2] = PixelSizes(grid).areas(found.centres) * found.columns["pixels"]
            except UnreachableGridError:
                places[:] = np.nan
        if isinstance(grid, PhotoGrid):
            places[~grid.shows_ground(found.centres)] = np.nan
        columns = [found.columns[name].tolist() for name in Spot._fields[2:6]]
        columns += [found.looks, found.are_cut.tolist()]
        rows = zip([image] * len(places), range(len(places)), *columns, *places.T.tolist())
        is_wanted = [True] * len(places)
        if areas and own.position:
            points = starmap(
                point_at, np.where(np.isnan(places[:, :1]), own.position, places[:, :2])
            )
            is_wanted = [all(area.Intersects(point) for area in areas) for point in points]
        # SQLite stores NaN as NULL.
        self._store.executemany(
            "INSERT INTO spots VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", compress(rows, is_wanted)
        )

    def free(self, least_confidence: float) -> Iterator[Spot]:
        """From the likeliest down, without those that are taken on the way."""
        query = "SELECT * FROM spots WHERE confidence >= ? ORDER BY confidence DESC, image, number"
        return filter(
            self._is_free, map(Spot._make, self._store.execute(query, (least_confidence,)))
        )

    def take(self, spots: Sequence[Spot]) -> None:
        self._store.executemany("INSERT OR IGNORE INTO taken VALUES (?, ?)", (s[:2] for s in spots))

    def _is_free(self, spot: Spot) -> bool:
        query = "SELECT 1 FROM taken WHERE image = ? AND number = ?"
        return self._store.execute(query, spot[:2]).fetchone() is None

    def at(self, image: int, seen: Sighting, like: Spot) -> Spot | None:
        """The free object with that peak, or, as after a change of settings, a like one there."""
        query = (
            "SELECT * FROM spots WHERE image = ? AND row BETWEEN ? AND ? AND col BETWEEN ? AND ?"
        )
        box = seen.box
        rows = self._store.execute(query, (image, box.top, box.bottom - 1, box.left, box.right - 1))
        spots = list(filter(self._is_free, map(Spot._make, rows)))
        if same := [own for own in spots if (own.row, own.column) == (seen.row, seen.column)]:
            return same[0]
        spots = [s for s in spots if 1 / _MOST_GROWTH <= s.pixels / like.pixels <= _MOST_GROWTH]
        # An object that was drawn by hand has no look.
        unlike = _unlikeness(like, spots) if like.look else np.zeros(len(spots))
        return spots[unlike.argmin()] if len(spots) and unlike.min() < 1 else None

    def lies_at(self, spot: Spot, other: Spot) -> bool:
        """Whether they are no further apart than an image may be off. True without a place."""
        if None in (*spot[-3:], *other[-3:]):
            return True
        step = metres_from(np.array(spot[-3:-1]), np.array([other[-3:-1]]))
        return math.hypot(*step[0]) < 2 * self._slacks[spot.image, 0] + math.sqrt(spot.area or 0)

    def others_of(self, lead: Spot) -> list[Spot]:
        """Its free sightings in other images, at most one in each."""
        if lead.lon is None or lead.lat is None or not lead.area:
            return []
        metres = 4 * self._slacks.max() + math.sqrt(lead.area)
        east, north = metres / metres_per_degree(lead.lat)
        query = "SELECT * FROM spots WHERE lat BETWEEN ? AND ? AND lon BETWEEN ? AND ? AND area > 0"
        near = [
            Spot._make(row)
            for lon in (lead.lon + turn for turn in (-360, 0, 360))
            if abs(lon) - east <= 180
            for row in self._store.execute(
                query, (lead.lat - north, lead.lat + north, lon - east, lon + east)
            )
        ]
        others = [own for own in near if own.image != lead.image]
        costs = self._costs(lead, others)
        order = [i for i in np.argsort(costs, kind="stable").tolist() if costs[i] < math.inf]
        others, costs = [others[index] for index in order], costs[order]
        # A neighbour in the lead's own image may be the better match. Costs are the same both ways.
        rivals = [own for own in near if own.image == lead.image and own.number != lead.number]
        if len(others) < len(rivals):
            costs[[self._costs(own, rivals).min() < c for own, c in zip(others, costs)]] = math.inf
        else:
            for rival in rivals:
                costs[self._costs(rival, others) < costs] = math.inf
        best: dict[int, Spot] = {}
        for spot, cost in zip(others, costs):
            if cost < math.inf and spot.image not in best and self._is_free(spot):
                best[spot.image] = spot
        return list(best.values())

    def _costs(self, lead: Spot, spots: Sequence[Spot]) -> np.ndarray:
        """Lower for a nearer and more similar one, and infinite for what is another thing."""
        if not spots:
            return np.zeros(0)
        images = [own.image for own in spots]
        places, centre = np.array([own[-3:] for own in spots], float), np.array(lead[-3:], float)
        steps = metres_from(centre[:2], places[:, :2])
        are_fitted = (self._blocks[images] == self._blocks[lead.image]).astype(int)
        slack = self._slacks[images, are_fitted] + self._slacks[lead.image, are_fitted]
        # Of an object that is cut, any part may be missing.
        growth, are_cut = places[:, 2] / centre[2], np.array([own.is_cut for own in spots], bool)
        is_part = np.where(growth < 1, are_cut, bool(lead.is_cut))
        area = centre[2] * np.where(is_part, np.maximum(growth, 1), np.minimum(growth, 1))
        away = np.hypot(*steps.T) / (slack + np.sqrt(area) / 2)
        is_near = (away < 1) & (is_part | (np.maximum(growth, 1 / growth) < _MOST_GROWTH))
        costs = np.full(len(spots), math.inf)
        unlike = _unlikeness(lead, [spots[index] for index in np.flatnonzero(is_near)])
        costs[is_near] = np.where(unlike < 1, away[is_near] + unlike, math.inf)
        return costs


def _in_degrees(shapes: Shapes) -> Any:
    whole = reduce(lambda a, b: a.Union(b), map(repaired, map(flat_geometry, shapes.geometries)))
    return in_crs([Record({}, bytes(whole.ExportToWkb()), shapes.crs)], wgs84())[0].geometry()


def _slacks(own: Searched) -> tuple[float, float]:
    """The metres that an image may be off: from any other, and from one of its block."""
    if isinstance(own.grid, PhotoGrid):
        return _TAGS_OFF[0] + _TAGS_OFF[1] * own.grid.altitude, _FITTED_OFF * own.grid.altitude
    return (_PIXELS_OFF * (metres_per_pixel(own.grid) or 0),) * 2


def _unlikeness(lead: Spot, spots: Sequence[Spot]) -> np.ndarray:
    are_cut = [lead.is_cut or own.is_cut for own in spots]
    return unlikeness(lead.look, [own.look for own in spots], are_cut)
