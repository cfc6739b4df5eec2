"""The objects of all images in one `Catalog`, which tells which of them are one thing."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import starmap
from typing import Any

import numpy as np

from ..catalog.catalog import Catalog, Record
from ..catalog.fields import CLEAR
from ..catalog.sightings import Sighting, date_of
from ..catalog.traits import unlikeness
from ..raster.geometries import (
    UnreachableGridError,
    flat_geometry,
    in_degrees,
    point_at,
    repaired,
    reprojected,
    to_wgs84,
)
from ..raster.grid import PixelSizes
from ..raster.photo_grid import PhotoGrid, metres_from, metres_per_degree, wgs84
from ..runtime.monitor import Monitor
from ..scene.regions import Shapes
from .searching import Searched
from .store import unpacked

# Two sightings of one thing differ by less than this factor in area.
_MOST_GROWTH = 4
# Two cameras show a thing in unlike colours. It is one thing if the fainter sighting has this share
# of the other's confidence, and they then count as this unlike.
_LEAST_ECHO, _UNLIKE_CAMERAS = 0.25, 0.9
_PLACE = ("lon", "lat", "area")


def stand_in(record: Record, image: int) -> Record:
    """The detection that an object of an earlier list would be, in the image of that index."""
    area, lon, lat = record.number("area"), None, None
    if record.wkb and area and record.number("lon") is not None:
        (wkb,) = reprojected([record.wkb], record.crs, wgs84())
        lon, lat = repaired(flat_geometry(wkb)).Centroid().GetPoint_2D()
    pixels, look = int(record.number("pixels") or 1), record.text("look").encode()
    values = {"image": image, "pixels": pixels, "look": look, "lon": lon, "lat": lat, "area": area}
    return Record(values | {"date": date_of(record)})


class Detections:
    """Each can be taken once, as a sighting of one entry of the list. Its id is its row in `all`.

    A detection is the object of some `number` in the `image` of some index. `lon` and `lat` are its
    centre's, and `area` is in m². They are empty without a place. What is not on the ground
    has no `confidence`.
    """

    def __init__(
        self, searched: Sequence[Searched], areas: Sequence[Shapes | None], monitor: Monitor
    ) -> None:
        """Photos were searched whole, so their objects outside any of the `areas` go here."""
        slacks = [image.slacks for image in searched]
        # The image of index −1 has left the run, and belongs to no block.
        self._slacks = np.array([*slacks, np.median(slacks, axis=0)])
        self._blocks = np.array([*(image.block for image in searched), None], float)
        self._cameras = np.array([*(image.camera for image in searched), ""])
        self._dates = np.array([*(image.date for image in searched), ""])
        shapes = [_in_degrees(area) for area in areas if area and area.crs and area.geometries]
        parts = []
        for index, image in enumerate(searched):
            parts.append(_detections_in(image, index, shapes))
            monitor.advance(index / len(searched))
        joined = Catalog.joined(parts)
        self.all = replace(joined, ids=np.arange(len(joined)))
        self.is_free = np.ones(len(joined), bool)
        self._by_latitude = np.lexsort((joined["lon"], joined["lat"]))
        self._latitudes = joined["lat"][self._by_latitude]

    def take(self, found: Iterable[Record]) -> None:
        self.is_free[[detection.id for detection in found]] = False

    def at(self, image: int, seen: Sighting, like: Record) -> Record | None:
        """The free one with that peak, or, as after a change of settings, a like one there."""
        found = self.all.take(slice(*np.searchsorted(self.all["image"], [image, image + 1])))
        offsets = found.peaks - seen.box[1::-1]
        is_inside = ((offsets >= 0) & (offsets < seen.box.shape)).all(axis=1)
        found = found.take(is_inside & self.is_free[found.ids])
        if len(same := np.flatnonzero((found.peaks == (seen.row, seen.column)).all(axis=1))):
            return found.record(same[0])
        growth = found["pixels"] / like["pixels"]
        found = found.take((growth >= 1 / _MOST_GROWTH) & (growth <= _MOST_GROWTH))
        # An object that was drawn by hand has no look, and one of other bands none to compare.
        unlike = _unlikeness(like, found)
        unlike[_have_other_bands(like, found)] = 0
        return found.record(int(unlike.argmin())) if len(found) and unlike.min() < 1 else None

    def lies_at(self, detection: Record, other: Record) -> bool:
        """Whether they are no further apart than an image may be off. True without a place."""
        here, there = np.array([[row[n] for n in _PLACE] for row in (detection, other)], float)
        if np.isnan([here, there]).any():
            return True
        reach = 2 * self._slacks[detection["image"], 0] + math.sqrt(here[2])
        return math.hypot(*metres_from(here[:2], there[:2])) < reach

    def others_of(self, lead: Record) -> list[Record]:
        """Its free sightings in other images, at most one in each."""
        if lead["lon"] is None or not lead["area"]:
            return []
        metres = 4 * self._slacks.max() + math.sqrt(lead["area"])
        east, north = metres / metres_per_degree(lead["lat"])
        ends = np.searchsorted(self._latitudes, [lead["lat"] - north, lead["lat"] + north])
        rows = self._by_latitude[slice(*ends)]
        is_near = np.abs((self.all["lon"][rows] - lead["lon"] + 180) % 360 - 180) <= east
        near = self.all.take(rows[is_near & (self.all["area"][rows] > 0)])
        near = near.take(near["confidence"] >= 0)
        others = near.take(near["image"] != lead["image"])
        costs = self._costs(lead, others)
        order = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < math.inf)]
        others, costs = others.take(order), costs[order]
        # A neighbour in the lead's own image may be the better match. Costs are the same both ways.
        rivals = near.take((near["image"] == lead["image"]) & (near.ids != lead.id))
        if len(others) < len(rivals):
            best = np.array([self._costs(other, rivals).min() for other in others])
            costs[best < costs] = math.inf
        else:
            for rival in rivals:
                costs[self._costs(rival, others) < costs] = math.inf
        others = others.take((costs < math.inf) & self.is_free[others.ids])
        return list(others.take(np.sort(np.unique(others["image"], return_index=True)[1])))

    def _costs(self, lead: Record, others: Catalog) -> np.ndarray:
        """Lower for a nearer and more similar one, and infinite for what is another thing."""
        images, places = others["image"], np.column_stack([others["lon"], others["lat"]])
        steps = metres_from((lead["lon"], lead["lat"]), places)
        are_fitted = (self._blocks[images] == self._blocks[lead["image"]]).astype(int)
        slack = self._slacks[images, are_fitted] + self._slacks[lead["image"], are_fitted]
        # Of an object that is cut, any part may be missing.
        growth = others["area"] / lead["area"]
        is_part = np.where(growth < 1, others["is_cut"], bool(lead["is_cut"]))
        area = lead["area"] * np.where(is_part, np.maximum(growth, 1), np.minimum(growth, 1))
        away = np.hypot(*steps.T) / (slack + np.sqrt(area) / 2)
        is_near = (away < 1) & (is_part | (np.maximum(growth, 1 / growth) < _MOST_GROWTH))
        costs, unlike = np.full(len(others), math.inf), _unlikeness(lead, others.take(is_near))
        is_echo = self._are_echoes(lead, others.take(is_near))
        unlike[is_echo] = unlike[is_echo].clip(max=_UNLIKE_CAMERAS)
        costs[is_near] = np.where(unlike < 1, away[is_near] + unlike, math.inf)
        return costs

    def _are_echoes(self, lead: Record, others: Catalog) -> np.ndarray:
        """Whether each is of another camera on the same day, and stands out about as much."""
        own, cameras = self._cameras[lead["image"]], self._cameras[others["image"]]
        is_other = cameras != own if own else _have_other_bands(lead, others) & bool(lead["look"])
        date, chance = lead["date"] or self._dates[lead["image"]], lead["confidence"] or CLEAR
        shares = others["confidence"] / chance
        is_like = (shares >= _LEAST_ECHO) & (shares <= 1 / _LEAST_ECHO)
        return is_other & (cameras != "") & (self._dates[others["image"]] == date) & is_like


def _detections_in(image: Searched, index: int, areas: Sequence[Any]) -> Catalog:
    """With only what matching needs, which is about 120 bytes for each."""
    objects, grid, position = unpacked(image.stored), image.grid, image.facts.position
    centres, places = objects["centre"], np.full((len(objects), 3), np.nan)
    if len(objects) and grid.is_placed and (move := to_wgs84(grid.crs)):
        with suppress(UnreachableGridError):
            sizes = PixelSizes(grid).areas(centres) * objects["pixels"]
            places = np.column_stack([in_degrees(grid.to_map(centres), move), sizes])
    if isinstance(grid, PhotoGrid):
        places[~grid.shows_ground(centres)] = np.nan
    kept = {name: objects[name] for name in ("peak_row", "peak_col", "pixels", "is_cut")}
    is_left_out = np.isin(objects.ids, [*image.left_out])
    kept["confidence"] = np.where(is_left_out, np.nan, objects["confidence"])
    detections = Catalog(objects.ids, kept | dict(zip(_PLACE, places.T))).updated(
        image=np.full(len(objects), index), number=objects.ids, look=objects["look"].astype(bytes)
    )
    if not (areas and position):
        return detections
    points = starmap(point_at, np.where(np.isnan(places[:, :1]), position, places[:, :2]))
    return detections.take([all(area.Intersects(point) for area in areas) for point in points])


def _in_degrees(shapes: Shapes) -> Any:
    whole = reduce(lambda a, b: a.Union(b), map(repaired, map(flat_geometry, shapes.geometries)))
    return flat_geometry(reprojected([bytes(whole.ExportToWkb())], shapes.crs, wgs84())[0])


def _unlikeness(lead: Record, others: Catalog) -> np.ndarray:
    are_cut = others["is_cut"] | bool(lead["is_cut"])
    return unlikeness(lead["look"].decode(), others["look"].astype(str).tolist(), are_cut)


def _have_other_bands(lead: Record, others: Catalog) -> np.ndarray:
    return np.array([len(look) != len(lead["look"]) for look in others["look"]], bool)
