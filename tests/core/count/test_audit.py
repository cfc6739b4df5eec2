"""Drawing cells, checking them as a person would, and counting."""

import json
import re
import shutil
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsFeature, QgsGeometry
from support import DATA, UTM, Run, box, harbour, lies_on, refusal, set_fields, vector, write

from rx_anomaly.benchmarks.synthetic_flight import Ground, Pose, survey
from rx_anomaly.core import Monitor, RxError, files
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.catalog.vector_files import read_catalog
from rx_anomaly.core.raster.geometries import point_at

VALUES, SHIPS, BUOYS = harbour()
QUIET = {"monitor": Monitor(info=lambda _: None, warn=lambda _: None)}


def reviewed(ships=2, name="objects.gpkg", **settings):
    """The harbour's list, with so many of its ships confirmed."""
    if not Path("port.tif").exists():
        write(VALUES, "port.tif")
    files.detect("port.tif", "any name.tif", polygons=name, **settings, **QUIET)
    set_fields(name, lambda own: lies_on(own, SHIPS[:ships]), status="confirmed")
    return name


def on_map(centres):
    return [point_at(*gdal.ApplyGeoTransform(UTM, x + 0.5, y + 0.5)) for y, x in centres]


def check(path, targets, first=None):
    for cell in list(read_catalog(path))[:first]:
        found = sum(cell.geometry().Contains(target) for target in targets)
        set_fields(path, lambda own, cell=cell: own["order"] == cell["order"], found=found)


def area_of(path):
    return sum(cell.geometry().GetArea() for cell in read_catalog(path))


def text_of(report):
    return " ".join(re.sub("<[^>]*>", " ", Path(report).read_text("utf-8")).split())


@pytest.mark.parametrize("name", ["cells.gpkg", "cells.shp", "cells.geojson"])
def test_a_sweep_gives_the_exact_count_and_a_report(name):
    Run("audit", None, OBJECTS=reviewed(), CELLS=0, CELL_SIZE=50, OUTPUT_CELLS=name)
    cells = read_catalog(name)
    assert cells.values("order") == list(range(1, 10)) and set(cells["found"]) == {None}
    assert set(cells["source"]) == {"port"} and area_of(name) == 120 * 150 * 100
    assert files.count("objects.gpkg", name, **QUIET) == (2, None, None, None)
    check(name, on_map(SHIPS[2:]))
    run = Run("count", None, OBJECTS="objects.gpkg", CHECKED=name, OUTPUT_HTML="report.html")
    assert [run[key] for key in ("CONFIRMED", "ESTIMATE", "LOW", "HIGH")] == [2, 4, 4, 4]
    for words in (
        "4 in all: every cell",
        "Searched 1.8 km²",
        "9 of 9, which are 100%",
        "2 confirmed",
    ):
        assert words in text_of("report.html")
    assert Path("report.html").read_text("utf-8").count("data:image/jpeg") == 1 + 2


def test_a_model_searches_and_draws_with_temporary_outputs_and_a_drawn_polygon_counts():
    area, temporary = vector(box(10, 0, 130, 90)), "TEMPORARY_OUTPUT"
    run = Run("detect", VALUES, AREA=area, OUTPUT=temporary, OUTPUT_POLYGONS=temporary)
    drawn = QgsFeature((layer := run["OUTPUT_POLYGONS"]).fields())
    drawn.setGeometry(QgsGeometry.fromWkt(on_map([(60, 50)])[0].Buffer(30).ExportToWkt()))
    drawn["status"] = "confirmed"
    assert layer.dataProvider().addFeature(drawn)
    cells = Run("audit", None, OBJECTS=layer, CELLS=0, OUTPUT_CELLS=temporary)["OUTPUT_CELLS"]
    assert sum(cell.geometry().area() for cell in cells.getFeatures()) == 120 * 90 * 100
    found = cells.fields().lookupField("found")
    cells.dataProvider().changeAttributeValues({key: {found: 1} for key in cells.allFeatureIds()})
    run = Run("count", None, OBJECTS=layer, CHECKED=cells, OUTPUT_HTML="a.html")
    assert (run["ESTIMATE"], run.warnings) == (1 + cells.featureCount(), "")


