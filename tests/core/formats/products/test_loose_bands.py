"""Scenes with one file or variable for each band open as one image, with their masks."""

import json
import os
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, osr
from qgis.core import QgsProject, QgsRasterLayer
from support import UTM, Run, assert_same, cube, fresh, read, refusal, scores, wkt, write

from rx_anomaly.benchmarks import lookalikes
from rx_anomaly.core import LinearRX, Monitor, files
from rx_anomaly.core.catalog.close_ups import ImageView
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.catalog.images import Raster, Rasters
from rx_anomaly.core.formats.opening import open_source

ROWS, COLUMNS = 96, 120
CLOUD = np.zeros((ROWS, COLUMNS), bool)
CLOUD[48:84, 60:108] = True
SCL, FMASK = np.where(CLOUD, 9, 5), np.where(CLOUD, 66, 64)
MSI = ("B02", "B03", "B04", "B08", "B11")
OLI = "LC08_{}_190034_20170102_20170822_0{}_T1_"

# The form of the names, the bands and the mask, and what a stored 9000 means in the first band.
NAMINGS = {
    "Earth Search": ("{}.tif", MSI, "SCL", SCL, 0.9),
    "asset names": ("{}.tif", ("blue", "green", "red", "nir", "swir16"), "scl", SCL, 9000),
    "Planetary Computer": ("T33SVV_20230601T103631_{}_10m.tif", MSI, "SCL", SCL, 0.8),
    "before offsets": ("T33SVV_20220124T103631_{}.jp2", MSI, "SCL", SCL, 0.9),
    "Copernicus Browser": (
        "2023-06-01-00_00_2023-06-01-23_59_Sentinel-2_L2A_{}_(Raw).tiff",
        *(MSI, "SCL", SCL, 9000 / 65535),
    ),
    "HLS S30": ("HLS.S30.T33SVV.2023001T100000.v2.0.{}.tif", MSI, "Fmask", FMASK, 0.9),
    "HLS L30": (
        "HLS.L30.T33SVV.2023001T100000.v2.0.{}.tif",
        *(("B02", "B03", "B04", "B05", "B06"), "Fmask", FMASK, 0.9),
    ),
    "Landsat's assets": (
        "{}.tif",
        *(("blue", "green", "red", "nir08", "swir16"), "qa_pixel"),
        *(np.where(CLOUD, 22280, 21824), 0.0475),
    ),
    "Collection 1": (
        OLI.format("L1TP", 1) + "{}.TIF",
        *(("B2", "B3", "B4", "B5", "B6"), "BQA", np.where(CLOUD, 2800, 2720), 0.08),
    ),
    "Collection 1 reflectance": (
        OLI.format("L1TP", 1) + "{}.tif",
        *([f"sr_band{n}" for n in range(2, 7)], "pixel_qa", np.where(CLOUD, 480, 322), 0.9),
    ),
    "Collection 2": (
        OLI.format("L2SP", 2) + "{}.TIF",
        *([f"SR_B{n}" for n in range(2, 7)], "QA_PIXEL", np.where(CLOUD, 22280, 21824), 0.0475),
    ),
}


def spectra():
    values = cube(ROWS, COLUMNS, 5).astype("uint16")
    values[:, :, 4] = values[::2, ::2, 4].repeat(2, 0).repeat(2, 1)
    return values


def clear_scores():
    return scores("rx", np.where(CLOUD[:, :, None], np.nan, spectra()))


def loose(name="Earth Search", folder="scene"):
    """The files of the bands, of which the last is coarser, and then that of the mask."""
    form, bands, mask, codes, _ = NAMINGS[name]
    planes = [*spectra().transpose(2, 0, 1), codes.astype("uint16")]
    paths = [Path(folder, form.format(band)) for band in (*bands, mask)]
    for index, (path, plane) in enumerate(zip(paths, planes)):
        step = 2 if index == 4 else 1
        lookalikes.image(path, plane[::step, ::step], 10 * step)
    return list(map(str, paths))


