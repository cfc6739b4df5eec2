"""The manual's tasks on real images, done as it says. scripts/screenshots runs it."""

import os
from pathlib import Path
from tempfile import gettempdir

import numpy as np
from osgeo import gdal, ogr
from qgis.core import QgsProcessingOutputLayerDefinition
from qgis.PyQt.QtCore import QPoint, Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import (
    QApplication,
    QDockWidget,
    QLineEdit,
    QPushButton,
    QTextEdit,
    QToolBar,
)
from scipy import ndimage
from user import calm, dialog, iface, menu_entry, no_task, panel, project, say, soon

PICTURES = Path(__file__).parents[3] / "docs/pictures"
KEPT = Path(gettempdir(), "rx-anomaly-manual")
window, canvas = iface.mainWindow(), iface.mapCanvas()


def run(name, **values):
    """Open the dialog from the menu, fill it in, and press Run."""
    menu_entry(name).trigger()
    yield dialog
    for key, value in values.items():
        if key.startswith("OUTPUT"):
            values[key] = QgsProcessingOutputLayerDefinition(os.path.abspath(value), project)
    dialog().setParameters(values)
    QTest.qWait(200)
    dialog().grab().save(str(KEPT / f"{name}.png"))
    layers = project.count()
    dialog().runButton().click()
    yield lambda: no_task() and project.count() > layers
    QTest.qWait(300)
    say(dialog().findChild(QTextEdit, "txtLog").toPlainText())
    say([own.text() for own in iface.messageBar().items()])


def answering(path, act):
    """Do something that asks for a file's name."""

    def answer():
        box = QApplication.activeModalWidget()
        box.findChild(QLineEdit, "fileNameEdit").setText(os.path.abspath(path))
        box.accept()

    Path(path).unlink(missing_ok=True)
    QTimer.singleShot(300, answer)
    act()
    yield calm
    say(panel().notice.text)


def export(form, file):
    (action,) = [own for own in panel().export.menu().actions() if form in own.text()]
    yield from answering(KEPT / file, action.trigger)


def named(stem):
    return {"OUTPUT": f"{stem}-scores.tif", "OUTPUT_POLYGONS": f"{stem}.gpkg"}


def opened(file):
    yield from run("open", PRODUCT=os.path.abspath(file), OUTPUT=f"{Path(file).stem}.vrt")
    dialog().close()
    return project.mapLayersByName(Path(file).stem)[0]


def review():
    """An open panel follows a new list by itself, and then nothing is offered."""
    offers = [own for item in iface.messageBar().items() for own in item.findChildren(QPushButton)]
    if offers:
        offers[0].click()
    else:
        dialog().close()
    yield calm


def photograph(name, extent=None):
    iface.messageBar().clearWidgets()
    panel().notice.tell("")
    for dock in window.findChildren(QDockWidget):
        dock.setVisible(dock is panel())
    QTest.qWait(100)
    window.resize(1200, 700)
    QTest.qWait(300)
    yield calm
    if extent:
        canvas.setExtent(extent)
    canvas.refresh()
    QTest.qWait(500)
    yield lambda: calm() and not canvas.isDrawing()
    window.grab().save(str(PICTURES / f"{name}.jpg"), quality=88)
    say(
        name,
        [
            (row["rank"], round(row["confidence"], 2))
            for row in panel().review.queue.objects().first(12)
        ],
    )


def ships():
    image = yield from opened("valencia.tif")
    yield from run("detect", INPUT=image.id(), SURFACE=1)
    yield from review()
    yield from answering("ships.gpkg", panel().temporary.button.click)
    yield from photograph("ships", image.extent())
    for key in "yyn":
        QTest.keyClick(panel().review.list, key)
        yield calm
    say(panel().outlook.label.text())
    yield from export("CSV", "ships.csv")
    yield from answering("ships.rxsearch", panel().remember.click)


def photos():
    yield from run("detectmany", FOLDER=os.path.abspath("survey"), OUTPUT_POLYGONS="survey.gpkg")
    yield from review()
    QTest.keyClick(panel().review.list, "g")
    yield from photograph("photos")
    for key in (Qt.Key.Key_Space, Qt.Key.Key_Return):
        QTest.keyClick(panel().gallery.view, key)
        yield calm
    say(panel().outlook.label.text())
    yield from export("GPX", "seals.gpx")


