"""What reaches the project: from a real dialog, from a model, and from a file opened later."""

import gc
import threading
import time
from importlib import import_module

import numpy as np
import pytest
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingModelAlgorithm,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QSize, QThreadPool
from qgis.PyQt.QtWidgets import QAbstractButton
from support import EXAMPLE_MODEL, Run, algorithms, cube, fresh, write

from rx_anomaly.benchmarks import lookalikes


def brightness(layer):
    """Of each pixel of a `cube`, as QGIS draws it."""
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setOutputSize(QSize(layer.width(), layer.height()))
    settings.setExtent(layer.extent())
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image, (rows, columns) = job.renderedImage(), (layer.height(), layer.width())
    return np.array([[image.pixelColor(x, y).value() for x in range(columns)] for y in range(rows)])


def assert_anomaly_stands_out(layer):
    assert layer.renderer().type() == "singlebandpseudocolor"
    drawn = brightness(layer)
    assert drawn[7, 11] > 240
    assert np.median(drawn) < 80


def assert_ranks_are_shown(layer):
    assert layer.renderer().type() == "RuleRenderer"
    assert layer.labelsEnabled()


def wait_for_success(finished):
    deadline = time.monotonic() + 100
    while not finished and time.monotonic() < deadline:
        gc.collect(0)
        QgsApplication.processEvents()
        time.sleep(0.01)
    assert finished == [True]


def end_worker_threads():
    """As half a minute without work would."""
    tasks = QgsApplication.taskManager()
    getattr(tasks, "threadPool", QThreadPool.globalInstance)().waitForDone()
    time.sleep(0.2)


def run_in_dialog(algorithm, project, epsg=32633, **values):
    """Press Run with nothing but an image in the project. Returns the new layers, top first."""
    from processing.gui.AlgorithmDialog import AlgorithmDialog

    image = project.addMapLayer(QgsRasterLayer(write(cube(), epsg=epsg), "harbour <1>"))
    dialog, finished = AlgorithmDialog(algorithm), []
    dialog.algorithmFinished.connect(lambda succeeded, _: finished.append(succeeded))
    if values:
        dialog.setParameters(values)
    dialog.runButton().click()
    wait_for_success(finished)
    sip.delete(dialog)
    end_worker_threads()
    return {layer.name(): layer for layer in project.layerTreeRoot().layerOrder() if layer != image}


def example_model():
    model = QgsProcessingModelAlgorithm()
    model.fromFile(str(EXAMPLE_MODEL))
    model.setProvider(QgsApplication.processingRegistry().providerById("model"))
    return model.create()


@pytest.fixture(autouse=True)
def _no_main_window(monkeypatch):
    """Processing's dialogs work without one, but not with pytest-qgis's partial stand-in."""
    for name in ("AlgorithmDialog", "ParametersPanel", "Postprocessing"):
        monkeypatch.setattr(import_module(f"processing.gui.{name}"), "iface", None, raising=False)


def test_a_dialog_loads_named_and_styled_layers(project):
    layers = run_in_dialog(algorithms()["detect"].create(), project)
    assert set(layers) == {"Anomaly scores: harbour <1>", "Ranked anomalies: harbour <1>"}
    assert_anomaly_stands_out(layers["Anomaly scores: harbour <1>"])
    assert_ranks_are_shown(layers["Ranked anomalies: harbour <1>"])


@pytest.mark.parametrize("name", ["a.gpkg", "z.gpkg"])
def test_objects_load_above_the_scores_whatever_their_names(project, tmp_path, name):
    outputs = {"OUTPUT": tmp_path / "scores.tif", "OUTPUT_POLYGONS": tmp_path / name}
    values = {
        key: QgsProcessingOutputLayerDefinition(str(path), project) for key, path in outputs.items()
    }
    objects, _ = run_in_dialog(algorithms()["detect"].create(), project, **values).values()
    assert_ranks_are_shown(objects)


def assert_can_be_reprojected(objects, zone):
    assert f"UTM zone {zone}S" in objects.crs().toWkt()
    degrees = QgsCoordinateReferenceSystem("EPSG:4326")
    to_degrees = QgsCoordinateTransform(objects.crs(), degrees, QgsProject.instance())
    assert to_degrees.transform(objects.extent().center()).x() == pytest.approx(
        6 * zone - 183, 1e-3
    )