@pytest.mark.one_case_in(2)
@pytest.mark.parametrize("name", NAMINGS)
def test_a_folder_a_zip_or_any_one_file_is_the_whole_scene(name):
    paths, expected = loose(name), clear_scores()
    layer = Run("open", None, PRODUCT=paths[2], OUTPUT=fresh(".vrt"))["OUTPUT"]
    for given in ("scene", shutil.make_archive("scene", "zip", "scene"), *paths[3:], layer):
        assert_same(scores("rx", given), expected, 1e-4)
    first = open_source("scene").bands[0]
    assert 9000 * first.scale + first.offset == pytest.approx(NAMINGS[name][-1])
    assert 450 < first.wavelength < 500
    assert "overwrite the input" in refusal("rx", paths[0], OUTPUT_MODEL=paths[1])


def test_the_layer_of_one_band_is_its_scene_too():
    layer = QgsProject.instance().addMapLayer(
        QgsRasterLayer(str(Path(loose()[1]).resolve()), "B03")
    )
    run = Run("detect", layer, MAX_OBJECTS=1, OUTPUT_POLYGONS="TEMPORARY_OUTPUT")
    assert "B02, B03, B04, B08, B11, SCL" in run.info
    assert (run["VALID_PIXELS"], run.features[0]["source"]) == ((~CLOUD).sum(), "scene")
    QgsProject.instance().removeMapLayer(layer)


def test_band_numbers_that_fit_the_named_file_mean_that_file():
    paths = loose()
    copy = shutil.copy(nir := paths[3], "near infrared.tif")
    run = Run("rx", nir, BANDS="1")
    assert_same(run.values, scores("rx", copy))
    assert_same(scores("rx", nir, BANDS="1,2"), scores("rx", "scene", BANDS="1,2"))
    assert "set BANDS to 1" in Run("rx", nir).warnings
    assert "BANDS=1" not in run.warnings + Run("rx", "scene").warnings

    # The same holds wherever an image is named with its bands, and later in the review.
    files.detect(nir, "library.tif", bands=iter([1]), polygons="list.gpkg", max_objects=3)
    assert_same(read("library.tif"), scores("detect", copy, MAX_OBJECTS=3))
    Run("detectmany", None, IMAGES=[nir], BANDS="1", OUTPUT_POLYGONS="many.gpkg", MAX_OBJECTS=3)
    assert read_list("many.gpkg").record(0).wkb == read_list("list.gpkg").record(0).wkb
    assert files.learn(nir, LinearRX(), bands=[1]).band_count == 1
    with closing(
        ImageView.open(Rasters(Raster(os.path.abspath(nir)), Raster("library.tif")), Monitor())
    ) as view:
        assert len(view.scene.source.bands) == 1
    earlier = loose(folder="earlier")[3]
    assert not np.nanmax(scores("change", nir, BEFORE=earlier, BANDS="1")) > 0


def test_one_band_stays_alone_as_scores_as_a_mask_and_for_its_own_background():
    paths = loose()
    copy = shutil.copy(paths[2], "red band.tif")
    assert_same(scores("enhance", paths[2]), scores("enhance", copy))
    assert Run("rx", spectra(), MASK=paths[2])["VALID_PIXELS"] == CLOUD.size
    learnt = Run("rx", copy, OUTPUT_MODEL=fresh(".npz"))
    assert_same(scores("apply", paths[2], MODEL=learnt["OUTPUT_MODEL"]), learnt.values)


def test_pictures_and_bands_for_the_atmosphere_are_no_part_of_the_scene():
    loose()
    picture = write(cube(ROWS, COLUMNS, 3).astype("uint8"), "scene/TCI.tif")
    vapour = write(cube(16, 20, 1).astype("uint16"), "scene/B09.tif")
    assert_same(scores("rx", "scene"), clear_scores(), 1e-4)
    assert [len(open_source(path).bands) for path in (picture, vapour)] == [3, 1]


def test_the_numbered_bands_of_another_sensor_are_not_taken_for_sentinels():
    Path("cube").mkdir()
    for number in range(1, 25):
        write(cube(bands=1, seed=number), f"cube/B{number:02}.tif")
    assert "Build Virtual Raster" in refusal("rx", "cube")


def test_several_scenes_are_named_and_each_can_be_given():
    first, second = loose("Planetary Computer"), loose("HLS S30")
    third = loose(folder="scene/S2A_33SVV_20230601_0_L2A")
    choices = refusal("rx", "scene").splitlines()[1:]
    assert sorted(choices) == sorted([first[0], second[0], third[0]])
    for choice in choices:
        assert_same(scores("rx", choice), clear_scores(), 1e-4)


