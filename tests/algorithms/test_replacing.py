"""Outputs that meet what is there already: a table of a database, or a layer on the canvas."""

import os
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsRasterLayer,
    QgsVectorLayer,
)
from support import UTM, Log, Run, box, cube, fresh, read, refusal, vector, write


def database(suffix=".gpkg"):
    """With the tables "area" and "roads"."""
    path, options = fresh(suffix), ["SPATIALITE=YES"] * (suffix == ".sqlite")
    area, roads = vector(box(0, 0, 28, 22)), vector(box(1, 1, 2, 2))
    assert gdal.VectorTranslate(path, area, layerName="area", datasetCreationOptions=options)
    assert gdal.VectorTranslate(path, roads, layerName="roads", accessMode="update")
    return path


def tables(path):
    store = gdal.OpenEx(path, gdal.OF_VECTOR)
    layers = [store.GetLayer(index) for index in range(store.GetLayerCount())]
    return {layer.GetName(): [f.GetGeometryRef().ExportToWkt() for f in layer] for layer in layers}


def table(path, name):
    return f"ogr:dbname='{path}' table=\"{name}\" (geom)"


@pytest.mark.parametrize("area", ["{}", "{}|layername=area", "{}|layerid=0"])
@pytest.mark.parametrize("output", [table("{}", "area"), table("{}", "AREA"), "{}|layername=area"])
def test_an_inputs_table_is_not_replaced(area, output):
    path, log = database(), Log()
    before, values = tables(path), {"AREA": area.format(path), "log": log}
    message = refusal("detect", cube(), OUTPUT_POLYGONS=output.format(path), **values)
    assert "overwrite the input" in message
    assert (tables(path), log.infos) == (before, [])


@pytest.mark.parametrize("area", ["{}|layername=area", "loaded"])
@pytest.mark.parametrize(
    "output", [table("{}", "area"), "spatialite" + table("{}", "area")[3:], "{}"]
)
def test_nor_is_it_in_spatialite(project, area, output):
    path = database(".sqlite")
    layer = QgsVectorLayer(f"dbname='{path}' table=\"area\" (geom)", "loaded", "spatialite")
    assert project.addMapLayer(layer)
    before, values = tables(path), {"AREA": area.format(path)}
    message = refusal("detect", cube(), OUTPUT_POLYGONS=output.format(path), **values)
    assert "overwrite the input" in message
    assert tables(path) == before


@pytest.mark.parametrize("suffix", [".gpkg", ".sqlite"])
@pytest.mark.parametrize("name", ["Ships & boats", "roads"])
def test_another_table_is_written_beside_its_neighbours(name, suffix):
    path = database(suffix)
    before = tables(path)
    run = Run("detect", cube(), AREA=f"{path}|layername=area", OUTPUT_POLYGONS=table(path, name))
    after = tables(path)
    assert len(after.pop(name)) == run["COUNT"] == len(run.features)
    assert after == {key: rows for key, rows in before.items() if key != name}
    assert QgsVectorLayer(run["OUTPUT_POLYGONS"]).crs().authid() == "EPSG:32633"
    assert not Path(path).with_suffix(".qml").exists()


def test_a_table_in_a_new_file_and_beside_a_raster():
    assert Run("detect", cube(), OUTPUT_POLYGONS=table(fresh(".gpkg"), "ships")).features
    values = cube(bands=1, dtype="float32")
    image = write(values, fresh(".gpkg"), driver="GPKG", options=["RASTER_TABLE=image"])
    assert "another name" in refusal("detect", image, OUTPUT_POLYGONS=table(image, "image"))
    for _ in range(2):
        assert Run("detect", image, OUTPUT_POLYGONS=table(image, "ships")).features
    assert np.array_equal(read(image), values[:, :, 0])


@pytest.mark.parametrize("percent", [40, 96, 100])
def test_cancel_leaves_every_table_as_it_was(percent):
    path = database()
    before, log = tables(path), Log(cancel_at=percent)
    assert "Cancelled" in refusal("detect", cube(), log=log, OUTPUT_POLYGONS=table(path, "roads"))
    assert tables(path) == before


def test_a_table_that_fails_half_way_takes_back_every_output():
    path, scores = database(), fresh()
    Path(scores).write_text("earlier")
    with closing(sqlite3.connect(path)) as store:
        store.execute(
            "CREATE TRIGGER t BEFORE INSERT ON gpkg_contents BEGIN SELECT RAISE(ABORT, 'no'); END"
        )
    before = tables(path)
    message = refusal("detect", cube(), OUTPUT=scores, OUTPUT_POLYGONS=table(path, "roads"))
    assert "cannot be written" in message
    assert (tables(path), Path(scores).read_text()) == (before, "earlier")


