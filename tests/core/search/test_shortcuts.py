"""What makes a search quick: a working resolution, a large image's shortcuts, and stored values."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from grounds import PAINT, POLYGONS, ground, object_at
from osgeo import gdal
from support import Run, box, budget, cube, fresh, memory, one_core, scores, vector, write

from rx_anomaly.core import Monitor, files
from rx_anomaly.core.formats.opening import open_source
from rx_anomaly.core.runtime.staging import Staging
from rx_anomaly.core.scene.overview import Overview
from rx_anomaly.core.scene.scene import Scene
from rx_anomaly.core.scene.survey import Needs, survey_with
from rx_anomaly.core.search.components import Components
from rx_anomaly.core.search.pyramid import finest_level
from rx_anomaly.core.search.resolution import Plane, Resolution, WorkingScores
from rx_anomaly.core.search.search import scratch_bytes
from rx_anomaly.core.spatial.tile_store import TileStore
from rx_anomaly.core.spatial.window import Window


def large_from(pixels):
    return budget("search.resolution.MANY_PIXELS", pixels)


def holed(side):
    """With a slanted collar, a lake of nodata, and lone gaps."""
    values, (rows, columns) = ground(side), np.indices((side, side))
    values[(rows + 2 * columns < 90) | (np.hypot(rows - 60, columns - 200) < 21)] = np.nan
    values[7::31, 3::43] = np.nan
    return values[:-3]


@pytest.mark.parametrize("zoom", [2, 8])
def test_a_working_pixel_is_the_mean_of_the_valid_pixels_behind_it(zoom):
    values = holed(260)
    valid = np.isfinite(values[..., 0])
    components = Components.of(values[valid])
    with Staging() as staging, memory(0.007):
        scene = Scene.choose(open_source(write(values)))
        kept = survey_with(scene, Needs(0, staging=staging), Monitor()).kept
        level = finest_level(kept, components, zoom, staging, Monitor())
        found = level.stored(Window(0, 0, 264 // zoom, 264 // zoom))
    planes = np.zeros((264, 264, 5))
    planes[:257, :260][valid] = np.column_stack([values[valid], np.ones(valid.sum())])
    *sums, counts = planes.reshape(-1, zoom, 264 // zoom, zoom, 5).sum(axis=(1, 3)).T
    np.testing.assert_array_equal(found.weight, counts.T / zoom**2)
    np.testing.assert_allclose(found.values * found.weight, np.stack(sums, -1).T / zoom**2, 1e-6)


@pytest.mark.parametrize("zoom", [1, 2, 8])
def test_working_scores_lie_where_they_belong(zoom):
    with Staging() as staging:
        scene = Scene.choose(open_source(write(cube(90, 110))))
        resolution = Resolution(scene, Window(30, 11, 70, 60), zoom)
        rows, columns = np.indices(resolution.window.shape)
        store = TileStore.scratch(staging, resolution.window)
        store.write(resolution.window, 100 * rows + columns)
        found = WorkingScores(Plane(store, resolution)).over(Window(33, 14, 50, 41))
    rows, columns = np.mgrid[14:55, 33:83]
    np.testing.assert_array_equal(found, 100 * ((rows - 11) // zoom) + (columns - 30) // zoom)


@pytest.mark.parametrize(("size", "zoom"), [(39, 1), (40, 2), (90, 4), (10**6, 4)])
def test_a_size_sets_the_working_resolution_and_the_outputs_keep_the_grid(size, zoom):
    values = holed(330)
    values[150:181, 101:141] += PAINT
    run = Run("detect", values, TARGET_SIZE=size, MAX_OBJECTS=40, **POLYGONS)
    assert (f"averages of {zoom} × {zoom} pixels" in run.info) == (zoom > 1)
    np.testing.assert_array_equal(np.isnan(run.values), np.isnan(values[..., 0]))
    assert np.nanmedian(run.values[150:181, 101:141]) > np.nanquantile(run.values, 0.97)
    target = object_at(run.features, 165, 120)
    assert target["rank"] == 1 or size > 1000
    assert (31 - zoom) * (40 - zoom) < target["pixels"] < (31 + zoom) * (40 + zoom)
    assert target["area"] == target.geometry().area() == 100 * target["pixels"]
    assert target["peak_score"] == run.values[target["peak_row"], target["peak_col"]]


def test_limits_on_the_list_count_the_pixels_of_the_image():
    settings = {"TARGET_SIZE": 90, "MIN_PIXELS": 70, "TOP_PERCENT": 2, **POLYGONS}
    pixels = [own["pixels"] for own in Run("detect", holed(330), **settings).features]
    assert 70 <= min(pixels) < 16 * 70
    assert 0.015 < sum(pixels) / np.isfinite(holed(330)[..., 0]).sum() <= 0.02


@pytest.mark.parametrize(("size", "many"), [(0, 1000), (40, 10**9), (40, 1000)])
def test_blocks_tiles_and_padding_change_nothing(size, many):
    values, settings = holed(230), {"TARGET_SIZE": size, "MAX_OBJECTS": 10, **POLYGONS}
    padded = np.pad(values, ((5, 2), (3, 8), (0, 0)), constant_values=np.nan)
    with large_from(many):
        whole = Run("detect", values, **settings)
        with memory(0.019):
            cut = Run("detect", padded, **settings)
    np.testing.assert_array_equal(np.isnan(cut.values), np.isnan(padded[..., 0]))
    np.testing.assert_allclose(cut.values[5:-2, 3:-8], whole.values, atol=0.02)
    assert [own["pixels"] for own in cut.features] == [own["pixels"] for own in whole.features]


def test_a_large_image_keeps_its_map_and_its_single_pixels():
    values = ground(700)[:, :400]
    places = [(70, 50), (255, 256), (256, 301), (511, 99), (699, 70), (300, 399)]
    for place in places:
        values[place] += PAINT
    image, area = write(values.astype("uint16")), vector(box(0, 0, 400, 700))
    whole = scores("detect", image, MAX_OBJECTS=1)
    with large_from(100_000):
        run = Run("detect", image, AREA=area, MAX_OBJECTS=10, **POLYGONS)
    found = [(own["peak_row"], own["peak_col"], own["pixels"]) for own in run.features]
    assert set(found) >= {(*place, 1) for place in places}
    assert run.values[tuple(np.transpose(places))].min() > np.quantile(run.values, 0.97)
    assert 0.85 < np.corrcoef(run.values.ravel(), whole.ravel())[0, 1] < 0.999


@pytest.mark.parametrize("seed", range(3))
def test_a_town_in_a_large_image_leaves_room_for_a_speck_in_a_calm_field(seed):
    rng, places = np.random.default_rng(seed), [(61, 50), (200, 131), (333, 77)]
    values = rng.normal(100, 1, (400, 800))
    values[:, 500:] += 20 * rng.standard_t(3, (400, 300)).clip(-4, 7)
    values[tuple(np.transpose(places))] += 25
    with large_from(100_000):
        features = Run("detect", values.round().astype("uint8"), **POLYGONS).features
    assert [object_at(features, *place)["pixels"] for place in places] == [1, 1, 1]


def test_a_large_image_is_searched_by_example_too():
    values, places = ground(300), [(40, 50), (201, 77), (130, 251)]
    for row, column in places:
        values[row : row + 2, column : column + 2] += PAINT
    with large_from(1000):
        run = Run("similar", values, EXAMPLES=vector(box(50, 40, 52, 42)), **POLYGONS)
    assert sorted(object_at(run.features, *place)["rank"] for place in places) == [1, 2, 3]
    assert np.isfinite(run.values).all()


@pytest.mark.parametrize("bands", [4, 70])
def test_stored_integers_give_what_their_scaled_values_give(bands):
    stored, rng = cube(70, 80, bands).round().astype("uint16"), np.random.default_rng(0)
    scales, offsets = rng.uniform(0.01, 3, bands), rng.uniform(-900, 900, bands)
    dataset = gdal.Open(image := write(stored), gdal.GA_Update)
    for number, (scale, offset) in enumerate(zip(scales, offsets), start=1):
        dataset.GetRasterBand(number).SetScale(scale)
        dataset.GetRasterBand(number).SetOffset(offset)
    del dataset
    physical = stored * scales + offsets
    np.testing.assert_allclose(scores("detect", image), scores("detect", physical), atol=0.05)
    overview = Overview(scene := Scene.choose(open_source(image)))
    overview.add(scene.as_stored.pixels_in(scene.bounds))
    np.testing.assert_allclose(overview.image, physical[:, :, overview.shown])


@pytest.mark.parametrize(("dtype", "size", "zoom"), [("uint16", 0, 1), ("f4", 0, 1), ("f4", 40, 2)])
@pytest.mark.one_case_in(2)
def test_the_stated_scratch_space_is_what_a_search_takes(dtype, size, zoom):
    image, most = write(ground(1024).astype(dtype)), [0]

    def measure(_):
        working = Path().glob(".rx-partial-*/*")
        most.append(sum(file.stat().st_size for file in working))

    monitor = Monitor(progress=measure)
    with memory(1 / 16):
        files.detect(image, fresh(), target_size=size, max_objects=1, monitor=monitor)
    # Up to a sixteenth of 150 MB stayed in memory.
    stated = scratch_bytes(Scene.choose(open_source(image)), zoom)
    assert 0.9 * stated - 150 * 2**20 / 16 < max(most) < stated


@pytest.mark.parametrize(("size", "many"), [(0, 10**9), (0, 100), (40, 10**9)])
def test_an_image_that_just_fills_its_tiles_has_every_score(size, many):
    with large_from(many), memory(1 / 64):
        for side in (127, 128, 129) if size == 0 else (128, 129, 130):
            assert np.isfinite(
                scores("detect", ground(side), TARGET_SIZE=size, MAX_OBJECTS=1)
            ).all()


@pytest.mark.parametrize("algorithm", ["detect", "similar", "change"])
def test_a_large_image_gives_one_list_whatever_its_storage_and_the_cores(algorithm):
    values, lists = ground(260).astype("uint16"), []
    given = {
        "similar": {"EXAMPLES": vector(box(50, 40, 52, 42))},
        "change": {"BEFORE": write(ground(260, seed=1))},
    }
    values[40:42, 50:52] += 900
    tiled = ["TILED=YES", "BLOCKXSIZE=48", "BLOCKYSIZE=32", "INTERLEAVE=BAND", "COMPRESS=DEFLATE"]
    gdal.Translate(other := fresh(), plain := write(values), creationOptions=tiled)
    for image, cores in ((plain, nullcontext()), (other, one_core())):
        with large_from(10_000), cores:
            run = Run(algorithm, image, **given.get(algorithm, {}), **POLYGONS)
        lists.append([(found.geometry().asWkt(), found["traits"]) for found in run.features])
    assert lists[0] == lists[1]
    assert len(lists[0]) > 20
