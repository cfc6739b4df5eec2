"""However a cube is stored, it gives the scores of the clean one."""

import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal
from support import (
    DETECTORS,
    Run,
    assert_same,
    cube,
    extent,
    fresh,
    memory,
    one_core,
    read,
    refusal,
    scores,
    write,
)

from rx_anomaly.core.formats.opening import open_source

CLEAN = cube(40, 50)
TILES = ["TILED=YES", "BLOCKXSIZE=16", "BLOCKYSIZE=16"]


def zipped(values):
    path = fresh(".zip")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(write(values), "cube.tif")
    return f"/vsizip/{path}/cube.tif"


def virtual(values):
    path = fresh(".vrt")
    gdal.Translate(path, write(values, options=TILES), format="VRT")
    return path


def envi(interleave):
    return lambda v: write(v, fresh(".img"), driver="ENVI", options=[f"INTERLEAVE={interleave}"])


def tiff(*options):
    return lambda values: write(values, options=options)


STORAGES = {
    "striped by band": tiff("INTERLEAVE=BAND", "BLOCKYSIZE=3"),
    "one strip": tiff("BLOCKYSIZE=1000", "COMPRESS=LZW"),
    "tiled": tiff(*TILES),
    "tiled deflate by band": tiff(*TILES, "COMPRESS=DEFLATE", "INTERLEAVE=BAND"),
    "big-endian": tiff("ENDIANNESS=BIG"),
    "big-endian by band": tiff("ENDIANNESS=BIG", "INTERLEAVE=BAND"),
    "bsq": envi("BSQ"),
    "bil": envi("BIL"),
    "bip": envi("BIP"),
    "vrt": virtual,
    "zip": zipped,
    "erdas": lambda values: write(values, fresh(".img"), driver="HFA"),
    "jpeg 2000": lambda values: write(
        values, fresh(".jp2"), driver="JP2OpenJPEG", options=["REVERSIBLE=YES", "QUALITY=100"]
    ),
}


@pytest.mark.parametrize("storage", STORAGES)
def test_formats(storage):
    path, settings = STORAGES[storage](CLEAN), {"SAMPLE_SIZE": 500, "RANK": 30}
    assert_same(scores("nrx", path, **settings), scores("nrx", CLEAN, **settings))
    assert_same(scores("rx", path, BANDS="2,4-5"), scores("rx", CLEAN[:, :, [1, 3, 4]]))
    assert_same(scores("rx", path, EXTENT=extent(3, 5, 33, 25)), scores("rx", CLEAN[5:25, 3:33]))


def test_a_search_decodes_only_the_tiles_of_jpeg_2000_that_its_extent_needs():
    values = cube(640, 640, 3).astype("uint16")
    options = ["REVERSIBLE=YES", "QUALITY=100", "BLOCKXSIZE=128", "BLOCKYSIZE=128"]
    path = Path(write(values, fresh(".jp2"), driver="JP2OpenJPEG", options=options))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    assert "cannot be read" in refusal("detect", str(path))
    part = scores("detect", str(path), EXTENT=extent(10, 20, 150, 120))
    assert_same(part, scores("detect", values[20:120, 10:150]))


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "uint32", "int32", "int64", "float32", "f8"])
def test_data_types(dtype):
    values = CLEAN // 16
    assert_same(scores("nrx", values.astype(dtype)), scores("nrx", values))


def test_decoding_ahead_changes_nothing_and_reads_each_tile_once_a_pass():
    options = ["TILED=YES", "COMPRESS=DEFLATE", "BLOCKXSIZE=64", "BLOCKYSIZE=64"]
    image = write(cube(640, 320), options=options)

    def bytes_read():
        return int(Path("/proc/self/io").read_text().split()[1])

    with one_core():
        expected = scores("rx", image)
    with memory(0.012):
        before = bytes_read()
        run = Run("rx", image)
        passes = (bytes_read() - before) / Path(image).stat().st_size
    assert_same(run.values, expected)
    assert 2 <= passes < 2.5


