"""Objects as CSV, GeoJSON, KML and GPX, and their spectra. Names and notes stay text in each."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from html import escape
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np

from ..catalog.catalog import Catalog, Record
from ..catalog.close_ups import ImageView
from ..catalog.fields import BY_CAMERA, DETAILS, FIELDS, as_spreadsheet_text
from ..catalog.images import Rasters
from ..formats.bands import wavelengths_of
from ..formats.spectra.library import MAX_SPECTRA
from ..raster.geometries import (
    flat_geometry,
    in_degrees,
    multipolygon,
    polygons_of,
    rectangle,
    to_wgs84,
    vertices_of,
)
from ..runtime.monitor import Monitor, RxError, how_many
from .objects import name_of_find
from .page import as_xml

_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
# What a reader looks for first. The other fields follow in their own order.
_FIRST = ["rank", "category", "lat", "lon", "length_m", "width_m", "area", "note", "source", "date"]
_FIRST += ["material", "peak_temp_c", "status", "reviewer", "reviewed_at", "why", "confidence"]
# Viewers show a balloon as HTML. This one shows only the description, in which all is escaped.
_KML_STYLE = (
    '<Style id="object"><LineStyle><color>ff76e600</color><width>2</width></LineStyle>'
    "<PolyStyle><fill>0</fill></PolyStyle>"
    "<BalloonStyle><text>$[description]</text></BalloonStyle></Style>"
)


def write_objects_csv(path: Path, title: str, objects: Catalog) -> None:
    def cells(values: Any) -> list[Any]:
        return [as_spreadsheet_text(v) if isinstance(v, str) else v for v in values]

    # Excel takes a file without the byte order mark for the local code page. Where it splits at
    # semicolons, the quotes keep the rest of a note from starting a cell.
    with path.open("w", newline="", encoding="utf-8-sig", errors="replace") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(cells(_for_reader(objects.record(0))))
        writer.writerows(cells(_for_reader(record).values()) for record in objects)


def write_geojson(path: Path, title: str, objects: Catalog) -> None:
    features = [
        {
            "type": "Feature",
            "properties": _plain(record),
            "geometry": {"type": "MultiPolygon", "coordinates": polygons} if polygons else None,
        }
        for record, polygons in _in_degrees(objects, "GeoJSON")
    ]
    collection = {"type": "FeatureCollection", "name": title, "features": features}
    path.write_text(json.dumps(collection, ensure_ascii=False), "utf-8", "replace")


def write_gpx(path: Path, title: str, objects: Catalog) -> None:
    """A waypoint for each. A handset shows only a short name, and the comment."""
    points = []
    for record, polygons in _in_degrees(objects, "GPX"):
        lon, lat, note = record.number("lon"), record.number("lat"), as_xml(record.text("note"))
        note += " (This is where the camera was.)" if record["placed_by"] == BY_CAMERA else ""
        if polygons and lon is not None and lat is not None:
            points.append(
                f'<wpt lat="{lat:.7f}" lon="{lon:.7f}"><name>{as_xml(name_of_find(record))}</name>'
                f"<cmt>{note}</cmt><desc>{note}</desc></wpt>"
            )
    if lost := len(objects) - len(points):
        placeless = how_many(lost, "object has", "objects have")
        raise RxError(f"{placeless} no place for a handset. Filter the layer, or use CSV.")
    start = '<gpx version="1.1" creator="RX Anomaly Detection" xmlns="http://www.topografix.com/GPX/1/1">'
    parts = [f"{_XML}{start}<metadata><name>{as_xml(title)}</name></metadata>", *points, "</gpx>\n"]
    path.write_text("\n".join(parts), "utf-8")


def write_kml(path: Path, title: str, objects: Catalog, pictures: Iterable[str]) -> None:
    """The `pictures` are HTML, for as many of the objects as have one."""
    placed = zip(_in_degrees(objects, "KML"), chain(pictures, repeat("")))
    placemarks = "\n".join(_placemark(*shapes, picture) for shapes, picture in placed)
    path.write_text(
        f'{_XML}<kml xmlns="http://www.opengis.net/kml/2.2">'
        f"<Document><name>{as_xml(title)}</name>{_KML_STYLE}\n{placemarks}\n</Document></kml>\n",
        "utf-8",
    )


def _placemark(record: Record, polygons: list[Any], picture: str) -> str:
    def ring(points: list[list[float]], side: str) -> str:
        text = " ".join(f"{x:.7f},{y:.7f}" for x, y in points)
        return f"<{side}><LinearRing><coordinates>{text}</coordinates></LinearRing></{side}>"

    values = {k: str(v) for k, v in _for_reader(record).items() if v not in (None, "")}
    # "$[" would start an entity of the balloon.
    lines = (escape(f"{k}: {v}").replace("$", "&#36;") for k, v in values.items())
    balloon = "<br>".join([picture, *lines])
    data = "".join(
        f'<Data name="{as_xml(k)}"><value>{as_xml(v)}</value></Data>' for k, v in values.items()
    )
    shapes = [
        f"<Polygon>{ring(outer, 'outerBoundaryIs')}"
        f"{''.join(ring(hole, 'innerBoundaryIs') for hole in holes)}</Polygon>"
        for outer, *holes in polygons
    ]
    lon, lat = record.number("lon"), record.number("lat")
    # Without a pin, a ship cannot be seen from afar.
    pin = "" if None in (lon, lat) else f"<Point><coordinates>{lon},{lat}</coordinates></Point>"
    return (
        f"<Placemark><name>{as_xml(name_of_find(record))}</name>"
        f"<description>{as_xml(balloon)}</description><styleUrl>#object</styleUrl>"
        f"<ExtendedData>{data}</ExtendedData>"
        f"<MultiGeometry>{pin}{''.join(shapes)}</MultiGeometry></Placemark>"
    )


def _for_reader(record: Record) -> dict[str, Any]:
    """The useful fields first, and rounded. Fields of the user's own keep all their digits."""

    def rounded(name: str, value: Any) -> Any:
        if not isinstance(value, float) or name not in FIELDS or name in DETAILS:
            return value
        if name in ("lon", "lat", "peak_x", "peak_y"):
            return round(value, 7 if abs(value) <= 360 else 2)
        short = round(value, 2) if name == "confidence" else float(f"{value:.3g}")
        return round(value) if abs(value) >= 100 else short

    values = _plain(record)
    return {name: rounded(name, values[name]) for name in (*_FIRST, *values) if name in values}


