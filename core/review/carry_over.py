"""Taking a review along to a new list, so that nothing is judged twice and one layer has it all."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count
from typing import Any

from osgeo import ogr

from ..objects.fields import FIELDS_OF_CHANGE, added_fields, rank_order
from ..objects.object_list import new_uid
from ..objects.records import Record, in_crs
from ..objects.vector_file import kinds_in, new_field, set_value
from ..objects.verdicts import CONFIRMED, REJECTED
from ..raster.geometries import point_at
from ..runtime.gdal_calls import close_now, guarded_write
from ..runtime.monitor import Monitor
from .measuring import completed
from .rasters import Rasters

# Of two outlines, one that is this many times as large as the other holds something else too.
_MAX_GROWTH = 4


def carry_over(
    path: str, reviewed: Sequence[Record], like: Record, rasters: Rasters, monitor: Monitor
) -> int:
    """Put the `reviewed` objects in the GeoPackage, in place of their doubles.

    Rejected ones go to the end of the list, and the others to its start. Returns how many objects
    are new. All are in the image of `rasters`. The list gains the further fields of `like`.
    """
    reviewed = sorted(reviewed, key=lambda record: rank_order(record.values.get("rank")))
    reviewed = completed([record for record in reviewed if record.wkb], rasters, monitor)
    with guarded_write(f"Your verdicts cannot be carried over to {path}"):
        store = ogr.Open(path, update=1)
        try:
            return _merge(store.GetLayer(0), reviewed, like, monitor)
        finally:
            close_now(store)


def _merge(layer: Any, reviewed: Sequence[Record], like: Record, monitor: Monitor) -> int:
    further = {name: like.kinds[name] for name in added_fields(like.kinds) if name in like.values}
    further |= FIELDS_OF_CHANGE if like.before else {}
    if not (reviewed or further):
        return int(layer.GetFeatureCount())
    layer.CreateFields([new_field(name, kind) for name, kind in further.items()])
    shared = {name: like.values.get(name) for name in ("date", "before") if like.before}
    crs = layer.GetSpatialRef().ExportToWkt() if layer.GetSpatialRef() else ""
    shapes, doubles = [record.geometry() for record in in_crs(reviewed, crs)], set[int]()
    for record, shape in zip(reviewed, shapes):
        monitor.check()
        doubles.update(_doubles_of(layer, shape, record.verdict))
    new = sorted(
        (found["rank"], found.GetFID()) for found in layer if found.GetFID() not in doubles
    )
    kept = sum(record.verdict != REJECTED for record in reviewed)
    first, last = count(1), count(kept + len(new) + 1)

    # The image may have been renamed since, and one image must have one name in a list.
    named = {"source": layer.GetFeature(new[0][1])["source"]} if new else {}
    layer.StartTransaction()
    for key in doubles:
        layer.DeleteFeature(key)
    for rank, (_, key) in enumerate(new, start=kept + 1):
        monitor.check()
        feature = layer.GetFeature(key)
        for name, value in {"rank": rank, **shared}.items():
            feature[name] = value
        layer.SetFeature(feature)
    kinds = kinds_in(layer)
    for record, shape in zip(reviewed, shapes):
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(ogr.ForceToMultiPolygon(shape))
        for index, (name, kind) in enumerate(kinds.items()):
            set_value(feature, index, kind, named.get(name, record.values.get(name)))
        feature["uid"] = record.text("uid") or new_uid(record.wkb)
        feature["rank"] = next(last if record.verdict == REJECTED else first)
        layer.CreateFeature(feature)
    layer.CommitTransaction()
    return len(new)


def _doubles_of(layer: Any, shape: Any, verdict: str) -> list[int]:
    """The new objects that stand for a reviewed one, and need no second look."""
    layer.SetSpatialFilter(shape)
    touching = [(found, _shared_area(found, shape)) for found in layer]
    touching = [(found, shared) for found, shared in touching if shared]
    layer.SetSpatialFilter(None)
    doubles = []
    for found, shared in touching:
        smaller, larger = sorted([shape.GetArea(), found.GetGeometryRef().GetArea()])
        is_same = 2 * shared >= smaller + larger - shared
        # Another search outlines the same object more tightly or more loosely.
        is_only_match = len(touching) == 1 and 2 * shared >= smaller >= larger / _MAX_GROWTH
        # What lies within a confirmed outline is on the list already. Within a rejected one there
        # may be real targets, which it wrongly joined.
        is_covered = verdict == CONFIRMED and (
            2 * shared >= found.GetGeometryRef().GetArea()
            or shape.Intersects(point_at(found["peak_x"], found["peak_y"]))
        )
        if is_same or is_only_match or is_covered:
            doubles.append(found.GetFID())
    return doubles


def _shared_area(found: Any, shape: Any) -> float:
    overlap = found.GetGeometryRef().Intersection(shape)
    return float(overlap.GetArea()) if overlap.GetDimension() == 2 else 0.0
