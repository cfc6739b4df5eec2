"""Entries as the features of one layer."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from ..formats.georeferencing import epsg_crs
from ..objects.fields import FIELDS, attributes
from ..objects.measures import to_wgs84
from ..objects.object_list import Anomaly, new_uid
from ..objects.outlines import place
from ..objects.records import Record, in_crs
from ..objects.sightings import (
    BY_CAMERA,
    BY_NOTHING,
    MOST_SIGHTINGS,
    Sighting,
    seen_text,
    sightings_of,
    spread,
    view_in,
    view_text,
)
from ..objects.verdicts import CONFIRMED, REJECTED
from ..raster.geometries import multipolygon, point_at, polygons_of, vertices_of
from ..raster.grid import crs_differ
from ..raster.photo_grid import PhotoGrid, metres_per_degree, wgs84
from ..runtime.monitor import Monitor
from ..spatial.runs import Runs
from .entries import Entry
from .searching import Searched

# An object that has only its camera's place is a square of 2 m there.
_MARK = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)])
_SIZES = dict.fromkeys(("area", "length_m", "width_m"))
_PLACES = dict.fromkeys(("peak_x", "peak_y", "lon", "lat"))
_ORDER = {CONFIRMED: 1.0, REJECTED: 0.0}


def crs_of(searched: Sequence[Searched], reviewed: Sequence[Record]) -> str:
    """The one that all share, which for photos is their UTM zone. Otherwise WGS 84."""
    zones = {
        (32601 if own.position[1] >= 0 else 32701) + int(own.position[0] + 180) // 6 % 60
        for own in searched
        if own.position
    }
    used = [own.grid.crs for own in searched if own.grid.is_placed and not own.position]
    used += [epsg_crs(zone, "") for zone in zones]
    used += [own.crs for own in reviewed if own.wkb and own.text("placed_by") != BY_NOTHING][:1]
    used = list(dict.fromkeys(filter(None, used)))
    return wgs84() if any(crs_differ(used[0], own) for own in used[1:]) else "".join(used[:1])


def records_of(
    entries: Sequence[Entry],
    searched: Sequence[Searched],
    crs: str,
    earlier: Sequence[Record],
    monitor: Monitor,
) -> list[Record]:
    """In the order of the `entries`. Each keeps the uid that it has in the `earlier` list."""
    seen: dict[tuple[int, int], tuple[Sighting, str]] = {}
    leads: dict[tuple[int, int], Record] = {}
    kept = list(map(_kept, entries))
    leading = {spots[0] for entry, spots in zip(entries, kept) if not entry.reviewed}
    wanted = sorted(spot for spots in kept for spot in spots)
    for image, keys in groupby(wanted, lambda key: key[0]):
        own, numbers = searched[image], [key[1] for key in keys]
        anomalies = dict(zip(numbers, (found := own.found()).anomalies(numbers)))
        for number, anomaly in anomalies.items():
            peak, box = (anomaly.row, anomaly.column), Runs(anomaly.runs).bounds
            sighting = Sighting(own.file, own.date, *peak, box, own.file_hash)
            seen[image, number] = sighting, anomaly.uid
        numbers = [number for number in numbers if (image, number) in leading]
        records = _records([anomalies[number] for number in numbers], own, crs, monitor)
        for number, record in zip(numbers, records):
            leads[image, number] = record.updated(look=found.looks[number])
        monitor.advance(image / len(searched))
    known, records = {record.text("uid") for record in earlier}, []
    taken = {entry.reviewed.text("uid") for entry in entries if entry.reviewed}
    for entry, spots in zip(entries, kept):
        sightings, uids = [seen[own][0] for own in spots], [seen[own][1] for own in spots]
        if entry.reviewed:
            own_image = None if entry.image is None else searched[entry.image]
            record = _brought_along(entry.reviewed, own_image, crs)
            record = record.updated(uid=record.text("uid") or new_uid(entry.reviewed.wkb))
            sightings = _with_earlier(sightings_of(entry.reviewed), sightings)
        else:
            uid = next((own for own in uids if own in known), uids[0])
            # The same pixels of an image that has taken another's place.
            while uid in taken:
                uid = new_uid(uid.encode())
            record = leads[spots[0]].updated(uid=uid)
        if sightings:
            others = sorted(sightings[1:], key=lambda own: (own.date, own.file))
            record = record.updated(seen=seen_text(sightings[0], others))
        records.append(record.updated(sightings=max(len(entry.images), 1)))
    return records


def ranked(records: Sequence[Record]) -> list[Record]:
    """By confidence. As after ranking again, a verdict makes that 1 or 0."""
    sure = [_ORDER.get(own.verdict, own.number("confidence")) for own in records]
    order = sorted(range(len(records)), key=lambda index: -(sure[index] or 0))
    return [records[i].updated(rank=rank, confidence=sure[i]) for rank, i in enumerate(order, 1)]


def footprints(searched: Sequence[Searched], crs: str) -> list[Record]:
    """Of the images that have a place."""
    records = []
    for own in (own for own in searched if own.grid.is_placed or own.position):
        values = {"source": own.image.name, "date": own.date or None, "placed_by": own.placed_by}
        is_placed = own.grid.is_placed
        outline = multipolygon([[own.grid.footprint()]]) if is_placed else _mark(own.position)
        records.append(_into(Record(values, outline, own.grid.crs if is_placed else wgs84()), crs))
    return records


def _kept(entry: Entry) -> list[tuple[int, int]]:
    """The lead, and of very many others a spread through time."""
    spots = [(image, number) for image, number in entry.spots.tolist()]
    return [*spots[:1], *spread(sorted(spots[1:]), MOST_SIGHTINGS - 1)]


def _records(anomalies: list[Anomaly], own: Searched, crs: str, monitor: Monitor) -> list[Record]:
    grid, records = own.grid, []
    view = view_text(grid if isinstance(grid, PhotoGrid) else own.image.crs)
    shared = {"date": own.date or None, "placed_by": own.placed_by, "file": own.file}
    shared |= {"view": view, "file_hash": own.file_hash}
    for placed in place(anomalies, grid, monitor.warn):
        values = dict(zip(FIELDS, attributes(placed, own.image.name, own.recipe)))
        record = Record(values | shared, placed.wkb, grid.crs * grid.is_placed)
        corners = Runs(placed.anomaly.runs).bounds.outline(1)
        is_on_ground = isinstance(grid, PhotoGrid) and grid.shows_ground(corners).all()
        if own.position and not is_on_ground:
            lon, lat = own.position
            values = record.values | _SIZES | {"lon": lon, "lat": lat, "placed_by": BY_CAMERA}
            record = Record(values | {"peak_x": lon, "peak_y": lat}, _mark(own.position), wgs84())
        records.append(_into(record, crs))
    return records


def _into(record: Record, crs: str) -> Record:
    """Reproject a record to the list's CRS.

    An object that has no place in that CRS loses its outline, and is then known by its pixels.
    """
    # A GeoPackage gives a layer without a CRS one that is named Undefined.
    if not crs or record.crs == crs or (record.crs and not crs_differ(record.crs, crs)):
        return record._replace(crs=crs)
    if not (record.wkb and to_wgs84(record.crs)) or record.text("placed_by") == BY_NOTHING:
        return Record(record.values | _SIZES | _PLACES | {"placed_by": BY_NOTHING}, b"", crs)
    peak = record._replace(wkb=bytes(point_at(*record.peak()).ExportToWkb()))
    record, peak = in_crs([record, peak], crs)
    if "peak_x" not in record.values:
        return record
    record = record.updated(peak_x=peak.geometry().GetX(), peak_y=peak.geometry().GetY())
    if record.number("area") is None:
        return record
    sizes = record.measured(to_wgs84(crs))
    return record.updated(**{name: sizes[name] for name in _SIZES})


def _brought_along(record: Record, own: Searched | None, crs: str) -> Record:
    """A reviewed object moves with its photo, which may have been fitted to new neighbours."""
    before, now = view_in(record.values.get("view")), own and own.grid
    if isinstance(before, PhotoGrid) and isinstance(now, PhotoGrid) and before != now:
        record = record.updated(view=view_text(now))
        if record.wkb and record.text("placed_by") != BY_CAMERA:
            record = _into(record, wgs84())
            lon, lat = now.to_map(before.to_pixels(np.array([record.peak()])))[0].tolist()
            polygons = [
                [now.to_map(before.to_pixels(vertices_of(ring))) for ring in polygon]
                for polygon in polygons_of(record.geometry())
            ]
            record = record.updated(peak_x=lon, peak_y=lat, lon=round(lon, 7), lat=round(lat, 7))
            record = record._replace(wkb=multipolygon(polygons))
    return _into(record, crs)


def _with_earlier(earlier: list[Sighting], now: list[Sighting]) -> list[Sighting]:
    """Join a reviewed object's earlier sightings with its present ones, its own image first.

    Sightings in images that have gone are kept, since they tell which dates were reviewed.
    """
    by_image = {(seen.file, seen.file_hash): seen for seen in [*earlier, *now, *earlier[:1]]}
    return list(by_image.values())


def _mark(position: Any) -> bytes:
    return multipolygon([[position + _MARK / metres_per_degree(position[1])]])
