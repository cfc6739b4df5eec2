"""Which image an object is shown in."""

import csv
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsContrastEnhancement,
    QgsCoordinateReferenceSystem,
    QgsRasterLayer,
    QgsSingleBandGrayRenderer,
    QgsVectorLayer,
)
from reviewing import current
from support import Run, fresh, harbour, lies_on, write

from rx_anomaly.algorithms.support.vector_layers import field_named
from rx_anomaly.core.formats.bands import Band

VALUES, SHIPS, BUOYS = harbour()


def test_choosing_an_object_zooms_to_it_and_shows_its_chip_and_spectrum(desk):
    desk.detect()
    degrees = QgsCoordinateReferenceSystem("EPSG:4326")
    assert (desk.panel.rasters.image.key, desk.panel.rasters.scores.key) == (
        desk.image.id(),
        desk.scores.id(),
    )
    desk.canvas.setDestinationCrs(degrees)
    desk.choose_row(5)
    feature, close_up = current(desk), desk.review.close_up.close_up
    centre = desk.canvas.extent().center()
    assert (centre.x(), centre.y()) == pytest.approx((feature["lon"], feature["lat"]), abs=5e-4)
    assert desk.canvas.extent().height() < 0.02
    row, column = feature["peak_row"], feature["peak_col"]
    np.testing.assert_array_equal(close_up.reason.spectrum, VALUES[row, column])
    assert close_up.inside.sum() == feature["pixels"]
    assert (
        close_up.why == feature["why"] == close_up.reason.in_words([Band(n) for n in range(1, 6)])
    )
    picture = desk.review.close_up.grab().toImage()
    drawn = {picture.pixelColor(x, y).name() for x in range(picture.width()) for y in range(150)}
    assert {"#00e5ff", "#ff5f45"} <= drawn


@pytest.mark.parametrize("names", [["File", "seen"], ["before", "date"]])
def test_columns_of_the_users_own_do_not_make_a_list_of_another_kind(desk, names):
    objects = desk.detect()
    objects.startEditing()
    for name in names:
        objects.addAttribute(field_named(name, "String"))
        for key in objects.allFeatureIds():
            objects.changeAttributeValue(key, objects.fields().lookupField(name), "mine.jpg")
    assert objects.commitChanges()
    desk.settle()
    shown = desk.review.close_up.close_up
    assert (shown.why, shown.caption) == (current(desk)["why"], "")
    desk.press("y")
    desk.export(table := Path("a.csv").resolve(), "CSV")
    (row,) = csv.DictReader(table.read_text("utf-8-sig").splitlines())
    assert [row[name] for name in names] == ["mine.jpg"] * 2


def test_a_list_without_a_place_stays_on_its_photo_in_a_projected_map(desk):
    image = desk.add(QgsRasterLayer(write(VALUES, transform=None), "photo"))
    run = Run("detect", image, OUTPUT_POLYGONS=fresh(".gpkg"))
    desk.canvas.setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:3857"))
    desk.add(QgsVectorLayer(run["OUTPUT_POLYGONS"], "objects"))
    assert image.extent().contains(desk.canvas.extent().center())
    desk.press("y")
    desk.export(table := Path("a.csv").resolve(), "CSV")
    (row,) = csv.DictReader(table.read_text("utf-8-sig").splitlines())
    assert (row["lon"], row["length_m"], float(row["area"])) == ("", "", int(row["pixels"]))


def test_an_image_that_is_gone_does_not_stop_the_review(desk, project):
    desk.detect()
    project.removeMapLayer(desk.image)
    desk.settle()
    assert desk.panel.rasters.image is None
    Path("port.tif").unlink()
    desk.press("y")
    desk.press("a")
    desk.image = desk.scores
    desk.stroke(SHIPS[0])
    assert "Add the image" in desk.panel.notice.text
    desk.export(Path("a.html").resolve(), "Survey report")
    assert "be found, or changed since the search: port <1>" in desk.panel.notice.text
    assert "<td>1</td>" in Path("a.html").read_text("utf-8")