def test_without_cells_there_is_no_estimate():
    run = Run("count", None, OBJECTS=reviewed(0), OUTPUT_HTML="report.html")
    assert [run[key] for key in ("CONFIRMED", "ESTIMATE", "LOW", "HIGH")] == [0, None, None, None]
    assert "There was no audit" in text_of("report.html")


def test_more_cells_go_on_with_the_draw_though_the_list_has_changed():
    files.audit(objects := reviewed(), "all.gpkg", cells=0, cell_size=20, seed=3, **QUIET)
    assert files.audit(objects, "cells.gpkg", cells=8, cell_size=20, seed=3, **QUIET) == 8
    check("cells.gpkg", on_map(SHIPS[2:]), 5)
    before, found = files.count(objects, "cells.gpkg", **QUIET), read_catalog("cells.gpkg")["found"]
    assert 2 <= before.low <= before.estimate < before.high
    ships = on_map(SHIPS)
    set_fields(objects, lambda own: any(map(own.geometry().Contains, ships)), status="confirmed")
    set_fields(objects, lambda own: lies_on(own, BUOYS), status="rejected")
    after = files.count(objects, "cells.gpkg", **QUIET)
    assert after == (4, max(before.estimate, 4), 4, before.high)
    assert files.audit(objects, "cells.gpkg", cells=0, seed=4, **QUIET) == 48
    cells = read_catalog("cells.gpkg")
    assert list(cells.shapes) == list(read_catalog("all.gpkg").shapes)
    assert list(cells["found"]) == [*found, *[None] * 40]
    check("cells.gpkg", on_map(SHIPS[2:]))
    assert files.count(objects, "cells.gpkg", **QUIET) == (4, 4, 4, 4)
    set_fields(objects, lambda own: lies_on(own, SHIPS[:1]), status="unsure")
    run = Run("count", None, OBJECTS=objects, CHECKED="cells.gpkg")
    assert (run["ESTIMATE"], "no longer confirmed" in run.warnings) == (3, True)


def test_cells_with_likely_objects_come_early():
    reviewed(1, target_size=7)
    set_fields("objects.gpkg", lambda own: lies_on(own, BUOYS), status="rejected")
    hits = []
    for seed in range(6):
        files.audit("objects.gpkg", "cells.gpkg", cells=10, cell_size=20, seed=seed, **QUIET)
        shapes = [cell.geometry() for cell in read_catalog("cells.gpkg")]
        hits += [any(shape.Contains(ship) for shape in shapes) for ship in on_map(SHIPS[1:])]
    # Evenly drawn cells would hold a fifth of them.
    assert np.mean(hits) > 0.6


def test_only_the_searched_ground_is_cut_into_cells():
    values = VALUES.copy()
    values[:30, 100:] = 0
    write(values, "port.tif", NoDataValue=0)
    files.audit(reviewed(area=vector(box(10, 0, 130, 90))), "cells.gpkg", cells=0, **QUIET)
    assert area_of("cells.gpkg") == (120 * 90 - 30 * 30) * 100
    reviewed(name="whole.gpkg")
    Path("any name.tif").unlink()
    assert "only a part of its image" in refusal("audit", None, OBJECTS="objects.gpkg")
    run = Run("audit", None, OBJECTS="whole.gpkg", CELLS=0, OUTPUT_CELLS="cells.gpkg")
    assert (area_of("cells.gpkg"), run.warnings) == ((120 * 150 - 30 * 50) * 100, "")
    write(VALUES[::-1], "port.tif")
    assert "be found, or changed since the search: port" in refusal(
        "audit", None, OBJECTS="whole.gpkg"
    )


