"""Saving a review, and opening it again."""

import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsProcessingUtils, QgsRasterLayer, QgsVectorLayer
from reviewing import colours, current, stored
from support import Run, box, harbour, lies_on, read, vector, write

from rx_anomaly.core.catalog.destination import read_list

VALUES, SHIPS, BUOYS = harbour()


def test_a_review_goes_on_where_it_stopped(desk, project):
    desk.detect()
    desk.press("yn")
    following = current(desk)["uid"]
    project.clear()
    desk.add(QgsVectorLayer("objects.gpkg", "with its image in place"))
    assert desk.review.close_up.close_up is not None
    project.clear()
    Path("port.tif").rename("moved.tif")
    write(VALUES[::-1], "port.tif")
    layer = desk.add(QgsVectorLayer("objects.gpkg", "again"))
    assert current(desk)["uid"] == following
    assert colours(layer, 1) == {"#00e676"}
    assert "add its image" in desk.review.close_up.message
    desk.add(QgsRasterLayer(write(VALUES[::-1], "other.tif"), "another day"))
    assert desk.panel.rasters.image is None
    desk.add(QgsRasterLayer("moved.tif", "port <1>"))
    assert desk.review.close_up.close_up is not None


def test_a_temporary_layer_is_saved_with_its_verdicts(desk):
    layer = desk.detect("TEMPORARY_OUTPUT")
    assert "temporary" in desk.panel.temporary.text
    desk.panel.learn.setChecked(False)
    desk.press("yn")
    count = layer.featureCount()
    layer.setSubsetString("rank > 1")
    desk.settle()
    desk.answering(Path("kept").resolve(), desk.panel.temporary.button.click)
    assert not desk.panel.temporary.isVisible()
    desk.choose_row(1)
    desk.press("y")
    assert stored("kept.gpkg") == ["confirmed", "rejected", "confirmed"] + [""] * (count - 3)
    assert colours(QgsVectorLayer("kept.gpkg"), 2) == {"#ff5252"}


def search_water_in_temporary_layers(desk, image):
    """In bands 2 to 5 of the western part, which is all water."""
    outputs = {"OUTPUT": "TEMPORARY_OUTPUT", "OUTPUT_POLYGONS": "TEMPORARY_OUTPUT"}
    layer = desk.add(QgsRasterLayer(image, "my port"))
    area = "500000,501000,3998800,4000000"
    run = Run("detect", layer, EXTENT=area, BANDS="2-5", TARGET_SIZE=7, MAX_OBJECTS=12, **outputs)
    desk.add(QgsRasterLayer(run["OUTPUT"], "scores"))
    desk.add(run["OUTPUT_POLYGONS"])
    desk.press("y")
    return run["OUTPUT"]


def copy_to_another_machine(project):
    """Where the folder has another path, and the image is newer than its scores."""
    project.clear()
    shutil.copytree("here", "there")
    shutil.rmtree("here")
    for path in Path("there").rglob("*.tif"):
        if "scores" not in path.name:
            os.utime(path, (2e9, 2e9))


def assert_the_search_goes_on_as_it_was(desk):
    assert "there" in desk.panel.rasters.image.path
    assert desk.review.close_up.close_up.axis.x.tolist() == [2, 3, 4, 5]
    assert not desk.panel.missing.text + desk.panel.temporary.text
    reserve = desk.review.queue.reserve
    assert reserve and all(own.values["peak_col"] < 100 for own in reserve)
    assert all(len(own.text("traits")) == len(current(desk)["traits"]) for own in reserve)


@pytest.mark.parametrize("opened", ["project", "layer"])
@pytest.mark.parametrize("image", ["in the folder", "temporary"])
@pytest.mark.one_case_in(3)
def test_a_saved_review_opens_whole_from_a_copy_of_its_folder(desk, project, image, opened):
    Path("here/images").mkdir(parents=True)
    path = Path("here/images/port.tif").resolve()
    if image == "temporary":
        path = QgsProcessingUtils.generateTempFilename("clipped.tif")
    scores = search_water_in_temporary_layers(desk, write(VALUES, path))
    desk.answering(Path("here/kept").resolve(), desk.panel.temporary.button.click)
    assert desk.panel.notice.text == "Saved as kept.gpkg. Verdicts now go there at once."
    assert not desk.panel.temporary.text
    project.write("here/project.qgs")
    copy_to_another_machine(project)
    for temporary in (scores, path):
        Path(temporary).unlink(missing_ok=True)
    if opened == "project":
        project.read(str(Path("there/project.qgs").resolve()))
        assert all(layer.isValid() for layer in project.mapLayers().values())
        desk.settle()
    else:
        desk.add(QgsVectorLayer(str(Path("there/kept.gpkg").resolve()), "kept"))
    assert_the_search_goes_on_as_it_was(desk)
    assert Path(desk.panel.rasters.scores.path) == Path("there/kept-scores.tif").resolve()


