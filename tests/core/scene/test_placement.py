"""Outputs lie where the input lies, and areas and masks select the right pixels."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingFeatureSourceDefinition,
    QgsRasterLayer,
    QgsVectorLayer,
)
from support import (
    DETECTORS,
    GLOBAL_DETECTORS,
    UTM,
    Run,
    assert_same,
    box,
    cube,
    extent,
    fresh,
    refusal,
    scores,
    vector,
    wkt,
    write,
)

from rx_anomaly.core import LinearRX

CLEAN = cube()
PART = np.s_[4:20, 6:25]
CORNERS = (6, 4, 25, 20)
ROTATED = (500_000.0, 8.0, 6.0, 4_000_000.0, 6.0, -8.0)
SOUTH_UP = (500_000.0, 10.0, 0.0, 4_000_000.0, 0.0, 10.0)
DEGREES = (10.0, 0.001, 0.0, 50.024, 0.0, -0.001)


def with_gcps():
    path = write(CLEAN, transform=None)
    corners = [(0, 0), (30, 0), (0, 24), (30, 24)]
    gcps = [gdal.GCP(*gdal.ApplyGeoTransform(ROTATED, *at), 0, *at) for at in corners]
    gdal.Open(path, gdal.GA_Update).SetGCPs(gcps, wkt(32633))
    return path


def with_rpcs():
    """The same placing as DEGREES. RPCs count from the centre of the first pixel."""

    def terms(*first):
        return " ".join(map(str, [*first, *[0] * (20 - len(first))]))

    rpc = {"LINE_OFF": 11.5, "SAMP_OFF": 14.5, "LAT_OFF": 50.012, "LONG_OFF": 10.015}
    rpc |= {"LINE_SCALE": 12, "SAMP_SCALE": 15, "LAT_SCALE": 0.012, "LONG_SCALE": 0.015}
    rpc |= {"HEIGHT_OFF": 0, "HEIGHT_SCALE": 100, "LINE_DEN_COEFF": terms(1)}
    rpc |= {"SAMP_DEN_COEFF": terms(1), "LINE_NUM_COEFF": terms(0, 0, -1)}
    rpc |= {"SAMP_NUM_COEFF": terms(0, 1)}
    path = write(CLEAN, transform=None)
    gdal.Open(path, gdal.GA_Update).SetMetadata({k: str(v) for k, v in rpc.items()}, "RPC")
    return path


GRIDS = {
    "north up": (lambda: write(CLEAN), UTM, 32633),
    "rotated": (lambda: write(CLEAN, transform=ROTATED), ROTATED, 32633),
    "south up": (lambda: write(CLEAN, transform=SOUTH_UP), SOUTH_UP, 32633),
    "gcps": (with_gcps, ROTATED, 32633),
    "rpcs": (with_rpcs, DEGREES, 4326),
    "none": (lambda: write(CLEAN, transform=None), (0, 1, 0, 0, 0, -1), None),
}


def georeferencing(path):
    dataset = gdal.Open(path)
    gcps = [(p.GCPX, p.GCPY, p.GCPPixel, p.GCPLine) for p in dataset.GetGCPs()]
    crs = dataset.GetProjection(), dataset.GetGCPProjection()
    return dataset.GetGeoTransform(), crs, gcps, dataset.GetMetadata("RPC")


def only_part(method):
    expected = np.full((24, 30), np.nan)
    expected[PART] = scores(method, CLEAN[PART])
    return expected


@pytest.mark.parametrize("grid", GRIDS)
def test_the_grid_is_copied_and_polygons_land_on_the_target(grid):
    make, transform, epsg = GRIDS[grid]
    path = make()
    run = Run("detect", QgsRasterLayer(path), OUTPUT_POLYGONS="TEMPORARY_OUTPUT", TOP_PERCENT=0.1)
    assert_same(run.values, scores("detect", CLEAN))
    assert georeferencing(run["OUTPUT"]) == georeferencing(path)
    (top,), centre = run.features, gdal.ApplyGeoTransform(transform, 11.5, 7.5)
    assert (top["peak_x"], top["peak_y"]) == pytest.approx(centre, abs=abs(transform[1]) / 10)
    assert top.geometry().contains(QgsGeometry.fromPointXY(QgsPointXY(*centre)))
    assert run["OUTPUT_POLYGONS"].crs().authid() == (f"EPSG:{epsg}" if epsg else "")
    # And where QGIS draws the raster, which it warps.
    layer = QgsRasterLayer(run["OUTPUT"])
    assert layer.dataProvider().sample(QgsPointXY(*centre), 1)[0] == run.values.max()


@pytest.mark.parametrize("grid", sorted(set(GRIDS) - {"none"}))
def test_an_area_in_another_crs_on_every_kind_of_grid(grid):
    make, transform, epsg = GRIDS[grid]
    area = vector(box(*CORNERS, transform), epsg=epsg, to_epsg=3857)
    assert_same(scores("rx", make(), AREA=area), only_part("rx"))


@pytest.mark.parametrize("grid", GRIDS)
def test_an_extent_cuts_the_output_and_keeps_its_place(grid):
    make, transform, _ = GRIDS[grid]
    chosen = extent(9, 5, 15, 12, transform, crs="")
    run = Run("detect", make(), EXTENT=chosen, TOP_PERCENT=15, OUTPUT_POLYGONS=fresh(".gpkg"))
    assert run.values.size < 24 * 30
    centre = QgsPointXY(*gdal.ApplyGeoTransform(transform, 11.5, 7.5))
    # A rotated cut also holds a sliver of the other land cover, which may rank first.
    (odd,) = [f for f in run.features[:2] if f.geometry().contains(QgsGeometry.fromPointXY(centre))]
    layer = QgsRasterLayer(run["OUTPUT"])
    assert layer.dataProvider().sample(centre, 1)[0] == odd["peak_score"]


@pytest.mark.parametrize("method", [*DETECTORS, "detect"])
def test_area_extent_and_mask_equal_the_cut_cube(method):
    expected, mask = only_part(method), np.zeros((24, 30), "uint8")
    mask[PART], mask[0] = 3, 255
    assert_same(scores(method, CLEAN, AREA=vector(box(*CORNERS))), expected)
    assert_same(scores(method, CLEAN, MASK=write(mask, NoDataValue=255)), expected)
    assert_same(scores(method, CLEAN, EXTENT=extent(*CORNERS)), expected[PART])


def test_a_mask_in_another_crs_and_resolution():
    mask, warped = np.zeros((24, 30), "uint8"), fresh()
    mask[PART] = 1
    gdal.Warp(warped, write(mask), dstSRS="EPSG:4326", width=200, height=200)
    assert_same(scores("rx", CLEAN, MASK=warped), only_part("rx"))


def test_selected_features_only(project):
    layer = QgsVectorLayer(vector(box(0, 0, 3, 3), box(*CORNERS)))
    project.addMapLayer(layer)
    selected = QgsProcessingFeatureSourceDefinition(layer.id(), True)
    assert "selection" in refusal("rx", CLEAN, AREA=selected)
    layer.selectByIds([2])
    assert_same(scores("rx", CLEAN, AREA=selected), only_part("rx"))


def test_a_self_crossing_polygon_is_used():
    ring = box(*CORNERS)["coordinates"][0]
    bow = {"type": "Polygon", "coordinates": [[ring[i] for i in (0, 2, 1, 3, 0)]]}
    assert Run("rx", CLEAN, AREA=vector(bow))["VALID_PIXELS"] == pytest.approx(16 * 19 / 2, abs=8)


def test_a_crs_assigned_in_qgis_is_used():
    layer = QgsRasterLayer(write(CLEAN, epsg=None))
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:32633"))
    run = Run("rx", layer, AREA=vector(box(*CORNERS), to_epsg=4326))
    assert_same(run.values, only_part("rx"))
    assert QgsRasterLayer(run["OUTPUT"]).crs().authid() == "EPSG:32633"


def test_a_bare_extent_is_in_the_images_crs_whatever_the_projects(project):
    project.setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    assert scores("rx", CLEAN, EXTENT=extent(*CORNERS, crs="")).shape == (16, 19)


def test_background_is_learnt_from_and_everything_is_scored():
    found = scores("rx", CLEAN, BACKGROUND=vector(box(*CORNERS), to_epsg=4326))
    assert_same(found, LinearRX().fit(CLEAN[PART]).score(CLEAN))


@pytest.mark.parametrize("method", GLOBAL_DETECTORS)
def test_background_may_lie_outside_the_extent(method):
    background = vector(box(0, 0, 6, 24))
    found = scores(method, CLEAN, BACKGROUND=background, EXTENT=extent(*CORNERS))
    assert_same(found, scores(method, CLEAN, BACKGROUND=background)[PART])


@pytest.mark.parametrize("name", ["AREA", "BACKGROUND", "EXTENT", "MASK"])
def test_no_overlap_is_an_error(name):
    far, elsewhere = (100, 100, 120, 120), (600_000.0, *UTM[1:])
    value = {"EXTENT": extent(*far), "MASK": write(np.ones((5, 5)), transform=elsewhere)}
    message = refusal("rx", CLEAN, **{name: value.get(name) or vector(box(*far))})
    assert f"{name} does not overlap" in message


def test_an_area_that_misses_the_extent_or_the_data_is_an_error():
    choices = {"AREA": vector(box(0, 0, 3, 3)), "EXTENT": extent(*CORNERS)}
    assert "EXTENT and AREA" in refusal("rx", CLEAN, **choices)
    assert "no valid pixel" in refusal("rx", CLEAN, BACKGROUND=choices["AREA"], **choices)
    assert "no valid pixel" in refusal("detect", CLEAN, BACKGROUND=choices["AREA"], **choices)


def test_a_mask_that_cannot_be_matched_is_an_error():
    assert "same size" in refusal("rx", CLEAN, MASK=write(np.ones((5, 5)), transform=None))


def test_a_small_area_reads_only_its_own_blocks():
    """The rest of this mosaic is in a file that does not exist."""
    path, far = fresh(".vrt"), write(CLEAN, transform=(520_000.0, 10, 0, 3_980_000.0, 0, -10))
    gdal.BuildVRT(path, [write(CLEAN), far])
    gdal.Unlink(far)
    assert "cannot be read" in refusal("rx", path)
    assert_same(scores("nrx", path, AREA=vector(box(*CORNERS)))[:24, :30], only_part("nrx"))
    assert_same(scores("krx", path, EXTENT=extent(*CORNERS)), only_part("krx")[PART])


def test_krx_refuses_a_large_image_but_takes_a_small_background():
    image = write(cube(200, 200))
    message = refusal("krx", image)
    assert all(word in message for word in ("15,000", "12.8 GB", "NRX", "SRX", "BACKGROUND"))
    assert Run("krx", image, BACKGROUND=vector(box(*CORNERS)))["VALID_PIXELS"] == 200 * 200


@pytest.mark.parametrize("pixel", [(0, 0, 0, 0), (9, 9, 9, 9), (np.nan, 0, 0, -10), (1e308,) * 4])
def test_a_geotransform_that_places_nothing_counts_as_none(pixel):
    virtual = gdal.Translate(path := fresh(".vrt"), write(cube()))
    virtual.SetGeoTransform((500_000, *pixel[:2], 4_000_000, *pixel[2:]))
    del virtual
    run = Run("detect", path, OUTPUT_POLYGONS=fresh(".gpkg"))
    assert "no georeferencing" in run.warnings
    assert (run.features[0]["peak_x"], run.features[0]["peak_y"]) == (11.5, -7.5)
    assert not run.features[0]["lon"]
