"""Verdicts and notes, by real key presses on the panel's real widgets."""

from pathlib import Path

from qgis.PyQt.QtCore import QEvent, Qt
from qgis.PyQt.QtGui import QKeyEvent, QKeySequence
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QAction, QApplication
from reviewing import colours, current, stored
from support import refusal

from rx_anomaly.core import files


def test_keys_judge_move_on_and_undo_and_the_file_has_it_at_once(desk):
    layer = desk.detect()
    count = layer.featureCount()
    desk.panel.learn.setChecked(False)
    desk.press("ynY")
    assert stored()[:4] == ["confirmed", "rejected", "confirmed", ""]
    assert current(desk)["rank"] == 4
    assert desk.review.list.model().index(3, 1).data() == f"{current(desk)['confidence']:.0%}"
    assert desk.panel.outlook.label.text().startswith(f"2 found in 3 looks. {count - 3} left.")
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
    desk.panel.learn.setChecked(False)
    desk.press("\n'yes' or <no>\ny\nunfinished")
    desk.choose_row(4)
    assert stored(field="note")[:5] == ["'yes' or <no>", "unfinished", "", "", ""]
    assert stored()[:2] == ["confirmed", ""]
    assert desk.review.note.text() == ""
    desk.press("u")
    assert (stored(field="note")[1], current(desk)["rank"]) == ("", 2)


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


def test_a_rerun_is_shown_until_there_are_verdicts_and_then_refused(desk, project):
    import processing

    desk.detect()
    values = {"INPUT": desk.image, "OUTPUT": desk.scores.source(), "MAX_OBJECTS": 5}
    values["OUTPUT_POLYGONS"] = str(Path("objects.gpkg").resolve())
    processing.run("rxanomaly:detect", values)
    desk.settle()
    assert "5 left" in desk.panel.outlook.label.text()
    desk.press("y")
    assert "verdicts" in refusal("detect", None, **values)
    assert stored()[0] == "confirmed"
