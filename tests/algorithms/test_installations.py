"""The QGIS that people have: without SciPy, with old GDAL, offline, on Windows, and version 4."""

import enum
import os
import re
import runpy
import shutil
import socket
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsRasterLayer, QgsRasterRange, QgsVectorLayer
from qgis.PyQt import QtGui
from support import (
    ROOT,
    Run,
    algorithms,
    assert_same,
    box,
    cube,
    fresh,
    qgis_process,
    refusal,
    scores,
    vector,
    write,
)

from rx_anomaly.algorithms.support import provider_base, styles
from rx_anomaly.algorithms.support.provider_base import how_to_install
from rx_anomaly.benchmarks import lookalikes
from rx_anomaly.core.formats.opening import open_source
from rx_anomaly.core.runtime.gdal_calls import options
from rx_anomaly.core.spatial.window import Window


@pytest.mark.parametrize("fault", ["ModuleNotFoundError('no scipy')", "ValueError('dtype size')"])
def test_without_scipy_the_plugin_loads_and_says_what_to_install(fault):
    Path("scipy.py").write_text(f"raise {fault}")
    values = [f"INPUT={write(cube())}", "OUTPUT=out.tif"]
    done = qgis_process(
        "run", "rxanomaly:nrx", "--", *values, env={**os.environ, "PYTHONPATH": str(Path.cwd())}
    )
    assert done.returncode
    assert how_to_install("scipy", sys.platform, sys.prefix) in done.stderr
    assert "Traceback" not in done.stderr + done.stdout


@pytest.mark.parametrize("part", ["ndimage", "sparse.csgraph", "spatial.distance", "special", "io"])
def test_one_broken_part_of_scipy_is_noticed(part, monkeypatch):
    monkeypatch.setitem(sys.modules, f"scipy.{part}", None)
    assert "needs SciPy" in provider_base.what_is_missing()


def test_the_check_covers_every_part_of_scipy_that_is_used():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("core/**/*.py"))
    used = set(re.findall(r"(?:from|import) scipy\.(\w+)", source))
    used.update(*(names.split(", ") for names in re.findall("from scipy import (.*)", source)))
    assert used == {name.split(".")[1] for name in provider_base.LIBRARIES["scipy"][1]}


@pytest.mark.parametrize(
    "bold", [75, enum.Enum("Weight", {"Bold": 700}).Bold], ids=["Qt 5", "Qt 6"]
)
def test_labels_are_bold_on_either_scale_of_font_weights(bold, monkeypatch):
    monkeypatch.setattr(QtGui, "QFont", SimpleNamespace(Weight=SimpleNamespace(Bold=bold)))
    names = runpy.run_path(styles.__file__, run_name=f"{styles.__package__}.copy")
    assert f'fontWeight="{getattr(bold, "value", bold)}"' in names["OBJECTS"]


def test_a_product_that_gdal_cannot_open_is_refused_with_gdals_reason():
    folder = lookalikes.planetscope(
        Path(), cube(bands=8).astype("uint16"), np.zeros((24, 30), bool)
    )
    (image,) = folder.glob("*Analytic*")
    image.write_bytes(image.read_bytes()[:40])
    assert re.search("TIFF.*[Dd]irectory", refusal("rx", str(folder)))


