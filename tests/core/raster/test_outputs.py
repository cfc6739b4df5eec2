"""A result appears whole or not at all, and never in place of an input."""

import gc
import json
import resource
import signal
import threading
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsApplication, QgsRasterLayer, QgsVectorLayer
from support import (
    DETECTORS,
    UTM,
    Log,
    Run,
    assert_same,
    box,
    cube,
    fresh,
    memory,
    refusal,
    scores,
    vector,
    write,
)

from rx_anomaly.core import Cancelled, Monitor, __version__
from rx_anomaly.core.raster.grid import Grid
from rx_anomaly.core.raster.writer import RasterOutput
from rx_anomaly.core.runtime.parallel import cancellable
from rx_anomaly.core.runtime.staging import Staging
from rx_anomaly.core.spatial.window import Window

CLEAN = cube(dtype="float32")
CLEAN[0] = np.nan


def test_a_geotiff_is_tiled_compressed_and_says_how_it_was_made():
    run = Run("nrx", CLEAN, BANDS="1-3,5", RANK=20)
    dataset = gdal.Open(run["OUTPUT"])
    band, metadata = dataset.GetRasterBand(1), dataset.GetMetadata()
    assert (band.DataType, band.GetBlockSize()) == (gdal.GDT_Float32, [256, 256])
    assert np.isnan(band.GetNoDataValue())
    assert dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == "DEFLATE"
    made = [metadata[key] for key in ("RX_METHOD", "RX_BANDS", "RX_VERSION")]
    assert made == ["nrx", "1-3, 5", __version__]
    assert json.loads(metadata["RX_SETTINGS"]).items() >= {("rank", 20), ("sigma", run["SIGMA"])}
    for told in ("4 of 6 bands", "690 valid pixels", f"σ = {run['SIGMA']:.6g}", "Done in"):
        assert told in run.info


@pytest.mark.parametrize(("side", "signature"), [(300, b"II*\0"), (33_000, b"II+\0")])
def test_bigtiff_when_needed(side, signature):
    with Staging() as staging:
        output = RasterOutput(staging, "big.tif", Grid(side, side, UTM))
        with output.writing("", {}, Monitor()) as writer:
            writer.write(Window(0, 0, 2, 2), np.ones((2, 2)))
    with open("big.tif", "rb") as file:
        assert file.read(4) == signature


def test_large_maps_take_the_quicker_compression_and_keep_their_values():
    counts = np.random.default_rng(0).integers(9, size=(3200, 3200), dtype="uint8")
    run = Run("rx", counts)
    assert gdal.Open(run["OUTPUT"]).GetMetadata("IMAGE_STRUCTURE")["COMPRESSION"] == "ZSTD"
    np.testing.assert_allclose(run.values, (counts - counts.mean()) ** 2 / counts.var(), atol=1e-5)


def test_windows_may_be_written_in_any_order():
    values = np.random.default_rng(0).random((256 * 50, 40)).astype("float32")
    with Staging() as staging:
        output = RasterOutput(staging, "tall.tif", Grid(40, len(values), UTM))
        with output.writing("", {}, Monitor()) as writer:
            for left in (0, 20):
                for window in Window(left, 0, 20, len(values)).tiles(20, 100):
                    writer.write(window, values[window.within(output.grid.window)])
    assert np.array_equal(gdal.Open("tall.tif").ReadAsArray(), values)


def test_every_offered_format_holds_scores_and_masks():
    provider = QgsApplication.processingRegistry().providerById("rxanomaly")
    expected = Run("rx", CLEAN)
    for extension in provider.supportedOutputRasterLayerExtensions():
        path = Run("rx", CLEAN, OUTPUT=fresh(f".{extension}"))["OUTPUT"]
        dataset = gdal.Open(path)
        band = dataset.GetRasterBand(1)
        missing = (band.GetMaskBand().ReadAsArray() == 0) | np.isnan(band.ReadAsArray())
        assert_same(np.where(missing, np.nan, band.ReadAsArray()), expected.values)
        assert dataset.GetGeoTransform() == UTM
        assert QgsRasterLayer(path).crs().authid() == "EPSG:32633"
        mask = scores("threshold", path, METHOD=2, OUTPUT=fresh(f".{extension}"))
        assert np.array_equal(mask, scores("threshold", expected["OUTPUT"], METHOD=2))


