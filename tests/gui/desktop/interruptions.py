import gc
import os

import qgis.utils
from qgis.core import QgsApplication
from user import dialog, iface, menu_entry, no_task, panel, project, say, soon, start_batch


def from_the_menu():
    menu_entry("detect").trigger()


def from_the_toolbox():
    toolbox = qgis.utils.plugins["processing"].toolbox
    toolbox.searchBox.setText("Detect anomalies")
    tree = toolbox.algorithmTree
    index = tree.model().index(0, 0)
    while getattr(tree.algorithmForIndex(index), "id", str)() != "rxanomaly:detect":
        index = tree.indexBelow(index)
    tree.setCurrentIndex(index)
    toolbox.executeAlgorithm()


def half_way():
    return any(task.progress() > 5 for task in QgsApplication.taskManager().activeTasks())


def new_project():
    project.clear()
    return iface.addRasterLayer(os.path.abspath("port.tif"), "image")


def running(open_dialog=from_the_menu):
    new_project()
    soon(open_dialog)
    yield dialog
    dialog().runButton().click()
    yield half_way


def after(event):
    yield lambda: gc.collect() >= 0
    yield no_task
    say(f"{event}:", sorted(layer.name() for layer in project.mapLayers().values()))
    if dialog():
        dialog().close()


def load_again():
    qgis.utils.loadPlugin("rx_anomaly")
    qgis.utils.startPlugin("rx_anomaly")


def steps():
    yield from running()
    dialog().close()
    yield from after("closing the dialog")

    yield from running(from_the_toolbox)
    dialog().close()
    yield from after("closing the Toolbox's dialog")

    menu_entry("review").trigger()
    yield from running()
    panel().close()
    yield from after("closing the panel")

    yield from running()
    project.removeAllMapLayers()
    yield from after("removing the image")

    yield from running()
    project.clear()
    yield from after("another project")

    yield from running()
    qgis.utils.unloadPlugin("rx_anomaly")
    yield from after("unloading")
    load_again()

    new_project()
    batch = start_batch([{"INPUT": "port.tif", "OUTPUT": f"{row}.tif"} for row in range(2)])
    yield half_way
    qgis.utils.unloadPlugin("rx_anomaly")
    yield lambda: batch.runButton().isEnabled()
    yield from after("unloading during a batch")
    load_again()

    yield from running()
    say("quitting")
