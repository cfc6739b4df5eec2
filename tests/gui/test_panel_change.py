"""Reviewing a list of changes."""

import csv
from pathlib import Path

import numpy as np
from osgeo import gdal
from qgis.core import QgsRasterLayer, QgsVectorLayer
from support import Run, write


def test_both_dates_are_shown_alike_and_exported(desk):
    before, after = np.random.default_rng(0).normal(500, 10, (2, 80, 80, 3)).astype("f4")
    before[60:64, 20:24] += 200
    after[30:34, 40:44] += 300
    gdal.Warp("old_20240101.tif", write(before), dstSRS="EPSG:3857", dstNodata=0)
    image = desk.add(QgsRasterLayer(write(after, Path("new_20240202.tif").resolve()), "new"))
    objects = str(Path("objects.gpkg").resolve())
    run = Run("change", image, BEFORE="old_20240101.tif", OUTPUT_POLYGONS=objects)
    desk.add(QgsRasterLayer(run["OUTPUT"], "scores"))
    desk.add(QgsVectorLayer(objects, "changes"))
    brighter = {}
    for _ in range(2):
        shown = desk.review.close_up.close_up
        assert [own.caption for own in shown.side_by_side] == [
            "Before 2024-01-01",
            "After 2024-02-02",
        ]
        old, new = (own.picture[own.inside][:, :3].mean() for own in shown.side_by_side)
        brighter[shown.why.partition(".")[0]] = round(np.log(new / old) / abs(np.log(new / old)))
        assert max(old, new) > 2 * min(old, new)
        desk.press("y")
    assert brighter == {"Appeared": 1, "Gone": -1}
    desk.press("f")
    assert desk.panel.own_image.layer.name() == "In review: old_20240101.tif"
    assert "earlier date" in desk.panel.hint.text
    desk.press("f")
    assert (desk.panel.own_image.layer, desk.panel.hint.text) == (None, "")
    desk.press("g")
    assert all(own.before for own in desk.panel.gallery.painter.close_ups)
    assert desk.panel.gallery.keys
    desk.press("g")
    desk.export(table := Path("a.csv").resolve(), "CSV")
    rows = csv.DictReader(table.read_text("utf-8-sig").splitlines())
    assert {row["change"] for row in rows} == {"appeared", "gone"}
    desk.export(report := Path("a.html").resolve(), "Survey report")
    assert report.read_text("utf-8").count("<img") == 2 * 2

    Path("old_20240101.tif").rename("elsewhere.tif")
    desk.panel.close()
    desk.panel.open_on(desk.review.layer)
    desk.settle()
    assert "Add old_20240101.tif to the project" in desk.review.close_up.close_up.why
