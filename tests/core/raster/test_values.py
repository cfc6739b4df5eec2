"""Nodata, bad bands and awkward values, for every detector."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsRasterLayer, QgsRasterRange
from support import (
    DETECTORS,
    GLOBAL_DETECTORS,
    KERNEL_DETECTORS,
    Run,
    assert_same,
    cube,
    fresh,
    refusal,
    scores,
    write,
)

CLEAN = cube(dtype="float32")
LOWEST = np.finfo("float32").min
every_detector = pytest.mark.parametrize("method", [*DETECTORS, "detect"])


def without_top(method, rows=4):
    return np.vstack([np.full((rows, 30), np.nan), scores(method, CLEAN[rows:])])


def with_bands(*extra):
    return np.dstack([CLEAN, *(np.broadcast_to(band, (24, 30)) for band in extra)]).astype("f4")


@every_detector
@pytest.mark.one_case_in(3)
def test_nodata_nan_infinity_and_the_lowest_float(method):
    values = CLEAN.copy()
    values[0], values[1, :, 2], values[2, :, 4] = -9999, np.nan, LOWEST
    values[3, ::2, 0], values[3, 1::2, 1] = np.inf, -np.inf
    run = Run(method, write(values, NoDataValue=-9999))
    assert_same(run.values, without_top(method))
    assert run["VALID_PIXELS"] == 20 * 30


def test_nodata_that_differs_by_band():
    values, path = CLEAN.copy(), fresh(".vrt")
    values[:2, :, 0], values[2:4, :, 1] = -1, -2
    # Each band also holds another band's nodata value, as real data.
    values[9, 9, :2] = -2, -1
    files = [write(values[:, :, band], NoDataValue=-1 - band) for band in range(6)]
    gdal.BuildVRT(path, files, separate=True)
    assert_same(scores("rx", path)[4:], scores("rx", values[4:]))


@every_detector
@pytest.mark.one_case_in(3)
def test_an_internal_mask(method):
    path = write(CLEAN)
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    dataset.GetRasterBand(1).GetMaskBand().WriteRaster(0, 4, 30, 20, b"\xff" * 600)
    del dataset
    assert_same(scores(method, path), without_top(method))


@every_detector
@pytest.mark.one_case_in(3)
def test_empty_nearly_empty_and_constant_bands_are_dropped(method):
    sparse = np.full((24, 30), -9999.0)
    sparse[5, :9] = np.arange(9)
    run = Run(method, write(with_bands(-9999, sparse, 0, 7), NoDataValue=-9999))
    assert_same(run.values, scores(method, CLEAN))
    assert "bands 7-8: nodata" in run.info
    assert "bands 9-10: constant" in run.info


@pytest.mark.parametrize("method", ["rx", "localrx"])
def test_linear_rx_ignores_redundant_bands(method):
    mixed = 0.3 * CLEAN[:, :, 0] + 0.1 * CLEAN[:, :, 1]
    redundant = with_bands(CLEAN[:, :, 2], CLEAN[:, :, :3].sum(axis=2), mixed)
    assert_same(scores(method, redundant), scores(method, CLEAN), 1e-4)


def test_a_band_with_gaps_that_cost_many_pixels_is_named():
    values = CLEAN.copy()
    values[:6, :, 3] = np.nan
    assert "band 4" in Run("rx", values).warnings


@every_detector
@pytest.mark.one_case_in(3)
def test_bad_band_metadata(method):
    path = write(with_bands(CLEAN[::-1, :, 0]), Metadata=[{"bbl": "1"}] * 6 + [{"bbl": "0"}])
    assert_same(scores(method, path), scores(method, CLEAN))


@every_detector
def test_an_alpha_band_after_the_fourth_is_a_mask(method):
    alpha = np.full((24, 30), 255)
    alpha[:4] = 0
    run = Run(
        method, write(with_bands(alpha), ColorInterpretation=[None] * 6 + [gdal.GCI_AlphaBand])
    )
    assert_same(run.values, without_top(method))
    assert "band 7 as a mask" in run.info


def test_rgba():
    values = (CLEAN[:, :, :4] // 16).astype("uint8")
    values[:4, :, 3], values[4:, :, 3] = 0, 255
    found = scores("rx", write(values, options=["ALPHA=YES"], driver="PNG", path=fresh(".png")))
    assert_same(found[4:], scores("rx", values[4:, :, :3]))


def test_an_infrared_band_marked_as_alpha_earns_a_warning_and_can_be_named():
    values = (CLEAN[:, :, :4] // 16).astype("uint8")
    path = write(values, fresh(".png"), driver="PNG")
    assert "BANDS: 1-4" in Run("rx", path).warnings
    assert_same(scores("rx", path, BANDS="1-4"), scores("rx", values))


@pytest.mark.parametrize("fill", [0, -9999])
@every_detector
@pytest.mark.one_case_in(3)
def test_an_undeclared_collar_is_named_and_nodata_removes_it(method, fill):
    values = CLEAN.copy()
    values[:4] = fill
    run = Run(method, values)
    assert "as a collar" in run.info if method == "detect" else f"NODATA to {fill}" in run.warnings
    run = Run(method, values, NODATA=fill)
    assert_same(run.values, without_top(method))
    assert "collar" not in run.warnings


def test_a_collar_with_a_constant_for_each_band():
    values = CLEAN.copy()
    values[:4] = np.arange(1, 7)
    warnings = Run("rx", values).warnings
    assert "(1, 2, 3, 4, 5, 6)" in warnings
    assert "NODATA" in warnings


def test_a_zero_in_one_band_stays_valid():
    values = CLEAN.copy()
    values[9, 9, 2] = 0
    assert Run("rx", values, NODATA=0)["VALID_PIXELS"] == 24 * 30


def test_the_additional_nodata_value_of_a_layer():
    values = CLEAN.copy()
    values[:4] = 0
    layer = QgsRasterLayer(write(values))
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(0, 0)])
    assert_same(scores("rx", layer), without_top("rx"))


@every_detector
def test_scale_and_offset_are_applied(method):
    scale, offset = [0.5, 1, 2, 1, 0.25, 4], [0, 10, -20, 0, 5, 100]
    path = write(CLEAN.astype("int16"), Scale=scale, Offset=offset)
    assert_same(scores(method, path), scores(method, CLEAN * scale + offset))


@pytest.mark.parametrize("method", KERNEL_DETECTORS)
@pytest.mark.one_case_in(3)
def test_mixed_units_earn_a_warning_and_standardize_cures_them(method):
    mixed = CLEAN * [1, 1, 1, 1, 1, 2**14]
    assert "STANDARDIZE" in Run(method, mixed).warnings
    run = Run(method, mixed, STANDARDIZE=True)
    assert not run.warnings
    assert_same(run.values, scores(method, CLEAN, STANDARDIZE=True))


@every_detector
def test_a_clean_cube_earns_no_warning(method):
    assert not Run(method, CLEAN).warnings


@pytest.mark.parametrize("share", [0.6, 0.99])
@pytest.mark.parametrize("method", KERNEL_DETECTORS)
@pytest.mark.one_case_in(3)
def test_mostly_identical_pixels_give_a_usable_sigma(method, share):
    values = CLEAN.copy()
    same = np.random.default_rng(0).random((24, 30)) < share
    same[7, 11] = False
    values[same] = CLEAN[0, 0]
    run = Run(method, values)
    assert run["SIGMA"] > 0
    assert run.values[7, 11] > 10 * run.values[same].max()


@pytest.mark.parametrize("method", [*GLOBAL_DETECTORS, "detect"])
@pytest.mark.one_case_in(3)
def test_one_odd_pixel_in_a_constant_image_that_the_sample_misses(method):
    values = np.full((300, 300, 3) if method != "krx" else (20, 20, 3), 9, "uint8")
    values[7, 11] = 200
    assert scores(method, values).argmax() == 7 * len(values) + 11


@pytest.mark.parametrize(("gain", "shift"), [(1e-9, 0), (1e-3, 1e9)])
@every_detector
@pytest.mark.one_case_in(3)
def test_tiny_values_and_huge_ones_with_a_small_spread(method, gain, shift):
    found, expected = scores(method, CLEAN.astype(float) * gain + shift), scores(method, CLEAN)
    if method == "detect":
        # Rounding can move a few pixels by one step of the path opening.
        np.testing.assert_allclose(found, expected, atol=0.02)
        closest = np.argsort(np.abs(found - expected), axis=None)[: int(0.97 * found.size)]
        found, expected = found.ravel()[closest], expected.ravel()[closest]
    assert_same(found, expected, 1e-4)


@every_detector
def test_one_band_and_one_row(method):
    single = CLEAN[:, :, 0].copy()
    single[7, 11] = 9000
    run = Run(method, single)
    assert run.values.argmax() == 7 * 30 + 11
    assert "one band" in run.warnings
    assert np.isfinite(scores(method, CLEAN[7:8])).all()
    assert np.isfinite(scores(method, CLEAN[:, 11:12])).all()


@every_detector
def test_fewer_pixels_than_bands(method):
    run = Run(method, cube(2, 3, 20))
    assert np.isfinite(run.values).all()
    assert "weak" in run.warnings


@pytest.mark.parametrize("method", ["srx", "rrx", "orx", "nrx"])
def test_fewer_pixels_than_rank(method):
    assert "RANK" in Run(method, cube(5, 5, 3)).warnings


@every_detector
def test_no_valid_pixel_and_a_constant_image(method):
    assert "no valid pixel" in refusal(method, CLEAN * np.nan)
    assert "constant" in refusal(method, CLEAN * 0 + 5)


def test_palette_complex_and_missing_files():
    palette = gdal.ColorTable()
    palette.SetColorEntry(1, (1, 2, 3))
    assert "palette" in refusal("rx", write(CLEAN[:, :, 0].astype("uint8"), ColorTable=palette))
    assert "complex" in refusal("rx", CLEAN.astype("complex64"))
    assert "exists" in refusal("rx", fresh())


def test_a_tile_service():
    # A tile service on files, so that no request is made.
    layer = QgsRasterLayer("type=xyz&url=file:///tiles/{z}/{x}/{y}.png", "tiles", "wms")
    assert "web map" in refusal("rx", layer)


@pytest.mark.parametrize(
    "typed", ["1,3,4,5", "1;3;4;5", "1,3-5", " 5 - 5, 1 3-4", ["1", "3-5"], [1, 3, 4, 5], "3-5,1,1"]
)
def test_bands_as_people_type_them(typed):
    assert_same(scores("rx", CLEAN, BANDS=typed), scores("rx", CLEAN[:, :, [0, 2, 3, 4]]))


@pytest.mark.parametrize("typed", ["0", 7, [1, 99], "2-99999999999", "red", "5-2", "1.5", "-1"])
def test_bands_out_of_range_or_unreadable(typed):
    assert "BANDS" in refusal("rx", CLEAN, BANDS=typed)
