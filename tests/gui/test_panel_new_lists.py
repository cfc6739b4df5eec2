"""Other thresholds: new lists that take the review along."""

import threading

import numpy as np
import pytest
from qgis.core import edit
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest
from reviewing import stored
from scipy import ndimage
from support import harbour, read

from rx_anomaly.algorithms.support.vector_layers import field_named
from rx_anomaly.core.catalog.destination import read_list

VALUES, SHIPS, BUOYS = harbour()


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


@pytest.mark.one_case_in(2)
@pytest.mark.parametrize("event", ["objects", "scores", "project", "cancel", "unload"])
def test_the_panel_survives_a_change_in_the_middle_of_its_work(desk, project, event):
    layer = desk.detect(MAX_OBJECTS=10)
    QTest.keyClick(desk.review.list, "y")
    assert desk.panel.learner.worker.is_busy
    desk.panel.threshold.asked.emit(5.0)
    {
        "objects": lambda: project.removeMapLayer(layer),
        "scores": lambda: project.removeMapLayers([desk.image.id(), desk.scores.id()]),
        "project": project.clear,
        "cancel": desk.panel.running.button.click,
        "unload": desk.close,
    }[event]()
    if event == "unload":
        assert not [own for own in threading.enumerate() if own.name == "rx_anomaly review"]
    else:
        desk.settle()
    names = {own.name() for own in project.mapLayers().values()}
    assert ("Objects from 5: port <1>" in names) == (event in ("objects", "scores"))
    assert stored()[0] == "confirmed"


def test_a_new_list_has_the_users_fields_but_not_every_object_of_a_calculated_one(desk):
    layer = desk.detect()
    with edit(layer):
        for name in ("crew", "feet"):
            layer.addAttribute(field_named(name, "Int"))
        for feature in layer.getFeatures():
            feature["feet"], feature["crew"] = 3, 7 if feature["rank"] == 40 else None
            layer.updateFeature(feature)
    layer.addExpressionField("1", field_named("virtual", "Int"))
    desk.settle()
    desk.panel.threshold.asked.emit(float(np.nanmax(read(desk.scores.source()))))
    desk.settle()
    records = read_list("objects-threshold.gpkg")
    assert [(own.values["crew"], own.values["feet"]) for own in records] == [(7, 3), (None, None)]
    assert "virtual" not in records.columns
