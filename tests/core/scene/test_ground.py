"""Clouds, SURFACE, and quality bands."""

from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage
from support import Run, assert_same, box, cube, fresh, memory, refusal, scores, vector, write

from rx_anomaly.benchmarks import lookalikes
from rx_anomaly.core import RxError, files
from rx_anomaly.core.spatial.masks import near, thin_specks
from rx_anomaly.core.spatial.tile_store import TileStore
from rx_anomaly.core.spatial.window import Window

WATER, LAND, NOT_VEGETATION = 1, 2, 3
NAMES = ["B02", "B03", "B04", "B08"]
SEA, TOWN, FOREST = np.s_[:, 100:], np.s_[:80, :100], np.s_[80:, :100]
SHIP, BERTHED, POOL, CAR = (
    np.s_[40:44, 150:180],
    np.s_[20:36, 100:104],
    np.s_[30:33, 30:33],
    np.s_[120:122, 40:42],
)


def coast():
    """Blue, green, red and near infrared at 10 m, and the classes that Sentinel-2 would give."""
    values, classes = np.empty((160, 220, 4)), np.empty((160, 220))
    for part, spectrum, code in (
        (SEA, (700, 600, 400, 200), 6),
        (TOWN, (1200, 1400, 1600, 2200), 5),
        (FOREST, (300, 600, 400, 3500), 4),
        (SHIP, (2500, 2600, 2900, 3100), 9),
        (BERTHED, (900, 1000, 3000, 3300), 5),
        (POOL, (2000, 2500, 900, 300), 6),
        (CAR, (3000, 900, 900, 1000), 5),
    ):
        values[part], classes[part] = spectrum, code
    values += np.random.default_rng(0).normal(0, 15, values.shape)
    return values.astype("uint16"), classes.astype("uint16")


def with_classes(values, classes, name="SCL", **settings):
    names = [""] * values.shape[2] + [name]
    return write(np.dstack([values, classes]), Description=names, **settings)


def told_by(means):
    values, classes = coast()
    if means == "classes":
        return with_classes(values, classes)
    if means == "wavelengths":
        tags = [{"wavelength": str(nm)} for nm in (490, 560, 665, 840)]
        return write(values, Metadata=tags)
    if means == "files":
        stem = "LC09_L2SP_190034_20240102_20240103_02_T1_SR_B"
        paths = [write(values[:, :, i], f"{stem}{i + 2}.TIF") for i in range(4)]
        gdal.BuildVRT("stack.vrt", paths, separate=True).FlushCache()
        return "stack.vrt"
    return write(
        values, Description=NAMES if means == "numbers" else ["Blue", "green", "RED", "NIR"]
    )


@pytest.mark.parametrize("means", ["classes", "wavelengths", "numbers", "words", "files"])
def test_each_surface_has_its_targets_and_nothing_else(means):
    image = told_by(means)
    water = Run("rx", image, SURFACE=WATER)
    expected = np.zeros((160, 220), bool)
    expected[:, 94:] = True
    expected[20:36, 94:98] = False
    searched = np.isfinite(water.values)
    assert (searched == expected)[:, 98:].all()
    assert (searched == expected)[45:].all()
    assert not searched[:, :94].any()
    assert 'Searching only "water"' in water.info

    land = np.isfinite(scores("rx", image, SURFACE=LAND))
    assert land[:, :100].all()
    assert not land[:, 104:].any()
    bare = np.isfinite(scores("rx", image, SURFACE=NOT_VEGETATION))
    assert bare[TOWN].all()
    assert bare[CAR].all()
    assert bare[FOREST].sum() == bare[CAR].size


def test_searching_water_finds_ships_afloat_and_at_a_quay():
    run = Run("detect", told_by("classes"), SURFACE=WATER, OUTPUT_POLYGONS=fresh(".gpkg"))
    ships = np.zeros((160, 220), int)
    ships[SHIP], ships[BERTHED] = 1, 2
    assert {ships[f["peak_row"], f["peak_col"]] for f in run.features[:2]} == {1, 2}


def test_a_vehicle_in_a_forest_is_found_without_the_vegetation():
    values = scores("detect", told_by("numbers"), SURFACE=NOT_VEGETATION)
    assert values[CAR].max() > np.nanquantile(values, 0.99)


def test_the_background_is_learnt_on_the_surface_alone():
    image, values = told_by("numbers"), coast()[0]
    found = scores("rx", image, SURFACE=LAND, BACKGROUND=vector(box(0, 0, 220, 160)))
    assert_same(found, scores("rx", np.where(np.isnan(found)[:, :, None], np.nan, values)))
    assert files.detect(image, fresh(), surface="land").valid_pixels == np.isfinite(found).sum()
    with pytest.raises(RxError, match="everything, water, land, not vegetation"):
        files.detect(image, fresh(), surface="sea")


def test_radiance_is_corrected_for_the_suns_spectrum():
    values = coast()[0] * np.array([1.95, 1.83, 1.52, 1.03])
    folder = lookalikes.planetscope(Path(), values.astype("uint16"), np.zeros((160, 220), bool))
    image = next(folder.glob("*SR*"))
    image = image.rename(str(image).replace("_SR_8b", ""))
    assert np.isfinite(scores("rx", str(image), SURFACE=LAND)[TOWN]).all()


