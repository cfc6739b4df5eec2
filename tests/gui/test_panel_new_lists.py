"""More like these, and other thresholds: new lists that take the review along."""

import json
import threading
from pathlib import Path

import numpy as np
import pytest
from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsGeometry,
    QgsRasterLayer,
    QgsRectangle,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest
from reviewing import current, stored
from scipy import ndimage
from support import harbour, lies_on, read

VALUES, SHIPS, BUOYS = harbour()


def test_more_like_these_takes_the_review_along_and_all_is_exported(desk):
    desk.detect(EXTENT="500000,501400,3998800,4000000")
    assert not desk.panel.more.isEnabled()
    while not desk.review.queue.confirmed:
        desk.press("\n=1+1\ny" if lies_on(current(desk), SHIPS) else "n")
    rejected = stored().count("rejected")
    assert rejected
    desk.click(desk.panel.more)
    assert "objects-similar.gpkg" in desk.panel.notice.text
    assert np.isnan(read(desk.panel.rasters.scores.path)[:, 140:]).all()
    for _ in range(3):
        assert lies_on(current(desk), SHIPS)
        desk.press("y")
    verdicts = stored("objects-similar.gpkg")
    assert (
        verdicts
        == ["confirmed"] * 4 + [""] * (len(verdicts) - 4 - rejected) + ["rejected"] * rejected
    )
    assert sum(lies_on(feature, SHIPS) for feature in desk.review.layer.getFeatures()) == 4
    for name, kind in (("a.geojson", "GeoJSON"), ("a.kml", "KML"), ("a.html", "Report")):
        desk.export(Path(name).resolve(), kind)
        assert desk.panel.notice.text == f"Exported 4 confirmed object(s) to {name}."
    features = json.loads(Path("a.geojson").read_text("utf-8"))["features"]
    assert [own["properties"]["note"] for own in features] == ["=1+1", "", "", ""]
    assert {own["properties"]["source"] for own in features} == {"port <1>"}
    assert Path("a.html").read_text("utf-8").count("<img") == 5


def test_the_slider_previews_the_pixels_that_threshold_then_lists(desk):
    desk.detect()
    desk.press("y")
    box, scores, layers = desk.panel.threshold, read(desk.scores.source()), desk.project.count()
    desk.panel.tabs.setCurrentWidget(box)
    desk.canvas.setDestinationCrs(desk.scores.crs())
    desk.canvas.setExtent(desk.scores.extent())
    desk.canvas.refresh()
    desk.settle()
    step = box.slider.value()
    QTest.keyClick(box.slider, Qt.Key.Key_PageDown)
    desk.settle()
    assert box.slider.value() < step
    flagged = scores.astype(float) >= float(box.label.text().split()[2])
    assert f" {flagged.sum():,} pixels" in box.label.text()

    def shown():
        desk.canvas.waitWhileRendering()
        picture, to_screen = (
            desk.canvas.viewport().grab().toImage(),
            desk.canvas.getCoordinateTransform(),
        )
        places = (
            to_screen.transform(500_005 + 10 * x, 3_999_995 - 10 * y)
            for y, x in np.ndindex(120, 150)
        )
        greens = [picture.pixelColor(int(at.x()), int(at.y())).green() for at in places]
        return np.reshape(greens, (120, 150)) < 80

    np.testing.assert_array_equal(shown(), flagged)
    assert desk.project.count() == layers
    desk.click(box.button)
    desk.canvas.setExtent(desk.scores.extent())
    assert not shown().any()
    listed = list(desk.review.layer.getFeatures())
    assert listed and stored("objects-threshold.gpkg")[0] == "confirmed"
    for feature in listed:
        assert flagged[feature["peak_row"], feature["peak_col"]]
    assert len(listed) == ndimage.label(flagged, np.ones((3, 3)))[1]


@pytest.mark.parametrize("event", ["objects", "image", "project", "cancel", "unload"])
def test_the_panel_survives_a_change_in_the_middle_of_a_search(desk, project, event):
    layer = desk.detect()
    desk.press("y")
    QTest.mouseClick(desk.panel.more, Qt.MouseButton.LeftButton)
    (copy,) = [own for own in desk.panel.jobs._task.needed if isinstance(own, QgsRasterLayer)]
    {
        "objects": lambda: project.removeMapLayer(layer),
        "image": lambda: project.removeMapLayers([desk.image.id(), desk.scores.id()]),
        "project": project.clear,
        "cancel": desk.panel.running.button.click,
        "unload": desk.close,
    }[event]()
    while QgsApplication.taskManager().countActiveTasks():
        QTest.qWait(10)
    if event == "unload":
        assert not [own for own in threading.enumerate() if own.name == "rx_anomaly review"]
    else:
        desk.settle()
    assert sip.isdeleted(copy)
    names = {own.name() for own in project.mapLayers().values()}
    assert ("Similar objects: port <1>" in names) == (event in ("objects", "image"))
    assert stored()[0] == "confirmed"


def test_rejecting_a_polygon_that_joins_ships_hides_none_of_them(desk):
    layer = desk.detect()
    first, *joined = SHIPS
    while not lies_on(current(desk), [first]):
        desk.choose_row(desk.review.list.row + 1)
    desk.press("y")
    row = QgsFeature(layer.fields())
    row.setGeometry(QgsGeometry.fromRect(QgsRectangle(500_200, 3_998_950, 500_950, 3_999_550)))
    row["status"] = "rejected"
    assert layer.dataProvider().addFeatures([row])[0]
    desk.click(desk.panel.more)
    following = [next(desk.review.layer.getFeatures(f"rank = {rank}")) for rank in (2, 3, 4)]
    assert all(lies_on(own, joined) and not own["status"] for own in following)
