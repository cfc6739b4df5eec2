import os

import qgis.utils
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDockWidget
from user import calm, iface, menu_entry, panel, project, say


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


def steps():
    for polygons in ("a.gpkg", "z.gpkg"):
        project.clear()
        image = iface.addRasterLayer(os.path.abspath("port.tif"), "port")
        iface.setActiveLayer(image)
        detect(image, "scores.tif", polygons)
        say([layer.name() for layer in project.layerTreeRoot().layerOrder()])
    old = project.layerTreeRoot().layerOrder()[0]
    iface.setActiveLayer(old)
    menu_entry("review").trigger()
    say("loaded", state())
    yield calm
    panel().close()
    detect(image, "newer.tif", "newer.gpkg")
    yield calm
    reviewed_after("a run")
    yield calm
    QTest.keyClick(panel().review.list, "y")
    panel().more.click()
    yield calm
    reviewed_after("More like these")
    iface.setActiveLayer(image)
    iface.setActiveLayer(old)
    reviewed_after("a click in the Layers panel")
    qgis.utils.unloadPlugin("rx_anomaly")
    say("unloaded", state())
