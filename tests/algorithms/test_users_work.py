"""What a user has added to a list outlasts every rerun, or the rerun is refused."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from osgeo import gdal, ogr
from qgis.core import QgsApplication, QgsField, QgsVectorLayer
from support import ROOT, UTM, Run, box, cube, refusal, set_fields, vector, write

from rx_anomaly.algorithms.support.vector_layers import field_named
from rx_anomaly.core import RxError, files
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.catalog.vector_files import new_field, set_value

VALUES = {
    "Date": "2025-03-01",
    "DateTime": "2025-03-01T12:30:05",
    "Bool": True,
    "Int": 7,
    "LongLong": 2**40,
    "Double": 0.25,
    "String": "=crew & 'co'",
    "ByteArray": "00ff10",
    "Json": '{"a": [1, 2]}',
}


@pytest.fixture
def folder():
    Path("port").mkdir()
    write(cube(), "port/a_20250301.tif")
    return "port"


def many(output="list.gpkg", **parameters):
    return Run("detectmany", None, FOLDER="port", OUTPUT_POLYGONS=output, **parameters)


def add_fields(path, kinds, *, filled=True):
    """Named after their kinds, and filled in for the first object."""
    store = ogr.Open(path, 1)
    layer = store.GetLayer(0)
    layer.CreateFields([new_field(f"{kind}{'' if filled else '0'}", kind) for kind in kinds])
    feature = layer.GetNextFeature()
    for kind in kinds if filled else ():
        set_value(feature, feature.GetFieldIndex(kind), kind, VALUES[kind])
    layer.SetFeature(feature)


def draw(path, **values):
    store = ogr.Open(path, 1)
    feature = ogr.Feature(store.GetLayer(0).GetLayerDefn())
    shape = ogr.CreateGeometryFromWkt(
        "MULTIPOLYGON(((500010 3999990, 500030 3999990, 500030 3999970, 500010 3999990)))"
    )
    feature.SetGeometry(shape)
    for name, value in values.items():
        feature[name] = value
    store.GetLayer(0).CreateFeature(feature)
    return shape.ExportToWkt()


def sql(path, query):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(query).fetchall()


def add_tables(path):
    roads = vector(box(1, 1, 2, 2))
    assert gdal.VectorTranslate(path, roads, layerName="roads", accessMode="update")
    sql(path, "CREATE TABLE crews AS SELECT 'north' AS name")


def has_the_tables(path):
    roads = QgsVectorLayer(f"{path}|layername=roads").featureCount()
    return (roads, sql(path, "SELECT * FROM crews")) == (1, [("north",)])


@pytest.mark.parametrize("way", ["in place", "library", "as EARLIER", "itself as EARLIER"])
def test_a_rerun_keeps_tables_fields_and_their_types(folder, way):
    many()
    # Not "Date", which is one of the list's own fields.
    kinds = {kind: kind for kind in VALUES if kind != "Date"}
    add_fields("list.gpkg", kinds)
    add_fields("list.gpkg", ["Date", "Int"], filled=False)
    add_tables("list.gpkg")
    uid, output = read_list("list.gpkg").record(0).text("uid"), "list.gpkg"
    write(cube(seed=1), "port/b_20250302.tif")
    if way == "library":
        files.detect_many("port", output)
    else:
        output = "next.gpkg" if way == "as EARLIER" else output
        many(output, EARLIER=None if way == "in place" else "list.gpkg|layername=list")
    (record,) = (own for own in read_list(output) if own.text("uid") == uid)
    assert {kind: record.values[kind] for kind in kinds} == {kind: VALUES[kind] for kind in kinds}
    assert read_list(output).kinds.items() >= {*kinds.items(), ("Date0", "Date"), ("Int0", "Int")}
    assert has_the_tables("list.gpkg")


@pytest.mark.parametrize("output", ["list.shp", "list.geojson"])
def test_a_date_stays_a_date_in_other_formats(folder, output):
    many(output)
    store = ogr.Open(output, 1)
    store.GetLayer(0).CreateField(new_field("Date0", "Date"))
    (feature := store.GetLayer(0).GetNextFeature()).SetField("Date0", "2025-04-05")
    store.GetLayer(0).SetFeature(feature)
    del store
    many(output)
    (record,) = (own for own in read_list(output) if own.values["Date0"])
    assert (read_list(output).kinds["Date0"], record.values["Date0"]) == ("Date", "2025-04-05")


def test_a_list_in_another_crs_keeps_its_place_in_the_file_and_the_added_fields():
    Run("detect", cube(), OUTPUT_POLYGONS="first.gpkg")
    os.rename("first.gpkg", "renamed.gpkg")
    add_fields("renamed.gpkg", ["Date"], filled=False)
    add_tables("renamed.gpkg")
    keys = {own.id() for own in QgsVectorLayer("renamed.gpkg").getFeatures()}
    run = Run("detect", write(cube(), epsg=32634), OUTPUT_POLYGONS="renamed.gpkg")
    assert run["OUTPUT_POLYGONS"] == "renamed.gpkg|layername=first"
    layer = QgsVectorLayer("renamed.gpkg")
    assert (layer.crs().authid(), layer.featureCount()) == ("EPSG:32634", run["COUNT"])
    assert layer.fields().field("Date0").typeName() == "Date"
    assert not keys & {own.id() for own in layer.getFeatures()}
    assert has_the_tables("renamed.gpkg")
    assert not Path("renamed.qml").exists()


def test_which_table_is_meant_is_never_guessed():
    for table in ("may", "june"):
        files.detect(write(cube()), "scores.tif", polygons=f"two.gpkg|layername={table}")
    assert "Name one" in refusal("detect", cube(), OUTPUT_POLYGONS="two.gpkg")
    shutil.copy(vector(box(0, 0, 5, 5)), "roads.gpkg")
    add_tables("roads.gpkg")
    assert "is no list" in refusal("detect", cube(), OUTPUT_POLYGONS="roads.gpkg")


EDITS = {
    "own words": lambda path: set_fields(path, lambda own: own["rank"] == 1, status="maybe"),
    "added field": lambda path: add_fields(path, ["Int"]),
    "drawn": draw,
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("output", ["list.gpkg", "list.shp", "list.geojson"])
def test_a_list_with_any_work_in_it_is_not_replaced(output, edit):
    Run("detect", image := write(cube()), OUTPUT_POLYGONS=output)
    EDITS[edit](output)
    before = list(read_list(output))
    assert "on 1 object," in refusal("detect", image, OUTPUT_POLYGONS=output)
    with pytest.raises(RxError, match="on 1 object"):
        files.detect(image, "scores.tif", polygons=output)
    assert list(read_list(output)) == before


def test_nor_is_a_geopackage_by_a_mask_or_a_report():
    run = Run("detect", cube(), OUTPUT_POLYGONS="list.gpkg")
    assert "holds layers" in refusal("threshold", run["OUTPUT"], OUTPUT="list.gpkg")
    assert "holds layers" in refusal("detect", cube(), OUTPUT_HTML="list.gpkg")
    assert len(run.features) == run["COUNT"]


def test_nor_are_footprints(folder):
    many(OUTPUT_FOOTPRINTS="ground.gpkg")
    many(OUTPUT_FOOTPRINTS="ground.gpkg")
    add_fields("ground.gpkg", ["String"])
    parameters = {"FOLDER": folder, "OUTPUT_POLYGONS": "list.gpkg"}
    assert "on 1 object" in refusal(
        "detectmany", None, OUTPUT_FOOTPRINTS="ground.gpkg", **parameters
    )


def test_an_untouched_list_is_replaced_in_every_format():
    scores = Run("rx", cube())["OUTPUT"]
    for ending in ("sqlite", "csv", "kml", "gml", "fgb", "tab", "xlsx", "ods"):
        for percent in (1, 2):
            run = Run("threshold", scores, VALUE=percent, OUTPUT_POLYGONS=f"my-list.{ending}")
        assert len(run.features) == run["COUNT"], ending


@pytest.mark.parametrize("status", [None, "confirmed"])
def test_a_drawn_polygon_comes_along_in_every_rerun(folder, status):
    many()
    outline = draw("list.gpkg", status=status)
    uids = set()
    for earlier in (None, "list.gpkg", None):
        many(EARLIER=earlier)
        (drawn,) = (own for own in read_list("list.gpkg") if own.values["peak_score"] is None)
        assert (drawn.geometry().ExportToWkt(), drawn.values["status"]) == (outline, status)
        uids.add(drawn.values["uid"])
    assert len(uids) == 1
    assert None not in uids


def test_a_rerun_goes_into_a_reviewed_list_that_is_loaded(project, folder):
    layer = project.addMapLayer(QgsVectorLayer(many()["OUTPUT_POLYGONS"], "list"))
    status, identity = layer.fields().lookupField("status"), os.stat("list.gpkg").st_ino
    assert layer.dataProvider().changeAttributeValues({1: {status: "confirmed"}})
    layer.addExpressionField("rank * 2", QgsField(field_named("twice", "Int")))
    assert Path("list.gpkg-wal").exists()
    write(cube(seed=1), "port/b_20250302.tif", transform=(600_000, *UTM[1:]))
    run = many(EARLIER=layer)
    QgsApplication.processEvents()
    statuses = [own["status"] for own in layer.getFeatures()]
    assert (len(statuses), statuses.count("confirmed")) == (run["COUNT"], 1)
    assert layer.extent().xMaximum() > 600_000
    assert "twice" not in read_list("list.gpkg").kinds
    # So Windows, which replaces no open file, can do it too.
    assert os.stat("list.gpkg").st_ino == identity


def test_an_earlier_list_of_another_kind_is_refused(folder):
    Run("detect", "port/a_20250301.tif", OUTPUT_POLYGONS="one.gpkg")
    message = refusal(
        "detectmany", None, FOLDER=folder, EARLIER="one.gpkg", OUTPUT_POLYGONS="a.gpkg"
    )
    assert "no list of Detect in many images" in message
    Path("damaged.gpkg").write_text("not a list")
    for earlier in ("one.gpkg", "damaged.gpkg", "missing.gpkg"):
        with pytest.raises(RxError, match=r"no list of Detect|is not one layer"):
            files.detect_many(folder, "a.gpkg", earlier=earlier)


def test_the_users_own_style_is_kept():
    Run("detect", image := write(cube()), OUTPUT_POLYGONS="list.gpkg")
    layer = QgsVectorLayer("list.gpkg")
    layer.setOpacity(0.25)
    assert layer.saveNamedStyle("list.qml")[1]
    Run("detect", image, OUTPUT_POLYGONS="list.gpkg")
    assert QgsVectorLayer("list.gpkg").opacity() == 0.25


KILLED_RUN = """
import importlib.util, itertools, os, sys
root, output, last = sys.argv[1:]
spec = importlib.util.spec_from_file_location("rx_anomaly", f"{root}/__init__.py")
sys.modules["rx_anomaly"] = importlib.util.module_from_spec(spec)
from rx_anomaly.core import files
renames = itertools.count(1)

def kill(event, arguments):
    if event == "os.rename" and ".rx-partial" in str(arguments) and next(renames) == int(last):
        os._exit(9)

sys.addaudithook(kill)
files.detect_many("port", output)
"""


@pytest.mark.parametrize(("output", "rename"), [("a.geojson", 1), ("a.shp", 3), ("a.shp", 8)])
def test_a_kill_between_renames_loses_no_verdict(folder, output, rename):
    files.detect_many(folder, output)
    set_fields(output, lambda own: own["rank"] == 2, status="confirmed")
    command = [sys.executable, "-c", KILLED_RUN, ROOT, output, str(rename)]
    assert subprocess.run(command, timeout=100).returncode == 9
    assert Path(output).exists() == (output == "a.geojson")
    files.detect_many(folder, output)
    assert [own.verdict for own in read_list(output)].count("confirmed") == 1