def test_signed_bytes():
    values = (CLEAN // 16 - 100).astype("int8")
    native = hasattr(gdal, "GDT_Int8")
    path = write(values) if native else write(values.view("u1"), options=["PIXELTYPE=SIGNEDBYTE"])
    assert values.min() < 0
    assert_same(scores("rx", path), scores("rx", values.astype("int16")))


def test_twelve_bit_values():
    values = CLEAN.astype("uint16")
    assert_same(scores("rx", write(values, options=["NBITS=12"])), scores("rx", values))


def test_strips_that_a_sparse_file_leaves_out_are_nodata():
    padded = np.pad(CLEAN, ((8, 0), (0, 0), (0, 0)), constant_values=-1)
    path = write(padded, options=["SPARSE_OK=YES", "BLOCKYSIZE=2"], NoDataValue=-1)
    assert_same(scores("rx", path)[8:], scores("rx", CLEAN))


@given(
    st.sampled_from(DETECTORS),
    st.sampled_from(sorted(set(STORAGES) - {"jpeg 2000"})),
    st.integers(20, 3000),
    st.tuples(*[st.integers(0, 20)] * 4),
    st.integers(0, 5),
)
def test_scores_ignore_storage_block_size_and_nodata_padding(method, storage, pixels, pad, seed):
    clean = cube(seed=seed, dtype="float32")
    clean[0, :19] = np.nan
    padded = np.pad(clean, (pad[:2], pad[2:], (0, 0)), constant_values=np.nan)
    settings = {"SEED": seed, "SAMPLE_SIZE": 300, "RANK": 25}
    with memory(24 * pixels / 2**22):
        found = scores(method, STORAGES[storage](padded), **settings)
    assert np.isfinite(found).sum() == 24 * 30 - 19
    assert_same(found[pad[0] :, pad[2] :][:24, :30], scores(method, clean, **settings))


@given(st.permutations(range(6)), st.lists(st.integers(-8, 8), min_size=6, max_size=6))
def test_linear_rx_ignores_band_order_and_units(order, exponents):
    changed = (CLEAN[:, :, order] + 273.15) * 10.0 ** np.array(exponents)
    assert_same(scores("rx", changed), scores("rx", CLEAN))


def test_one_file_a_band_through_a_virtual_raster():
    path = fresh(".vrt")
    gdal.BuildVRT(path, [write(CLEAN[:, :, band]) for band in range(6)], separate=True)
    assert_same(scores("nrx", path), scores("nrx", CLEAN))


@pytest.mark.parametrize("name", ["a b", "été", "衛星", 'it\'s "so" <b>&$x$', "a.b%;c"])
def test_paths(name):
    Path(name).mkdir()
    image = write(CLEAN, Path(name, f"{name}.tif").resolve())
    stem = Path(image).with_name(f"{name} out")
    outputs = {"OUTPUT_POLYGONS": f"{stem}.gpkg", "OUTPUT": f"{stem}.tif"}
    run = Run("detect", image, **outputs)
    assert_same(run.values, scores("detect", CLEAN))
    assert len(run.features) == run["COUNT"] > 0


@pytest.mark.parametrize("storage", ["striped by band", "tiled", "big-endian", "bil", "erdas"])
def test_a_truncated_file_is_refused(storage):
    path = Path(STORAGES[storage](cube(200, 200)))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert "truncated" in refusal("rx", str(path))


def test_a_virtual_raster_with_a_missing_file_is_refused():
    path, members = fresh(".vrt"), [write(CLEAN[:, :, band]) for band in range(3)]
    gdal.BuildVRT(path, members, separate=True)
    Path(members[1]).unlink()
    assert Path(members[1]).name in refusal("rx", path)


def netcdf(axes, names=("radiance",), lists=None):
    """`axes` orders (row, column, band), and gives each its name."""
    path, double = fresh(".nc"), gdal.ExtendedDataType.Create(gdal.GDT_Float64)
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(path)
    root = dataset.GetRootGroup()
    made = {i: root.CreateDimension(name, None, None, CLEAN.shape[i]) for i, name in axes.items()}
    for name in names:
        values = np.ascontiguousarray(CLEAN.transpose(list(axes)), float)
        root.CreateMDArray(name, list(made.values()), double).Write(values)
    root.CreateMDArray("elevation", [made[0], made[1]], double).Write(CLEAN[:, :, 0] * 1.0)
    for name, values in (lists or {}).items():
        root.CreateMDArray(name, [made[2]], double).Write(np.array(values, float))
    return path


@pytest.mark.parametrize(
    "axes",
    [
        {0: "downtrack", 1: "crosstrack", 2: "bands"},
        {0: "line", 2: "wavelength", 1: "sample"},
    ],
)
def test_the_one_cube_of_a_container_is_read_along_its_bands_with_the_first_row_on_top(axes):
    assert_same(scores("nrx", netcdf(axes)), scores("nrx", CLEAN))


def test_a_container_with_bands_first_is_read_as_qgis_shows_it():
    path = netcdf({2: "band", 0: "y", 1: "x"})
    shown = read(f'NETCDF:"{path}":radiance').transpose(1, 2, 0)
    assert_same(scores("nrx", path), scores("nrx", shown))


@pytest.mark.parametrize(
    "name", ["cube.nc", 'NETCDF:"cube.nc":radiance', "NETCDF:cube.nc:radiance"]
)
def test_a_container_is_not_taken_for_an_open_one_of_its_name_in_another_folder(name, monkeypatch):
    axes = {0: "downtrack", 1: "crosstrack", 2: "bands"}
    Path(netcdf(axes)).rename("cube.nc")
    with closing(open_source(name)):
        Path("other").mkdir()
        monkeypatch.chdir("other")
        Path(netcdf({1: "downtrack", 0: "crosstrack", 2: "bands"})).rename("cube.nc")
        assert_same(scores("rx", name), scores("rx", CLEAN.transpose(1, 0, 2)))


def test_a_container_read_as_hdf5():
    path = netcdf({0: "downtrack", 1: "crosstrack", 2: "bands"}, lists={"wavelengths": range(1, 7)})
    assert_same(scores("rx", str(Path(path).rename("cube.h5").resolve())), scores("rx", CLEAN))


def test_good_wavelengths_of_a_container():
    axes, good = {0: "downtrack", 1: "crosstrack", 2: "bands"}, [1, 1, 1, 1, 1, 0]
    found = scores("rx", netcdf(axes, lists={"good_wavelengths": good}))
    assert_same(found, scores("rx", CLEAN[:, :, :5]))


def test_several_cubes_are_listed_and_each_can_be_named():
    path = netcdf({0: "downtrack", 1: "crosstrack", 2: "bands"}, ("radiance", "error"))
    listed = refusal("rx", path).splitlines()[1:]
    assert [name.split(":")[-1] for name in listed] == ["radiance", "error"]
    assert_same(scores("rx", listed[0]), scores("rx", CLEAN))