def test_the_log_says_when_there_is_no_mask():
    Path(loose()[-1]).unlink()
    assert "no cloud mask (SCL)" in Run("rx", "scene").warnings
    assert "no cloud mask" in Run("rx", write(spectra(), Description=list(MSI))).info
    assert "cloud" not in Run("rx", spectra()).info


def test_bands_that_were_clipped_one_by_one_are_brought_onto_one_grid():
    paths = loose()
    for path in paths[:4] + paths[5:]:
        gdal.Translate("clip.tif", path, srcWin=[1, 1, COLUMNS - 1, ROWS - 1]).FlushCache()
        shutil.move("clip.tif", path)
    expected = scores("rx", np.where(CLOUD[:, :, None], np.nan, spectra())[1:, 1:])
    for given in ("scene", Run("open", None, PRODUCT="scene", OUTPUT=fresh(".vrt"))["OUTPUT"]):
        assert_same(scores("rx", given), expected, 1e-4)


def test_a_band_of_another_place_is_never_stacked():
    paths = loose()
    write(spectra()[:, :, 1], paths[1], transform=(600_000, *UTM[1:]))
    assert "does not match" in refusal("rx", "scene")
    assert "without the other bands" in Run("rx", paths[0]).warnings


def test_a_safe_from_before_december_2016():
    safe = Path("S2A_OPER_PRD_MSIL1C_PDMC_20160102T100000_R122_V20160102T100000.SAFE")
    stem = "S2A_OPER_MSI_L1C_TL_SGS__20160102T100000_A002700_T33SV"

    def granule(tile):
        for band, plane in zip(MSI, spectra().transpose(2, 0, 1)):
            folder = safe / f"GRANULE/{stem}{tile}_N02.01/IMG_DATA"
            lookalikes.image(folder / f"{stem}{tile}_{band}.jp2", plane, 10)

    granule("V")
    metadata = safe / "S2A_OPER_MTD_SAFL1C_PDMC_20160102T100000_R122_V20160102T100000.xml"
    metadata.write_text("<Product/>")
    for given in (safe, metadata):
        assert_same(scores("rx", str(given)), scores("rx", spectra()), 1e-4)
    granule("W")
    assert len(refusal("rx", str(metadata)).splitlines()[1:]) == 2


def arrays_in(group, planes, pixel=10, dates=0):
    """With their coordinates, as xarray writes them."""
    kind, axes = gdal.ExtendedDataType.Create, []
    rows, columns = next(iter(planes.values())).shape
    steps = {"t": np.arange(dates), "y": UTM[3] - pixel * (np.arange(rows) + 0.5)}
    steps["x"] = UTM[0] + pixel * (np.arange(columns) + 0.5)
    for name, values in list(steps.items())[not dates :]:
        axes.append(
            group.CreateDimension(
                name, "" if name == "t" else f"HORIZONTAL_{name.upper()}", "", len(values)
            )
        )
        group.CreateMDArray(name, axes[-1:], kind(gdal.GDT_Float64)).Write(values.astype(float))
    for name, plane in planes.items():
        array = group.CreateMDArray(name, axes, kind(gdal.GDT_UInt16))
        yield array
        array.Write(np.array([plane] * dates if dates else plane, "uint16"))


def netcdf(planes, dates=1):
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(path := fresh(".nc"))
    for array in arrays_in(dataset.GetRootGroup(), planes, dates=dates):
        array.SetSpatialRef(osr.SpatialReference(wkt(32633)))
    return path


@pytest.mark.parametrize("dates", [0, 1])
def test_a_netcdf_with_one_variable_for_each_band(dates):
    planes = dict(zip(MSI, spectra().transpose(2, 0, 1)))
    path = netcdf({**planes, "SCL": SCL, "sunZenithAngles": SCL * 7}, dates)
    for given in (path, Run("open", None, PRODUCT=path, OUTPUT=fresh(".vrt"))["OUTPUT"]):
        run = Run("rx", given)
        assert_same(run.values, clear_scores(), 1e-4)
        assert gdal.Open(run["OUTPUT"]).GetGeoTransform() == pytest.approx(UTM)


def test_a_netcdf_of_several_dates_or_of_no_bands_is_refused():
    assert "3 dates" in refusal("rx", netcdf({"B02": SCL, "B03": SCL}, 3))
    assert "several rasters" in refusal("rx", netcdf({"pressure": SCL, "wind": SCL}))


