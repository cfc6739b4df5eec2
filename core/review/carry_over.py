"""Taking a review along to a new list, so that nothing is judged twice and one layer has it all."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from osgeo import ogr, osr

from ..formats.georeferencing import spatial_reference
from ..objects.fields import FIELDS
from ..objects.verdicts import REJECTED
from ..raster.geometries import point_at
from ..raster.grid import crs_differ
from ..runtime.gdal_calls import close_now, guarded
from ..runtime.monitor import Monitor
from ..runtime.staging import DISK_REMEDY
from .queue import rank_order
from .records import Record, completed

# A new object that is this many times as large as a reviewed one in it holds something else too.
_MAX_GROWTH = 4


def path_beside(path: Path, ending: str) -> Path:
    """A GeoPackage that does not exist yet, such as harbour-similar-2.gpkg."""
    stem = re.sub(r"-(similar|threshold)(-\d+)?$", "", path.stem)
    names = (f"{stem}-{ending}{f'-{number}' * (number > 1)}.gpkg" for number in count(1))
    return next(
        own
        for own in map(path.with_name, names)
        if not own.exists() and not own.with_suffix(".qml").exists()
    )


def carry_over(path: str, reviewed: Sequence[Record], source: str, monitor: Monitor) -> int:
    """Put the `reviewed` objects in the GeoPackage, in place of their doubles.

    Rejected ones go to the end of the list, and the others to its start. Returns how many objects
    are new.
    """
    reviewed = sorted(reviewed, key=lambda record: rank_order(record.values.get("rank")))
    reviewed = list(completed([record for record in reviewed if record.wkb], source, monitor))
    with guarded(f"Your verdicts cannot be carried over to {path}", DISK_REMEDY):
        store = ogr.Open(path, update=1)
        try:
            return _merge(store.GetLayer(0), reviewed, monitor)
        finally:
            close_now(store)


def _merge(layer: Any, reviewed: Sequence[Record], monitor: Monitor) -> int:
    if not reviewed:
        return int(layer.GetFeatureCount())
    crs = layer.GetSpatialRef().ExportToWkt() if layer.GetSpatialRef() else ""
    shapes, doubles = [record.geometry() for record in reviewed], set[int]()
    if crs_differ(reviewed[0].crs, crs):
        move = osr.CoordinateTransformation(*map(spatial_reference, (reviewed[0].crs, crs)))
        for shape in shapes:
            shape.Transform(move)
    for shape in shapes:
        monitor.check()
        layer.SetSpatialFilter(shape)
        doubles.update(found.GetFID() for found in layer if _is_double(found, shape))
    layer.SetSpatialFilter(None)
    new = sorted(
        (found["rank"], found.GetFID()) for found in layer if found.GetFID() not in doubles
    )
    kept = sum(record.verdict != REJECTED for record in reviewed)
    first, last = count(1), count(kept + len(new) + 1)

    layer.StartTransaction()
    for key in doubles:
        layer.DeleteFeature(key)
    for rank, (_, key) in enumerate(new, start=kept + 1):
        monitor.check()
        feature = layer.GetFeature(key)
        feature["rank"] = rank
        layer.SetFeature(feature)
    for record, shape in zip(reviewed, shapes):
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(ogr.ForceToMultiPolygon(shape))
        for name in FIELDS:
            feature.SetField(name, record.values.get(name))
        feature["rank"] = next(last if record.verdict == REJECTED else first)
        layer.CreateFeature(feature)
    layer.CommitTransaction()
    return len(new)


def _is_double(found: Any, shape: Any) -> bool:
    outline = found.GetGeometryRef()
    overlap = outline.Intersection(shape)
    shared = overlap.GetArea() if overlap.GetDimension() == 2 else 0.0
    is_alike = 2 * shared >= shape.GetArea() >= outline.GetArea() / _MAX_GROWTH
    has_peak = shape.Intersects(point_at(found["peak_x"], found["peak_y"]))
    return bool(has_peak or is_alike or 2 * shared >= outline.GetArea())
