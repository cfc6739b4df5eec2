"""Each way to end a review, in each state of the panel, while a photo lies on the map."""

import os

import qgis.gui
import qgis.utils
from qgis.core import QgsApplication, QgsSettings, QgsVectorLayer
from qgis.PyQt.QtWidgets import QPushButton
from user import calm, dialog, iface, menu_entry, panel, project, say

STATES = {
    "list": lambda: None,
    "gallery": lambda: panel().tabs.setCurrentWidget(panel().gallery),
    "threshold": lambda: panel().tabs.setCurrentWidget(panel().threshold),
    "drawing": lambda: panel().review.obey("add"),
    "note": lambda: panel().review.note.insert("+"),
    "export": lambda: (
        panel().review.obey("confirm"),
        panel().jobs.export(panel().review.layer, "a.html", panel().review.finder(), False),
    ),
}
ENDINGS = {
    "new": lambda: iface.actionNewProject().trigger(),
    "open": lambda: iface.addProject(os.path.abspath("other.qgs")),
    "group": lambda: project.layerTreeRoot().removeChildNode(
        project.layerTreeRoot().findGroup("job")
    ),
}


def load_again():
    qgis.utils.unloadPlugin("rx_anomaly")
    return qgis.utils.loadPlugin("rx_anomaly") and qgis.utils.startPlugin("rx_anomaly")


def has_algorithms():
    return bool(QgsApplication.processingRegistry().algorithmById("rxanomaly:detect"))


def reviewing(state):
    layer = project.addMapLayer(QgsVectorLayer(os.path.abspath("list.gpkg"), "list"), False)
    project.layerTreeRoot().addGroup("job").addLayer(layer)
    menu_entry("review").trigger()
    yield lambda: calm() and panel().own_image.layer is not None
    STATES[state]()
    project.setDirty(False)


def steps():
    QgsSettings().setValue("app/askToSaveMemoryLayers", False)
    project.write(os.path.abspath("other.qgs"))
    # As on a QGIS that lacks a class which the menu needs.
    needed = qgis.gui.QgsCustomDropHandler
    del qgis.gui.QgsCustomDropHandler
    say("without drops", load_again(), has_algorithms(), bool(menu_entry("detect")))
    qgis.gui.QgsCustomDropHandler = needed
    # As from QGIS 4.2 on. Processing's own modules have imported it already.
    vars(qgis.gui).pop("QgsProcessingAlgorithmDialogBase", None)
    say("without the dialog class", load_again(), has_algorithms())
    menu_entry("detectmany").trigger()
    yield dialog
    dialog().activateWindow()
    yield dialog().isActiveWindow
    dialog().setParameters(
        {"FOLDER": os.path.abspath("card"), "OUTPUT_POLYGONS": os.path.abspath("list.gpkg")}
    )
    dialog().runButton().click()
    yield lambda: project.count() == 1 and dialog().runButton().isEnabled()
    buttons = dialog().messageBar().findChildren(QPushButton)
    next(button for button in buttons if button.text() == "Review them").click()
    say("dialog", dialog())
    project.clear()

    for state in STATES:
        for ending, end in ENDINGS.items():
            yield from reviewing(state)
            end()
            yield lambda: calm() and not project.count()
            assert panel().review.layer is None, (state, ending)
    notes = (own["note"] for own in QgsVectorLayer("list.gpkg").getFeatures())
    say("notes", "".join(filter(None, notes)))
    yield from reviewing("gallery")