def test_ragged_ground_is_covered_by_blocks():
    values = np.tile(VALUES, (7, 6, 1))
    values[np.random.default_rng(0).random(values.shape[:2]) < 0.3] = 0
    values[:, :300] = 0
    write(values, "port.tif", NoDataValue=0)
    files.audit(reviewed(0, max_objects=5), "cells.gpkg", cells=0, **QUIET)
    assert area_of("cells.gpkg") == pytest.approx(840 * 600 * 100, rel=0.001)
    assert max(map(len, read_catalog("cells.gpkg").shapes)) < 1000


def test_each_place_under_overlapping_photos_is_in_one_cell_of_the_nearest():
    ground = survey(Path("card"), 9)
    Path("card/broken.jpg").write_bytes(b"no photo")
    files.detect_many("card", "list.gpkg", footprints="ground.gpkg", max_objects=4, **QUIET)
    set_fields("list.gpkg", lambda own: own["rank"] <= 3, status="confirmed")
    files.audit("list.gpkg", "cells.gpkg", cells=0, cell_size=64, **QUIET)
    cells, photos = read_catalog("cells.gpkg"), read_catalog("ground.gpkg")
    footprints = {photo["source"]: photo.geometry() for photo in photos}
    whole = reduce(lambda a, b: a.Union(b), footprints.values())
    assert area_of("cells.gpkg") == pytest.approx(whole.GetArea(), rel=1e-5)
    things = [own for own in ground.on_map(cells.crs) if whole.Contains(own)]
    for thing in things:
        (holder,) = [cell["source"] for cell in cells if cell.geometry().Contains(thing)]
        showing = {
            n: f.Centroid().Distance(thing) for n, f in footprints.items() if f.Contains(thing)
        }
        assert showing[holder] < min(showing.values()) + 0.5
    confirmed = [own.geometry() for own in read_list("list.gpkg") if own.verdict]
    unseen = sorted(things, key=lambda thing: min(map(thing.Distance, confirmed)))[3:]
    check("cells.gpkg", unseen)
    total = len(things)
    assert files.count("list.gpkg", "cells.gpkg", report="a.html", **QUIET) == (3, *[total] * 3)
    for words in ("broken.jpg", "2025-05-17", f"Searched {whole.GetArea():,.0f} m², with overlaps"):
        assert words in text_of("a.html")


def test_the_sky_is_no_ground_and_a_photo_without_a_height_is_named():
    ground = Ground([(0, 40), (5, 60)])
    ground.photograph("card/ahead.jpg", Pose(pitch=-20))
    ground.photograph("card/phone.jpg", Pose(), maker="phone")
    files.detect_many("card", "list.gpkg", **QUIET)
    run = Run("audit", None, OBJECTS="list.gpkg", CELLS=0, OUTPUT_CELLS="cells.gpkg")
    assert "cannot show phone.jpg" in run.warnings
    assert set(read_catalog("cells.gpkg")["source"]) == {"ahead.jpg"}
    files.count("list.gpkg", report="a.html", **QUIET)
    # The top quarter of one of the two photos.
    assert re.search(r"other ground 1[0-4]% of the pixels", text_of("a.html"))
    files.detect_many(["card/phone.jpg"], "phone.gpkg", **QUIET)
    assert "give it as HEIGHT" in refusal("audit", None, OBJECTS="phone.gpkg")


def test_each_date_and_each_image_without_a_place_has_cells_of_its_own():
    for folder, transform in (("dates", UTM), ("tiles", None)):
        Path(folder).mkdir()
        for seed in range(3):
            write(harbour(seed)[0], f"{folder}/2025-03-0{seed + 1}.tif", transform=transform)
        files.detect_many(folder, f"{folder}.gpkg", max_objects=1, **QUIET)
        assert files.audit(f"{folder}.gpkg", "cells.gpkg", cells=0, cell_size=75, **QUIET) == 3 * 4
    shutil.rmtree("tiles-searched")
    run = Run("audit", None, OBJECTS="tiles.gpkg", CELLS=0, OUTPUT_CELLS="cells.gpkg")
    assert "images without a listed object are left out" in run.warnings


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0", "1.2.0"])
def test_lists_of_earlier_releases_can_be_audited(release):
    for path in (DATA / "releases/port.tif", *(DATA / "releases" / release).iterdir()):
        shutil.copyfile(path, path.name)
    files.audit("objects.gpkg", "cells.gpkg", cells=0, cell_size=60, **QUIET)
    confirmed = [own.geometry() for own in read_list("objects.gpkg") if own.verdict == "confirmed"]
    check("cells.gpkg", [s for s in on_map(SHIPS) if not any(c.Contains(s) for c in confirmed)])
    assert files.count("objects.gpkg", "cells.gpkg", report="a.html", **QUIET).estimate == 4
    assert "Searched 1.8 km²" in text_of("a.html")


