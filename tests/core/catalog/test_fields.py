"""The fields that make a row stand alone, and the safety of verdicts."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsDistanceArea,
    QgsPointXY,
    QgsRasterLayer,
)
from support import (
    UTM,
    Log,
    Run,
    extent,
    fresh,
    harbour,
    lies_on,
    memory,
    refusal,
    set_fields,
    write,
)

from rx_anomaly.core import RxError, files

VALUES, SHIPS, BUOYS = harbour()


def objects(flagged, **place):
    image = write(flagged.astype("uint8"), **place)
    return Run("threshold", image, METHOD=1, VALUE=1, OUTPUT_POLYGONS=fresh(".gpkg")).features


def bar():
    return np.pad(np.ones((3, 12)), 4)


def test_the_new_fields_follow_the_released_ones():
    assert objects(bar())[0].fields().names()[1:] == [
        *("rank", "peak_score", "mean_score", "pixels", "area", "peak_x", "peak_y", "peak_row"),
        *("peak_col", "lon", "lat", "length_m", "width_m", "source", "why", "status", "note"),
        *("confidence", "uid", "traits", "recipe"),
        *("category", "same_as", "reviewer", "reviewed_at", "rx_input"),
    ]


@pytest.mark.parametrize(
    ("epsg", "transform"),
    [
        (32633, UTM),
        (32633, (500_000, 8, 6, 4_000_000, 6, -8)),
        (2263, (1_000_000, 30, 0, 200_000, 0, -30)),
        (3857, (1_000_000, 10, 0, 8_400_000, 0, -10)),
        (6933, (1_000_000, 10, 0, 6_000_000, 0, -10)),
        (4326, (200, 1e-4, 0, -60, 0, -1e-4)),
    ],
)
def test_position_and_size_are_those_on_the_ground(epsg, transform):
    (feature,) = objects(bar(), epsg=epsg, transform=transform)
    crs, context = QgsCoordinateReferenceSystem(f"EPSG:{epsg}"), QgsCoordinateTransformContext()
    move = QgsCoordinateTransform(crs, QgsCoordinateReferenceSystem("EPSG:4326"), context)
    peak = move.transform(QgsPointXY(feature["peak_x"], feature["peak_y"]))
    assert (feature["lon"] % 360, feature["lat"]) == pytest.approx(
        (peak.x() % 360, peak.y()), abs=1e-6
    )
    assert abs(feature["lon"]) <= 180
    ruler = QgsDistanceArea()
    ruler.setSourceCrs(crs, context)
    ruler.setEllipsoid("WGS84")
    ring = feature.geometry().asMultiPolygon()[0][0]
    sides = sorted(ruler.measureLine(a, b) for a, b in zip(ring[:2], ring[1:]))
    assert [feature["width_m"], feature["length_m"]] == pytest.approx(sides, rel=2e-3)


def test_the_size_is_that_of_the_true_rectangle_at_any_angle():
    rows, columns = np.indices((60, 60)) - 30
    for angle in np.radians([10, 33, 45, 77, 120]):
        turned = (columns + 1j * rows) * np.exp(1j * angle)
        (feature,) = objects((abs(turned.real) < 20) & (abs(turned.imag) < 3))
        assert [feature["width_m"], feature["length_m"]] == pytest.approx([60, 400], abs=4)
        # Both sides of the rectangle round its steps are longer by the same.
        *_, width, height = feature.geometry().orientedMinimumBoundingBox()
        excess = np.sort([width, height]) - [feature["width_m"], feature["length_m"]]
        assert excess[0] == pytest.approx(excess[1], abs=0.4)


@pytest.mark.parametrize("place", [{"transform": None}, {"epsg": None}])
def test_off_the_earth_there_is_no_position_or_size(place):
    (feature,) = objects(bar(), **place)
    assert not any(feature[name] for name in ("lon", "lat", "length_m", "width_m"))


def reasons(run, centres):
    return {(own["source"], own["why"]) for own in run.features[:8] if lies_on(own, centres)}


def test_why_names_the_bands_that_set_an_object_apart(project):
    path = write(VALUES, Description=["blue", "green", "red", "nir", "swir"])
    layer = project.addMapLayer(QgsRasterLayer(path, "Port of Köln"))
    with memory(0.002):
        run = Run(
            "detect", layer, BANDS=[2, 3, 4], OUTPUT_POLYGONS=fresh(".shp"), OUTPUT_HTML="a.html"
        )
    assert reasons(run, BUOYS) == {("Port of Köln", "Higher than the background in band 3 (red)")}
    # The ships are about as bright as the land, so noise can lift a peak out of the range.
    ships = [own["why"] for own in run.features[:8] if lies_on(own, SHIPS)]
    assert all(why.startswith("Higher than") for why in ships)
    assert sum("its surroundings" in why for why in ships) >= 2
    report = Path(run["OUTPUT_HTML"]).read_text("utf-8")
    assert all(own["why"] in report for own in run.features[:10])


def test_threshold_follows_the_scores_back_to_their_image():
    Path("first").mkdir()
    scores = Run(
        "rx", write(VALUES, "first/port.tif"), BANDS=[2, 3, 4], EXTENT=extent(9, 5, 150, 120)
    )["OUTPUT"]
    Run("enhance", scores, OUTPUT=str(Path("first/scores.tif").resolve()))
    shutil.move("first", "moved")
    buoys = [(row - 5, column - 9) for row, column in BUOYS]

    def found():
        return Run("threshold", "moved/scores.tif", OUTPUT_POLYGONS=fresh(".gpkg"))

    assert reasons(found(), buoys) == {("port", "Higher than the background in band 3")}
    os.utime("moved/port.tif", (2e9, 2e9))
    assert reasons(run := found(), buoys) == {("port", "")}
    assert '"why" stays empty' in run.info


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.gpkg|layername=ships"])
@pytest.mark.parametrize("review", [{"status": "rejected"}, {"note": "ask the pilot"}])
def test_no_run_destroys_a_review(name, review):
    image, output = write(VALUES), f"{Path.cwd()}/{name}"
    scores = Run("detect", image, OUTPUT_POLYGONS=output)["OUTPUT"]
    Run("threshold", scores, OUTPUT_POLYGONS=output)
    file = Path(name.split("|")[0])
    set_fields(file, lambda own: own["rank"] == 2, **review)
    content = file.read_bytes()
    for target in (output, str(file.resolve())):
        assert "notes on 1 object" in refusal("detect", image, OUTPUT_POLYGONS=target)
        assert "notes on 1 object" in refusal("threshold", scores, OUTPUT_POLYGONS=target)
    with pytest.raises(RxError, match="notes on 1 object"):
        files.detect(image, "b.tif", polygons=file)
    assert file.read_bytes() == content
    if "|" in name:
        assert Run("detect", image, OUTPUT_POLYGONS=f"{output}2")["COUNT"]


def test_nor_one_that_is_made_while_it_runs():
    image, path = write(VALUES), fresh(".gpkg")
    Run("detect", image, OUTPUT_POLYGONS=path)
    log = Log()
    log.progressChanged.connect(
        lambda _: set_fields(path, lambda own: own["rank"] == 1, status="confirmed")
    )
    assert "verdicts" in refusal("detect", image, OUTPUT_POLYGONS=path, log=log)