def test_a_test_process_that_crashes_at_exit_fails_the_run():
    Path("tests").mkdir()
    shutil.copy(ROOT / "tests/conftest.py", "tests")
    Path("__init__.py").touch()
    Path("tests/test_a.py").write_text(
        "import atexit, os\ndef test_a(): atexit.register(os._exit, 139)"
    )
    command = [sys.executable, "-m", "pytest", "-n", "1", "-p", "no:pytest_qgis", "tests"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "1 passed" in done.stdout and "crashed at exit" in done.stdout
    assert done.returncode


def test_the_advice_suits_the_system():
    assert "sudo apt install python3-scipy" in how_to_install("scipy", "linux", "/usr")
    assert "OSGeo4W" in how_to_install("scipy", "win32", "C:/OSGeo4W/apps/Python312")
    assert '"/QGIS.app/bin/python3" -m pip' in how_to_install("scipy", "darwin", "/QGIS.app")
    Path("conda-meta").mkdir()
    assert "conda install" in how_to_install("scipy", "win32", ".")


def test_without_a_jpeg_2000_driver_a_download_is_not_called_damaged():
    values = cube(96, 120, 10).astype("uint16")
    product = lookalikes.sentinel2(Path(), values, np.full((48, 60), 5, "uint8"), "2A", 0)
    driver = gdal.GetDriverByName("JP2OpenJPEG")
    driver.Deregister()
    try:
        assert "Install JP2OpenJPEG" in refusal("detect", str(product))
    finally:
        driver.Register()


@pytest.fixture
def offline():
    """An environment in which PROJ fetches datum grids from a port that refuses."""
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        endpoint = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        yield {**os.environ, "PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": endpoint}


def detect_in_nad83(value, env):
    image = write(cube(), transform=(1_000_000, 30, 0, 200_000, 0, -30), epsg=2263)
    values = [f"INPUT={image}", f"OUTPUT={fresh()}", value]
    return qgis_process("run", "rxanomaly:detect", "--", *values, env=env)


def test_offline_the_objects_are_kept_and_the_missing_positions_explained(offline):
    path = fresh(".gpkg")
    done = detect_in_nad83(f"OUTPUT_POLYGONS={path}", offline)
    assert not done.returncode
    assert (done.stdout + done.stderr).count("PROJ_NETWORK=OFF") == 1
    first = next(QgsVectorLayer(path).getFeatures())
    assert first["length_m"] > 0
    assert not first["lon"]


def test_offline_an_area_in_another_datum_is_not_said_to_miss_the_image(offline):
    area = vector(box(0, 0, 200, 200, (-73.95, 1e-4, 0, 40.72, 0, -1e-4)), epsg=4326)
    done = detect_in_nad83(f"AREA={area}", offline)
    assert done.returncode
    assert "PROJ_NETWORK=OFF" in done.stderr


MANY_RUNS = """
import numpy as np
from rx_anomaly.core.raster.geometries import RxError, in_degrees, to_wgs84
for _ in range(30):
    try:
        print(in_degrees(np.array([[1e6, 2e5]]), to_wgs84("EPSG:2263")))
    except RxError as error:
        print(error)
"""


def test_offline_later_runs_are_not_silent_when_gdal_stops_reporting(offline):
    Path("rx_anomaly").symlink_to(ROOT)
    printed = subprocess.check_output([sys.executable, "-c", MANY_RUNS], env=offline, text=True)
    assert "PROJ_NETWORK=OFF" in printed
    assert "nan" not in printed


@pytest.fixture
def gdal_3_3(monkeypatch):
    for name in ("GetThreadLocalConfigOption", "SetThreadLocalConfigOption", "DataTypeUnion"):
        monkeypatch.delattr(gdal, name)


def test_gdal_3_3_gives_the_same_scores(request):
    planes = [write(plane) for plane in cube().transpose(2, 0, 1)]
    gdal.BuildVRT(stack := fresh(".vrt"), planes, separate=True).FlushCache()
    expected = scores("detect", stack)
    request.getfixturevalue("gdal_3_3")
    assert_same(scores("detect", stack, OUTPUT_POLYGONS=fresh(".gpkg")), expected)


def test_there_an_option_holds_until_the_last_thread_is_done(gdal_3_3):
    entered, may_leave = threading.Event(), threading.Event()

    def other():
        with options(RX_TEST="ours"):
            entered.set()
            may_leave.wait(60)

    gdal.SetConfigOption("RX_TEST", "the user's")
    (thread := threading.Thread(target=other)).start()
    assert entered.wait(60)
    with options(RX_TEST="ours"):
        may_leave.set()
        thread.join()
        assert gdal.GetConfigOption("RX_TEST") == "ours"
    assert gdal.GetConfigOption("RX_TEST") == "the user's"


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_a_cube_past_2_to_the_31_values_is_read_with_32_bit_integers(interleave):
    rows, columns, bands = 30_000, 1000, 200
    Path("a.hdr").write_text(
        f"ENVI\nsamples = {columns}\nlines = {rows}\nbands = {bands}\ndata type = 1\n"
        f"interleave = {interleave}\nbyte order = 0\n"
    )
    with Path("a.img").open("wb") as sparse:
        sparse.seek(rows * columns * bands - 1)
        sparse.write(b"\x07")
    # Numpy keeps this type, which is its default on Windows before version 2.
    numbers = np.array([1, bands], np.int32)
    values = open_source("a.img").reader.read(Window(0, rows - 1, columns, 1), numbers)
    assert (values[0, -1, 1], values.sum()) == (7, 7)


def test_qgis_4_is_offered_the_same_formats_with_their_drivers():
    rx, opener = algorithms()["rx"], algorithms()["open"]
    for owner in (rx.provider(), opener.parameterDefinition("OUTPUT")):
        pairs = owner.supportedOutputRasterLayerFormatAndExtensions()
        assert [ending for _, ending in pairs] == owner.supportedOutputRasterLayerExtensions()
        for driver, ending in pairs:
            values = {"OUTPUT": fresh(f".{ending}")}
            image = write(cube())
            run = (
                Run("rx", image, **values)
                if owner == rx.provider()
                else Run("open", None, PRODUCT=image, **values)
            )
            assert gdal.IdentifyDriver(run["OUTPUT"]).ShortName == driver


@pytest.mark.parametrize("storage", [[], ["COMPRESS=DEFLATE", "TILED=YES"]])
@pytest.mark.parametrize("as_layer", [True, False])
def test_a_layers_open_options_are_followed(storage, as_layer):
    image = write(cube(), "a.tif", options=storage)
    Path("a.tfw").write_text("5\n0\n0\n-5\n600002.5\n4099997.5\n")
    source = f"{Path(image).resolve()}|option:GEOREF_SOURCES=WORLDFILE,INTERNAL"
    layer = QgsRasterLayer(source)
    assert layer.extent().xMinimum() == 600_000
    run = Run("rx", layer if as_layer else source)
    assert QgsRasterLayer(run["OUTPUT"]).extent() == layer.extent()
    assert_same(run.values, scores("rx", image))
    masked = Run("rx", run["OUTPUT"], MASK=layer if as_layer else source)
    assert masked["VALID_PIXELS"] == 24 * 30


def test_an_option_that_changes_the_pixels_is_followed_too():
    image = write(cube(48, 60))
    gdal.Open(image, gdal.GA_Update).BuildOverviews("AVERAGE", [2])
    halved = gdal.OpenEx(image, open_options=["OVERVIEW_LEVEL=0"]).ReadAsArray()
    assert_same(
        scores("rx", f"{image}|option:OVERVIEW_LEVEL=0"), scores("rx", halved.transpose(1, 2, 0))
    )


def test_a_layers_choices_of_nodata_are_followed():
    values = cube()
    values[0, :3] = np.reshape([-1, -2, -3], (3, 1))
    layer = QgsRasterLayer(write(values, NoDataValue=-1))
    for band in range(1, 7):
        layer.dataProvider().setUseSourceNoDataValue(band, False)
        layer.dataProvider().setUserNoDataValue(band, [QgsRasterRange(v, v) for v in (-2, -3)])
    assert np.isnan(scores("rx", layer)[0, :4]).tolist() == [False, True, True, False]
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(-9, 0)])
    assert "range of values" in Run("rx", layer).warnings


