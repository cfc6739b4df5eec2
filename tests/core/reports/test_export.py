"""Confirmed objects as CSV, KML, GeoJSON and a report."""

import csv
import json
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from osgeo import ogr
from qgis.core import QgsRasterLayer
from support import Run, catalog, fresh, harbour, write

from rx_anomaly.core import Monitor, RxError
from rx_anomaly.core.catalog.catalog import Record
from rx_anomaly.core.catalog.images import RasterFinder
from rx_anomaly.core.jobs.export import export_confirmed
from rx_anomaly.core.reports.survey import write_survey_report

VALUES, SHIPS, BUOYS = harbour()
QUIET = Monitor(warn=lambda _: None)


def record(wkt="POLYGON((0 0,0 1,1 1,1 0,0 0))", crs="EPSG:4326", **values):
    wkb = bytes(ogr.CreateGeometryFromWkt(wkt).ExportToWkb())
    return Record({"rank": 1, "status": "confirmed", **values}, wkb, crs)


TEXTS = [
    '=HYPERLINK("http://example.org")',
    *("+1", "-1", "@A1", "\t=1", " =1"),
    '<script>alert("&amp;")</script> ]]> $[name]',
    "a;=1\n=2, 'Köln' 船",
]


def exported(name, records, title="objects"):
    export_confirmed(name, title, catalog(*records), QUIET)
    return Path(name).read_text("utf-8-sig")


class Markup(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)
        self.close()

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("text", TEXTS)
def test_notes_and_names_stay_text(text):
    records = [
        record(note=text, source=text, category=text, reviewer=text, lon=-3.5),
        record(status="rejected"),
        record(status=""),
    ]
    (row,) = csv.DictReader(exported("a.csv", records).splitlines(keepends=True))
    assert row["note"] == row["source"] == (text if text[0] in "<a" else f"'{text}")
    assert row["lon"] == "-3.5"
    (feature,) = json.loads(exported("a.geojson", records, text))["features"]
    assert feature["properties"]["note"] == text
    kml = ElementTree.fromstring(exported("a.kml", records, text).encode())
    assert kml.findtext(".//{*}Data[@name='note']/{*}value") == kml.findtext("*/{*}name") == text
    assert kml.findtext(".//{*}Placemark/{*}name") == f"{text} 1".strip()
    gpx = ElementTree.fromstring(exported("a.gpx", records, text).encode())
    assert gpx.findtext(".//{*}cmt") == gpx.findtext("{*}metadata/{*}name") == text
    write_survey_report(Path("a.html"), text, catalog(*records), None, RasterFinder(), QUIET)
    for html in (kml.findtext(".//{*}description"), Path("a.html").read_text("utf-8")):
        assert text in Markup(html).text
        assert "script" not in Markup(html).tags


def test_a_layers_name_is_no_formula_in_polygons_as_csv(project):
    layer = project.addMapLayer(QgsRasterLayer(write(VALUES), "=1+1"))
    path = Run("detect", layer, OUTPUT_POLYGONS=fresh(".csv"))["OUTPUT_POLYGONS"]
    assert {
        row["source"] for row in csv.DictReader(Path(path).read_text("utf-8").splitlines())
    } == {"'=1+1"}


@pytest.mark.parametrize("name", ["a.geojson", "a.kml"])
def test_outlines_are_in_degrees_and_cut_at_the_180th_meridian(name):
    square = "POLYGON((833000 0,833000 2000,835000 2000,835000 0,833000 0))"
    exported(name, [record(square, "EPSG:32660", note="\x00")])
    store = ogr.Open(name)
    feature = next(iter(store.GetLayer(0)))
    parts = [part for part in feature.geometry() if part.GetDimension() == 2]
    (east, *_), (west, *_) = (part.GetEnvelope() for part in parts)
    assert (east, west) == pytest.approx((179.991, -180), abs=1e-3)
    assert sum(part.GetArea() for part in parts) == pytest.approx(0.018**2, rel=0.02)
    for part in parts:
        x, y = np.array(part.GetGeometryRef(0).GetPoints())[:, :2].T
        assert x[:-1] @ y[1:] > y[:-1] @ x[1:]


def test_what_cannot_be_exported_is_refused_and_nothing_is_lost():
    Path("a.kml").write_text("old")
    with pytest.raises(RxError, match="positions on the Earth"):
        exported("a.kml", [record(crs="")])
    with pytest.raises(RxError, match="No object is confirmed"):
        exported("a.kml", [record(status="")])
    with pytest.raises(RxError, match="overwrite the input"):
        export_confirmed("a.kml", "", catalog(record()), Monitor(), protected=["a.kml"])
    assert [path.read_text() for path in Path().iterdir()] == ["old"]
    assert "confirmed" in exported("a.csv", [record(crs="")])


def test_kml_shows_rounded_numbers_and_no_export_has_the_fields_for_learning():
    numbers = {"confidence": 0.87654321, "area": 12345.678, "length_m": 12.3456, "lon": 0.12345678}
    text = exported("a.kml", [record(**numbers, depth=0.123456789, traits="t1:", recipe="{}")])
    shown = [own.text for own in ElementTree.fromstring(text).findall(".//{*}value")]
    assert {"0.88", "12346", "12.3", "0.1234568", "0.123456789"} <= set(shown)
    assert "traits" not in text and "recipe" not in text


def test_an_edit_that_keeps_the_area_changes_the_exported_size():
    stored = {"peak_score": 1.0, "pixels": 16, "area": 1600.0, "length_m": 40.0, "width_m": 40.0}
    thin = "POLYGON((500000 0,500000 80,500020 80,500020 0,500000 0))"
    text = exported("a.geojson", [record(thin, "EPSG:32632", **stored)])
    values = json.loads(text)["features"][0]["properties"]
    assert (values["length_m"], values["width_m"], values["area"]) == (80, 20, 1600)