def test_a_review_of_a_dropped_download_is_saved_and_its_search_reused(desk, project):
    """The manual's first task. A dropped download is a temporary virtual raster."""
    with zipfile.ZipFile(download := Path("S2A_scene.zip").resolve(), "w") as archive:
        for index, band in enumerate(("B02", "B03", "B04", "B08", "B11")):
            step = 2 if band == "B11" else 1
            grid = (500_000, 10 * step, 0, 4_000_000, 0, -10 * step)
            values = write(VALUES[::step, ::step, index], transform=grid)
            archive.write(values, f"T33UAA_20230101T100000_{band}.tif")
    opened = QgsProcessingUtils.generateTempFilename("product.vrt")
    Run("open", None, PRODUCT=str(download), OUTPUT=opened)
    outputs = {"OUTPUT": "TEMPORARY_OUTPUT", "OUTPUT_POLYGONS": "TEMPORARY_OUTPUT"}
    run = Run("detect", desk.add(QgsRasterLayer(opened, "S2A_scene")), **outputs)
    desk.add(QgsRasterLayer(run["OUTPUT"], "scores"))
    desk.add(run["OUTPUT_POLYGONS"])
    desk.answering(Path("kept").resolve(), desk.panel.temporary.button.click)
    while desk.review.queue.confirmed < 3:
        desk.press("y" if lies_on(current(desk), SHIPS) else "n")
    project.clear()
    before = read(opened)
    Path(opened).unlink()
    np.testing.assert_array_equal(read("kept-image.vrt"), before)

    desk.add(QgsVectorLayer(str(Path("kept.gpkg").resolve()), "kept"))
    assert Path(desk.panel.rasters.image.path).name == "kept-image.vrt"
    assert desk.review.close_up.close_up is not None
    assert desk.review.queue.confirmed == 3
    desk.answering(Path("ships").resolve(), desk.panel.remember.click)
    project.clear()

    files = {
        "OUTPUT": str(Path("a.tif").resolve()),
        "OUTPUT_POLYGONS": str(Path("a.gpkg").resolve()),
    }
    search = str(Path("ships.rxsearch").resolve())
    Run("detect", str(download), SEARCH=search, MAX_OBJECTS=2, **files)
    desk.add(QgsRasterLayer(files["OUTPUT"], "scores"))
    desk.add(QgsVectorLayer(files["OUTPUT_POLYGONS"], "again"))
    for _ in range(4):
        assert lies_on(current(desk), SHIPS)
        desk.press("y")
    assert stored("a.gpkg").count("confirmed") == 4


def test_temporary_scores_of_a_lasting_layer_are_saved_beside_it(desk):
    desk.detect(OUTPUT="TEMPORARY_OUTPUT")
    before = read(desk.scores.source())
    assert "score layer is temporary" in desk.panel.temporary.text
    Path("objects-scores.tif").write_text("Someone else's.")
    desk.click(desk.panel.temporary.button)
    assert not desk.panel.temporary.text
    assert Path(desk.scores.source()).name == "objects-scores-2.tif"
    np.testing.assert_array_equal(read(desk.scores.source()), before)
    assert desk.scores.renderer().type() == "singlebandpseudocolor"
    assert Path("objects-scores.tif").read_text() == "Someone else's."


def test_what_a_saved_review_lacks_is_said(desk, project):
    Path("here").mkdir()
    search_water_in_temporary_layers(desk, image := write(VALUES, Path("port.tif").resolve()))
    desk.answering(Path("here/kept").resolve(), desk.panel.temporary.button.click)
    assert f"copy {image} into it" in desk.panel.notice.text
    project.clear()
    Path("here/kept-scores.tif").unlink()
    image = str(Path(image).rename("renamed.tif"))
    desk.add(QgsVectorLayer("here/kept.gpkg", "kept"))
    assert "scores of this list are missing" in desk.panel.missing.text
    assert 'its image "my port"' in desk.review.close_up.message
    desk.add(QgsRasterLayer(image, "my port"))
    assert desk.review.close_up.close_up is not None


def test_another_image_in_the_place_of_a_saved_reviews_is_not_taken_for_it(desk, project):
    Path("here").mkdir()
    search_water_in_temporary_layers(desk, write(VALUES, Path("here/port.tif").resolve()))
    desk.answering(Path("here/kept").resolve(), desk.panel.temporary.button.click)
    project.clear()
    os.utime(write(harbour(1)[0], "here/port.tif"), (0, 0))
    desk.add(QgsVectorLayer("here/kept.gpkg", "kept"))
    assert desk.panel.rasters.scores and desk.panel.rasters.image is None


def test_saving_into_a_geopackage_keeps_its_tables(desk):
    layer, path = desk.detect("TEMPORARY_OUTPUT"), vector(box(0, 0, 5, 5))
    os.rename(path, path := Path("survey.gpkg").resolve())
    desk.press("y")
    desk.panel.jobs.save(layer, path, desk.review.finder())
    desk.settle()
    desk.press("n")
    assert layer.source().endswith("survey.gpkg|layername=survey")
    assert QgsVectorLayer(f"{path}|layerid=0").featureCount() == 1
    assert sorted(filter(None, (own.verdict for own in read_list(path)))) == [
        "confirmed",
        "rejected",
    ]
