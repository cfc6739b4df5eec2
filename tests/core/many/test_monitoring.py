"""A folder of scenes that grows, and is reviewed in between."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, ogr
from support import Run, lies_on, refusal, set_fields, write

from rx_anomaly.core import Monitor, files
from rx_anomaly.core.formats.identity import time_of
from rx_anomaly.core.formats.opening import open_source

ROOF, BERTH, PIER = (20, 20), (50, 60), (70, 25)
RED_ROOF, SHIP, PLANKS = (900, 300, 250, 500), (1500, 1500, 1500, 1300), (300, 500, 600, 900)


def scene(date, *things, folder="port"):
    """Each thing is a place, a spectrum, and half its width."""
    values = np.random.default_rng(int(date[-2:])).normal((200, 250, 300, 100), 12, (90, 90, 4))
    for (row, column), spectrum, half in ((ROOF, RED_ROOF, 1), *things):
        values[row - 1 : row + 2, column - half : column + half + 1] += spectrum
    Path(folder).mkdir(exist_ok=True)
    return write(values.astype(np.int16), f"{folder}/port_{date}.tif")


def many(output="list.gpkg", folder="port", **parameters):
    return Run("detectmany", None, FOLDER=folder, OUTPUT_POLYGONS=output, **parameters)


def at(run, place):
    """The status and sightings of each entry there that stands out."""
    found = (
        f for f in run.features if lies_on(f, [place]) and (f["status"] or f["confidence"] > 0.3)
    )
    return sorted((own["status"] or "", own["sightings"]) for own in found)


def judge(place, status, path="list.gpkg", **more):
    set_fields(path, lambda f: lies_on(f, [place]) and f["confidence"] > 0.3, status=status, **more)


@pytest.mark.parametrize("output", ["list.gpkg", "list.geojson", "list.shp"])
@pytest.mark.one_case_in(2)
def test_a_rejected_roof_stays_away_and_a_ship_at_the_same_berth_comes_back(output):
    scene("2025-03-01", (BERTH, SHIP, 3), (PIER, PLANKS, 3))
    scene("2025-03-06", (PIER, PLANKS, 3))
    first = many(output)
    assert (at(first, ROOF), at(first, BERTH)) == ([("", 2)], [("", 1)])
    uids = {own["uid"] for own in first.features if own["confidence"] > 0.3}
    judge(ROOF, "rejected", output, note="=roof")
    judge(PIER, "rejected", output)
    judge(BERTH, "confirmed", output)

    scene("2025-03-11", (BERTH, SHIP, 3), (PIER, SHIP, 3))
    run = many(output, OUTPUT_HTML="report.html")
    assert "Searching 1 of 3 images." in run.info
    assert at(run, ROOF) == [("rejected", 3)]
    assert at(run, BERTH) == [("", 1), ("confirmed", 1)]
    assert at(run, PIER) == [("", 1), ("rejected", 2)]
    assert {own["uid"] for own in run.features if own["status"]} == uids
    assert [own["note"] for own in run.features if own["note"]] == ["=roof"]
    confidences = [own["confidence"] for own in run.features]
    assert confidences == sorted(confidences, reverse=True)
    rows = re.findall(
        r"<tr><td>(2025-[\d-]+)</td>(.*?)</tr>", Path("report.html").read_text("utf-8")
    )
    counts = {date: re.findall(r"\d+", cells)[-3:] for date, cells in rows}
    assert counts == {
        "2025-03-01": ["0", "1", "2"],
        "2025-03-06": ["0", "0", "2"],
        "2025-03-11": ["2", "0", "1"],
    }


def test_verdicts_outlast_a_move_other_settings_and_their_images():
    old = scene("2025-03-01", (BERTH, SHIP, 3))
    many()
    judge(ROOF, "rejected")
    judge(BERTH, "confirmed")
    store = ogr.Open("list.gpkg", 1)
    store.GetLayer(0).CreateField(ogr.FieldDefn("crew", ogr.OFTInteger))
    del store
    set_fields("list.gpkg", lambda own: own["status"] == "confirmed", crew=7)
    shutil.move("port", "moved")
    run = many(folder="moved", TARGET_SIZE=8)
    assert (at(run, ROOF), at(run, BERTH)) == ([("rejected", 1)], [("confirmed", 1)])
    assert run.features[0]["crew"] == 7
    assert Path(run.features[0]["file"]) == Path("moved", Path(old).name).resolve()

    shutil.rmtree("moved")
    scene("2025-03-06", folder="new")
    run = many("next.gpkg", "new", EARLIER="list.gpkg")
    assert (at(run, ROOF), at(run, BERTH)) == ([("rejected", 1)], [("confirmed", 1)])
    assert "2025-03-06" in run.features[-1]["seen"]


def test_a_verdict_given_during_the_run_is_kept():
    scene("2025-03-01")
    many()
    scene("2025-03-06")
    said = []

    def info(text):
        if text.startswith("2 of 2"):
            said.append(judge(ROOF, "rejected"))

    files.detect_many("port", "list.gpkg", monitor=Monitor(info=info))
    assert said
    assert at(many(), ROOF) == [("rejected", 2)]


def test_a_reviewed_list_of_one_image_is_not_replaced():
    Run("detect", scene("2025-03-01"), OUTPUT_POLYGONS="list.gpkg")
    judge(ROOF, "rejected")
    assert "holds your verdicts" in refusal(
        "detectmany", None, FOLDER="port", OUTPUT_POLYGONS="list.gpkg"
    )


def test_only_what_has_changed_is_searched_again():
    paths = [scene("2025-03-01"), scene("2025-03-06")]
    uids = [own["uid"] for own in many().features]
    assert [own["uid"] for own in many(MAX_OBJECTS=3, MIN_CONFIDENCE=1e-9).features] == uids[:3]
    assert "Searching 0 of 2" in many(MAX_OBJECTS=3).info
    os.utime(paths[0], (1, 1))
    assert "Searching 1 of 2" in many().info
    next(Path("list-searched").glob("*.npz")).write_bytes(b"PK damaged")
    assert "Searching 1 of 2" in many().info
    assert not list(Path().rglob("*scores*"))
    run = many(OUTPUT_SCORES="scores", BANDS="1-3")
    assert "Searching 2 of 2" in run.info
    best = run.features[0]
    values = gdal.Open(f"scores/{best['source'][:-4]}-scores.tif").ReadAsArray()
    assert values[best["peak_row"], best["peak_col"]] == pytest.approx(best["peak_score"])


def test_dates_in_other_systems_and_a_saved_search():
    first = scene("2025-03-01", (BERTH, SHIP, 3))
    gdal.Warp("other_20250306.tif", scene("2025-03-06", (BERTH, SHIP, 3)), dstSRS="EPSG:3857")
    images = [first, "other_20250306.tif"]
    run = Run("detectmany", None, IMAGES=images, OUTPUT_POLYGONS="list.gpkg")
    ship, roof = sorted(run.features[:2], key=lambda own: -own["length_m"])
    assert (ship["sightings"], roof["sightings"]) == (2, 2)
    assert ship.geometry().centroid().asPoint().x() == pytest.approx(ship["lon"], abs=1e-3)
    set_fields("list.gpkg", lambda own: own["uid"] == ship["uid"], status="rejected")
    set_fields("list.gpkg", lambda own: own["uid"] == roof["uid"], status="confirmed")
    files.rerank("list.gpkg", search="roofs.rxsearch")

    def odds(run, place):
        sure = max(own["confidence"] for own in run.features if lies_on(own, [place]))
        return sure / (1 - sure)

    plain, taught = many("plain.gpkg"), many("taught.gpkg", SEARCH="roofs.rxsearch")
    assert odds(taught, ROOF) / odds(taught, BERTH) > 2 * odds(plain, ROOF) / odds(plain, BERTH)


@pytest.mark.parametrize(
    ("name", "tags", "time"),
    [
        ("S2B_MSIL2A_20230821T221941_N0509_20230822T021825", {}, "2023-08-21T22:19:41"),
        ("LC08_L2SP_008059_20191201_20200825_02_T1", {}, "2019-12-01T00:00:00"),
        ("HLS.S30.T10TEM.2021060T190251.v2.0", {}, "2021-03-01T00:00:00"),
        (
            "exe_2024-06-02_12-21-19",
            {"TIFFTAG_DATETIME": "2025:01:01 00:00:00"},
            "2024-06-02T12:21:19",
        ),
        ("a_20200101", {"ACQUISITIONDATETIME": "2018-02-03 04:05:06"}, "2018-02-03T04:05:06"),
        ("tile_20241399_120240101", {}, ""),
    ],
)
def test_the_date_is_from_the_tags_or_the_name(name, tags, time):
    source = open_source(write(np.zeros((2, 2), np.uint8), f"{name}.tif"))
    source.metadata |= tags
    assert time_of(source) == time


def test_the_report_pictures_an_image_whose_name_is_no_path():
    image = f"{Path(scene('2025-03-01')).resolve()}|option:GEOREF_SOURCES=INTERNAL"
    warnings = []
    monitor = Monitor(warn=warnings.append)
    files.detect_many([image], "list.gpkg", report="report.html", max_objects=1, monitor=monitor)
    assert not [own for own in warnings if "picture" in own]
    assert Path("report.html").read_text("utf-8").count("<img") == 1
