import os
import re
from pathlib import Path

import qgis.utils
from qgis.core import QgsProcessingContext
from qgis.PyQt.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from qgis.PyQt.QtGui import QDragEnterEvent, QDropEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QPushButton
from user import calm, dialog, iface, menu_entry, panel, project, say


def state():
    menus = [own.menu() for own in iface.rasterMenu().actions() if "RX" in own.text()]
    docks = iface.mainWindow().findChildren(QDockWidget, "rxanomaly_review_panel")
    return (
        [action.text() for menu in menus for action in menu.actions()],
        [own.text() for own in iface.pluginToolBar().actions() if "rxanomaly" in own.objectName()],
        [dock.isVisibleTo(iface.mainWindow()) for dock in docks],
    )


def detect(image, scores, polygons):
    import processing

    outputs = {"OUTPUT": os.path.abspath(scores), "OUTPUT_POLYGONS": os.path.abspath(polygons)}
    processing.runAndLoadResults("rxanomaly:detect", {"INPUT": image, **outputs})


def reviewed_after(event):
    menu_entry("review").trigger()
    say(f"after {event}:", os.path.basename(panel().review.layer.source().split("|")[0]))


def drop(path):
    data, window = QMimeData(), iface.mainWindow()
    data.setUrls([QUrl.fromLocalFile(path)])
    how = Qt.DropAction.CopyAction, data, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    QApplication.sendEvent(window, QDragEnterEvent(QPoint(9, 9), *how))
    QApplication.sendEvent(window, QDropEvent(QPointF(9, 9), *how))


def leads_to_a_page(algorithm):
    """Whether its Help button does, at its heading and with all of the page's pictures."""
    page = Path(QUrl(algorithm.helpUrl()).toLocalFile())
    name, anchor = re.search(r'url=([^#"]*)#?(.*)"', page.read_text()).groups()
    page = page.parent / name
    html = page.read_text("utf-8")
    pictures = re.findall(r'<img src="([^"]*)"', html)
    return f'id="{anchor}' in html and all((page.parent / own).is_file() for own in pictures)


def steps():
    for polygons in ("a.gpkg", "z.gpkg"):
        project.clear()
        image = iface.addRasterLayer(os.path.abspath("port.tif"), "port")
        iface.setActiveLayer(image)
        detect(image, "scores.tif", polygons)
        say([layer.name() for layer in project.layerTreeRoot().layerOrder()])
    iface.setActiveLayer(project.mapLayersByName("Anomaly scores: port")[0])
    menu_entry("detect").trigger()
    yield dialog
    say("proposed", project.mapLayer(dialog().createProcessingParameters()["INPUT"]).name())
    say("help", all(map(leads_to_a_page, dialog().algorithm().provider().algorithms())))
    values = {"INPUT": image, "OUTPUT": "TEMPORARY_OUTPUT", "SEED": -1}
    say(*dialog().algorithm().checkParameterValues(values, QgsProcessingContext())[1].splitlines())
    old = project.layerTreeRoot().layerOrder()[0]
    iface.setActiveLayer(old)
    (offer,) = iface.messageBar().currentItem().findChildren(QPushButton)
    offer.click()
    say("loaded", state(), "dialog", dialog())
    yield calm
    panel().close()
    detect(image, "newer.tif", "newer.gpkg")
    yield calm
    say([layer.name() for layer in project.layerTreeRoot().layerOrder()])
    reviewed_after("a run")
    yield calm
    QTest.keyClick(panel().review.list, "y")
    panel().threshold.asked.emit(5.0)
    yield calm
    reviewed_after("another threshold")
    iface.setActiveLayer(image)
    iface.setActiveLayer(old)
    reviewed_after("a click in the Layers panel")
    drop(os.path.abspath("S2A_scene.zip"))
    yield lambda: project.mapLayersByName("S2A_scene")
    say("dropped", iface.activeLayer().bandCount(), iface.activeLayer().renderer().redBand())
    qgis.utils.unloadPlugin("rx_anomaly")
    say("unloaded", state())
