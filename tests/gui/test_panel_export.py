"""Exporting the confirmed objects from the panel."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsFeature, QgsGeometry, QgsRectangle, QgsVectorLayer
from reviewing import colours, stored
from support import box, harbour

VALUES, SHIPS, BUOYS = harbour()
RELEASED_FIELDS = "rank,peak_score,mean_score,pixels,area,peak_x,peak_y,peak_row,peak_col"


@pytest.mark.parametrize("name", ["old.gpkg", "old.shp", "old.geojson"])
def test_a_layer_of_release_1_0_is_reviewed_and_exported(desk, project, name):
    first = next(desk.detect().getFeatures())
    gdal.VectorTranslate(name, "objects.gpkg", options=["-select", RELEASED_FIELDS])
    layer = desk.add(QgsVectorLayer(name, "old"))
    assert desk.review.close_up.close_up.why == first["why"]
    desk.panel.learn.setChecked(False)
    desk.press("\n")
    desk.review.note.insert("Köln")
    desk.press("\nyn")
    assert stored(name)[:3] == ["confirmed", "rejected", ""]
    assert colours(layer, 1) == {"#00e676"}
    assert "Before the review" in layer.styleManager().styles()
    desk.export(Path("out.csv").resolve(), "CSV")
    (row,) = csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines())
    assert (row["note"], row["source"]) == ("Köln", "port <1>")
    for field in ("lon", "lat", "length_m", "width_m"):
        assert float(row[field]) == pytest.approx(first[field])


def test_each_kind_of_export_has_the_confirmed_objects_and_their_notes(desk):
    desk.detect()
    desk.press("\n=1+1\nyny")
    for name, kind in (("a.geojson", "GeoJSON"), ("a.kml", "KML"), ("a.gpx", "GPX")):
        desk.export(Path(name).resolve(), kind)
        assert desk.panel.notice.text == f"Exported 2 confirmed objects to {name}."
    features = json.loads(Path("a.geojson").read_text("utf-8"))["features"]
    assert [own["properties"]["note"] for own in features] == ["=1+1", ""]
    assert {own["properties"]["source"] for own in features} == {"port <1>"}
    assert Path("a.kml").read_text("utf-8").count("<Placemark") == 2
    assert Path("a.kml").read_text("utf-8").count("data:image/jpeg") == 2
    store = gdal.OpenEx("a.gpx")
    waypoints = store.GetLayer("waypoints")
    for point, own in zip(waypoints, features):
        assert point.geometry().GetPoint_2D() == tuple(own["properties"][n] for n in ("lon", "lat"))
    assert {own["name"]: own["cmt"] for own in waypoints}["Object 1"] == "=1+1"


def test_edited_and_drawn_objects_are_exported_as_they_now_are(desk):
    def rectangle(left, top, right, bottom):
        (west, north), _, (east, south), *_ = box(left, top, right, bottom)["coordinates"][0]
        return QgsGeometry.fromRect(QgsRectangle(west, south, east, north))

    layer = desk.detect()
    desk.panel.learn.setChecked(False)
    desk.press("yyy")
    untouched, grown, moved = (next(layer.getFeatures(f"rank = {rank}")) for rank in (1, 2, 3))
    row, column = grown["peak_row"], grown["peak_col"]
    drawn = QgsFeature(layer.fields())
    drawn.setGeometry(rectangle(60, 5, 65, 8))
    drawn["status"] = "confirmed"
    layer.startEditing()
    layer.changeGeometry(grown.id(), rectangle(column - 10, row - 5, column + 10, row + 5))
    layer.changeGeometry(moved.id(), rectangle(0, 0, 7, 3))
    layer.addFeature(drawn)
    assert layer.commitChanges()
    desk.settle()
    desk.export(Path("out.geojson").resolve(), "GeoJSON")
    features = json.loads(Path("out.geojson").read_text("utf-8"))["features"]
    rows = [own["properties"] for own in features]
    names = set(layer.fields().names()) - {"fid", "traits", "recipe", "rx_input", "same_as"}
    assert rows[0] == {name: untouched[name] for name in names}
    sizes = [[own[name] for name in ("length_m", "width_m", "area", "pixels")] for own in rows[1:]]
    np.testing.assert_allclose(
        sizes, [[200, 100, 2e4, 200], [70, 30, 2100, 21], [50, 30, 1500, 15]]
    )
    assert [(own["peak_row"], own["peak_col"]) for own in rows[1:]] == [
        (row, column),
        (1, 3),
        (6, 62),
    ]
    assert [own["peak_score"] for own in rows[1:]] == [grown["peak_score"], None, None]
    assert [own["mean_score"] for own in rows[1:]] == [None] * 3
    for feature, own in zip(features, rows):
        ring = np.array(feature["geometry"]["coordinates"][0][0])
        assert (ring.min(axis=0) < [own["lon"], own["lat"]]).all()
        assert (ring.max(axis=0) > [own["lon"], own["lat"]]).all()
        assert own["source"] == "port <1>"


@pytest.mark.parametrize(("name", "exported"), [("copy.shp", "berth 4"), ("copy.gpkg", None)])
def test_a_column_named_fid_is_exported_unless_it_is_the_layers_key(desk, name, exported):
    desk.detect()
    query = "SELECT geom, rank, peak_score, status, note" + (
        ", 'berth 4' AS fid" if exported else ""
    )
    gdal.VectorTranslate(name, "objects.gpkg", options=["-sql", f"{query} FROM objects"])
    desk.add(QgsVectorLayer(name, "copy"))
    desk.press("y")
    desk.export(Path("out.csv").resolve(), "CSV")
    (row,) = csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines())
    assert row.get("fid") == exported
