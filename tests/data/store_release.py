"""Store what this release writes, so that later releases can be tested on the real thing.

    .venv/bin/python tests/data/store_release.py

It runs the plugin on a synthetic port. The files go to releases/VERSION: a model with every
algorithm, a search's scores and objects, verdicts from the panel, a saved search, an audit's cells
with their count, and a list of two synthetic photos.
"""

import json
import os
import shutil
import sqlite3
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

import conftest  # noqa: F401 - It loads the working tree as rx_anomaly.
from qgis.core import (
    QgsApplication,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelParameter,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProcessingParameterRasterLayer,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.core import QgsProcessingModelChildParameterSource as Source
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtTest import QTest
from support import DATA, Run, algorithms, harbour, lies_on, set_fields, write

from rx_anomaly import classFactory
from rx_anomaly.benchmarks import synthetic_flight as flight
from rx_anomaly.core import __version__
from rx_anomaly.gui.panel import ReviewPanel

STORED = DATA / "releases"
NOTE = "=Köln, 5 m"


def links_of(name):
    """What a step takes from the model's parameters or from other steps."""
    image, scores = Source.fromModelParameter("image"), Source.fromChildOutput("rx", "OUTPUT")
    return {
        "INPUT": scores if name in ("enhance", "threshold", "evaluate") else image,
        "BEFORE": image,
        "IMAGES": image,
        "PRODUCT": Source.fromModelParameter("product"),
        "TRUTH": Source.fromModelParameter("truth"),
        "EXAMPLES": Source.fromModelParameter("examples"),
        "MODEL": Source.fromChildOutput("rx", "OUTPUT_MODEL"),
        "OBJECTS": Source.fromChildOutput("detect", "OUTPUT_POLYGONS"),
    }


def write_model(path):
    """The model builder saves every parameter of a step, also those left at their defaults."""
    model = QgsProcessingModelAlgorithm("Every algorithm")
    for definition in (
        QgsProcessingParameterRasterLayer("image"),
        QgsProcessingParameterRasterLayer("truth"),
        QgsProcessingParameterFeatureSource("examples"),
        QgsProcessingParameterFile("product"),
    ):
        model.addModelParameter(definition, QgsProcessingModelParameter(definition.name()))
    for name, algorithm in algorithms().items():
        step, links = QgsProcessingModelChildAlgorithm(algorithm.id()), links_of(name)
        step.setChildId(name)
        for own in algorithm.parameterDefinitions():
            if not own.isDestination():
                source = links.get(own.name()) or Source.fromStaticValue(own.defaultValue())
                step.addParameterSources(own.name(), [source])
        model.addChildAlgorithm(step)
    assert model.validate()[0] and model.toFile(str(path))


def review(ships):
    """In the panel: reject what is no ship, until two ships are confirmed."""
    panel = ReviewPanel(canvas := QgsMapCanvas())
    panel.show()
    box, layer = panel.review, QgsVectorLayer(os.path.abspath("objects.gpkg"), "objects")
    rasters = [QgsRasterLayer(os.path.abspath(f"{name}.tif"), name) for name in ("port", "scores")]
    QgsProject.instance().addMapLayers([*rasters, layer])

    def settle():
        for _ in range(3):
            QTest.qWait(50)
            while panel.is_busy:
                QTest.qWait(50)

    settle()
    box.note.insert(NOTE)
    confirmed = 0
    while confirmed < 2:
        is_ship = lies_on(layer.getFeature(box.queue.record(box.list.row).id), ships)
        QTest.keyClick(box.list, "y" if is_ship else "n")
        confirmed += is_ship
        settle()
    panel.shut_down()
    QgsProject.instance().clear()
    del canvas


def store_audit(folder):
    """Five cells are drawn, and the first three get made-up numbers."""
    Run("audit", None, OBJECTS="objects.gpkg", CELLS=5, CELL_SIZE=32, OUTPUT_CELLS="cells.gpkg")
    for order, found in enumerate((1, 0, 1), 1):
        set_fields("cells.gpkg", lambda own, order=order: own["order"] == order, found=found)
    counted = Run("count", None, OBJECTS="objects.gpkg", CHECKED="cells.gpkg")
    numbers = {name: counted[name] for name in ("CONFIRMED", "ESTIMATE", "LOW", "HIGH")}
    (folder / "count.json").write_text(json.dumps(numbers) + "\n")
    shutil.copy("cells.gpkg", folder)


def store_flight(folder):
    Path("card").mkdir()
    for name, pose in (("DJI_0001.JPG", flight.Pose(-3)), ("DJI_0002.JPG", flight.Pose(4, 1))):
        if not (STORED / name).exists():
            flight.Ground([(-9, 6), (7, 9), (3, -4)]).photograph(STORED / name, pose)
        shutil.copy(STORED / name, "card")
    Run("detectmany", None, FOLDER="card", MAX_OBJECTS=6, OUTPUT_POLYGONS="flight.gpkg")
    set_fields("flight.gpkg", lambda own: own["rank"] == 1, status="confirmed", note=NOTE)
    set_fields("flight.gpkg", lambda own: own["rank"] == 2, status="rejected")
    shutil.copy("flight.gpkg", folder)


def main():
    application = QgsApplication([], True, tempfile.mkdtemp())
    application.initQgis()
    os.chdir(tempfile.mkdtemp())
    sys.path.append(f"{QgsApplication.pkgDataPath()}/python/plugins")
    plugin = classFactory(None)
    plugin.initProcessing()
    folder = STORED / __version__
    folder.mkdir(parents=True)
    values, ships, _ = harbour()
    if not (STORED / "port.tif").exists():
        write(values, STORED / "port.tif", options=["COMPRESS=DEFLATE", "PREDICTOR=2"])
    shutil.copy(STORED / "port.tif", ".")

    write_model(folder / "every-algorithm.model3")
    outputs = {"OUTPUT": "scores.tif", "OUTPUT_POLYGONS": "objects.gpkg"}
    outputs = {name: os.path.abspath(file) for name, file in outputs.items()}
    Run("detect", os.path.abspath("port.tif"), TARGET_SIZE=7, **outputs)
    review(ships)
    Run("rerank", None, OBJECTS="objects.gpkg", OUTPUT_SEARCH=str(folder / "ships.rxsearch"))
    store_audit(folder)
    store_flight(folder)
    for file in ("scores.tif", "objects.qml"):
        shutil.copy(file, folder)
    # The verdicts may still be in the journal beside the file.
    sqlite3.connect("objects.gpkg").execute("VACUUM INTO ?", [str(folder / "objects.gpkg")])
    plugin.unload()


if __name__ == "__main__":
    main()