def materials():
    image = yield from opened("gainesville.tif")
    yield from run("detect", INPUT=image.id(), **named("anomalies"))
    yield from review()
    QTest.keyClick(panel().review.list, "y")
    yield calm
    yield from export("Spectra", "material.csv")
    project.removeMapLayer(panel().review.layer)
    spectra = str(KEPT / "material.csv")
    yield from run("similar", INPUT=image.id(), SPECTRA=spectra, **named("material"))
    yield from review()
    yield from photograph("materials", image.extent())


def change():
    before = yield from opened("before.tif")
    after = yield from opened("after.tif")
    yield from run("change", BEFORE=before.id(), INPUT=after.id(), **named("changes"))
    yield from review()
    yield from photograph("change", after.extent())


class Analyst:
    """Simulated: answers from the labels, by key and mouse. `labels` are by the image's name."""

    def __init__(self, labels):
        self._labels = {name: gdal.Open(str(path)).ReadAsArray() for name, path in labels.items()}
        self._labels = {k: ndimage.label(v, np.ones((3, 3)))[0] for k, v in self._labels.items()}
        self._found = set()
        self.total = sum(own.max() for own in self._labels.values())

    def press(self, key):
        QTest.keyClick(QApplication.focusWidget(), key)
        yield lambda: calm() and not canvas.isDrawing()

    def look(self, looks, key):
        for _ in range(looks):
            chosen = panel().review.chosen
            target = (
                chosen["source"],
                self._labels[chosen["source"]][chosen["peak_row"], chosen["peak_col"]],
            )
            answer = "n" if not target[1] or target in self._found else key
            self._found.add(target)
            yield from self.press(answer)

    def click_missed(self):
        cell, review = panel().audit.checking.cell, panel().review
        labels, grid = self._labels[cell["source"]], review.rasters.rasters.grid()
        numbers = [n for n in range(1, labels.max() + 1) if (cell["source"], n) not in self._found]
        for number, (row, column) in zip(numbers, ndimage.center_of_mass(labels, labels, numbers)):
            x, y = grid.to_map(np.array([(column + 0.5, row + 0.5)]))[0]
            if cell.geometry().Contains(ogr.CreateGeometryFromWkt(f"POINT({x} {y})")):
                at = canvas.getCoordinateTransform().transform(x, y)
                where = QPoint(round(at.x()), round(at.y()))
                QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton, pos=where)
                self._found.add((cell["source"], number))
                yield calm

    def count(self, name, looks, cells, category):
        soon(
            lambda: (box := QApplication.activeModalWidget()).setTextValue(category) or box.accept()
        )
        panel().review.verdict_of("1")
        panel().review.reviewer.setText("Simulated analyst")
        yield from self.look(looks, "1")
        yield from self.press("c")
        yield from self.press("1")
        for done in range(cells):
            if not panel().audit.checking.cell:
                break
            yield from self.click_missed()
            if done == 11 and name == "counting":
                yield from photograph(name)
            yield lambda: not panel().audit.is_waiting()
            yield from self.press(Qt.Key.Key_Return)
        say(name, panel().audit.label.text(), f"The labels have {self.total}.")
        yield from export("Survey report", f"{name}.html")


def counting():
    yield from run("detectmany", FOLDER=os.path.abspath("colony"), OUTPUT_POLYGONS="colony.gpkg")
    yield from review()
    labels = {path.name.replace("-truth.tif", ".jpg"): path for path in Path("labels").iterdir()}
    yield from Analyst(labels).count("counting", 100, 30, "gull")


def port():
    image = yield from opened("valencia.tif")
    yield from run("detect", INPUT=image.id(), SURFACE=1, **named("port"))
    yield from review()
    yield from Analyst({"valencia": "valencia-truth.tif"}).count("port", 30, 99, "ship")


def steps(names):
    KEPT.mkdir(exist_ok=True)
    window.setGeometry(0, 0, 1200, 720)
    window.statusBar().hide()
    for bar in window.findChildren(QToolBar):
        if bar.parent() is window:
            bar.setVisible(bar is iface.pluginToolBar())
    for task in (ships, photos, materials, change, counting, port):
        if task.__name__ in names or not names:
            project.clear()
            yield from task()
            panel().close()
