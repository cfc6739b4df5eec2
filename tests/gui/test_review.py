"""The review panel's real widgets, with real key presses."""

import csv
import json
import os
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsExpressionContextUtils,
    QgsRasterLayer,
    QgsRenderContext,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent, Qt
from qgis.PyQt.QtGui import QKeyEvent, QKeySequence
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QAction, QApplication
from scipy import ndimage
from support import ROOT, Run, harbour, lies_on, read, refusal, write

from rx_anomaly.core import files
from rx_anomaly.core.formats.bands import Band

VALUES, SHIPS, BUOYS = harbour()
RELEASED_FIELDS = "rank,peak_score,mean_score,pixels,area,peak_x,peak_y,peak_row,peak_col"


def stored(path="objects.gpkg", field="status"):
    """By rank, as another program would read it now."""
    store = gdal.OpenEx(str(path), gdal.OF_VECTOR)
    return [f[field] or "" for f in sorted(store.GetLayer(0), key=lambda f: f["rank"])]


def current(desk):
    review = desk.review
    return review.layer.getFeature(review.queue.entries[review.list.row].key)


def colours(layer, rank):
    """Those that the layer's style draws an object with."""
    context, renderer = QgsRenderContext(), layer.renderer().clone()
    feature = next(layer.getFeatures(f"rank = {rank}"))
    context.expressionContext().appendScope(QgsExpressionContextUtils.layerScope(layer))
    context.expressionContext().setFeature(feature)
    renderer.startRender(context, layer.fields())
    parts = [symbol.symbolLayer(0) for symbol in renderer.symbolsForFeature(feature, context)]
    found = {part.strokeColor().name() for part in parts if part.layerType() == "SimpleFill"}
    renderer.stopRender(context)
    return found


