"""Counting in the panel: the audit, and what it keeps."""

from pathlib import Path

from qgis.core import QgsPointXY, QgsVectorLayer
from qgis.gui import QgsRubberBand
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtTest import QTest
from reviewing import current, stored
from support import Run, harbour, lies_on, points, write

from rx_anomaly.benchmarks.synthetic_flight import Ground, Pose
from rx_anomaly.core import files
from rx_anomaly.core.catalog.vector_files import read_catalog
from rx_anomaly.core.raster.geometries import point_at

VALUES, SHIPS, BUOYS = harbour()
THINGS = [(-9, 6), (7, 9), (3, -4), (-4, -8), (11, -1), (-1, 1)]


def click(desk, x, y):
    """At a place on the map, wherever the audit has put that."""
    at = desk.canvas.getCoordinateTransform().transform(x, y)
    assert desk.canvas.extent().contains(QgsPointXY(x, y))
    where = QPoint(round(at.x()), round(at.y()))
    QTest.mouseClick(desk.canvas.viewport(), Qt.MouseButton.LeftButton, pos=where)
    desk.settle()


def sweep(desk, targets_in):
    """Click every target in each cell, also those that are counted already."""
    while cell := desk.panel.audit.checking.cell:
        for place in targets_in(cell):
            if cell.geometry().Buffer(0.3).Contains(point_at(*place)):
                click(desk, *place)
        desk.press("\n")


def test_a_sweep_adds_what_was_missed_and_is_kept_with_the_review(desk, project):
    layer = desk.detect(MAX_OBJECTS=6)
    while not lies_on(current(desk), SHIPS):
        desk.press("n")
    desk.press("yc")
    audit, ships = desk.panel.audit, [own["coordinates"] for own in points(*SHIPS)]
    assert audit.isVisible() and "no estimate" in audit.label.text()
    desk.press("u")
    assert stored().count("confirmed") == 1
    click(desk, *ships[3])
    click(desk, *ships[3])
    assert "counted already" in desk.panel.notice.text
    assert stored().count("confirmed") == 2
    desk.press("u")
    sweep(desk, lambda _: ships)
    assert audit.label.text() == "4 in all: every cell was checked."
    assert stored().count("confirmed") == 4
    assert files.count("objects.gpkg", "objects-cells.gpkg") == (4, 4, 4, 4)
    assert all(read_catalog("objects-cells.gpkg")["reviewed_at"])

    project.removeMapLayer(layer)
    desk.add(QgsVectorLayer(str(Path("objects.gpkg").resolve()), "again"))
    assert "4 in all" in desk.panel.outlook.label.text()
    desk.choose_row(len(stored()) - 1)
    desk.press("n")
    assert "3 in all" in desk.panel.outlook.label.text()
    assert files.count("objects.gpkg", "objects-cells.gpkg").estimate == 3
    desk.export(report := Path("a.html").resolve(), "Survey report")
    assert "3 in all: every cell was checked" in report.read_text("utf-8")
    desk.press("cu")
    assert list(read_catalog("objects-cells.gpkg")["found"]) == [None]


def test_the_audit_of_a_temporary_list_is_saved_with_it(desk):
    desk.detect("TEMPORARY_OUTPUT")
    desk.press("yc")
    desk.press("\n")
    desk.answering(Path("kept").resolve(), desk.panel.temporary.button.click)
    assert files.count("kept.gpkg", "kept-cells.gpkg") == (1, 1, 1, 1)
    assert "1 in all" in desk.panel.outlook.label.text()
    desk.review.layer.setSubsetString("rank < 9")
    desk.settle()
    desk.click(desk.panel.count)
    assert "Clear the layer's filter" in desk.panel.notice.text


def test_closing_the_panel_during_an_audit_clears_the_map_and_loses_nothing(desk):
    Path("card").mkdir()
    for day in (1, 2):
        write(harbour(day)[0], f"card/2025-03-0{day}.tif")
    Run("detectmany", None, FOLDER="card", OUTPUT_POLYGONS="objects.gpkg")
    layer = desk.add(QgsVectorLayer(str(Path("objects.gpkg").resolve()), "objects"))
    desk.press("c")
    assert "each date by itself" in desk.panel.notice.text
    desk.press("\n")
    cell = desk.panel.audit.checking.cell
    assert desk.canvas.expressionContextScope().variable("rx_anomaly_date") == cell["date"]
    desk.panel.close()
    desk.settle()
    bands = [own for own in desk.canvas.scene().items() if isinstance(own, QgsRubberBand)]
    assert not any(band.numberOfVertices() for band in bands) and desk.canvas.mapTool() is None
    desk.panel.open_on(layer)
    desk.settle()
    assert desk.panel.own_image.layer.name() == f"In review: {cell['source']}"
    desk.press("\n")
    assert "every cell was checked" in desk.panel.audit.label.text()


def test_a_sweep_of_overlapping_photos_counts_each_thing_once(desk):
    ground = Ground(THINGS)
    for name, pose in (("a", Pose(-3, 0, heading=40)), ("b", Pose(4, 1)), ("c", Pose(0, -6))):
        ground.photograph(f"card/{name}.jpg", pose)
    Run("detectmany", None, FOLDER="card", OUTPUT_POLYGONS="objects.gpkg", MAX_OBJECTS=2)
    layer = desk.add(QgsVectorLayer(str(Path("objects.gpkg").resolve()), "objects"))
    desk.canvas.setDestinationCrs(layer.crs())
    desk.panel.learn.setChecked(False)
    assert not desk.panel.tabs.isTabEnabled(desk.panel.tabs.indexOf(desk.panel.threshold))
    desk.press("yc")
    places = [own.GetPoint_2D() for own in ground.on_map(layer.crs().toWkt())]

    def shown(cell):
        assert desk.panel.own_image.layer.name() == f"In review: {cell['source']}"
        return places

    sweep(desk, shown)
    assert desk.panel.audit.label.text() == "6 in all: every cell was checked."
    Run("detectmany", None, FOLDER="card", OUTPUT_POLYGONS="objects.gpkg")
    assert files.count("objects.gpkg", "objects-cells.gpkg") == (6, 6, 6, 6)


def test_images_without_a_place_keep_their_objects_apart(desk):
    Path("card").mkdir()
    for seed in range(2):
        write(harbour(seed)[0], f"card/{seed}.tif", transform=None)
    Run("detectmany", None, FOLDER="card", OUTPUT_POLYGONS="objects.gpkg", MAX_OBJECTS=1)
    desk.add(QgsVectorLayer(str(Path("objects.gpkg").resolve()), "objects"))
    desk.panel.learn.setChecked(False)
    desk.press("yc")
    sweep(desk, lambda _: [(x + 0.5, -y - 0.5) for y, x in BUOYS])
    assert desk.panel.audit.label.text() == "8 in all: every cell was checked."
    assert sorted(stored(field="source")) == ["0.tif"] * 4 + ["1.tif"] * 4


def test_a_list_of_many_images_looks_further_after_a_confirmation(desk):
    Path("card").mkdir()
    for seed in range(2):
        write(harbour(seed)[0], f"card/{seed}.tif", transform=None)
    Run("detectmany", None, FOLDER="card", OUTPUT_POLYGONS="objects.gpkg", MAX_OBJECTS=2)
    desk.add(QgsVectorLayer(str(Path("objects.gpkg").resolve()), "objects"))
    kind = SHIPS if lies_on(current(desk), SHIPS) else BUOYS
    for _ in range(8):
        assert lies_on(current(desk), kind)
        desk.press("y")
    assert len(set(stored(field="uid"))) == len(stored()) and stored().count("confirmed") == 8
