"""Files that say too little, or something misleading, about their own values."""

from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from support import (
    SHARED,
    Run,
    assert_same,
    cube,
    fresh,
    memory,
    needs_shared,
    refusal,
    scores,
    write,
)

from rx_anomaly.benchmarks.lookalikes import h5py
from rx_anomaly.core.formats.opening import open_source

CLEAN = cube()


def blanked(values, pixels):
    return np.where(pixels[:, :, None], np.nan, values)


def ragged(fill):
    """Each band ends in another place. In the last rows, the image's edge cuts through the rim."""
    values = cube(40, 200, dtype="uint16")
    for band in range(6):
        values[:30, : 5 + 8 * band, band] = fill
        values[-2:, 100 : 100 + 3 * band, band] = fill
    return values, (values == fill).any(axis=2)


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("algorithm", ["rx", "detect"])
def test_a_ragged_rim_is_fill_and_a_lone_zero_is_data(declared, algorithm):
    values, rim = ragged(0)
    values[20:22, 150:152, 3] = values[0, 180, 1] = 0
    image, fill = (write(values, NoDataValue=0), None) if declared else (values, 0)
    with memory(0.0012):
        run = Run(algorithm, image, NODATA=fill)
    assert_same(run.values, scores(algorithm, blanked(values, rim)), 1e-3)
    assert ("taken as data" if declared else "ragged edge") in run.info


def test_a_wide_area_of_zeros_is_data_if_undeclared_and_a_gap_if_declared():
    values = cube(40, 200, dtype="uint16")
    values[:, :5], values[10:20, :120, 2] = 0, 0
    collar, zeros = (values == 0).all(axis=2), (values == 0).any(axis=2)
    np.testing.assert_array_equal(np.isnan(scores("rx", values, NODATA=0)), collar)
    values[10:20, 5:30, 2] = 1000
    zeros[10:20, 5:30] = False
    np.testing.assert_array_equal(np.isnan(scores("rx", write(values, NoDataValue=0))), zeros)


@pytest.mark.parametrize(
    ("dtype", "nodata", "is_data"),
    [("uint8", 255, True), ("uint8", 0, True), ("uint8", 7, False), ("int16", 255, False)],
)
def test_only_the_ends_of_the_scale_can_be_both_nodata_and_data(dtype, nodata, is_data):
    values = (CLEAN // 20 + 10).astype(dtype)
    values[:, :3], values[15:17, 20:22, :2] = nodata, nodata
    missing = (values == nodata).all(axis=2) if is_data else (values == nodata).any(axis=2)
    found = scores("rx", write(values, NoDataValue=nodata))
    assert_same(found, scores("rx", blanked(values, missing)))


def envi(values, entries=""):
    path = write(values, fresh(".bsq"), driver="ENVI")
    header = Path(path).with_suffix(".hdr")
    header.write_text(header.read_text() + entries)
    return path, header


def test_bad_bands_are_seen_through_virtual_rasters():
    path, _ = envi(CLEAN, "bbl = {1, 0, 1, 1, 1, 1}\n")
    gdal.Translate("reordered.vrt", path, bandList=[3, 4, 5, 6, 1, 2]).FlushCache()
    gdal.BuildVRT("mosaic.vrt", ["reordered.vrt"]).FlushCache()
    gdal.Warp("warped.vrt", path, format="VRT").FlushCache()
    for name in ("reordered.vrt", "mosaic.vrt", "warped.vrt"):
        assert_same(scores("rx", name), scores("rx", np.delete(CLEAN, 1, axis=2)))


def test_a_header_beside_a_tiff_counts_unless_it_belongs_to_another_file():
    path, header = envi(CLEAN, "bbl = {1, 0, 1, 1, 1, 1}\n")
    tiff = write(CLEAN, header.with_suffix(".tif"))
    assert_same(scores("rx", tiff), scores("rx", CLEAN))
    Path(path).unlink()
    gdal.Translate("behind.vrt", tiff).FlushCache()
    for image in (tiff, str(header), "behind.vrt"):
        assert_same(scores("rx", image), scores("rx", np.delete(CLEAN, 1, axis=2)))
    assert_same(scores("rx", write(CLEAN[:20], tiff)), scores("rx", CLEAN[:20]))


@pytest.mark.parametrize(
    ("true", "false"),
    [("lines   = 24", "lines = 20"), ("samples = 30", "samples = 29"), ("type = 2", "type = 1")],
)
def test_an_envi_file_with_more_than_its_header_says_is_refused(true, false):
    path, header = envi(CLEAN)
    header.write_text(header.read_text().replace(true, false))
    gdal.Translate("behind.vrt", path).FlushCache()
    for image in (path, "behind.vrt"):
        assert "it has 8,640 bytes, and its header describes" in refusal("rx", image)


def test_an_envi_file_with_padding_earns_a_warning():
    path, _ = envi(CLEAN)
    Path(path).write_bytes(Path(path).read_bytes() + bytes(64))
    run = Run("rx", path)
    assert "8,704 bytes, and its header describes 8,640" in run.warnings
    assert_same(run.values, scores("rx", CLEAN))


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0, 1)])
@pytest.mark.parametrize(
    "attributes",
    [
        {"valid_range": np.int16([0, 10000])},
        {"valid_max": np.int16(10000)},
        {"valid_max": np.float32(1), "scale_factor": 1e-4},
        {"missing_value": np.int16(32000)},
        {"missing_value": np.int16([31000, 32000])},
    ],
)
def test_what_cf_calls_missing_is_nodata(attributes, axes):
    values = CLEAN.copy()
    values[3:5, 4:6, 2], values[20, 20] = 32000, -9999
    with h5py.File("cube.nc", "w") as file:
        file["cube"], file["wavelength"] = values.transpose(axes), np.arange(400.0, 1000, 100)
        file["cube"].attrs.update({"_FillValue": np.int16(-9999), **attributes})
    expected = scores("rx", blanked(values, np.isin(values, (32000, -9999)).any(axis=2)))
    layer = Run("open", None, PRODUCT="cube.nc", OUTPUT=fresh())["OUTPUT"]
    for image in ("cube.nc", layer):
        found = scores("rx", image)
        # GDAL shows a netCDF cube with bands first from the bottom up.
        assert_same(found if np.isnan(found[3, 4]) else found[::-1], expected, 1e-4)


