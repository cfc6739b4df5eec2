"""Older, newer and rarer forms of the known products, and the masks that come with them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from support import SHARED, Run, assert_same, cube, fresh, needs_shared, refusal, scores, write

from rx_anomaly.benchmarks import lookalikes

ROWS, COLUMNS = 96, 120
CLOUD = np.zeros((ROWS, COLUMNS), bool)
CLOUD[48:84, 60:108] = True
HERE = Path()
WATER, LAND = 1, 2


def spectra(bands, dtype="uint16"):
    return cube(ROWS, COLUMNS, bands).astype(dtype)


def assert_clear_scores(image, values):
    run = Run("rx", str(image))
    assert_same(run.values, scores("rx", np.where(CLOUD[:, :, None], np.nan, values)), 1e-3)
    return run


@pytest.mark.parametrize(
    ("name", "clear", "thin", "thick"),
    [
        ("SCL", 4, 10, 8),
        ("QA60", 0, 2048, 1024),
        ("QA_PIXEL", 21824, 54596, 55052),
        ("Fmask", 64, 65, 66),
        ("QL_QUALITY_CIRRUS", 0, 1, 3),
    ],
)
def test_thin_cirrus_is_searched_and_thick_cloud_is_not(name, clear, thin, thick):
    codes = np.where(CLOUD, thick, clear)
    codes[:40] = thin
    stack = np.dstack([spectra(4), codes.astype("uint16")])
    assert_clear_scores(write(stack, Description=[""] * 4 + [name]), spectra(4))


def test_another_providers_fmask_is_not_read_as_that_of_hls():
    stack = np.dstack([spectra(4), np.where(CLOUD, 5, 1).astype("uint16")])
    run = Run("rx", write(stack, Description=[""] * 4 + ["oa_fmask"]))
    assert_same(run.values, scores("rx", spectra(4)))


@pytest.mark.parametrize("kind", ["composite", "old mask"])
def test_planets_other_masks(kind):
    path = lookalikes.planetscope(HERE, spectra(4), CLOUD)
    image, mask = sorted(path.iterdir())
    if kind == "composite":
        image = image.rename(path / "composite.tif")
        mask.rename(path / "composite_udm2.tif")
    else:
        mask.unlink()
        old = mask.with_name(mask.name.replace("udm2", "AnalyticMS_DN_udm"))
        lookalikes.image(old, CLOUD * np.uint8(2), 3)
    for given in (
        path,
        image,
        Run("open", None, PRODUCT=str(path), OUTPUT=fresh(".vrt"))["OUTPUT"],
    ):
        assert not assert_clear_scores(given, spectra(4)).warnings


def test_a_composite_by_itself_is_not_planets():
    assert "PlanetScope" not in Run("rx", write(spectra(4), "composite.tif")).info


@pytest.mark.parametrize(("count", "place"), [(11, 9), (7, 5), (9, 2)])
def test_emits_newer_cloud_flag_replaces_the_old(count, place):
    values = spectra(9, "float32") / 1e4
    path = lookalikes.emit(HERE, values, CLOUD, np.indices((ROWS, COLUMNS)) + 1)
    flags, names = np.zeros((ROWS, COLUMNS, count), "float32"), ["Other Flag"] * count
    flags[:20, :, 0], flags[:, :, place], names[place] = 1, CLOUD, "SpecTf-Cloud Flag"
    with lookalikes.h5py.File(next(HERE.glob("*MASK*")), "w") as file:
        file["mask"], file["sensor_band_parameters/mask_bands"] = flags, names
    assert_clear_scores(path, values)


@needs_shared
def test_gdals_sub_layer_of_a_safe_gets_its_classes():
    safe = next(SHARED.glob("inputs/S2A_*.SAFE"))
    run = Run("rx", f"SENTINEL2_L2A:{safe}/MTD_MSIL2A.xml:10m:EPSG_32632")
    assert "Using 4 of" in run.info and "as cloud or shadow" in run.info
    assert_same(run.values, scores("rx", str(safe), BANDS="1,2,3,7"), 1e-3)


@needs_shared
def test_a_zipped_sentinel_1_product_is_read_as_its_folder():
    archive = next(SHARED.glob("quirks/S1A_*.zip"))
    shutil.unpack_archive(archive, "unpacked")
    expected = Run("detect", str(next(HERE.glob("unpacked/*"))), OUTPUT_POLYGONS=fresh(".gpkg"))
    layer = Run("open", None, PRODUCT=str(archive), OUTPUT=fresh(".vrt"))["OUTPUT"]
    for given in (str(archive), layer):
        run = Run("detect", given, OUTPUT_POLYGONS=fresh(".gpkg"))
        assert_same(run.values, expected.values)
        assert run.features[0]["lon"] == pytest.approx(expected.features[0]["lon"])


def edited_landsat(values, quality, changes):
    path = lookalikes.landsat(HERE, values, quality.astype("uint16"), "L1TP")
    metadata = next(path.glob("*MTL.txt"))
    text = metadata.read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    metadata.write_text(text)
    return path


def test_landsat_collection_1_with_its_metadata():
    changes = {"PROCESSING_LEVEL": "DATA_TYPE", "QUALITY_L1_PIXEL": "BAND_QUALITY"}
    changes["SUN_ELEVATION"] = "COLLECTION_NUMBER = 01\nSUN_ELEVATION"
    path = edited_landsat(spectra(7), np.where(CLOUD, 2800, 2720), changes)
    assert not assert_clear_scores(path, spectra(7)).warnings
    (warning,) = assert_clear_scores(next(path.glob("*B4.TIF")), spectra(7)).log.warnings
    assert "is one band of a scene" in warning


def test_a_landsat_mss_scene_that_lacks_a_band():
    changes = {
        '"TM"': '"MSS"\nPRESENT_BAND_1 = "M"',
        "MULT_BAND_1 = 2.75e-05": "MULT_BAND_1 = NULL",
    }
    path = edited_landsat(spectra(6), np.where(CLOUD, 776, 256), changes)
    assert_clear_scores(path, spectra(6)[:, :, 1:4])


def test_landsat_without_its_metadata_says_so():
    path = lookalikes.landsat(HERE, spectra(7), np.where(CLOUD, 22280, 21824).astype("uint16"))
    (metadata := next(path.glob("*MTL.txt"))).unlink()
    assert f"{metadata.name} is missing" in assert_clear_scores(path, spectra(7)).warnings


def test_an_enmap_image_that_ends_in_jpeg2000():
    path = lookalikes.enmap(HERE, spectra(9, "int16"), CLOUD, ".JP2")
    image = next(path.glob("*.JP2"))
    for given in (image.rename(image.with_suffix(".JPEG2000")), path):
        assert_clear_scores(given, spectra(9))


def test_enmap_level_1b_gives_its_first_detector_and_says_so():
    path = lookalikes.enmap(HERE, spectra(9), CLOUD)
    image = next(path.glob("*IMAGE.TIF"))
    image.unlink()
    for name, part in (("VNIR", np.s_[:5]), ("SWIR", np.s_[5:])):
        lookalikes.image(image.with_stem(f"{image.stem}_{name}"), spectra(9)[:, :, part], 30)
    for file in list(path.iterdir()):
        file.rename(file.with_name(file.name.replace("L2A", "L1B")))
    assert "level 1B" in assert_clear_scores(path, spectra(9)[:, :, :5]).warnings


@pytest.mark.parametrize(
    ("name", "camera", "is_thermal"),
    [
        ("a.jpg", "InfraredCamera", True),
        ("DJI_0001_T.JPG", "", True),
        ("a.jpg", "WideCamera", False),
    ],
)
def test_a_dji_thermal_photo_says_that_its_picture_is_searched(name, camera, is_thermal):
    photo = Path(write(spectra(3, "uint8"), name, driver="JPEG"))
    text = f'http://ns.adobe.com/xap/1.0/\0<x drone-dji:ImageSource="{camera}"/>'.encode()
    segment = b"\xff\xe1" + (len(text) + 2).to_bytes(2, "big") + text
    photo.write_bytes(photo.read_bytes()[:2] + segment + photo.read_bytes()[2:])
    assert ("not its temperatures" in Run("rx", name).warnings) == is_thermal


def test_planets_lakes_are_water_and_dark_ground_is_not():
    lakes = [(350, 420, 330, 900), (200, 210, 160, 1000), (600, 800, 700, 400)]
    land = [(250, 450, 300, 2800), (650, 720, 800, 1000), (400, 500, 650, 1100)]
    strips = np.repeat([*lakes, *land], 100, axis=0)[None].repeat(80, axis=0)
    values = (strips + np.random.default_rng(0).normal(0, 5, strips.shape)).astype("uint16")
    path = lookalikes.planetscope(HERE, values, np.zeros(values.shape[:2], bool))
    searched = np.isfinite(scores("rx", str(path), SURFACE=WATER))
    assert searched[:, :300].all() and not searched[:, 325:].any()


def test_all_of_an_ocean_colour_product_is_water():
    places = np.indices((ROWS, COLUMNS))[::-1] * 0.01 + 20
    path = str(lookalikes.pace(HERE, spectra(3, "int16"), CLOUD, places))
    layer = Run("open", None, PRODUCT=path, OUTPUT=fresh())["OUTPUT"]
    assert gdal.Open(layer).RasterCount == 4
    for given in (path, layer):
        assert_same(scores("rx", given, SURFACE=WATER), scores("rx", path), 1e-4)
    assert "only over water" in refusal("rx", path, SURFACE=LAND)
