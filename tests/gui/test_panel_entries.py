"""One entry for one thing, with its category, its reviewer and its time."""

import csv
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QApplication
from reviewing import colours, current, stored
from support import Run, harbour, write

from rx_anomaly.core import files
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.review.outlook import Outlook

VALUES, SHIPS, BUOYS = harbour()


def naming(desk, key, name):
    """Press a key that has no category yet. Without a name, cancel the question."""

    def answer():
        dialog = QApplication.activeModalWidget()
        dialog.setTextValue(name)
        (dialog.accept if name else dialog.reject)()

    QTimer.singleShot(0, answer)
    desk.press(key)


@pytest.mark.parametrize("name", ["objects.gpkg", "objects.shp", "objects.geojson"])
def test_categories_and_doubts_are_signed_tallied_and_undone(desk, project, name):
    layer, start = desk.detect(name), datetime.now(timezone.utc).isoformat()[:19]
    desk.panel.learn.setChecked(False)
    desk.review.reviewer.setText("Team B")
    naming(desk, "2", "")
    assert not any(stored(name))
    naming(desk, "2", "<b>tanker")
    desk.press("2m")
    naming(desk, "1", "buoy")
    assert stored(name)[:5] == ["confirmed", "confirmed", "unsure", "confirmed", ""]
    assert "buoy (1): 1 · <b>tanker (2): 2 · unsure: 1" in desk.panel.outlook.label.text()
    assert colours(layer, 3) == {"#ffb300"}
    desk.press("u")
    listed = read_list(name).by_rank()
    assert [own.text("category") for own in listed.first(4)] == ["<b>tanker"] * 2 + [""] * 2
    assert [own.text("reviewer") for own in listed.first(4)] == ["Team B"] * 3 + [""]
    assert all(own["reviewed_at"][:19] >= start for own in listed.first(3))
    assert listed.labels[:4].tolist() == [1, 1, 0, 0]
    project.removeMapLayer(layer)
    desk.add(QgsVectorLayer(str(Path(name).resolve()), "again"))
    assert current(desk)["rank"] == 4
    desk.press("1")
    assert stored(name, "category")[3] == "<b>tanker"
    desk.export(table := Path("a.csv").resolve(), "CSV")
    header, *rows = csv.reader(table.read_text("utf-8-sig").splitlines())
    assert header[:6] == ["rank", "category", "lat", "lon", "length_m", "width_m"]
    assert len(rows) == files.count(name).confirmed == 3


def test_the_curve_is_in_the_order_of_the_looks_after_reopening(desk, project):
    layer = desk.detect()
    for row, key in ((5, "y"), (3, "n"), (0, "n"), (4, "y")):
        desk.choose_row(row)
        desk.press(key)
    project.removeMapLayer(layer)
    desk.add(QgsVectorLayer(str(Path("objects.gpkg").resolve()), "again"))
    assert Outlook.of(desk.review.queue).found.tolist() == [1, 1, 1, 2]


def test_pieces_are_joined_and_one_undo_parts_them(desk):
    layer = desk.detect()
    desk.stroke(SHIPS[1])
    whole = current(desk)
    desk.press("s")
    desk.stroke((47, 68.5), (53, 68.5))
    desk.stroke((50, 67))
    desk.press("y")
    desk.stroke((50, 72))
    before = [own.attributes() for own in layer.getFeatures()]
    desk.press("j")
    desk.stroke((50, 67))
    joined = current(desk)
    assert joined.geometry().isGeosEqual(whole.geometry())
    assert (joined["status"], joined["length_m"]) == ("confirmed", whole["length_m"])
    assert (stored()[-1], stored(field="same_as")[-1]) == ("duplicate", joined["uid"])
    assert files.count("objects.gpkg").confirmed == 1
    desk.press("u")
    assert [own.attributes() for own in layer.getFeatures()] == before
    assert not desk.panel.hint.text


def test_an_entry_is_marked_as_the_same_as_one_in_another_image_also_after_a_new_run(desk):
    Path("card").mkdir()
    for seed in range(2):
        write(harbour(seed)[0], f"card/{seed}.tif", transform=None)
    Run("detectmany", None, FOLDER="card", OUTPUT_POLYGONS="objects.gpkg")
    desk.add(QgsVectorLayer(str(Path("objects.gpkg").resolve()), "objects"))
    desk.panel.learn.setChecked(False)
    other = stored(field="source").index(({"0.tif", "1.tif"} - {current(desk)["source"]}).pop())
    desk.press("y")
    for key, words in (("j", "different images"), ("d", "")):
        desk.choose_row(0)
        desk.press(key)
        desk.choose_row(other)
        desk.press(key)
        assert words in desk.panel.notice.text
    assert (stored()[0], stored()[other]) == ("duplicate", "confirmed")
    Run("detectmany", None, FOLDER="card", OUTPUT_POLYGONS="objects.gpkg")
    kept, same = sorted(
        (own for own in read_list("objects.gpkg") if own.verdict), key=lambda r: r.verdict
    )
    assert (kept.verdict, same.verdict, same["same_as"]) == ("confirmed", "duplicate", kept["uid"])


def test_a_straight_drag_adds_the_box_that_it_spans(desk):
    desk.detect()
    desk.press("a")
    desk.stroke((29.5, 39.5), (35, 45), (39.5, 51.5))
    assert current(desk)["pixels"] == 10 * 12
    desk.stroke((64.5, 39.5), (64.5, 55.5))
    assert current(desk)["pixels"] == 4 * 16


def test_a_chip_shows_all_of_a_large_object_and_names_its_colour(desk):
    values = np.random.default_rng(0).normal(100, 2, (900, 900, 3))
    values[430:470, 200:700, 0] += 100
    image = write(values.astype("uint8"), Path("red.png").resolve(), driver="PNG")
    Run("detect", desk.add(QgsRasterLayer(image, "red")), OUTPUT_POLYGONS="objects.gpkg")
    desk.add(QgsVectorLayer(str(Path("objects.gpkg").resolve()), "objects"))
    shown = desk.review.close_up.close_up
    assert shown.why == "Higher than its surroundings in red"
    assert shown.window.width > 500 > len(shown.picture)
    assert shown.inside.mean() == pytest.approx(40 * 500 / shown.window.size, rel=0.15)
    assert shown.picture[shown.inside][:, 0].mean() > shown.picture[~shown.inside][:, 0].mean() + 50


def test_a_field_of_the_users_that_is_named_category_stays_theirs(desk):
    Run("detect", write(VALUES), OUTPUT_POLYGONS="new.gpkg")
    query = "SELECT geom, rank, peak_score, status, note, uid, traits, 7 AS category FROM new"
    gdal.VectorTranslate("objects.gpkg", "new.gpkg", options=["-sql", query])
    desk.add(QgsVectorLayer(str(Path("objects.gpkg").resolve()), "objects"))
    desk.press("yn")
    naming(desk, "2", "tanker")
    assert "Rename" in desk.panel.notice.text
    files.rerank("objects.gpkg", "again.gpkg")
    assert set(stored(field="category")) == set(stored("again.gpkg", "category")) == {7}