def test_a_surface_that_cannot_be_told_or_is_absent_says_so():
    values = coast()[0]
    message = refusal("rx", values, SURFACE=WATER)
    assert "green (510 to 600 nm) and a near infrared (760 to 960 nm)" in message
    unnumbered = write(values, Description=["B1", "B3", "B5", "B8"])
    assert "known to be red or near infrared" in refusal("rx", unnumbered, SURFACE=NOT_VEGETATION)
    forest = write(values[90:110, :90], Description=NAMES)
    assert 'No pixel is "water"' in refusal("rx", forest, SURFACE=WATER)


def test_clouds_go_and_specks_stay():
    values, classes = coast()
    cloudy = np.zeros(classes.shape, bool)
    for part, code in (
        (np.s_[100:130, 150:190], 8),
        (np.s_[132:150, 150:190], 3),
        (np.s_[5:7, 110:200], 9),
    ):
        classes[part], cloudy[part] = code, True
    classes[POOL] = 3
    run = Run("rx", with_classes(values, classes))
    np.testing.assert_array_equal(np.isnan(run.values), cloudy)
    assert f"Left out {cloudy.mean():.1%} of the image" in run.info
    assert "Kept 129 such pixels" in run.info
    assert_same(scores("rx", with_classes(values, classes), KEEP_CLOUDS=True), scores("rx", values))
    assert "KEEP_CLOUDS" in refusal("rx", with_classes(values, 0 * classes + 9))


def test_a_landsat_speck_stays_with_its_margin_unless_that_joins_a_cloud():
    cloud = np.zeros((60, 80), bool)
    cloud[10:12, 10:13] = cloud[30:50, 40:60] = cloud[27, 45] = True
    grown = ndimage.maximum_filter(cloud, 7)
    quality = np.where(cloud, 22280, np.where(grown, 21762, 21824)).astype("uint16")
    path = lookalikes.landsat(Path(), cube(60, 80, 7, dtype="uint16"), quality)
    grown[:20] = False
    np.testing.assert_array_equal(np.isnan(scores("rx", str(path))), grown)


@pytest.mark.parametrize("seed", range(4))
def test_specks_follow_their_definition_whatever_the_tiles(seed):
    mask = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(90, 130)), 2) > 0.08
    labels, count = ndimage.label(mask, np.ones((3, 3)))
    depth, expected = ndimage.distance_transform_edt(mask), np.zeros_like(mask)
    for own in (labels == label for label in range(1, count + 1)):
        if max(map(np.ptp, np.nonzero(own))) < 12 and depth[own].max() <= 2.5:
            expected |= own
    assert 0 < expected.sum() < mask.sum()
    np.testing.assert_array_equal(thin_specks(mask, 12, 2.5), expected)
    np.testing.assert_array_equal(near(mask, 3.5), ndimage.distance_transform_edt(~mask) <= 3.5)

    whole = Window(0, 0, 130, 90)
    stored = TileStore(whole, (50, 7), lambda tile: mask[tile.within(whole)], 2)
    with memory((23 / 512) ** 2):
        tiled = stored.refined(16, lambda part: thin_specks(part == 1, 12, 2.5, part == 0))
    np.testing.assert_array_equal(tiled.read(whole), expected)


@pytest.mark.parametrize(
    "name", ["QA_RADSAT", "AOT, Aerosol Optical Thickness", "T33SVV_20240102_WVP_20m", "Fmask"]
)
def test_quality_bands_are_known_by_name_or_by_file(name):
    values, codes = cube(), cube(seed=3)[:, :, 0]
    expected, named = scores("rx", values), with_classes(values, codes, name)
    run = Run("rx", named)
    assert_same(run.values, expected)
    assert "Dropped band 7: quality, not spectra" in run.info
    assert_same(scores("rx", named, BANDS="1-7"), scores("rx", np.dstack([values, codes])))

    paths = [write(plane) for plane in values.transpose(2, 0, 1)]
    paths.insert(2, write(codes, f"x_{name.split(',')[0]}.tif"))
    gdal.BuildVRT("stack.vrt", paths, separate=True).FlushCache()
    gdal.Translate("nested.vrt", "stack.vrt").FlushCache()
    assert_same(scores("rx", "nested.vrt"), expected)
    assert_same(scores("rx", paths[2]), scores("rx", codes))


def test_names_that_only_contain_a_quality_name_stay_spectra():
    names = ["scl_project_b2", "Aqua", "QA checked red", "plaza", "SAA 550", "cloud"]
    assert_same(scores("rx", write(cube(), Description=names)), scores("rx", cube()))


def test_a_quality_band_is_no_mask_but_one_made_from_it_is():
    values, classes = coast()
    for mask in (write(classes, "T33SVV_SCL_20m.tif"), write(classes, Description="QA_PIXEL")):
        assert "is a quality band" in refusal("rx", values, MASK=mask)
    made = write((classes == 6).astype("uint8"), "water_from_SCL.tif")
    assert Run("rx", values, MASK=made)["VALID_PIXELS"] == (classes == 6).sum()