def test_a_list_of_photos_of_release_1_2_can_be_audited():
    Path("card").mkdir()
    photos = [shutil.copy(photo, "card") for photo in (DATA / "releases").glob("*.JPG")]
    shutil.copyfile(DATA / "releases/1.2.0/flight.gpkg", "flight.gpkg")
    files.audit("flight.gpkg", "cells.gpkg", cells=0, **QUIET)
    assert set(read_catalog("cells.gpkg")["source"]) == {Path(own).name for own in photos}


def saved_as(cells, path, change):
    """As another program would save them, with any value in any field."""
    rows = change([dict(cell.values) for cell in read_catalog(cells)])
    shapes = [cell.geometry().ExportToJson() for cell in read_catalog(cells)]
    features = [
        {"type": "Feature", "properties": row, "geometry": json.loads(shape)}
        for row, shape in zip(rows, shapes)
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:32633"}}
    Path(path).write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})
    )
    return path


def with_found(*values):
    return lambda rows: [row | {"found": value} for row, value in zip(rows, [*values, *[None] * 9])]


def test_cells_that_would_give_a_wrong_count_are_refused():
    files.audit(objects := reviewed(), "cells.gpkg", cells=5, cell_size=30, **QUIET)
    for number, (change, words) in enumerate(
        (
            (with_found(0, -1), "Cell 2 has -1"),
            (with_found(1.5), "Cell 1 has 1.5"),
            (with_found("two"), "Cell 1 has two"),
            (with_found(0, None, 1), "Cell 2 is not checked, but later ones are"),
            (lambda rows: rows[:1] + rows[2:], "deleted or filtered out: 2."),
            (lambda rows: rows[:-2], "deleted or filtered out: 4, 5."),
            (lambda rows: [*rows[:-1], rows[-1] | {"design": "a1:5:AAAA"}], "damaged or mixed"),
            (lambda rows: [{"order": row["order"]} for row in rows], "no cells from Draw"),
        )
    ):
        changed = saved_as("cells.gpkg", f"{number}.geojson", change)
        assert words in refusal("count", None, OBJECTS=objects, CHECKED=changed)
    typed = saved_as("cells.gpkg", "typed.geojson", with_found("0", "2.0"))
    assert files.count(objects, typed, **QUIET).low >= 4


def test_cells_of_another_list_are_refused_and_checked_ones_are_never_replaced():
    files.audit(reviewed(), "cells.gpkg", **QUIET)
    check("cells.gpkg", [], 1)
    files.detect(write(harbour(1)[0], "other.tif"), "s.tif", polygons="other.gpkg", **QUIET)
    for other in ("other.gpkg", reviewed(0, "again.gpkg")):
        assert "of another list" in refusal("count", None, OBJECTS=other, CHECKED="cells.gpkg")
        assert "is kept" in refusal("audit", None, OBJECTS=other, OUTPUT_CELLS="cells.gpkg")
    assert "would destroy" in refusal("detect", "port.tif", OUTPUT_POLYGONS="cells.gpkg")
    assert "overwrite" in refusal("audit", None, OBJECTS="again.gpkg", OUTPUT_CELLS="again.gpkg")
    for bad, words in (({"cells": -1}, "CELLS"), ({"cell_size": 3}, "CELL_SIZE")):
        with pytest.raises(RxError, match=words):
            files.audit("objects.gpkg", "new.gpkg", **bad)
    assert "is not a list" in refusal("audit", None, OBJECTS="cells.gpkg")