def test_open_options_do_not_hand_an_untidy_header_to_gdal():
    values = cube()
    values.astype(">i2").tofile("a.img")
    Path("a.hdr").write_text(
        "ENVI\nsamples = 30\nlines = 24\nbands = 6\ndata type = 2\ninterleave = bip\n"
        "\tbyte order = 1\n"
    )
    run = Run("rx", f"{Path('a.img').resolve()}|option:NUM_THREADS=1")
    assert_same(run.values, scores("rx", values))
    assert "open options are not used" in run.warnings


def test_nor_a_cube_that_gdal_shows_from_the_side():
    path = lookalikes.neon(Path.cwd(), cube())
    layer = f'HDF5:"{path}"://SITE/Reflectance/Reflectance_Data'
    assert_same(scores("rx", f"{layer}|option:NUM_THREADS=1"), scores("rx", str(path)))


def test_open_options_on_a_products_image_warn_that_its_mask_is_lost():
    cloud = np.ones((24, 30), bool)
    folder = lookalikes.planetscope(Path.cwd(), cube(bands=8, dtype="uint16"), cloud)
    run = Run("rx", f"{next(folder.glob('*Analytic*'))}|option:GEOREF_SOURCES=INTERNAL")
    assert run["VALID_PIXELS"] == cloud.size
    assert "without the cloud mask" in run.warnings
