"""Rims, fringes and collars do not lead the list, and nothing real is lost to get there."""

import os

import numpy as np
import pytest
from grounds import PAINT, POLYGONS, ground, objects_in, ranks_at
from osgeo import gdal
from scipy import ndimage
from support import (
    SHARED,
    Run,
    assert_same,
    box,
    cube,
    fresh,
    memory,
    needs_shared,
    points,
    read,
    vector,
    write,
)

from rx_anomaly.core.spatial.masks import joined_to_border
from rx_anomaly.core.spatial.window import Window

TARGETS = ((90, 100), (110, 150), (150, 110), (160, 160), (128, 70))
NAMES = ["B02", "B03", "B04", "B08", "SCL"]
FIRST_FIVE = [1, 2, 3, 4, 5]
# After a change to the ranking, run these with DRAWS=10.
DRAWS = range(1, 1 + int(os.environ.get("DRAWS", "2")))
SEEDS = pytest.mark.parametrize(("side", "seed"), [((330, 220)[n % 2], n) for n in DRAWS])


def scene(side, seed, targets=TARGETS):
    values = ground(side, seed)
    for row, column in targets:
        values[row : row + 3, column : column + 3] += PAINT
    return values


def photo(side, seed):
    return ((scene(side, seed)[:, :, :3] - 800) / 6).clip(0, 255).astype("uint8")


def ragged_outside(side, seed):
    """What lies beyond an orthophoto's outline."""
    rows, columns = np.indices((side, side)) - side // 2
    wobble = ndimage.gaussian_filter(np.random.default_rng(seed).normal(0, 150, (side, side)), 6)
    outside = np.hypot(rows, columns) + wobble > 0.45 * side
    return ~ndimage.binary_fill_holes(~outside)


def ranks(image, targets=TARGETS, **parameters):
    middles = [(row + 1, column + 1) for row, column in targets]
    return sorted(ranks_at(objects_in(image, **parameters), middles))


def under_clouds(values, seed, fade, *, marks_shadows=True):
    """Clouds and shadows that fade out over `fade` pixels beyond their classes."""
    rng, places = np.random.default_rng(seed), np.indices(values.shape[:2])
    classes = np.full(values.shape[:2], 4)
    for row, column, radius in ((30, 40, 9), (40, 130, 16), (185, 35, 7), (60, 190, 10)):
        for code, shift in ((3, radius + 4 + 8 * (not marks_shadows)), (9, 0)):
            beyond = np.hypot(places[0] - row - shift, places[1] - column - shift) - radius
            cover = np.clip(1 - beyond / (fade + 1), 0, 1)[..., None]
            hidden = 0.35 * values if code == 3 else rng.normal(7000, 300, (*classes.shape, 1))
            values = values + cover * (hidden - values)
            classes[(beyond <= 0) & (code == 9 or marks_shadows)] = code
    return write(np.dstack([values, classes]).astype("uint16"), Description=NAMES), classes


@SEEDS
@pytest.mark.parametrize("fade", [2, 4])
@pytest.mark.one_case_in(3)
def test_the_rims_of_clouds_and_shadows_rank_behind_targets_beside_them(side, seed, fade):
    # The last lies three clear pixels from a cloud's rim.
    targets = (*TARGETS[:4], (39, 130 - 16 - fade - 6))
    image, classes = under_clouds(scene(side, seed, targets), seed, fade)
    assert ranks(image, targets) == FIRST_FIVE
    assert Run("detect", image)["VALID_PIXELS"] == (classes == 4).sum()


@SEEDS
def test_shadows_that_the_mask_missed_rank_low(side, seed):
    image, _ = under_clouds(scene(side, seed), seed, 2, marks_shadows=False)
    assert ranks(image) == FIRST_FIVE


def test_a_dark_patch_under_a_clear_sky_is_no_shadow():
    values = ground(220)
    values[100:120, 100:120] *= 0.35
    stack = np.dstack([values, np.full((220, 220), 4)]).astype("uint16")
    first = objects_in(write(stack, Description=NAMES))[0]
    assert (first["pixels"], first["confidence"] > 0.5) == (pytest.approx(400, rel=0.1), True)


@SEEDS
@pytest.mark.parametrize("width", [6, 15])
@pytest.mark.one_case_in(3)
def test_a_strip_of_ones_and_strays_beside_the_collar(side, seed, width):
    values, rng = scene(side, seed), np.random.default_rng(seed)
    rows, columns = np.indices((side, side))
    depth = rows - 10 - 0.15 * columns
    values[depth < width, :3] = 1
    strays = (depth >= width - 2) & (depth < width)
    shape = (strays.sum(), 3)
    values[strays, :3] = np.where(rng.random(shape) < 0.5, 1, rng.integers(1, 7000, shape))
    values[depth < 0] = 0
    image = write(values.astype("uint16"), NoDataValue=0)
    assert ranks(image) == FIRST_FIVE
    assert np.isfinite(Run("detect", image).values[depth >= width]).all()