def test_sentinels_zarr():
    path = "S2B_MSIL2A_20250102T100000_N0511_R122_T33SVV_20250102T120000.zarr"
    if not gdal.GetDriverByName("Zarr"):
        pytest.skip("this GDAL has no Zarr driver")
    dataset = gdal.GetDriverByName("Zarr").CreateMultiDimensional(path)
    planes = dict(zip(map(str.lower, MSI), spectra().transpose(2, 0, 1)))
    coarse = {"b11": planes.pop("b11")[::2, ::2]}
    for name, own, pixel in (
        ("measurements/reflectance/r10m", planes, 10),
        ("measurements/reflectance/r20m", coarse, 20),
        ("conditions/mask/l2a_classification/r20m", {"scl": SCL[::2, ::2]}, 20),
    ):
        group = dataset.GetRootGroup()
        for step in name.split("/"):
            is_there = step in (group.GetGroupNames() or [])
            group = group.OpenGroup(step) if is_there else group.CreateGroup(step)
        list(arrays_in(group, own, pixel))
    del dataset, group
    facts = {"other_metadata": {"horizontal_CRS_code": "EPSG:32633"}}
    Path(path, ".zattrs").write_text(json.dumps(facts))
    layer = Run("open", None, PRODUCT=path, OUTPUT=fresh(".vrt"))["OUTPUT"]
    for given in (path, f"{path}/.zattrs", shutil.make_archive(path, "zip", path), layer):
        run = Run("rx", given)
        assert_same(run.values, clear_scores(), 1e-4)
        output = gdal.Open(run["OUTPUT"])
        assert (output.GetGeoTransform(), "33N" in output.GetProjection()) == (UTM, True)
    Path("S3A_OL_1_EFR.zarr").mkdir()
    assert "as a SAFE" in refusal("rx", "S3A_OL_1_EFR.zarr")


def test_snaps_dim():
    Path("subset.data").mkdir()
    planes = dict(zip(("B2", "B3", "B4", "B8", "B11"), spectra().transpose(2, 0, 1)))
    planes |= {"quality_scene_classification": SCL, "sun_zenith": SCL * 7}
    described = ["<BAND_NAME>ndvi</BAND_NAME><VIRTUAL_BAND>true</VIRTUAL_BAND>"]
    for index, (name, plane) in enumerate(planes.items()):
        write(plane.astype("uint16"), f"subset.data/{name}.img", driver="ENVI")
        described.append(
            f"<BAND_NAME>{name}</BAND_NAME><SCALING_FACTOR>1.0E-4</SCALING_FACTOR>"
            f"<BAND_WAVELEN>{(490 + 100 * index) * (index < 5)}</BAND_WAVELEN>"
        )
    bands = "".join(f"<Spectral_Band_Info>{own}</Spectral_Band_Info>" for own in described)
    profile = "<METADATA_PROFILE>BEAM-DIMAP</METADATA_PROFILE>"
    Path("subset.dim").write_text(f"<Dimap_Document>{profile}{bands}</Dimap_Document>")
    for given in ("subset.dim", "subset.data"):
        assert_same(scores("rx", given), clear_scores(), 1e-4)
    shutil.rmtree("subset.data")
    assert "export the product from SNAP" in refusal("rx", "subset.dim")


@pytest.mark.parametrize(
    ("folder", "offset", "is_doubted"),
    [("scene", 0, False), ("scene", 1000, True), ("S2B_MSIL2A_20180601_N0500_R1", 1000, False)],
)
def test_a_material_is_found_whether_or_not_the_bands_have_an_offset(folder, offset, is_doubted):
    values = np.random.default_rng(0).normal(600, 100, (40, 40, 4)).clip(20)
    values[10, 10] = (2000, 1100, 1100, 2000)
    Path(folder).mkdir()
    for name, plane in zip(MSI, np.moveaxis(values + offset, 2, 0)):
        write(plane[..., None].astype("uint16"), f"{folder}/{name}.tif")
    Path("a.csv").write_text("nm,a\n492,0.2\n560,0.11\n665,0.11\n833,0.2")
    run = Run("similar", f"{folder}/B02.tif", SPECTRA="a.csv", METHOD=3)
    assert run.values[10, 10] == pytest.approx(0, abs=2e-3)
    assert ("seem to have the offset" in run.warnings) == is_doubted
