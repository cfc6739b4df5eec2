"""Which new objects a reviewed one stands for."""

import json

import numpy as np
import pytest
from osgeo import ogr
from support import Run, box, catalog, cube, set_fields, write

from rx_anomaly.core import Monitor
from rx_anomaly.core.catalog.catalog import Record
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.catalog.images import RasterFinder, Rasters
from rx_anomaly.core.catalog.vector_files import new_field
from rx_anomaly.core.formats.opening import Image
from rx_anomaly.core.jobs.scores import objects_above
from rx_anomaly.core.review.further import carry_over


def carried(scores, outline, **values):
    """The list of these scores, with one reviewed object carried over, and how many are new."""
    wkb = bytes(ogr.CreateGeometryFromJson(json.dumps(box(*outline))).ExportToWkb())
    earlier = catalog(Record({"rank": 1, **values}, wkb, "EPSG:32633"))
    new = objects_above(Image(write(scores)), 1, Monitor())
    return carry_over(new, earlier, Rasters(), RasterFinder(), Monitor())


def left_to_review(found, reviewed, status):
    """Both are boxes of pixels: left, top, right and bottom."""
    scores = np.zeros((40, 40))
    for left, top, right, bottom in found:
        scores[top:bottom, left:right] = 1
    objects, count = carried(scores, reviewed, status=status, note="seen")
    assert list(objects["note"]) == ([""] * count + ["seen"])[:: 1 if status == "rejected" else -1]
    assert list(objects["rank"]) == list(range(1, count + 2))
    return count


@pytest.mark.parametrize("status", ["confirmed", "rejected", ""])
@pytest.mark.parametrize("found", [(10, 10, 16, 16), (11, 11, 15, 15), (8, 8, 18, 18)])
def test_the_same_object_is_not_listed_again_though_its_outline_differs(found, status):
    assert left_to_review([found], (10, 10, 16, 16), status) == 0


@pytest.mark.parametrize("status", ["confirmed", "rejected"])
def test_a_far_larger_object_is_no_double_of_a_reviewed_one_inside_it(status):
    assert left_to_review([(10, 10, 30, 30)], (20, 20, 22, 22), status) == 1


@pytest.mark.parametrize(("status", "left"), [("rejected", 2), ("", 2), ("confirmed", 0)])
def test_only_a_confirmed_outline_covers_the_objects_inside_it(status, left):
    assert left_to_review([(5, 5, 10, 8), (11, 5, 16, 8)], (5, 5, 16, 8), status) == left


def test_a_rejection_does_not_hide_one_small_object_inside_it():
    assert left_to_review([(20, 20, 23, 22)], (5, 5, 35, 35), "rejected") == 1


@pytest.mark.parametrize("stored", [{"uid": "x12", "confidence": 0.75}, {}])
def test_a_uid_is_kept_and_an_object_without_one_gets_its_own(stored):
    scores = np.zeros((40, 40))
    scores[5, 5] = scores[20, 20] = 1
    (first, second), _ = carried(scores, (5, 5, 6, 6), status="confirmed", **stored)
    assert all(first[name] == value for name, value in stored.items())
    assert first["uid"] and second["uid"] and first["uid"] != second["uid"]


def test_the_users_fields_and_those_of_a_change_come_along():
    before, after = cube(40, 50), cube(40, 50)
    after[10:13, 10:13] += 900
    run = Run("change", after, BEFORE=write(before), OUTPUT_POLYGONS="old.gpkg")
    store = ogr.Open("old.gpkg", 1)
    store.GetLayer(0).CreateFields([new_field("seen on", "Date"), new_field("crew", "Int")])
    del store
    set_fields("old.gpkg", lambda own: own["rank"] == 1, note="new", **{"seen on": "2025-04-05"})
    earlier, new = (
        read_list("old.gpkg"),
        objects_above(Image(run["OUTPUT"]), np.quantile(run.values, 0.95), Monitor()),
    )
    objects, count = carry_over(new, earlier, Rasters(), RasterFinder(), Monitor())
    assert count and (objects["seen on"][0], objects["change"][0]) == ("2025-04-05", "appeared")
    assert objects.kinds.items() >= {("seen on", "Date"), ("crew", "Int"), ("before", "String")}
    assert {record.before for record in objects} == {earlier["before"][0]}


def test_a_users_field_is_not_filled_from_a_working_column_of_its_name():
    scores = np.zeros((40, 40))
    scores[5, 5] = scores[20, 20] = 1
    objects, _ = carried(scores, (5, 5, 6, 6), status="confirmed", total="12", position="quay")
    assert [(row["total"], row["position"]) for row in objects] == [("12", "quay"), (None, None)]
