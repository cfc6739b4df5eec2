"""Where photos lie, by their tags. The synthetic ones are rendered apart from the plugin's code."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal
from qgis.core import QgsVectorLayer
from support import SHARED, Run, needs_shared, set_fields, vector

from rx_anomaly.benchmarks.synthetic_flight import Ground, Pose
from rx_anomaly.core import files
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.catalog.sightings import view_in
from rx_anomaly.core.formats.cameras.camera import Camera
from rx_anomaly.core.formats.cameras.tags import Tags
from rx_anomaly.core.formats.containers.numpy_arrays import array_source
from rx_anomaly.core.formats.opening import open_source
from rx_anomaly.core.raster.grid import Grid
from rx_anomaly.core.raster.photo_grid import PhotoGrid, metres_per_degree

THINGS = [(-9, 6), (7, 9), (3, -4), (-4, -8), (11, -1), (-1, 1), (0, 10), (1.8, 10), (-12, -2)]
NAMES = "Orientation FocalLength FocalLengthIn35mmFilm FocalPlaneXResolution PixelXDimension"
TAGS = [f"EXIF_{own}" for own in f"{NAMES} FocalPlaneResolutionUnit DigitalZoomRatio".split()]
TAGS += [f"EXIF_GPS{axis}{end}" for axis in ("Latitude", "Longitude") for end in ("", "Ref")]
XMP_NAMES = [
    "RelativeAltitude",
    "GimbalYawDegree",
    "GimbalPitchDegree",
    "GpsLatitude",
    "GpsLongitude",
]


def grid_of(path):
    return PhotoGrid.of_photo(open_source(path))


def clear(run):
    return [own for own in run.features if own["confidence"] > 0.5]


def nearest(ground, features):
    """For each, the number of the nearest thing, and how far that is."""
    places = np.array([ground.metres(own["lon"], own["lat"]) for own in features])
    distances = np.linalg.norm(places[:, None] - ground.things, axis=2)
    return distances.argmin(axis=1).tolist(), distances.min(axis=1)


def many(folder="card", **parameters):
    return Run("detectmany", None, FOLDER=folder, OUTPUT_POLYGONS="list.gpkg", **parameters)


@pytest.mark.parametrize("origin", [(11, 47), (-70, -33), (179.99999, 65)])
@pytest.mark.parametrize(
    ("pose", "maker", "orientation"),
    [
        (Pose(heading=130), "DJI", 1),
        (Pose(-10, -18, 25, 30, -50), "DJI", 3),
        (Pose(heading=-20, roll=180), "DJI", 6),
        (Pose(12, 0, 35, 265, -70, 8), "Parrot", 8),
        (Pose(0, 5, 40, 170, -80), "Autel", 2),
    ],
)
def test_a_thing_is_where_it_was_put(origin, pose, maker, orientation):
    ground = Ground([(2, 3)], origin)
    grid = grid_of(ground.photograph("a.jpg", pose, maker=maker, orientation=orientation))
    pixel = np.argwhere(gdal.Open("a.jpg").ReadAsArray()[2] > 120).mean(axis=0)[None, ::-1] + 0.5
    place = grid.to_map(pixel)
    assert ground.metres(*place[0]) == pytest.approx([2, 3], abs=0.06)
    assert grid.to_pixels(place) == pytest.approx(pixel, abs=1e-3)
    # GDAL, which draws the photo on the map, agrees.
    as_gdal = Grid(grid.width, grid.height, None, grid.crs, (), grid.rpc)
    assert as_gdal.to_pixels(place) == pytest.approx(pixel, abs=1e-3)


@needs_shared
def test_real_tags_are_read():
    first, second = (grid_of(SHARED / f"flight/DJI_003{n}.JPG") for n in (1, 2))
    # One small thing, as seen in each.
    step = first.to_map(np.array([(1903, 364)])) - second.to_map(np.array([(1863, 1158)]))
    assert np.hypot(*(step[0] * metres_per_degree(46.84))) < 3


@given(st.dictionaries(st.sampled_from(TAGS), st.text("()0123456789.-e NSEWinf")), st.data())
def test_no_tags_raise_an_error(exif, data):
    values = st.text("0123456789.-+e/", max_size=8)
    xmp = "".join(f' a:{name}="{data.draw(values)}"' for name in XMP_NAMES)
    source = array_source("", lambda: np.zeros((30, 40)))
    source.camera = Camera.of(Tags(exif, xmp), 40, 30)
    grid = PhotoGrid.of_photo(source)
    assert grid is None or np.isfinite(grid.footprint()).all()


def test_a_position_of_zeros_is_none():
    exif = {f"EXIF_GPS{name}": "(0) (0) (0)" for name in ("Latitude", "Longitude")}
    exif |= {"EXIF_GPSLatitudeRef": "N", "EXIF_GPSLongitudeRef": "E"}
    assert Camera.of(Tags(exif), 40, 30).position is None
    assert Camera.of(Tags(exif | {"EXIF_GPSLatitude": "(1) (30) (0)"}), 40, 30).position == (0, 1.5)


def test_the_lens_is_taken_from_the_sensor_of_a_photo_that_was_scaled_down():
    exif = {"FocalLength": "(8.8)", "FocalPlaneXResolution": "(4145.45)", "PixelXDimension": "5472"}
    exif = {
        f"EXIF_{name}": text for name, text in (exif | {"FocalPlaneResolutionUnit": "3"}).items()
    }
    assert Camera.of(Tags(exif), 2736, 1824).focus == pytest.approx(8.8 / 13.2 * 2736, rel=1e-4)


@pytest.mark.parametrize("text", ['v1:"http://a.invalid/b"', 'v1:"/etc/x["', "v1:[1,2]", "v1:{", 3])
def test_a_view_in_a_layer_is_numbers_or_wkt(text):
    assert view_in(text) == ""


def test_overlapping_photos_give_each_thing_once_and_wrong_headings_are_corrected():
    ground = Ground(THINGS)
    ground.photograph("card/a.jpg", Pose(-4, 0), tagged=Pose(-3, 1, 31, 2))
    ground.photograph("card/b.jpg", Pose(5, 1, heading=180), tagged=Pose(4.5, 0))
    ground.photograph("card/more/a.jpg", Pose(0, -1, heading=90), orientation=6)
    run = many(OUTPUT_FOOTPRINTS="ground.gpkg", OUTPUT_HTML="report.html", TARGET_METRES=1.2)
    things, errors = nearest(ground, found := clear(run))
    # Two of them are under 2 m apart.
    assert sorted(things) == list(range(len(THINGS)))
    assert errors.max() < 1.2
    assert {own["sightings"] for own, thing in zip(found, things) if thing in (2, 3, 5)} == {3}
    assert all(0.7 < own["length_m"] < 1.6 and own["date"] == "2025-05-17" for own in found)
    assert "heading of b.jpg was 180° from" in run.warnings
    assert "ground were flat" in run.info
    areas = [own.geometry().area() for own in QgsVectorLayer("ground.gpkg").getFeatures()]
    assert areas == pytest.approx([(30 / 26) ** 2 * 43.27**2 * 0.48] * 3, rel=0.1)
    assert "<figcaption>a.jpg</figcaption>" in Path("report.html").read_text("utf-8")


def test_a_contradiction_that_cannot_be_settled_is_told():
    ground = Ground(THINGS)
    ground.photograph("card/a.jpg", Pose())
    ground.photograph("card/b.jpg", Pose(0.5, heading=180), tagged=Pose(0.5))
    assert "a.jpg, b.jpg contradicts an overlapping photo" in many().warnings


def test_a_reviewed_object_moves_with_its_photo_when_that_is_corrected():
    ground = Ground(THINGS)
    ground.photograph("card/b.jpg", Pose(5, 1, heading=180), tagged=Pose(5, 1))
    before = clear(many())
    assert nearest(ground, before)[1].max() > 3
    set_fields("list.gpkg", lambda own: own["confidence"] > 0.5, status="confirmed")
    ground.photograph("card/a.jpg", Pose(-4, 0))
    after = [own for own in many().features if own["status"]]
    assert {own["uid"] for own in after} == {own["uid"] for own in before}
    assert nearest(ground, after)[1].max() < 1
    assert max(own["sightings"] for own in after) == 2
    for own in list(read_list("list.gpkg"))[: len(after)]:
        assert own.peak() == (own.values["peak_x"], own.values["peak_y"])


def test_what_cannot_be_placed_says_so():
    ground = Ground([(0, 40), (3, 3)])
    ground.photograph("card/horizon.jpg", Pose(pitch=-15, height=10))
    ground.photograph("card/phone.jpg", Pose(5, 0), maker="phone")
    ground.photograph("card/bare.jpg", Pose(), maker="none")
    run = many(TARGET_METRES=1, MAX_OBJECTS=0)
    first = {}
    for own in run.features:
        first.setdefault((own["source"], own["placed_by"]), own)
    phone, bare = first["phone.jpg", "camera position"], first["bare.jpg", "nothing"]
    assert ground.metres(phone["lon"], phone["lat"]) == pytest.approx([5, 0], abs=0.01)
    assert not (phone["length_m"] or bare["lon"] or bare.geometry().area() > 0)
    assert (bare["peak_row"], bare["peak_col"]) == pytest.approx((72, 138), abs=4)
    # Ground near the horizon is too far to be placed.
    far = [own for own in run.features if own["source"] == "horizon.jpg" and own["peak_row"] < 55]
    assert {own["placed_by"] for own in far} == {"camera position"}
    assert ("horizon.jpg", "photo tags") in first
    assert "only the camera's position is known" in run.info
    assert "bare.jpg and 1 more: The size of its pixels is not known" in run.warnings


def test_a_height_and_an_area_can_be_given():
    ground = Ground(THINGS)
    ground.photograph("card/a.jpg", Pose(), tagged=Pose(height=-5))
    east = [[(11, 46), (11, 48), (12, 48), (12, 46), (11, 46)]]
    area = vector(
        {"type": "Polygon", "coordinates": [[(x + 1e-5, y) for x, y in east[0]]]}, epsg=4326
    )
    things, errors = nearest(ground, clear(many(HEIGHT=30, AREA=area)))
    assert sorted(things) == [1, 2, 4, 7]
    assert errors.max() < 0.6


def test_a_size_in_metres_works_on_one_photo_too():
    photo = Ground(THINGS).photograph("a.jpg", Pose())
    assert "up to about 12 pixels" in Run("detect", photo, TARGET_METRES=2).info
    assert files.detect(photo, "scores.tif", target_metres=2).objects