@pytest.mark.parametrize("extension", ["png", "jpg", "vrt", "bmp", "xyzzy"])
def test_formats_that_cannot_hold_scores_are_refused_before_any_work(extension):
    log = Log()
    assert ".tif" in refusal("rx", CLEAN, OUTPUT=fresh(f".{extension}"), log=log)
    assert not log.steps


@pytest.mark.parametrize("extension", ["gpkg", "shp", "geojson", "csv", "kml"])
def test_polygon_formats(extension):
    run = Run("detect", CLEAN, OUTPUT_POLYGONS=fresh(f".{extension}"))
    assert len(run.features) == run["COUNT"] > 0


def test_an_unknown_polygon_format_is_refused():
    assert ".gpkg" in refusal("detect", CLEAN, OUTPUT_POLYGONS=fresh(".xyzzy"))


def test_no_output_may_replace_an_input():
    image, mask, area = write(CLEAN), write(np.ones((24, 30))), vector(box(0, 0, 20, 20))
    virtual, nested, link = fresh(".vrt"), fresh(".vrt"), Path(fresh())
    gdal.BuildVRT(virtual, [image])
    gdal.BuildVRT(nested, [virtual])
    link.symlink_to(image)
    envi = write(CLEAN, "cube.img", driver="ENVI")
    for source, parameters in [
        (image, {"OUTPUT": image}),
        (image, {"OUTPUT": str(link)}),
        (nested, {"OUTPUT": image}),
        (envi, {"OUTPUT": "cube.dat"}),  # Its header would be the input's.
        (image, {"MASK": mask, "OUTPUT": mask}),
        (image, {"AREA": area, "OUTPUT_POLYGONS": area}),
        (image, {"BACKGROUND": area, "OUTPUT_POLYGONS": area}),
        (image, {"OUTPUT_HTML": image}),
    ]:
        assert "overwrite the input" in refusal("detect", source, **parameters)


def test_an_unwritable_folder_and_a_path_given_twice():
    Path("plain-file").touch()
    for folder in ("missing", "plain-file"):
        assert "cannot be written" in refusal("rx", CLEAN, OUTPUT=f"{Path(folder).resolve()}/a.tif")
    same = fresh()
    assert "path of its own" in refusal("detect", CLEAN, OUTPUT=same, OUTPUT_HTML=same)


def earlier_outputs():
    names = {"OUTPUT": ".tif", "OUTPUT_POLYGONS": ".gpkg", "OUTPUT_HTML": ".html"}
    outputs = {name: fresh(suffix) for name, suffix in names.items()}
    for path in outputs.values():
        Path(path).write_text("earlier")
    return outputs


def are_intact(outputs):
    return all(Path(path).read_text() == "earlier" for path in outputs.values())


@pytest.mark.parametrize("percent", [1, 40, 78, 95])
def test_cancel_leaves_earlier_files_intact(percent):
    outputs = earlier_outputs()
    with memory(0.0005):
        assert "Cancelled" in refusal("detect", CLEAN, log=Log(cancel_at=percent), **outputs)
    assert are_intact(outputs)


@pytest.mark.parametrize("method", DETECTORS)
def test_progress_moves_and_cancel_works(method):
    image = write(cube(40, 300), options=["BLOCKYSIZE=1"]) if method != "krx" else write(CLEAN)
    with memory(0.0005):
        steps = Run(method, image).log.steps
        assert len(set(steps)) > 10
        assert steps == sorted(steps)
        assert steps[-1] == pytest.approx(100)
        assert "Cancelled" in refusal(method, image, log=Log(cancel_at=50))


@contextmanager
def disk_full_after(size):
    """The system refuses to let any file grow past `size`."""
    before, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.getsignal(signal.SIGXFSZ)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("size", [200, 2000, 20_000, 90_000])
def test_a_full_disk_leaves_earlier_files_intact(size):
    image, outputs = write(CLEAN), earlier_outputs()
    with disk_full_after(size):
        message = refusal("detect", image, **outputs)
    assert "disk" in message
    assert are_intact(outputs)


@pytest.mark.parametrize("size", [30_000, 120_000])
@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_a_disk_that_fills_under_the_polygons(suffix, size):
    image = write(np.random.default_rng(0).random((100, 100)))
    with disk_full_after(size):
        message = refusal("threshold", image, VALUE=20, OUTPUT_POLYGONS=fresh(suffix))
    assert "disk" in message


