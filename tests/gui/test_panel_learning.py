"""What the panel learns from verdicts, and its gallery."""

from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsVectorLayer, QgsVectorLayerCache
from qgis.gui import QgsAttributeTableModel
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest
from reviewing import current, stored
from support import Run, harbour, lies_on

from rx_anomaly.core import files

VALUES, SHIPS, BUOYS = harbour()


def ranks(desk):
    return desk.review.queue.objects()["rank"].tolist()


def look_for_ships(desk, looks):
    for _ in range(looks):
        desk.press("y" if lies_on(current(desk), SHIPS) else "n")


def test_verdicts_rank_the_rest_and_undo_and_the_switch_take_that_back(desk):
    desk.detect()
    fixed = ranks(desk)
    look_for_ships(desk, 1)
    once = ranks(desk)
    look_for_ships(desk, 5)
    assert desk.review.queue.confirmed == 4
    desk.press("uuuuu")
    assert ranks(desk) == once != fixed
    desk.panel.learn.setChecked(False)
    assert ranks(desk) == fixed
    desk.choose_row(1)
    look_for_ships(desk, 5)
    assert desk.review.queue.confirmed < 4


def test_an_object_that_was_stepped_over_is_not_offered_again_at_once(desk):
    desk.detect()
    desk.choose_row(1)
    desk.press("yy")
    assert stored()[0] == "" and current(desk)["rank"] != 1


def test_ships_beyond_the_lists_end_come_up_and_undo_sends_them_back(desk):
    layer = desk.detect(MAX_OBJECTS=5)
    table = QgsAttributeTableModel(QgsVectorLayerCache(layer, 100, desk.window), desk.window)
    table.loadLayer()
    assert sum(lies_on(own, SHIPS) for own in layer.getFeatures()) < 3
    look_for_ships(desk, 8)
    ships = [own for own in layer.getFeatures() if lies_on(own, SHIPS)]
    assert [own["status"] for own in ships] == ["confirmed"] * 4
    assert sorted(ranks(desk)) == list(range(1, len(stored()) + 1))
    assert {own["source"] for own in ships} == {"port <1>"}
    assert table.rowCount() == len(stored())
    desk.press("u" * 8)
    assert stored() == [""] * table.rowCount() == [""] * 5


def test_the_panel_says_when_the_list_is_used_up_and_saves_the_search_and_the_spectra(desk):
    desk.detect()
    look_for_ships(desk, 3)
    assert "Expect about" in desk.panel.outlook.label.text()
    look_for_ships(desk, 16)
    assert "4 found in 19 looks, 0 in the last 10" in desk.panel.outlook.label.text()
    assert "The list is used up. Audit" in desk.panel.outlook.label.text()
    desk.answering(Path("ships").resolve(), desk.panel.remember.click)
    desk.export(Path("ships.csv").resolve(), "Spectra")
    for name, given in (
        ("detect", {"SEARCH": "ships.rxsearch"}),
        ("similar", {"SPECTRA": "ships.csv"}),
    ):
        run = Run(name, harbour(1)[0], OUTPUT_POLYGONS="TEMPORARY_OUTPUT", **given)
        assert all(lies_on(own, SHIPS) for own in run.features[:4])
    spectra = np.loadtxt("ships.csv", delimiter=",", skiprows=1)[:, 1:]
    np.testing.assert_allclose(spectra.T, [[1100, 1000, 900, 700, 600]] * 4, atol=30)


@pytest.mark.parametrize("name", ["old.gpkg", "old.shp"])
def test_a_list_of_release_1_1_is_measured_and_then_learns_everywhere(desk, name):
    released = ",".join(desk.detect().fields().names()[1:18])
    gdal.VectorTranslate(name, "objects.gpkg", options=["-select", released])
    desk.add(QgsVectorLayer(name, "old"))
    look_for_ships(desk, 7)
    assert desk.review.queue.confirmed == 4
    files.rerank(name, search="ships.rxsearch")
    run = Run("detect", harbour(1)[0], SEARCH="ships.rxsearch", OUTPUT_POLYGONS="TEMPORARY_OUTPUT")
    assert all(lies_on(own, SHIPS) for own in run.features[:4])


def test_the_gallery_judges_a_page_at_once_and_undoes_it_at_once(desk):
    layer, gallery = desk.detect(), desk.panel.gallery
    desk.press("g")
    page = list(gallery.keys)
    assert len(page) >= 12 and all(gallery.painter.close_ups)
    for index, key in enumerate(page):
        gallery.view.setCurrentRow(index, gallery.view.selectionModel().SelectionFlag.NoUpdate)
        desk.press(" " * lies_on(layer.getFeature(key), SHIPS))
    desk.press("\n")
    assert (stored().count("confirmed"), stored().count("rejected")) == (4, len(page) - 4)
    assert not set(gallery.keys) & set(page)
    desk.press("u")
    assert not any(stored()) and gallery.keys == page
    desk.press("n")
    assert stored()[:2] == ["rejected", ""]
    desk.press("g")
    assert desk.review.list.hasFocus()


@pytest.mark.one_case_in(2)
@pytest.mark.parametrize("event", ["a smaller window", "a new style", "a look at the list"])
def test_the_gallery_keeps_its_marks_and_its_page(desk, event):
    layer, gallery = desk.detect(), desk.panel.gallery
    desk.press("g")
    page = list(gallery.keys)
    where = gallery.view.visualItemRect(gallery.view.item(len(page) - 1)).center()
    QTest.mouseClick(gallery.view.viewport(), Qt.MouseButton.LeftButton, pos=where)
    {
        "a smaller window": lambda: desk.window.resize(1000, 600),
        "a new style": desk.image.triggerRepaint,
        "a look at the list": lambda: desk.press("gg"),
    }[event]()
    desk.settle()
    last = gallery.view.visualItemRect(gallery.view.item(len(page) - 1))
    assert gallery.keys == page and gallery.view.viewport().rect().contains(last)
    desk.press("\n")
    verdicts = [layer.getFeature(key)["status"] for key in page]
    assert verdicts == ["rejected"] * (len(page) - 1) + ["confirmed"]
