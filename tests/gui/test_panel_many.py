"""Reviewing a list of many images."""

import csv
import shutil
from pathlib import Path

import numpy as np
from qgis.core import QgsVectorLayer
from reviewing import current, stored
from support import Run, harbour, set_fields, write

from rx_anomaly.benchmarks.synthetic_cards import Card
from rx_anomaly.benchmarks.synthetic_flight import Ground, Pose
from rx_anomaly.core.search.saved_search import SavedSearch

THINGS = [(-9, 6), (7, 9), (3, -4), (-4, -8), (11, -1), (-1, 1)]


def review(desk, folder="."):
    return desk.add(QgsVectorLayer(str(Path(folder, "objects.gpkg").resolve()), "objects"))


def review_two_without_a_place(desk):
    Path("card").mkdir()
    for seed in range(2):
        write(harbour(seed)[0], f"card/{seed}.tif", transform=None)
    Run("detectmany", None, FOLDER="card", OUTPUT_POLYGONS="objects.gpkg")
    review(desk)


def exported(desk):
    desk.export(path := Path("confirmed.csv").resolve(), "CSV")
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_photos_show_side_by_side_and_on_the_map_after_a_move(desk):
    ground = Ground(THINGS)
    ground.photograph("job/card/1/a.jpg", Pose(-3, 0, heading=40))
    ground.photograph("job/card/2/a.jpg", Pose(4, 1), orientation=6)
    Run("detectmany", None, FOLDER="job/card", OUTPUT_POLYGONS="job/objects.gpkg")
    shutil.move("job", "moved")
    layer, own_image = review(desk, "moved"), desk.panel.own_image
    assert not desk.panel.missing.text
    for _ in range(3):
        feature, shown = current(desk), desk.review.close_up.close_up
        colours = [own.reason.spectrum for own in (shown, *shown.others)]
        assert len(colours) == feature["sightings"] == 2
        assert np.abs(colours[0] - colours[1]).max() < 60
        point = feature.geometry().centroid().asPoint()
        assert own_image.layer.dataProvider().sample(point, 3)[0] > 130
        assert own_image.own_footprint.asGeometry().contains(feature.geometry())
        desk.press("y")
    assert own_image.footprints.size() == 2
    rows = exported(desk)
    assert len(rows) == 3
    assert not {"seen", "view", "file"} & rows[0].keys()
    by_uid = {own["uid"]: own for own in layer.getFeatures()}
    for row in rows:
        assert all(float(row[name]) == by_uid[row["uid"]][name] for name in ("lon", "pixels"))
        assert float(row["area"]) == float(f"{by_uid[row['uid']]['area']:.3g}")
    desk.export(report := Path("confirmed.html").resolve(), "Survey report")
    assert report.read_text("utf-8").count("<img") == 3

    assert desk.project.write(str(saved := Path("project.qgs").resolve()))
    assert "In review" not in saved.read_text("utf-8")
    desk.panel.close()
    assert list(desk.project.mapLayers().values()) == [layer]


def test_images_without_a_place_are_reviewed_one_at_a_time(desk):
    review_two_without_a_place(desk)
    before, sources = desk.review.queue.objects().ids.tolist(), set()
    for key in "ynynyn":
        sources.add(source := current(desk)["source"])
        assert desk.panel.own_image.layer.name().endswith(source)
        assert desk.canvas.expressionContextScope().variable("rx_anomaly_file").endswith(source)
        desk.press(key)
    assert len(sources) == 2
    assert desk.review.queue.objects().ids.tolist() != before
    assert stored().count("confirmed") == len(exported(desk)) == 3


def test_an_object_with_only_its_cameras_place_is_shown_and_exported_as_it_is(desk):
    Ground([(3, 3)]).photograph("card/phone.jpg", Pose(), maker="phone")
    Run("detectmany", None, FOLDER="card", OUTPUT_POLYGONS="objects.gpkg")
    review(desk)
    assert desk.review.close_up.close_up.reason.spectrum[2] > 130
    desk.press("\n<b>tent\ny")
    (row,) = exported(desk)
    assert (row["placed_by"], row["length_m"], float(row["lat"])) == ("camera position", "", 47)
    desk.export(report := Path("confirmed.html").resolve(), "Survey report")
    assert "camera position" in (page := report.read_text("utf-8"))
    assert "<td>&lt;b&gt;tent" in page


def test_an_object_that_is_added_on_a_photo_outlasts_the_next_run(desk):
    ground = Ground(THINGS)
    ground.photograph("card/a.jpg", Pose(heading=70))
    parameters = {"FOLDER": "card", "OUTPUT_POLYGONS": str(Path("objects.gpkg").resolve())}
    missed = Run("detectmany", None, **parameters).features[3]
    Run("detectmany", None, MAX_OBJECTS=2, **parameters)
    layer = review(desk)
    desk.canvas.setDestinationCrs(layer.crs())
    desk.press("a")
    desk.panel.drawing._drawn([missed.geometry().centroid().asPoint()])
    desk.settle()
    ground.photograph("card/b.jpg", Pose(2, 0))
    features = Run("detectmany", None, **parameters).features
    (there,) = [own for own in features if own.geometry().contains(missed.geometry().centroid())]
    assert (there["status"], there["sightings"], there["source"]) == ("confirmed", 2, "a.jpg")
    assert 0.7 < there["length_m"] < 1.5


def test_turning_to_another_image_does_not_resize_the_gallery(desk):
    review_two_without_a_place(desk)
    desk.press("g")
    gallery, sources = desk.panel.gallery, set()
    for row in range(6):
        gallery.view.setCurrentRow(row)
        assert desk.panel.rasters.image_box.isVisible() is False
        sources.add(current(desk)["source"])
    assert len(sources) == 2


def test_both_cameras_show_and_both_learn(desk):
    Card(Path("card"), 3).thermal_beside_wide()
    Run("detectmany", None, FOLDER="card", OUTPUT_POLYGONS="objects.gpkg")
    review(desk)
    bands, sources = [], []
    for _ in range(5):
        feature, shown = current(desk), desk.review.close_up.close_up
        bands.append({own.chip.shape[2] for own in shown.side_by_side})
        sources.append(feature["source"][-5])
        assert ("°C" in shown.why) == (sources[-1] == "T")
        desk.press("y")
    # What only the colour camera shows has kept its place through the verdicts on the others.
    assert sorted(map(sorted, bands)) == [[1], [1, 3], [1, 3], [1, 3], [3]]
    warm = [float(row["peak_temp_c"]) for row in exported(desk) if row["peak_temp_c"]]
    assert len(warm) == sources.count("T") > 0
    set_fields("objects.gpkg", lambda own: own["source"][-5] == "W", status="rejected")
    Run("rerank", None, OBJECTS="objects.gpkg", OUTPUT_SEARCH="wide.rxsearch")
    assert SavedSearch.load("wide.rxsearch").recipe.band_count == 3