def test_cancel_does_not_wait_for_a_factorisation():
    begun, may_end, ended = (threading.Event() for _ in range(3))

    def factorise():
        begun.set()
        may_end.wait(30)
        ended.set()

    with pytest.raises(Cancelled):
        cancellable(factorise, Monitor(progress=lambda _: not begun.is_set()))
    assert not ended.is_set()
    may_end.set()


def test_a_read_error_half_way_leaves_an_earlier_file_intact():
    image = Path(write(cube(200, 200), options=["COMPRESS=DEFLATE"]))
    content = bytearray(image.read_bytes())
    content[200_000:220_000] = bytes(20_000)
    image.write_bytes(content)
    outputs = {"OUTPUT": earlier_outputs()["OUTPUT"]}
    assert "damaged" in refusal("rx", str(image), BACKGROUND=vector(box(0, 0, 50, 9)), **outputs)
    assert are_intact(outputs)


def open_files():
    links = [link.resolve() for link in Path("/proc/self/fd").iterdir()]
    return [link.name for link in links if Path.cwd() in link.parents]


@pytest.mark.parametrize("cancel_at", [None, 30, 70, 78, 83, 95])
def test_no_file_is_open_when_outputs_are_moved_or_after_a_failure(cancel_at):
    """Windows could not replace or delete it."""
    log, seen = Log(cancel_at), []
    log.progressChanged.connect(lambda _: seen.append(open_files()))
    parameters = {"MASK": write(np.ones((48, 60)), transform=(5e5, 5, 0, 4e6, 0, -5)), "log": log}
    parameters |= earlier_outputs() | {"TOP_PERCENT": 0.2}
    image = write(CLEAN, options=["COMPRESS=DEFLATE"])
    gc.disable()
    try:
        if cancel_at:
            refusal("detect", image, **parameters)
        else:
            with mock.patch.object(Staging, "_commit", lambda _: seen.append(open_files())):
                Run("detect", image, **parameters)
            assert seen[-1] == []
        assert open_files() == []
    finally:
        gc.enable()
    assert any(seen)


def test_overwriting_leaves_no_stale_statistics_overviews_or_style():
    path = Run("rx", CLEAN)["OUTPUT"]
    gdal.Info(path, stats=True)
    gdal.Open(path).BuildOverviews("NEAREST", [2])
    assert Path(f"{path}.aux.xml").exists()
    assert Path(f"{path}.ovr").exists()
    run = Run("nrx", CLEAN, OUTPUT=path)
    assert sorted(file.suffix for file in Path().glob(f"{Path(path).stem}.*")) == [".qml", ".tif"]
    assert QgsRasterLayer(path).renderer().classificationMax() > np.nanquantile(run.values, 0.99)


def test_a_raster_and_polygons_of_one_name_are_both_styled():
    run = Run("detect", CLEAN, OUTPUT="same.tif", OUTPUT_POLYGONS="same.gpkg")
    layers = QgsRasterLayer(run["OUTPUT"]), QgsVectorLayer(run["OUTPUT_POLYGONS"])
    assert [layer.renderer().type() for layer in layers] == [
        "singlebandpseudocolor",
        "RuleRenderer",
    ]


def test_the_style_of_an_input_of_the_same_name_is_kept():
    Path("cube.qml").write_text("the user's")
    Run("rx", write(CLEAN, "cube.img", driver="ENVI"), OUTPUT="cube.tif")
    assert Path("cube.qml").read_text() == "the user's"


def test_a_run_changes_no_setting_of_gdal_or_blas():
    from threadpoolctl import threadpool_info, threadpool_limits

    def state():
        threads = [library["num_threads"] for library in threadpool_info()]
        names = ("GTIFF_DIRECT_IO", "GDAL_NUM_THREADS", "GDAL_ONE_BIG_READ")
        return (
            gdal.GetCacheMax(),
            gdal.GetUseExceptions(),
            [*map(gdal.GetConfigOption, names)],
            threads,
        )

    with threadpool_limits(2):
        before = state()
        assert set(before[-1]) == {2}
        Run("detect", CLEAN)
        refusal("detect", CLEAN, log=Log(cancel_at=30))
        assert state() == before