@pytest.mark.one_case_in(2)
@SEEDS
@pytest.mark.parametrize(("quality", "nodata"), [(70, 0), (90, 0), (85, None)])
def test_jpeg_noise_beside_a_collar(side, seed, quality, nodata):
    values, outside = photo(side, seed), ragged_outside(side, seed)
    values[outside] = 0
    options = ["COMPRESS=JPEG", f"JPEG_QUALITY={quality}", "TILED=YES"]
    image = write(values, options=options, NoDataValue=nodata)
    assert ranks(image) == FIRST_FIVE
    searched = np.isfinite(Run("detect", image).values)
    assert searched[outside].mean() < 0.05 < 0.995 < searched[~outside].mean()


@pytest.mark.parametrize("layout", ["black", "beside", "nested", "magenta"])
def test_collars_are_left_out_and_the_same_values_inside_are_data(layout):
    values, outside = photo(260, 3), ragged_outside(260, 3)
    values[outside] = (255, 0, 255) if layout == "magenta" else 0
    if layout == "beside":
        values[:, 130:][outside[:, 130:]] = 255
    if layout == "nested":
        values[4:-4, 4:-4][outside[4:-4, 4:-4]] = 255
    values[60:85, 120:150], values[185:195, 120:130] = 0, 255
    image = write(values)
    run = Run("detect", image, **POLYGONS)
    np.testing.assert_array_equal(np.isnan(run.values), outside)
    assert max(ranks_at(run.features, [*TARGETS, (70, 130), (190, 125)])) == 7
    assert run.info.count("turn on KEEP_COLLAR") == 1 + (layout in ("beside", "nested"))
    assert Run("detect", image, KEEP_COLLAR=True, MAX_OBJECTS=1)["VALID_PIXELS"] == outside.size


@pytest.mark.parametrize(("dtype", "fill"), [("float32", -9999), ("int16", 32767)])
@pytest.mark.one_case_in(2)
def test_every_search_leaves_a_collar_out_as_if_it_were_declared(dtype, fill):
    values = scene(200, 4).astype(dtype)
    values[ragged_outside(200, 4)] = fill
    bare, declared = write(values, Scale=0.5), write(values, Scale=0.5, NoDataValue=fill)
    example = {"EXAMPLES": vector(*points((91, 101)))}
    for algorithm, parameters in (
        ("detect", {}),
        ("detect", {"BACKGROUND": vector(box(0, 0, 120, 120))}),
        ("similar", example),
        ("similar", {"METHOD": 2, **example}),
    ):
        found, expected = (Run(algorithm, own, **parameters).values for own in (bare, declared))
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("kind", ["overexposed", "clear sky", "even background"])
def test_constant_ground_is_no_collar(kind):
    values, rows = photo(200, 5).astype(float), np.arange(200)[:, None, None]
    if kind == "overexposed":
        values += np.clip(80 - rows, 0, None) * 5
    elif kind == "clear sky":
        values[:80] = (150 + rows // 25)[:80]
    else:
        values[:] = 40
        values[50:53, 50:53] = 200
    run = Run("detect", values.clip(0, 255).astype("uint8"), MAX_OBJECTS=1)
    assert run["VALID_PIXELS"] == 200 * 200


def test_the_single_detectors_score_collars_and_their_advice_leads_somewhere():
    values, outside = photo(200, 6), ragged_outside(200, 6)
    values[outside] = 0
    assert "set NODATA to 0" in Run("rx", values).warnings
    values[:, 100:][outside[:, 100:]] = 255
    run = Run("rx", values)
    assert run["VALID_PIXELS"] == outside.size
    assert "0 in every band" in run.warnings and "255 in every band" in run.warnings
    for warnings in (run.warnings, Run("rx", values, NODATA=255).warnings):
        assert "MASK" in warnings and "set NODATA" not in warnings
    assert not Run("rx", values, MASK=write((~outside).astype("uint8"), fresh())).warnings


@pytest.mark.parametrize("share", [0.45, 0.6])
def test_flooding_in_tiles_equals_flooding_at_once(share):
    mask = np.random.default_rng(0).random((1300, 1200)) < share
    window = Window(37, 500, 1100, 700)
    own = mask[500:1200, 37:1137]
    expected = own & ~ndimage.binary_fill_holes(~own)
    joined = joined_to_border(window, lambda tile: mask[tile.within(Window(0, 0, 0, 0))])
    np.testing.assert_array_equal(joined.read(window), expected)


@needs_shared
def test_the_first_objects_of_a_real_cloudy_scene_lie_clear_of_its_clouds():
    image = SHARED / "products/exeter/exe_2024-08-26_12-21-11.tif"
    run = Run("detect", str(image), MAX_OBJECTS=20, **POLYGONS)
    away = ndimage.distance_transform_edt(np.isfinite(read(run["OUTPUT"])))
    assert sum(away[own["peak_row"], own["peak_col"]] < 2 for own in run.features) <= 1


@pytest.mark.parametrize("shape", [(3, 9000), (9000, 3)])
def test_a_long_thin_image_gets_the_same_scores_from_tiles_that_fit_it(shape):
    image = write(cube(*shape, 3))
    run = Run("detect", image, MAX_OBJECTS=1)
    written = gdal.Open(run["OUTPUT"])
    assert sorted(written.GetRasterBand(1).GetBlockSize()) == [16, 256]
    with memory(0.01):
        assert_same(run.values, Run("detect", image, MAX_OBJECTS=1).values, 1e-4)