def test_the_polygons_crs_outlives_the_worker_thread(project):
    objects, _ = run_in_dialog(algorithms()["detect"].create(), project, epsg=32718).values()
    assert_can_be_reprojected(objects, 18)


def test_the_polygons_crs_outlives_a_models_thread(project):
    # By its path, since a loaded image would already have made its CRS on the main thread.
    values = {"image": write(cube(), epsg=32719), "enhance:scores": fresh()}
    values["threshold:objects"] = QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project)
    model, context, finished, outputs = example_model(), QgsProcessingContext(), [], {}
    task = QgsProcessingAlgRunnerTask(model, values, context)
    task.executed.connect(lambda succeeded, own: (outputs.update(own), finished.append(succeeded)))
    QgsApplication.taskManager().addTask(task)
    wait_for_success(finished)
    end_worker_threads()
    assert_can_be_reprojected(context.getMapLayer(outputs["threshold:objects"]), 19)


@pytest.mark.parametrize(("zone", "met_before"), [(20, False), (21, True)])
def test_the_polygons_crs_outlives_a_scripts_thread(zone, met_before):
    image, runs = write(cube(), epsg=32700 + zone), []

    def work():
        if met_before:
            QgsRasterLayer(image)
        runs.append(Run("detect", image, OUTPUT_POLYGONS="TEMPORARY_OUTPUT"))

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    time.sleep(0.2)  # QGIS tidies up after Python has seen the thread end.
    assert_can_be_reprojected(runs[0]["OUTPUT_POLYGONS"], zone)


def test_a_detectors_layer_names_the_method(project):
    assert_anomaly_stands_out(
        run_in_dialog(algorithms()["nrx"].create(), project)["NRX scores: harbour <1>"]
    )


def test_a_model_loads_styled_layers(project):
    layers = run_in_dialog(example_model(), project)
    assert set(layers) == {"scores", "objects"}
    assert_anomaly_stands_out(layers["scores"])
    assert_ranks_are_shown(layers["objects"])


def test_files_are_styled_when_opened_later():
    scores = Run("nrx", cube())["OUTPUT"]
    assert_anomaly_stands_out(QgsRasterLayer(scores))
    run = Run("threshold", scores, OUTPUT_POLYGONS=fresh(".gpkg"))
    mask, objects = QgsRasterLayer(run["OUTPUT"]), QgsVectorLayer(run["OUTPUT_POLYGONS"])
    assert mask.renderer().type() == "paletted"
    assert_ranks_are_shown(objects)


@pytest.mark.parametrize("name", ["TEMPORARY_OUTPUT", "scene.vrt"])
def test_a_product_opens_as_a_layer_in_natural_colour(project, tmp_path, name):
    values = np.random.default_rng(0).integers(8000, 9000, (24, 30, 7)).astype("uint16")
    values[4:8, 4:8, 3] = 20000
    folder = lookalikes.landsat(tmp_path, values, np.full((24, 30), 21824, "uint16"))
    output = QgsProcessingOutputLayerDefinition(name.replace("scene", f"{tmp_path}/s"), project)
    layers = run_in_dialog(
        algorithms()["open"].create(), project, PRODUCT=str(folder), OUTPUT=output
    )
    layer = layers[folder.name]
    assert layer.source().endswith(".vrt")
    renderer = layer.renderer()
    assert (renderer.redBand(), renderer.greenBand(), renderer.blueBand()) == (4, 3, 2)
    drawn = brightness(layer)
    assert drawn[5, 5] > 240 > 100 > np.median(drawn)


def test_the_dialog_offers_each_surface_and_nothing_else(project):
    from processing.gui.AlgorithmDialog import AlgorithmDialog

    dialog = AlgorithmDialog(algorithms()["detect"].create())
    wrapper = dialog.mainWidget().wrappers["SURFACE"]
    buttons = wrapper.wrappedWidget().findChildren(QAbstractButton)
    assert [own.text() for own in buttons] == wrapper.parameterDefinition().options()
    assert wrapper.parameterValue() == 0
    buttons[1].click()
    assert wrapper.parameterValue() == 1
    sip.delete(dialog)