def test_keys_judge_move_on_and_undo_and_the_file_has_it_at_once(desk):
    layer = desk.detect()
    count = layer.featureCount()
    desk.press("ynY")
    assert stored()[:4] == ["confirmed", "rejected", "confirmed", ""]
    assert current(desk)["rank"] == 4
    assert desk.review.counts.text() == f"{count - 3} left, 2 confirmed, 1 rejected"
    assert [colours(layer, rank) for rank in (1, 2, 4)] == [{"#00e676"}, {"#ff5252"}, {"#00e5ff"}]
    desk.press("u")
    QTest.keyClick(QApplication.focusWidget(), Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    assert stored()[:3] == ["confirmed", "", ""]
    assert current(desk)["rank"] == 2
    desk.choose_row(0)
    desk.click(desk.review.buttons["reject"])
    assert stored()[0] == "rejected"
    desk.press("uuuu")
    assert not any(stored())


def test_a_held_key_judges_once_and_no_shortcut_of_qgis_takes_it(desk):
    desk.detect()
    taken = QAction(desk.window, shortcut=QKeySequence("Y"), checkable=True)
    desk.window.addAction(taken)
    desk.press("y")
    held = QKeyEvent(QEvent.Type.KeyPress, Qt.Key.Key_Y, Qt.KeyboardModifier.NoModifier, "y", True)
    QApplication.sendEvent(desk.review.list, held)
    assert stored()[:2] == ["confirmed", ""]
    assert not taken.isChecked()


def test_a_note_stays_with_its_object(desk):
    desk.detect()
    desk.press("\n'yes' or <no>\ny\nunfinished")
    desk.choose_row(4)
    assert stored(field="note")[:5] == ["'yes' or <no>", "unfinished", "", "", ""]
    assert stored()[:2] == ["confirmed", ""]
    assert desk.review.note.text() == ""
    desk.press("u")
    assert (stored(field="note")[1], current(desk)["rank"]) == ("", 2)


def test_choosing_an_object_zooms_to_it_and_shows_its_chip_and_spectrum(desk):
    desk.detect()
    degrees = QgsCoordinateReferenceSystem("EPSG:4326")
    assert (desk.panel.rasters.image.key, desk.panel.rasters.scores.key) == (
        desk.image.id(),
        desk.scores.id(),
    )
    desk.canvas.setDestinationCrs(degrees)
    desk.choose_row(5)
    feature, close_up = current(desk), desk.review.close_up.close_up
    centre = desk.canvas.extent().center()
    assert (centre.x(), centre.y()) == pytest.approx((feature["lon"], feature["lat"]), abs=5e-4)
    assert desk.canvas.extent().height() < 0.02
    row, column = feature["peak_row"], feature["peak_col"]
    np.testing.assert_array_equal(close_up.chip.reason.spectrum, VALUES[row, column])
    assert close_up.chip.inside.sum() == feature["pixels"]
    assert (
        close_up.why
        == feature["why"]
        == close_up.chip.reason.in_words([Band(n) for n in range(1, 6)])
    )
    picture = desk.review.close_up.grab().toImage()
    drawn = {picture.pixelColor(x, y).name() for x in range(picture.width()) for y in range(150)}
    assert {"#00e5ff", "#e53935"} <= drawn


def test_a_review_goes_on_where_it_stopped(desk, project):
    desk.detect()
    desk.press("yn")
    project.clear()
    layer = desk.add(QgsVectorLayer("objects.gpkg", "again"))
    assert current(desk)["rank"] == 3
    assert colours(layer, 1) == {"#00e676"}
    assert "add its image" in desk.review.close_up.message
    desk.add(QgsRasterLayer(write(VALUES[::-1], "other.tif"), "another day"))
    assert desk.panel.rasters.image is None
    desk.add(QgsRasterLayer("port.tif", "port <1>"))
    assert desk.review.close_up.close_up is not None


@pytest.mark.parametrize("name", ["old.gpkg", "old.shp", "old.geojson"])
def test_a_layer_of_release_1_0_is_reviewed_and_exported(desk, project, name):
    first = next(desk.detect().getFeatures())
    gdal.VectorTranslate(name, "objects.gpkg", options=["-select", RELEASED_FIELDS])
    layer = desk.add(QgsVectorLayer(name, "old"))
    assert desk.review.close_up.close_up.why == first["why"]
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


def test_a_note_that_does_not_fit_is_neither_cut_nor_lost(desk):
    desk.detect("objects.shp")
    desk.press("\n" + "x" * 255 + "\ny")
    desk.choose_row(3)
    assert "254" in desk.panel.notice.text
    assert (current(desk)["rank"], len(desk.review.note.text())) == (1, 255)
    assert stored("objects.shp")[0] == stored("objects.shp", "note")[0] == ""


def test_a_verdict_that_cannot_be_saved_is_refused(desk):
    layer = desk.detect()
    layer.startEditing()
    desk.press("y")
    assert "being edited" in desk.panel.notice.text
    layer.changeAttributeValue(current(desk).id(), layer.fields().indexOf("status"), "moored")
    layer.commitChanges()
    desk.settle()
    desk.press("y")
    assert "moored" in desk.panel.notice.text
    assert stored()[:2] == ["moored", ""]
    assert not desk.review.queue.confirmed


def test_no_verdict_goes_to_a_file_that_another_program_has_replaced(desk):
    desk.detect()
    files.detect("port.tif", "other.tif", polygons="objects.gpkg", max_objects=3)
    desk.press("y")
    assert "replaced" in desk.panel.notice.text
    assert not desk.review.queue.confirmed


def test_a_temporary_layer_is_saved_with_its_verdicts(desk):
    layer = desk.detect("TEMPORARY_OUTPUT")
    assert "temporary" in desk.panel.temporary.text
    desk.press("yn")
    count = layer.featureCount()
    layer.setSubsetString("rank > 1")
    desk.settle()
    desk.answering(Path("kept").resolve(), desk.panel.temporary.button.click)
    assert not desk.panel.temporary.isVisible()
    desk.choose_row(1)
    desk.press("y")
    assert stored("kept.gpkg") == ["confirmed", "rejected", "confirmed"] + [""] * (count - 3)
    assert colours(QgsVectorLayer("kept.gpkg"), 2) == {"#ff5252"}


def test_a_rerun_is_shown_until_there_are_verdicts_and_then_refused(desk, project):
    import processing

    desk.detect()
    values = {"INPUT": desk.image, "OUTPUT": desk.scores.source(), "MAX_OBJECTS": 5}
    values["OUTPUT_POLYGONS"] = str(Path("objects.gpkg").resolve())
    processing.run("rxanomaly:detect", values)
    desk.settle()
    assert desk.review.counts.text().startswith("5 left")
    desk.press("y")
    assert "verdicts" in refusal("detect", None, **values)
    assert stored()[0] == "confirmed"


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


def test_an_image_that_is_gone_does_not_stop_the_review(desk, project):
    desk.detect()
    project.removeMapLayer(desk.image)
    desk.settle()
    assert desk.panel.rasters.image is None
    Path("port.tif").unlink()
    desk.press("y")
    desk.click(desk.panel.more)
    assert "Add the image" in desk.panel.notice.text
    desk.export(Path("a.html").resolve(), "Report")
    assert "lacks pictures" in desk.panel.notice.text
    assert "<td>1</td>" in Path("a.html").read_text("utf-8")


def test_an_image_that_was_never_loaded_is_found_through_the_scores(desk):
    run = Run("detect", write(VALUES), BANDS="2-4", OUTPUT_POLYGONS="TEMPORARY_OUTPUT")
    desk.add(run["OUTPUT_POLYGONS"])
    desk.add(QgsRasterLayer(run["OUTPUT"]))
    assert desk.review.close_up.close_up.axis.x.tolist() == [2, 3, 4]


def test_an_image_that_was_loaded_through_a_link_is_known(desk):
    Path("link.tif").symlink_to(image := write(VALUES))
    run = Run("detect", image, OUTPUT_POLYGONS="TEMPORARY_OUTPUT")
    layer = desk.add(QgsRasterLayer(str(Path("link.tif").absolute())))
    desk.add(QgsRasterLayer(run["OUTPUT"]))
    desk.add(run["OUTPUT_POLYGONS"])
    assert desk.panel.rasters.image.key == layer.id()


DESKTOP = """
import os, sys, threading, traceback
import qgis.utils
from qgis.PyQt.QtWidgets import QAction, QDockWidget
iface = qgis.utils.iface
def state():
    menus = [own.menu() for own in iface.rasterMenu().actions() if "RX" in own.text()]
    docks = iface.mainWindow().findChildren(QDockWidget, "rxanomaly_review_panel")
    return (
        [action.text() for menu in menus for action in menu.actions()],
        [own.text() for own in iface.pluginToolBar().actions() if "rxanomaly" in own.objectName()],
        [dock.isVisibleTo(iface.mainWindow()) for dock in docks],
    )
try:
    iface.mainWindow().findChild(QAction, "rxanomaly_review").trigger()
    print("loaded", state())
    qgis.utils.unloadPlugin("rx_anomaly")
    print("unloaded", state())
except Exception:
    traceback.print_exc()
sys.stdout.flush()
os._exit(0)
"""


STACKING = """
import os, sys, traceback
from qgis.core import QgsProject
from qgis.utils import iface
try:
    import processing
    for polygons in ("a.gpkg", "z.gpkg"):
        QgsProject.instance().clear()
        image = iface.addRasterLayer(os.path.abspath("port.tif"), "port")
        iface.setActiveLayer(image)
        outputs = {"OUTPUT": "scores.tif", "OUTPUT_POLYGONS": polygons}
        values = {name: os.path.abspath(path) for name, path in outputs.items()}
        processing.runAndLoadResults("rxanomaly:detect", {"INPUT": image, **values})
        print([layer.name() for layer in QgsProject.instance().layerTreeRoot().layerOrder()])
except Exception:
    traceback.print_exc()
sys.stdout.flush()
os._exit(0)
"""


def in_the_real_desktop(code, tmp_path):
    profile = tmp_path / "profiles/default"
    for folder in ("QGIS", "python/plugins"):
        (profile / folder).mkdir(parents=True)
    (profile / "python/plugins/rx_anomaly").symlink_to(ROOT)
    (profile / "QGIS/QGIS3.ini").write_text("[PythonPlugins]\nrx_anomaly=true\n")
    Path("code.py").write_text(code)
    command = [
        "qgis",
        "--nologo",
        "--noversioncheck",
        "--profiles-path",
        tmp_path,
        "--code",
        "code.py",
    ]
    environment = {**os.environ, "PATH": "/usr/bin:/bin", "QT_QPA_PLATFORM": "xcb"}
    return subprocess.run(
        ["xvfb-run", "--auto-servernum", *command],
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
    )


def test_the_real_desktop_loads_objects_above_scores_while_a_layer_is_selected(tmp_path):
    write(VALUES, "port.tif")
    done = in_the_real_desktop(STACKING, tmp_path)
    order = ["Ranked anomalies: port", "Anomaly scores: port", "port"]
    assert f"{order}\n{order}" in done.stdout, done.stderr


def test_the_real_desktop_gets_and_loses_the_menu_the_buttons_and_the_panel(tmp_path):
    done = in_the_real_desktop(DESKTOP, tmp_path)
    entries = ["Detect anomalies…", "Review objects"]
    assert f"loaded {(entries, entries, [True])}\nunloaded ([], [], [])" in done.stdout, done.stderr