def _plain(record: Record) -> dict[str, Any]:
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in record.values.items()
    }


def _in_degrees(objects: Catalog, form: str) -> Iterator[tuple[Record, list[Any]]]:
    move = to_wgs84(objects.crs)
    if move is None:
        raise RxError(
            f"{form} needs positions on the Earth, and this layer is not on a map. "
            "Export it as CSV or as a report."
        )
    for record in objects:
        yield record, _outline_in_degrees(record.geometry(), move) if record.wkb else []


def _outline_in_degrees(geometry: Any, move: Any) -> list[list[list[list[float]]]]:
    """Polygons of rings as GeoJSON wants them: anticlockwise outside, and cut at 180°."""
    polygons = []
    for polygon in polygons_of(geometry):
        rings = [in_degrees(np.array(ring.GetPoints()), move) for ring in polygon]
        if any(np.isnan(ring).any() for ring in rings):
            raise RxError("An object lies off the Earth. Check its coordinate reference system.")
        polygons += _cut_at_180(rings) if np.ptp(rings[0][:, 0]) > 180 else [rings]
    return [[_wound(ring, not i).tolist() for i, ring in enumerate(rings)] for rings in polygons]


def _cut_at_180(rings: list[np.ndarray]) -> list[list[np.ndarray]]:
    eastward = [np.column_stack([ring[:, 0] % 360, ring[:, 1]]) for ring in rings]
    whole = flat_geometry(multipolygon([eastward]))
    halves = {west: flat_geometry(rectangle(west, -90, west + 180, 90)) for west in (0, 180)}
    return [
        [vertices_of(ring) - (2 * west, 0) for ring in part]
        for west, half in halves.items()
        for part in polygons_of(whole.Intersection(half))
    ]


def _wound(ring: np.ndarray, anticlockwise: bool) -> np.ndarray:
    x, y = (ring - ring[0]).T
    return ring if (x[:-1] @ y[1:] > y[:-1] @ x[1:]) == anticlockwise else ring[::-1]


def write_spectra(path: Path, images: Sequence[tuple[Rasters, Catalog]], monitor: Monitor) -> None:
    """As "Find more like these" takes them: a row for each band, and a column for each object."""
    axes, columns = [], []
    for rasters, objects in images:
        with closing(ImageView.open(rasters, monitor.part(0, 0))) as view:
            known = wavelengths_of(view.scene.source.bands)
            axes.append([(band.number, known[band.number - 1]) for band in view.scene.bands])
            for record in objects.take(objects.has_shape):
                monitor.check()
                name = " ".join(f"{name_of_find(record)} {record.text('note')}".split())
                values = (f"{value:.7g}" for value in view.spectrum(record))
                columns.append([as_spreadsheet_text(name), *values])
    if any(axis != axes[0] for axis in axes):
        raise RxError("These objects are from images with other bands. Filter the layer to one.")
    if len(columns) > MAX_SPECTRA:
        monitor.warn(f"Find more like these takes at most {MAX_SPECTRA} spectra.")
    numbers, wavelengths = zip(*axes[0])
    titled = [["band", *numbers], *([["wavelength_nm", *wavelengths]] if all(wavelengths) else [])]
    with path.open("w", newline="", encoding="utf-8-sig", errors="replace") as file:
        csv.writer(file).writerows(zip(*titled, *columns))