def test_a_file_that_is_no_database_is_left_alone():
    path = fresh(".gpkg")
    Path(path).write_text("notes")
    assert "not a database" in refusal("detect", cube(), OUTPUT_POLYGONS=table(path, "ships"))
    assert Path(path).read_text() == "notes"


def test_a_drive_without_inodes_tells_files_apart_by_name(monkeypatch):
    image, output, stat = write(cube()), write(cube()), os.stat

    def without_inode(*arguments, **options):
        mode, _, *rest = stat(*arguments, **options)
        return os.stat_result((mode, 0, *rest))

    monkeypatch.setattr(Path, "stat", without_inode)
    assert Run("rx", image, OUTPUT=output).values.shape == (24, 30)
    assert "overwrite the input" in refusal("rx", image, OUTPUT=image)


def shown(layer):
    block = layer.dataProvider().clone().block(1, layer.extent(), layer.width(), layer.height())
    return np.frombuffer(block.data(), np.float32).reshape(layer.height(), layer.width())


def directly(work):
    work()


def on_a_thread(work):
    thread = threading.Thread(target=work)
    thread.start()
    while thread.is_alive():
        QgsApplication.processEvents()
        thread.join(0.01)


def on_a_thread_that_is_waited_for(work):
    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    QgsApplication.processEvents()


@pytest.mark.one_case_in(2)
@pytest.mark.parametrize(
    ("start", "polygons"),
    [
        (directly, "{}.gpkg"),
        (directly, "{}.shp"),
        (directly, table("{}.gpkg", "ships")),
        (on_a_thread, "{}.gpkg"),
        (on_a_thread_that_is_waited_for, "{}.gpkg"),
    ],
)
def test_loaded_layers_show_the_new_result(project, monkeypatch, start, polygons):
    monkeypatch.setattr("rx_anomaly.algorithms.support.threads._PATIENCE_SECONDS", 0.5)
    outputs = {"OUTPUT": fresh(), "OUTPUT_POLYGONS": polygons.format(fresh(""))}
    first, runs = Run("detect", cube(), MAX_OBJECTS=1, **outputs), []
    scores = project.addMapLayer(QgsRasterLayer(first["OUTPUT"], "scores"))
    objects = project.addMapLayer(QgsVectorLayer(first["OUTPUT_POLYGONS"], "objects"))
    scores.dataProvider().bandStatistics(1)
    assert len(list(objects.getFeatures())) == 1
    np.testing.assert_array_equal(shown(scores), first.values)
    objects.setOpacity(0.5)

    image = write(cube(40, 50, seed=1), epsg=32634, transform=(600_000, *UTM[1:]))
    start(lambda: runs.append(Run("detect", image, **outputs)))
    np.testing.assert_array_equal(shown(scores), runs[0].values)
    assert scores.dataProvider().bandStatistics(1).maximumValue == pytest.approx(
        shown(scores).max()
    )
    assert scores.renderer().type() == "singlebandpseudocolor"
    assert objects.featureCount() == len(list(objects.getFeatures())) == runs[0]["COUNT"] > 1
    assert scores.extent().contains(objects.extent())
    assert scores.crs().authid() == objects.crs().authid() == "EPSG:32634"
    assert (scores.name(), objects.name(), objects.opacity()) == ("scores", "objects", 0.5)


def test_running_and_loading_twice_leaves_no_old_scores(project, monkeypatch):
    import processing

    monkeypatch.setattr("processing.gui.Postprocessing.iface", None, raising=False)
    output = fresh()
    for seed in (0, 1):
        definition = QgsProcessingOutputLayerDefinition(output, project)
        values = {"INPUT": write(cube(seed=seed)), "OUTPUT": definition}
        processing.runAndLoadResults("rxanomaly:rx", values)
        assert project.count()
        for layer in project.mapLayers().values():
            np.testing.assert_array_equal(shown(layer), read(output))


def test_a_layer_that_is_being_edited_is_not_replaced(project):
    path = Run("detect", cube(), OUTPUT_POLYGONS=fresh(".gpkg"))["OUTPUT_POLYGONS"]
    project.addMapLayer(QgsVectorLayer(path, "objects")).startEditing()
    with pytest.raises(QgsProcessingException, match="being edited"):
        Run("detect", cube(), OUTPUT_POLYGONS=path)
