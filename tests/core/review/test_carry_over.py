"""Which new objects a reviewed one stands for."""

import json

import numpy as np
import pytest
from osgeo import ogr
from support import Run, box, cube, fresh, set_fields, write

from rx_anomaly.core import Monitor
from rx_anomaly.core.objects.destination import records_in
from rx_anomaly.core.objects.records import Record
from rx_anomaly.core.objects.vector_file import new_field
from rx_anomaly.core.review.carry_over import carry_over
from rx_anomaly.core.review.rasters import Rasters


def left_to_review(found, reviewed, status):
    """Both are boxes of pixels: left, top, right and bottom."""
    scores = np.zeros((40, 40))
    for left, top, right, bottom in found:
        scores[top:bottom, left:right] = 1
    run = Run("threshold", write(scores), METHOD=1, VALUE=1, OUTPUT_POLYGONS=fresh(".gpkg"))
    wkb = bytes(ogr.CreateGeometryFromJson(json.dumps(box(*reviewed))).ExportToWkb())
    record = Record({"rank": 1, "status": status, "note": "seen"}, wkb, "EPSG:32633")
    count = carry_over(run["OUTPUT_POLYGONS"], [record], record, Rasters(), Monitor())
    notes = [own["note"] for own in sorted(run.features, key=lambda own: own["rank"])]
    assert notes == ([""] * count + ["seen"])[:: 1 if status == "rejected" else -1]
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
    run = Run("threshold", write(scores), METHOD=1, VALUE=1, OUTPUT_POLYGONS=fresh(".gpkg"))
    wkb = bytes(ogr.CreateGeometryFromJson(json.dumps(box(5, 5, 6, 6))).ExportToWkb())
    record = Record({"rank": 1, "status": "confirmed", **stored}, wkb, "EPSG:32633")
    carry_over(run["OUTPUT_POLYGONS"], [record], record, Rasters(), Monitor())
    first, second = sorted(run.features, key=lambda own: own["rank"])
    assert all(first[name] == value for name, value in stored.items())
    assert first["uid"] and second["uid"] and first["uid"] != second["uid"]


def test_the_users_fields_and_those_of_a_change_come_along():
    before, after = cube(40, 50), cube(40, 50)
    after[10:13, 10:13] += 900
    run = Run("change", after, BEFORE=write(before), OUTPUT_POLYGONS="old.gpkg")
    store = ogr.Open("old.gpkg", 1)
    store.GetLayer(0).CreateFields([new_field("seen on", "Date"), new_field("crew", "Int")])
    del store
    set_fields("old.gpkg", lambda own: own["rank"] == 1, **{"seen on": "2025-04-05"})
    first = records_in("old.gpkg")[0]
    Run("threshold", run["OUTPUT"], VALUE=5, OUTPUT_POLYGONS="new.gpkg")
    assert carry_over("new.gpkg", [first], first, Rasters(), Monitor())
    records = sorted(records_in("new.gpkg"), key=lambda own: own.values["rank"])
    assert (records[0].values["seen on"], records[0].text("change")) == ("2025-04-05", "appeared")
    assert records[0].kinds.items() >= {("seen on", "Date"), ("crew", "Int")}
    assert {own.before for own in records} == {first.before}