def test_an_image_that_was_never_loaded_is_found_through_the_scores(desk):
    run = Run("detect", write(VALUES), BANDS="2-4", OUTPUT_POLYGONS="TEMPORARY_OUTPUT")
    desk.add(run["OUTPUT_POLYGONS"])
    desk.add(QgsRasterLayer(run["OUTPUT"]))
    assert desk.review.close_up.close_up.axis.x.tolist() == [2, 3, 4]


def test_an_image_that_was_loaded_through_a_link_is_known(desk):
    Path("link.tif").symlink_to(image := write(VALUES))
    run = Run("detect", image, OUTPUT_POLYGONS="TEMPORARY_OUTPUT")
    layer = desk.add(QgsRasterLayer(str(Path("link.tif").absolute())))
    desk.add(QgsRasterLayer(run["OUTPUT"]))
    desk.add(run["OUTPUT_POLYGONS"])
    assert desk.panel.rasters.image.key == layer.id()


@pytest.fixture
def merged(desk):
    """Two photos without a place, and one list of the first three objects of each."""
    photos, lists = {"east": VALUES, "west": harbour(1, bands=3)[0][::-1, ::-1]}, []
    for name, values in photos.items():
        image = write(values, Path(f"{name}.tif").resolve(), transform=None)
        run = Run("detect", image, MAX_OBJECTS=3, OUTPUT_POLYGONS=fresh(".gpkg"))
        desk.add(QgsRasterLayer(run["OUTPUT"], f"scores of {name}"))
        lists.append(run["OUTPUT_POLYGONS"])
    store = gdal.VectorTranslate("merged.gpkg", lists[0], layerName="merged")
    gdal.VectorTranslate(store, lists[1], options=["-append", "-nln", "merged", "-unsetFid"])
    del store
    desk.add(QgsVectorLayer(str(Path("merged.gpkg").resolve()), "merged"))
    return photos


def test_each_object_of_a_merged_list_is_shown_in_its_own_photo(desk, merged):
    for _ in range(6):
        feature = current(desk)
        np.testing.assert_array_equal(
            desk.review.close_up.close_up.reason.spectrum,
            merged[feature["source"]][feature["peak_row"], feature["peak_col"]],
        )
        desk.press("y")
    desk.export(Path("a.html").resolve(), "Survey report")
    assert desk.panel.notice.text == "The survey report is in a.html."
    assert Path("a.html").read_text("utf-8").count("data:image/jpeg") == 2 + 6


def test_no_photo_stands_in_for_one_that_is_missing(desk, merged):
    Path("west.tif").unlink()
    desk.choose_row(1)
    assert desk.review.close_up.close_up is None
    assert 'its image "west"' in desk.review.close_up.message


def test_the_chip_has_the_bands_and_the_stretch_of_the_map(desk):
    desk.detect()
    renderer = QgsSingleBandGrayRenderer(desk.image.dataProvider(), 4)
    stretch = QgsContrastEnhancement(desk.image.dataProvider().dataType(4))
    stretch.setContrastEnhancementAlgorithm(stretch.ContrastEnhancementAlgorithm(1))
    stretch.setMinimumValue(0)
    stretch.setMaximumValue(highest := float(VALUES[:, :, 3].max()))
    renderer.setContrastEnhancement(stretch)
    desk.image.setRenderer(renderer)
    desk.image.triggerRepaint()
    desk.settle()
    close_up = desk.review.close_up.close_up
    expected = 255 * close_up.chip[:, :, 3] / highest
    for colour in range(3):
        shown = np.where(close_up.picture[:, :, 3], close_up.picture[:, :, colour], np.nan)
        np.testing.assert_allclose(shown, expected, atol=1.01)


def test_a_click_on_the_map_chooses_the_object_there(desk):
    desk.detect()
    for place in (SHIPS[2], BUOYS[0]):
        desk.stroke(place)
        assert lies_on(current(desk), [place])
    desk.press("n")
    following = current(desk).id()
    desk.stroke((60, 60), BUOYS[0])
    assert current(desk).id() == following
    assert lies_on(next(desk.review.layer.getFeatures("status = 'rejected'")), BUOYS[:1])
