import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from grounds import POLYGONS, centre, ground
from osgeo import gdal
from qgis.core import QgsGeometry, QgsRasterLayer
from scipy import ndimage
from support import Run, assert_same, box, cube, fresh, memory, refusal, scores, vector, write

from rx_anomaly.core.numerics import blas


class Report(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.sources = "", set(), []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def with_report(image, **parameters):
    run = Run("detect", image, OUTPUT_HTML=fresh(".html"), **parameters)
    return run, Report(run["OUTPUT_HTML"])


def test_a_seed_gives_the_same_scores_whichever_signs_lapack_gives_eigenvectors(monkeypatch):
    image, diagonalise = write(cube(90, 110).astype("uint16")), blas.diagonalise
    expected = scores("detect", image)

    def with_other_signs(vectors):
        values = diagonalise(vectors)
        vectors[:, ::2] *= -1
        return values

    monkeypatch.setattr(blas, "diagonalise", with_other_signs)
    assert_same(scores("detect", image), expected)


def test_blocked_equals_whole():
    image, settings = write(cube(90, 110)), {"AREA": vector(box(9, 3, 101, 80)), "TOP_PERCENT": 30}
    whole = Run("detect", image, **settings, **POLYGONS)
    with memory(0.002):
        blocked = Run("detect", image, **settings, **POLYGONS)
    np.testing.assert_allclose(blocked.values, whole.values, atol=2e-3)
    assert len(blocked.features) == len(whole.features) > 20
    for ours, theirs in zip(blocked.features[:20], whole.features):
        assert ours.geometry().isGeosEqual(theirs.geometry())
        assert ours["confidence"] == pytest.approx(theirs["confidence"], abs=1e-3)


@pytest.mark.parametrize("side", [2, 8, 20, 40])
def test_an_object_of_any_size_ranks_first_as_one_fitting_polygon(side):
    values, target = ground(260), np.zeros((260, 260), bool)
    target[100 : 100 + side, 90 : 90 + side] = True
    values[target] += [300, -300, 300, 0]
    first, second = Run("detect", values, **POLYGONS).features[:2]
    assert first.geometry().contains(
        QgsGeometry.fromPointXY(centre(100 + side // 2, 90 + side // 2))
    )
    assert side**2 <= first["pixels"] <= (side + 1) ** 2
    assert first["area"] == first.geometry().area() == 100 * first["pixels"]
    assert not target[second["peak_row"], second["peak_col"]]


def test_a_size_in_pixels_or_metres_puts_such_targets_first():
    values = ground(260)
    values[40:42, 40:42] += [300, -300, 300, 0]
    values[150:180, 150:180] += [90, -90, 90, 0]
    small, report = with_report(values, TARGET_SIZE=4, **POLYGONS)
    large = Run("detect", values, TARGET_SIZE=35, **POLYGONS)
    assert small.features[0]["peak_row"] in (40, 41)
    assert np.median(small.values[158:172, 158:172]) < np.quantile(small.values, 0.95)
    assert np.median(large.values[158:172, 158:172]) > np.quantile(large.values, 0.97)
    assert 150 <= large.features[0]["peak_row"] < 180
    assert "up to about 4 pixels" in small.info
    assert "up to about 4 pixels" in report.text
    assert_same(scores("detect", values, TARGET_METRES=350), large.values)
    degrees = write(values, transform=(0, 9e-5, 0, 0, 0, -9e-5), epsg=4326)
    assert "about 35 pixels" in Run("detect", degrees, TARGET_METRES=350).info


def test_metres_need_a_place_on_the_earth_and_exclude_pixels():
    assert "TARGET_SIZE" in refusal("detect", write(cube(), transform=None), TARGET_METRES=30)
    assert "either" in refusal("detect", cube(), TARGET_METRES=30, TARGET_SIZE=3)


def test_the_list_is_cut_and_the_log_says_by_what():
    image = write(ground(120))
    everything = Run("detect", image, MAX_OBJECTS=0, **POLYGONS).features
    assert sum(feature["pixels"] for feature in everything) > 0.03 * 120**2
    first = Run("detect", image, MAX_OBJECTS=5, **POLYGONS)
    # A later object can be cut out of an earlier one that it lies on, so outlines may differ.
    assert [own["confidence"] for own in first.features] == [
        own["confidence"] for own in everything[:5]
    ]
    assert first["COUNT"] == 5
    assert "MAX_OBJECTS kept the first 5." in first.info
    run = Run("detect", image, MIN_PIXELS=3, TOP_PERCENT=3, **POLYGONS)
    pixels = [feature["pixels"] for feature in run.features]
    assert min(pixels) >= 3 > min(feature["pixels"] for feature in everything)
    assert 0.02 * 120**2 < sum(pixels) <= 0.03 * 120**2
    assert "MIN_PIXELS left out" in run.info
    assert "TOP_PERCENT left no room" in run.info


def test_the_units_of_a_band_do_not_matter():
    values = ground(80)
    converted = Run("detect", values * [1, 1e-4, 50, 0.01] + [0, 0, 7e4, 273], STANDARDIZE=True)
    np.testing.assert_allclose(converted.values, scores("detect", values), atol=0.05)
    assert not converted.warnings


def test_edges_and_nodata_are_no_feature_but_targets_there_are_found():
    rows, columns = np.indices((300, 300))
    values = ground(300) + 0.3 * columns[..., None]
    values[(rows + columns < 150) | (np.hypot(rows - 200, columns - 150) < 30)] = np.nan
    values[200:202, :2] += [300, -300, 300, 0]
    run = Run("detect", values, **POLYGONS)
    valid = ~np.isnan(run.values)
    rim = valid & ~ndimage.binary_erosion(valid, iterations=3)
    assert (run.values[rim] > np.nanquantile(run.values, 0.96)).mean() < 0.06
    assert run.features[0]["peak_row"] in (200, 201)


def test_a_lone_target_on_a_constant_background():
    values = np.full((200, 200, 3), 9, "uint8")
    values[50, 60] = 10
    first = Run("detect", values, **POLYGONS).features[0]
    assert (first["peak_row"], first["peak_col"]) == (50, 60)


def test_the_report_is_self_contained_and_names_the_telling_bands():
    values = cube(40, 40)
    values[7, 11] = values[7, 10]
    values[30, 25, 3] += 5000
    tags = [{"wavelength": str(w), "wavelength_units": "um"} for w in (0.4, 0.5, 0.6, 0.85, 1.6, 2)]
    run, report = with_report(write(values, Metadata=tags), TOP_PERCENT=0.05)
    assert "Higher than the background in band 4 (850 nm)" in report.text
    assert "of any size" in report.text
    assert len(report.sources) == 1 + 2 * run["COUNT"]
    assert all(source.startswith("data:image/jpeg") for source in report.sources)


def test_users_text_stays_text():
    hostile = '<script>"x"</script> & $\\frac{$ 衛星'
    layer = QgsRasterLayer(write(cube(), Description=f"<i>{hostile}"), hostile)
    _, report = with_report(layer, TOP_PERCENT=0.1)
    assert f"Anomalies in {hostile}" in report.text
    assert f"(<i>{hostile}" in report.text
    assert not report.tags & {"script", "i"}


def test_reports_of_odd_shapes_and_at_the_edge_of_the_data():
    holed = cube(dtype="float32")
    holed[:7] = holed[:, :11] = np.nan
    for values in (cube()[7:8], cube()[:, :, 0], holed):
        run, report = with_report(values, TOP_PERCENT=0.1)
        assert len(report.sources) == 1 + 2 * run["COUNT"]


def test_without_matplotlib_all_else_works(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    run, report = with_report(values := cube())
    assert report.sources and not run.warnings
    truth = write((values[:, :, 0] > np.quantile(values[:, :, 0], 0.99)).astype("uint8"))
    run = Run("evaluate", run["OUTPUT"], TRUTH=truth, OUTPUT_HTML=fresh(".html"))
    assert "matplotlib is missing" in run.warnings and run["AUC"]


def test_a_search_that_the_disk_cannot_hold_is_refused_at_once():
    side = 20_000_000
    gdal.GetDriverByName("VRT").Create(path := fresh(".vrt"), side, side, 3).FlushCache()
    assert "GB for working files" in refusal("detect", path)


def test_a_jpeg_that_is_decoded_once_gives_the_scores_of_its_pixels():
    photo = write((ground(300)[:, :, :3] / 12).astype("uint8"), fresh(".jpg"), driver="JPEG")
    with memory(0.002):
        found = scores("detect", photo, MAX_OBJECTS=1)
    pixels = gdal.Open(photo).ReadAsArray().transpose(1, 2, 0)
    assert_same(found, scores("detect", pixels, MAX_OBJECTS=1), 1e-4)


def test_the_stages_are_named_as_they_begin():
    outputs = {"OUTPUT_POLYGONS": fresh(".gpkg"), "OUTPUT_HTML": fresh(".html")}
    assert Run("detect", cube(), **outputs).log.stages == [
        *("Sampling the image", "Reading the image at every scale", "Scoring"),
        "Growing candidates",
        *("Outlining the objects", "Measuring them", "Writing the report", "Writing the list"),
    ]
