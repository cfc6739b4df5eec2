"""The manual's tasks on real images, done as it says. scripts/screenshots runs it."""

import os
from pathlib import Path

from qgis.core import QgsProcessingOutputLayerDefinition
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDockWidget, QPushButton, QToolBar
from user import calm, dialog, iface, menu_entry, no_task, panel, project, say

PICTURES = Path(__file__).parents[3] / "docs/pictures"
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
    layers = project.count()
    dialog().runButton().click()
    yield lambda: no_task() and project.count() > layers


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
    yield from run("detect", INPUT=image.id(), SURFACE=1, **named("ships"))
    yield from review()
    yield from photograph("ships", image.extent())


def photos():
    yield from run("detectmany", FOLDER=os.path.abspath("survey"), OUTPUT_POLYGONS="survey.gpkg")
    yield from review()
    QTest.keyClick(panel().review.list, "g")
    yield from photograph("photos")


def materials():
    image = yield from opened("gainesville.tif")
    yield from run("detect", INPUT=image.id(), **named("anomalies"))
    yield from review()
    QTest.keyClick(panel().review.list, "y")
    yield calm
    box = panel().review
    panel().jobs.export(box.layer, os.path.abspath("material.csv"), box.finder(), True)
    yield calm
    project.removeMapLayer(box.layer)
    spectra = os.path.abspath("material.csv")
    yield from run("similar", INPUT=image.id(), SPECTRA=spectra, **named("material"))
    yield from review()
    yield from photograph("materials", image.extent())


def change():
    before = yield from opened("before.tif")
    after = yield from opened("after.tif")
    yield from run("change", BEFORE=before.id(), INPUT=after.id(), **named("changes"))
    yield from review()
    yield from photograph("change", after.extent())


def steps(names):
    window.setGeometry(0, 0, 1200, 720)
    window.statusBar().hide()
    for bar in window.findChildren(QToolBar):
        if bar.parent() is window:
            bar.setVisible(bar is iface.pluginToolBar())
    for task in (ships, photos, materials, change):
        if task.__name__ in names or not names:
            project.clear()
            yield from task()
            panel().close()
