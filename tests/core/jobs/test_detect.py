import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
from qgis.core import QgsRasterLayer
from support import Run, assert_same, box, budget, cube, fresh, scores, vector, write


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


def test_detect_is_its_raw_scores_then_enhance_then_threshold():
    image, polygons = write(cube(60, 70)), {"OUTPUT_POLYGONS": "TEMPORARY_OUTPUT"}
    run = Run("detect", image, TARGET_SIZE=5, TOP_PERCENT=2, **polygons)
    enhanced = Run("enhance", Run("detect", image, TARGET_SIZE=0)["OUTPUT"], TARGET_SIZE=5)
    assert_same(run.values, enhanced.values)
    expected = Run("threshold", enhanced["OUTPUT"], VALUE=2, **polygons).features
    assert [f.attributes() for f in run.features] == [f.attributes() for f in expected]
    assert (run.features[0]["peak_row"], run.features[0]["peak_col"]) == (7, 11)


def test_blocked_equals_whole():
    image, settings = write(cube(60, 70)), {"AREA": vector(box(9, 3, 61, 50)), "TOP_PERCENT": 9}
    whole = Run("detect", image, OUTPUT_POLYGONS="TEMPORARY_OUTPUT", **settings)
    with (
        budget("raster.scene.BLOCK_BYTES", 500),
        budget("jobs.enhance.TILE_SIZE", (16, 16)),
        budget("objects.ranking.STRIP_PIXELS", 1),
    ):
        blocked = Run("detect", image, OUTPUT_POLYGONS="TEMPORARY_OUTPUT", **settings)
    assert_same(blocked.values, whole.values)
    assert len(blocked.features) == len(whole.features) > 20
    for ours, theirs in zip(blocked.features, whole.features):
        assert ours.geometry().isGeosEqual(theirs.geometry())


def test_target_size_zero_keeps_a_large_anomaly_and_says_so():
    values = cube(200, 200)
    values[100:114, 20:34] += np.int16([400, -400, 400, 0, 0, 0])
    run, report = with_report(values, TARGET_SIZE=0, TOP_PERCENT=0.001)
    assert run.values[107, 27] > np.quantile(run.values, 0.9)
    assert "any size" in run.info
    assert "any size" in report.text
    found = scores("detect", values)
    assert found[105:109, 25:29].mean() < np.quantile(found, 0.9)


def test_the_report_is_self_contained_and_names_the_telling_bands():
    values = cube(40, 40)
    values[7, 11] = values[7, 10]
    values[30, 25, 3] += 5000
    tags = [{"wavelength": str(w), "wavelength_units": "um"} for w in (0.4, 0.5, 0.6, 0.85, 1.6, 2)]
    run, report = with_report(write(values, Metadata=tags), TOP_PERCENT=0.05)
    assert "higher in band 4 (850 nm)" in report.text
    assert "up to 7 pixels across" in report.text
    assert len(report.sources) == 1 + run["COUNT"]
    assert all(source.startswith("data:image/png") for source in report.sources)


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
        assert len(report.sources) == 1 + run["COUNT"]


def test_without_matplotlib_all_else_works(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    run, report = with_report(cube(), OUTPUT_POLYGONS="TEMPORARY_OUTPUT")
    assert "matplotlib is missing" in run.warnings
    assert "Object 1" in report.text
    assert not report.sources
    assert run.features