TARGETS = np.array([(36, 54), (49, 72), (63, 48), (72, 90), (20, 96)]) + 1
SMALL_GRID = (370000, 3.5, 0, 3280000, 0, -3.5)
FAILING_INPUTS = {
    "S2A_*.SAFE": (300000, 20, 0, 5600000, 0, -20),
    "EMIT_*.nc": (20, 0, 0.0005, 30, -0.0005, 0),
    "PACE_*.nc": (20, 0.01, 0.002, 30, 0, 0.01),
    "PRS_*.he5": (400000, 30, 0, 5000000, 0, -30),
    "NEON_*.h5": (256000, 1, 0, 4113000, 0, -1),
    "quality-band/stack.vrt": SMALL_GRID,
    "valid-range.nc": (0, 1, 0, 0, 0, -1),
    **dict.fromkeys(
        ["ragged-fill.tif", "clipped-targets.tif", "bad-band.vrt", "with-header.tif"], SMALL_GRID
    ),
}


@needs_shared
@pytest.mark.parametrize("pattern", FAILING_INPUTS)
def test_the_five_targets_lead_the_list_in_the_right_place(pattern):
    image, fill = next(SHARED.glob(f"inputs/{pattern}")), 0 if "ragged" in pattern else None
    run = Run("detect", str(image), NODATA=fill, OUTPUT_POLYGONS=fresh(".gpkg"))
    to_pixels = gdal.InvGeoTransform(FAILING_INPUTS[pattern])
    peaks = [gdal.ApplyGeoTransform(to_pixels, f["peak_x"], f["peak_y"]) for f in run.features[:5]]
    gaps = np.abs(np.array(peaks)[:, None, ::-1] - TARGETS).max(axis=2)
    assert (gaps.min(axis=0) <= 1).all()


def test_a_virtual_raster_may_mend_what_we_would_refuse():
    path = write((CLEAN * (0.6 + 0.8j)).astype("complex64"))
    gdal.Translate("real.vrt", path, outputType=gdal.GDT_Float32).FlushCache()
    assert_same(scores("rx", "real.vrt"), scores("rx", CLEAN), 1e-3)


def test_blocks_behind_a_virtual_raster_do_not_pile_up_in_gdals_cache():
    tiled = write(cube(512, 512), options=["TILED=YES", "INTERLEAVE=BAND"])
    layer = Run("open", None, PRODUCT=tiled, OUTPUT=fresh(".vrt"))["OUTPUT"]
    Path(layer).write_text(Path(layer).read_text().replace('xSize="512"', 'xSize="511"'))
    source, before = open_source(layer), gdal.GetCacheUsed()
    with memory(1 / 24):
        for tile in source.georeferencing.window.tiles(256, 256):
            source.reader.read(tile, range(1, 7))
            source.reader.release()
            assert gdal.GetCacheUsed() <= before + 2**20


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"bandList": [4, 2]},
        {"width": 60, "height": 48},
        {"width": 60, "height": 48, "resampleAlg": "bilinear"},
        {"width": 45, "height": 36},
        {"srcWin": [2, 3, 20, 20]},
        {"srcWin": [0, 0, 40, 30]},
        {"outputType": gdal.GDT_Byte},
        {"outputType": gdal.GDT_Float32},
        {"scaleParams": [[0, 1, 0, 2]]},
    ],
)
def test_a_virtual_raster_reads_as_gdal_shows_it(settings):
    gdal.Translate("view.vrt", write(CLEAN), **settings).FlushCache()
    source = open_source("view.vrt")
    found = source.reader.read(source.georeferencing.window, range(1, len(source.bands) + 1))
    np.testing.assert_array_equal(found.transpose(2, 0, 1), gdal.Open("view.vrt").ReadAsArray())
