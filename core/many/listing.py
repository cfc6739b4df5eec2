"""The entries as one `Catalog`, in one CRS."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby
from typing import Any

import numpy as np

from ..catalog.catalog import Catalog, Record
from ..catalog.fields import (
    BY_CAMERA,
    BY_MAP,
    BY_NOTHING,
    BY_TAGS,
    DETAILS,
    FIELDS,
    FIELDS_OF_FOOTPRINTS,
    FIELDS_OF_MANY,
    REVIEW_FIELDS,
    added_fields,
    new_uid,
    thermal_fields,
)
from ..catalog.placing import placed, sizes_of
from ..catalog.sightings import (
    MOST_SIGHTINGS,
    Sighting,
    seen_text,
    sightings_of,
    spread,
    view_in,
    view_text,
)
from ..formats.source import crs_differ, epsg_crs
from ..raster.geometries import (
    flat_geometry,
    multipolygon,
    point_at,
    polygons_of,
    reprojected,
    to_wgs84,
    vertices_of,
)
from ..raster.grid import Grid
from ..raster.photo_grid import PhotoGrid, metres_per_degree, wgs84
from ..runtime.monitor import Monitor
from .entries import Entry
from .searching import Searched
from .store import unpacked

# No field of the user's can have this name.
DATES = "\0dates"
# An object that has only its camera's place is a square of 2 m there.
_MARK = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)])
_SIZES = dict.fromkeys(("area", "length_m", "width_m"))
_PLACES = dict.fromkeys(("peak_x", "peak_y", "lon", "lat"))


def crs_of(searched: Sequence[Searched], entries: Sequence[Entry]) -> str:
    """The one that all share, which for photos is their UTM zone. Otherwise WGS 84."""
    positions = filter(None, (image.facts.position for image in searched))
    zones = {(32601 if lat >= 0 else 32701) + int(lon + 180) // 6 % 60 for lon, lat in positions}
    used = [image.grid.crs for image in searched if image.placed_by == BY_MAP]
    used += [epsg_crs(zone, "") for zone in zones]
    reviewed = (entry.reviewed for entry in entries if entry.reviewed)
    used += [old.crs for old in reviewed if old.wkb and old["placed_by"] != BY_NOTHING][:1]
    used = list(dict.fromkeys(filter(None, used)))
    return wgs84() if any(crs_differ(used[0], crs) for crs in used[1:]) else "".join(used[:1])


def list_of(
    entries: Sequence[Entry], searched: Sequence[Searched], earlier: Catalog, monitor: Monitor
) -> Catalog:
    """By confidence, which a verdict makes 1 or 0. Each keeps its uid of the `earlier` list.

    The column `DATES` has those on which each was seen.
    """
    seen: dict[tuple[int, int], tuple[Sighting, str]] = {}
    leads: dict[tuple[int, int], Record] = {}
    crs, kept = crs_of(searched, entries), list(map(_kept, entries))
    leading = {e.sightings[0] for e in entries if not e.reviewed or _gets_a_place(e, searched)}
    for index, of_image in groupby(sorted(set(chain(*kept))), lambda key: key[0]):
        image = searched[index]
        numbers = [number for _, number in of_image]
        objects = unpacked(image.stored, with_outlines=True).take(numbers)
        for found in objects:
            place = (found["peak_row"], found["peak_col"], found.outline.bounds)
            sighting = Sighting(image.file, image.date, *place, image.facts.file_hash)
            seen[index, found.id] = sighting, found["uid"]
        objects = objects.take([(index, number) in leading for number in objects.ids.tolist()])
        leads |= {(index, lead.id): lead for lead in _placed_in(objects, image, crs, monitor)}
        monitor.advance(index / len(searched))
    known, records = set(earlier["uid"]), []
    added = {name: earlier.kinds[name] for name in added_fields(earlier.kinds)}
    cameras = {image.file: image.camera for image in searched}
    taken = {entry.reviewed.text("uid") for entry in entries if entry.reviewed}
    for entry, keys in zip(entries, kept):
        sightings, uids = [seen[key][0] for key in keys], [seen[key][1] for key in keys]
        if entry.reviewed:
            grid = None if entry.image is None else searched[entry.image].grid
            record = _brought_along(entry.reviewed, grid, crs)
            if _gets_a_place(entry, searched):
                theirs = {name: record[name] for name in ("uid", *REVIEW_FIELDS, *added)}
                record = leads[keys[0]].updated(**theirs)
            record = record.updated(uid=record.text("uid") or new_uid(entry.reviewed.wkb))
            sightings = _with_earlier(sightings_of(entry.reviewed), sightings)
        else:
            uid = next(filter(known.__contains__, uids), uids[0])
            # The same pixels of an image that has taken another's place.
            while uid in taken:
                uid = new_uid(uid.encode())
            record = leads[keys[0]].updated(uid=uid)
        if sightings:
            # Another camera's sightings come first, where the review shows them.
            (lead, *others), camera = sightings, cameras.get(sightings[0].file)
            others.sort(key=lambda seen: (seen.date, cameras.get(seen.file) == camera, seen.file))
            record = record.updated(seen=seen_text(lead, others))
        dates = {DATES: tuple(sorted({searched[index].date for index in entry.images}))}
        records.append(record.updated(sightings=max(len(entry.images), 1), **dates))
    thermal = thermal_fields({name for record in records for name in record.values})
    joined = Catalog.of(records, FIELDS | FIELDS_OF_MANY | thermal | added, crs)
    confidences = np.where(joined.labels, joined.labels > 0, joined.numbers("confidence"))
    order = np.argsort(-np.nan_to_num(confidences), kind="stable")
    return joined.updated(confidence=confidences).take(order).ranked()


def footprints_of(searched: Sequence[Searched], crs: str) -> Catalog:
    """Of the images that have a place."""
    records = []
    for image in (image for image in searched if image.placed_by != BY_NOTHING):
        if image.grid.is_placed:
            wkb, its_crs = multipolygon([[image.grid.footprint()]]), image.grid.crs
        else:
            wkb, its_crs = _mark(image.facts.position), wgs84()
        records.append(_into(Record(image.fields, wkb, its_crs), crs))
    return Catalog.of(records, FIELDS_OF_FOOTPRINTS, crs)


def _kept(entry: Entry) -> list[tuple[int, int]]:
    """The lead, and of very many others a spread through time."""
    return [*entry.sightings[:1], *spread(sorted(entry.sightings[1:]), MOST_SIGHTINGS - 1)]


def _gets_a_place(entry: Entry, searched: Sequence[Searched]) -> bool:
    """Whether a reviewed object still marks its camera, though its photo can now be placed."""
    old, image = entry.reviewed, entry.sightings[0][0] if entry.sightings else -1
    if not (old and old.wkb and old["placed_by"] == BY_CAMERA and image == entry.image):
        return False
    # The user may have moved the mark to where the thing is.
    return searched[image].placed_by == BY_TAGS and old.peak() == (old["peak_x"], old["peak_y"])


def _placed_in(objects: Catalog, image: Searched, crs: str, monitor: Monitor) -> Iterator[Record]:
    """An image's objects with all their fields, in the list's CRS."""
    grid, facts = image.grid, image.facts
    objects = replace(objects, grid=grid, crs=grid.crs if grid.is_placed else "")
    objects = objects.updated(**image.fields, **dict.fromkeys((*REVIEW_FIELDS, *DETAILS), ""))
    for record, found in zip(placed(objects, monitor.warn).as_stored(), objects):
        corners = found.outline.bounds.outline(1)
        is_on_ground = isinstance(grid, PhotoGrid) and grid.shows_ground(corners).all()
        if facts.position and not is_on_ground:
            lon, lat = facts.position
            record = record.updated(**_SIZES, lon=lon, lat=lat, peak_x=lon, peak_y=lat)
            record = replace(record, wkb=_mark((lon, lat)), crs=wgs84()).updated(
                placed_by=BY_CAMERA
            )
        yield _into(record, crs)


def _into(record: Record, crs: str) -> Record:
    """Reproject a record to the list's CRS.

    An object that has no place in that CRS loses its outline, and is then known by its pixels.
    """
    # A GeoPackage gives a layer without a CRS one that is named Undefined.
    if not crs or record.crs == crs or (record.crs and not crs_differ(record.crs, crs)):
        return replace(record, crs=crs)
    if not (record.wkb and to_wgs84(record.crs)) or record.text("placed_by") == BY_NOTHING:
        return replace(record.updated(**_SIZES, **_PLACES, placed_by=BY_NOTHING), wkb=b"", crs=crs)
    peak = bytes(point_at(*record.peak()).ExportToWkb())
    wkb, peak = reprojected([record.wkb, peak], record.crs, crs)
    record, (x, y) = replace(record, wkb=wkb, crs=crs), flat_geometry(peak).GetPoint_2D()
    if "peak_x" not in record.values:
        return record
    record = record.updated(peak_x=x, peak_y=y)
    if record.number("area") is None:
        return record
    sizes = sizes_of(record, to_wgs84(crs))
    return record.updated(**{name: sizes[name] for name in _SIZES})


def _brought_along(record: Record, now: Grid | None, crs: str) -> Record:
    """A reviewed object moves with its photo, which may have been fitted to new neighbours."""
    before = view_in(record["view"])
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
            record = replace(record, wkb=multipolygon(polygons))
    return _into(record, crs)


def _with_earlier(earlier: list[Sighting], now: list[Sighting]) -> list[Sighting]:
    """Join a reviewed object's earlier sightings with its present ones, its own image first.

    Sightings in images that have gone are kept, since they tell which dates were reviewed.
    """
    by_image = {(seen.file, seen.file_hash): seen for seen in [*earlier, *now, *earlier[:1]]}
    return list(by_image.values())


def _mark(position: Any) -> bytes:
    return multipolygon([[position + _MARK / metres_per_degree(position[1])]])
