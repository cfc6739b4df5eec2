"""Downloads of each product give the scores of their spectra, in the right place."""

import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from osgeo import gdal, osr
from qgis.core import QgsProcessingException
from support import (
    SHARED,
    Log,
    Run,
    assert_same,
    cube,
    fresh,
    needs_shared,
    read,
    refusal,
    scores,
    write,
)

from rx_anomaly.benchmarks import lookalikes
from rx_anomaly.core import NystroemRX, RxError, files
from rx_anomaly.core.formats.opening import open_source

ROWS, COLUMNS = 96, 120
CLOUD = np.zeros((ROWS, COLUMNS), bool)
CLOUD[48:84, 60:108] = True
HERE = Path()


def spectra(bands, dtype):
    return cube(ROWS, COLUMNS, bands).astype(dtype)


def sentinel(level="2A", offset=-1000):
    values = spectra(10, "uint16")
    coarse = list(lookalikes.SENTINEL_20_M)
    values[:, :, coarse] = values[::2, ::2, coarse].repeat(2, 0).repeat(2, 1)
    values[:, :4], values[20:22, 30:32, 0] = 0, 0
    marked = np.where(CLOUD, 9, 5)[::2, ::2] if level == "2A" else CLOUD[::6, ::6]
    path = lookalikes.sentinel2(HERE, values, marked.astype("uint8"), level, offset)
    return path, np.where(values == 0, np.nan, (values + float(offset)) / 1e4), 10, CLOUD


def landsat(bands=7, level="L2SP"):
    values = spectra(bands, "uint16") + 8000
    quality = np.where(CLOUD, 22280, 21824).astype("uint16")
    quality[:3] = 1
    physical = (values * 2.75e-5 - 0.2) * (1 if level == "L2SP" else 2)
    physical[:3] = np.nan
    return lookalikes.landsat(HERE, values, quality, level), physical, 30, CLOUD


def enmap(ending=".TIF"):
    values = spectra(9, "int16")
    values[:, :, 4], values[:2] = -32768, -32768
    physical = np.delete(np.where(values == -32768, np.nan, values / 1e4), 4, axis=2)
    return lookalikes.enmap(HERE, values, CLOUD, ending), physical, 30, CLOUD


def planetscope():
    values = spectra(8, "uint16")
    values[:2] = 0
    path = lookalikes.planetscope(HERE, values, CLOUD)
    return path, np.where(values == 0, np.nan, values / 1e4), 3, CLOUD


def prisma():
    values = spectra(9, "uint16")
    values[:2], values[30:50, :, 8] = 0, 0
    physical = values / 1e4
    physical[:2] = np.nan
    return lookalikes.prisma(HERE, values), physical, 30, CLOUD & False


def neon():
    values = spectra(11, "int16")
    values[:2] = -9999
    physical = np.delete(np.where(values == -9999, np.nan, values / 1e4), 9, axis=2)
    return lookalikes.neon(HERE, values), physical, 1, CLOUD & False


def tanager():
    values = spectra(9, "float32") / 1e4
    values[:2] = -9999
    path = lookalikes.tanager(HERE, values, CLOUD)
    return path, np.where(values == -9999, np.nan, values), 30, CLOUD


def emit():
    """A swath that runs from west to east, and is narrower than its map."""
    values, table = spectra(9, "float32") / 1e4, np.indices((ROWS, COLUMNS))[::-1] + 1
    table[:, :2] = 0
    path = lookalikes.emit(HERE, values.transpose(1, 0, 2), CLOUD.T, table)
    values[:2] = np.nan
    return path, values, None, CLOUD


PRODUCTS = {
    "Sentinel-2 L2A": sentinel,
    "Sentinel-2 L2A before offsets": lambda: sentinel(offset=0),
    "Sentinel-2 L1C": lambda: sentinel("1C"),
    "Landsat 8 level 2": landsat,
    "Landsat 5 level 1": lambda: landsat(6, "L1TP"),
    "EnMAP": enmap,
    "EnMAP as ENVI": lambda: enmap(".BIP"),
    "PlanetScope": planetscope,
    "PRISMA": prisma,
    "NEON": neon,
    "Tanager": tanager,
    "EMIT": emit,
}


def without(physical, cloud):
    return np.where(cloud[:, :, None], np.nan, physical)


def opened(path, suffix=".vrt"):
    return Run("open", None, PRODUCT=str(path), OUTPUT=fresh(suffix))["OUTPUT"]


@pytest.mark.parametrize("name", PRODUCTS)
@pytest.mark.one_case_in(4)
def test_a_download_and_its_layer_give_the_scores_of_its_clear_spectra(name):
    path, physical, pixel, cloud = PRODUCTS[name]()
    # With σ given, the scores depend on each band's scale.
    run = Run("nrx", str(path), SIGMA=0.05)
    assert_same(run.values, scores("nrx", without(physical, cloud), SIGMA=0.05), 1e-3)
    assert not run.warnings
    assert ("as cloud or shadow" in run.info) == cloud.any()
    output = gdal.Open(run["OUTPUT"])
    grid = (500_000, pixel, 0, 4_000_000, 0, -pixel) if pixel else (15, 5e-4, 0, 36, 0, -5e-4)
    assert output.GetGeoTransform() == pytest.approx(grid)
    code = osr.SpatialReference(output.GetProjection()).GetAuthorityCode(None)
    assert code == ("32633" if pixel else "4326")

    source = open_source(path)
    bands = [b for b in source.bands if not (b.quality or b.marked_bad)]
    stored = source.reader.read(source.georeferencing.window, [bands[0].number])[40, 40, 0]
    assert stored * bands[0].scale + bands[0].offset == pytest.approx(physical[40, 40, 0])
    assert 400 < bands[0].wavelength < bands[1].wavelength < 600
    cloudy = scores("rx", physical)
    assert_same(scores("rx", str(path), KEEP_CLOUDS=True), cloudy, 1e-3)
    for layer in (opened(path), opened(path, ".tif")):
        assert_same(scores("nrx", layer, SIGMA=0.05), run.values)
        assert_same(scores("rx", layer, KEEP_CLOUDS=True), cloudy, 1e-3)
        assert gdal.Open(layer).GetGeoTransform() == pytest.approx(grid)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("Sentinel-2 L2A", "zip"),
        ("Landsat 8 level 2", "tar"),
        ("Landsat 8 level 2", "gztar"),
        ("EnMAP as ENVI", "zip"),
        ("PlanetScope", "zip"),
        ("PRISMA", "zip"),
        ("EMIT", "zip"),
    ],
)
@pytest.mark.one_case_in(2)
def test_an_archive_is_read_in_place(name, form, tmp_path_factory):
    path = PRODUCTS[name]()[0]
    folder = tmp_path_factory.mktemp("a b & é")
    archive = shutil.make_archive(str(folder / "download"), form)
    expected = scores("rx", str(path))
    assert_same(scores("rx", archive), expected)
    assert_same(scores("rx", opened(archive)), expected)
    assert list(folder.iterdir()) == [Path(archive)]
    assert "overwrite the input" in refusal("detect", archive, OUTPUT_HTML=archive)


def test_a_zip_in_a_tar():
    path = enmap()[0]
    with tarfile.open("order.tar.gz", "w:gz") as archive:
        archive.add(shutil.make_archive("scene", "zip", path), "ENMAP.HSI.L2A/scene.ZIP")
    assert_same(scores("rx", "order.tar.gz"), scores("rx", str(path)))


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("Sentinel-2 L1C", "MTD_*"),
        ("Landsat 8 level 2", "*MTL.txt"),
        ("EnMAP", "*METADATA.XML"),
        ("EnMAP", "*SPECTRAL_IMAGE.TIF"),
        ("PlanetScope", "*AnalyticMS*"),
    ],
)
def test_the_file_that_a_user_would_pick_stands_for_the_download(name, pattern):
    path = PRODUCTS[name]()[0]
    assert_same(scores("rx", str(next(path.glob(pattern)))), scores("rx", str(path)))


def test_the_layer_that_qgis_makes_of_a_cube_stands_for_the_download():
    path = neon()[0]
    layer = f'HDF5:"{path}"://SITE/Reflectance/Reflectance_Data'
    assert_same(scores("rx", layer), scores("rx", str(path)))


@pytest.mark.parametrize("algorithm", ["detect", "localrx", "rrx"])
def test_every_way_of_reading_gives_the_scores_of_the_clean_cube(algorithm):
    path, physical, _, cloud = sentinel()
    assert_same(scores(algorithm, str(path)), scores(algorithm, without(physical, cloud)), 2e-2)


def test_an_extent_that_splits_coarse_pixels():
    path, physical, _, _ = sentinel()
    part = "500070,500510,3999630,3999950"
    expected = scores("rx", physical, EXTENT=part)
    for image in (str(path), opened(path)):
        assert_same(scores("rx", image, EXTENT=part), expected, 1e-4)


def test_old_sentinel_clouds_are_polygons():
    path, physical, _, cloud = sentinel("1C")
    mask = next(path.rglob("MSK_CLASSI*"))
    mask.unlink()
    ring = "500600 3999520 501080 3999520 501080 3999160 500600 3999160 500600 3999520"
    mask.with_name("MSK_CLOUDS_B00.gml").write_text(
        '<eop:Mask xmlns:eop="urn:e" xmlns:gml="urn:g"><gml:Polygon><gml:exterior><gml:LinearRing>'
        f'<gml:posList srsDimension="2">{ring}</gml:posList>'
        "</gml:LinearRing></gml:exterior></gml:Polygon></eop:Mask>"
    )
    expected = scores("rx", without(physical, cloud))
    for image in (str(path), opened(path)):
        assert_same(scores("rx", image), expected, 1e-4)


def test_an_opened_product_is_small_in_natural_colour_and_can_move_with_its_download():
    Path("old").mkdir()
    path = Path(shutil.move(sentinel()[0], "old"))
    Run("open", None, PRODUCT=str(path), OUTPUT="old/scene.vrt")
    assert {file.name for file in Path("old").iterdir()} == {path.name, "scene.vrt", "scene.qml"}
    expected = scores("rx", str(path))
    Path("old").rename("new")
    assert_same(scores("rx", "new/scene.vrt"), expected)
    colours = {b.colour: b.name for b in open_source("new/scene.vrt").bands}
    assert [colours[colour] for colour in ("Red", "Green", "Blue")] == ["B04", "B03", "B02"]
    assert ".vrt" in refusal("open", None, PRODUCT="new", OUTPUT="scene.png")


def test_the_library_takes_downloads():
    path, physical, _, cloud = landsat()
    background = files.learn(path, NystroemRX())
    assert files.score(path, "clear.tif", background) == (~cloud[3:]).sum()
    assert files.score(path, "all.tif", background, keep_clouds=True) == cloud[3:].size
    assert files.detect(path, "found.tif").valid_pixels == (~cloud[3:]).sum()
    assert_same(read("clear.tif"), scores("nrx", without(physical, cloud)), 1e-3)


def test_a_background_learnt_on_a_products_bare_image_still_applies():
    path = planetscope()[0]
    image = next(path.glob("*AnalyticMS*"))
    bare = write(read(image).transpose(1, 2, 0), NoDataValue=0)
    learnt = Run("nrx", bare, OUTPUT_MODEL=fresh(".npz"))
    found = scores("apply", str(image), MODEL=learnt["OUTPUT_MODEL"], KEEP_CLOUDS=True)
    assert_same(found, learnt.values, 1e-4)


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("Sentinel-2 L2A", "*B8A_20m.jp2"),
        ("Sentinel-2 L2A", "MTD_*"),
        ("Landsat 8 level 2", "*SR_B3.TIF"),
        ("EnMAP", "*SPECTRAL_IMAGE.TIF"),
        ("EnMAP", "*METADATA.XML"),
    ],
)
def test_an_incomplete_download_names_the_missing_file(name, pattern):
    path = PRODUCTS[name]()[0]
    missing = next(path.rglob(pattern))
    missing.unlink()
    assert f"{missing.name} is missing" in refusal("rx", str(path))


@pytest.mark.parametrize(
    ("name", "pattern"),
    [("Sentinel-2 L2A", "*SCL*"), ("Landsat 8 level 2", "*QA_PIXEL*"), ("PlanetScope", "*udm2*")],
)
def test_a_missing_cloud_mask_is_named_in_a_warning(name, pattern):
    path = PRODUCTS[name]()[0]
    missing = next(path.rglob(pattern))
    missing.unlink()
    run = Run("rx", str(path))
    assert f"{missing.name} is missing" in run.warnings
    assert np.isfinite(run.values[CLOUD]).all()


def test_a_truncated_or_misfitting_band_is_refused():
    path = sentinel()[0]
    band = next(path.rglob("*B08_10m.jp2"))
    band.write_bytes(band.read_bytes()[: band.stat().st_size // 2])
    assert band.name in refusal("rx", str(path))
    lookalikes.image(band, np.ones((ROWS, COLUMNS + 8), "uint16"), 10)
    assert "does not match" in refusal("rx", str(path))


def test_a_container_that_is_not_one_product_lists_what_is_in_it():
    Path("misc").mkdir()
    assert "empty" in refusal("rx", "misc")
    Path("misc/readme.txt").write_text("Nothing here")
    assert "readme.txt" in refusal("rx", shutil.make_archive("misc", "zip", "misc"))
    write(cube(), "misc/one.tif")
    assert_same(scores("rx", "misc"), scores("rx", cube()))
    write(cube(), "misc/two.tif")
    assert "misc/one.tif\nmisc/two.tif" in refusal("rx", "misc")
    Path("broken.zip").write_bytes(b"PK\x03\x04 and no more")
    assert "damaged" in refusal("rx", "broken.zip")
    first, second = sentinel()[0], landsat()[0]
    choices = refusal("rx", ".").splitlines()[1:]
    assert [Path(choice).parent.name for choice in choices] == [second.name, first.name]


def test_metadata_is_not_trusted():
    path = sentinel()[0]
    metadata = path / "MTD_MSIL2A.xml"
    text = metadata.read_text()
    band = next(path.rglob("*B02_10m.jp2"))
    shutil.copy(band, "outside_B02_10m.jp2")
    inside = str(band.relative_to(path).with_suffix(""))
    for outside in ("../outside_B02_10m", str(Path("outside_B02_10m").resolve())):
        metadata.write_text(text.replace(inside, outside))
        assert "is missing" in refusal("rx", str(path))
    for content, cause in {
        text.replace("<n1:", '<!DOCTYPE p [<!ENTITY a "aaaa">]><n1:', 1): "DOCTYPE",
        text + " " * 2**24: "too large",
        "<a>" * 100: "levels",
        text.replace(">10000<", ">0<"): "BOA_QUANTIFICATION_VALUE",
    }.items():
        metadata.write_text(content)
        assert cause in refusal("rx", str(path))
    metadata.write_text(text)
    gdal.Translate(str(band), "outside_B02_10m.jp2", format="VRT")
    assert "cannot be opened as an image" in refusal("rx", str(path))


@pytest.mark.parametrize("dtype", ["uint16", ">f4", "float16"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_npy(dtype, order):
    values = cube().astype(dtype)
    np.save("cube.npy", np.asarray(values, order=order))
    run = Run("rx", "cube.npy")
    assert_same(run.values, scores("rx", values.astype("float32")))
    assert "cannot be placed on the map" in run.warnings


def test_npy_with_bands_first_says_so_and_objects_are_never_loaded():
    np.save("cube.npy", cube().transpose(2, 0, 1))
    run = Run("rx", "cube.npy")
    assert_same(run.values, scores("rx", cube()))
    assert "read as 6 bands of 30 × 24" in run.warnings
    np.save("cube.npy", np.array([{}], object))
    assert "cannot be read" in refusal("rx", "cube.npy")


def test_matlab_gives_its_cube_as_the_image_and_its_map_as_the_truth():
    truth = np.zeros((24, 30), bool)
    truth[7, 11] = True
    scipy.io.savemat("scene.mat", {"data": cube(), "map": truth, "note": "synthetic"})
    run = Run("rx", "scene.mat")
    assert_same(run.values, scores("rx", cube()))
    assert Run("evaluate", run["OUTPUT"], TRUTH="scene.mat")["AUC"] == 1
    assert_same(scores("rx", opened("scene.mat")), run.values)

    scipy.io.savemat("two.mat", {"before": cube(seed=1), "after": cube()})
    assert 'MAT:"two.mat":after (24 × 30 × 6)' in refusal("rx", "two.mat")
    assert_same(scores("rx", 'MAT:"two.mat":after'), run.values)
    Path("two.mat").write_bytes(Path("two.mat").read_bytes()[:300])
    assert "cannot be read" in refusal("rx", 'MAT:"two.mat":before')


def test_matlab_7_3():
    with lookalikes.h5py.File("scene.mat", "w", userblock_size=512) as file:
        file.create_dataset("data", data=cube().T, compression="gzip")
    with open("scene.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_same(scores("rx", "scene.mat"), scores("rx", cube()))


@needs_shared
def test_the_real_landsat_product_gives_the_scores_of_its_clear_reflectance():
    folder = SHARED / "products/landsat"
    stored = np.dstack([read(path) for path in sorted(folder.glob("*SR_B?.TIF"))])
    cloudy = read(next(folder.glob("*QA_PIXEL.TIF"))) & 0b11111 > 0
    expected = scores("nrx", without(stored * 2.75e-5 - 0.2, cloudy))
    images = [str(folder), shutil.make_archive("landsat", "tar", folder), opened(folder)]
    for kind in ("xml", "json"):
        others = [f"*MTL.{other}" for other in {"txt", "xml", "json"} - {kind}]
        images.append(shutil.copytree(folder, kind, ignore=shutil.ignore_patterns(*others)))
    for image in images:
        assert_same(scores("nrx", image), expected, 1e-4)


@needs_shared
@pytest.mark.parametrize(("level", "offset"), [("1C", 0), ("2A", -0.1)])
def test_real_sentinel_metadata(level, offset):
    path = Path(shutil.copytree(next(SHARED.glob(f"products/sentinel2/*MSIL{level}*")), "S2.SAFE"))
    for folder in (path, *filter(Path.is_dir, path.rglob("*"))):
        folder.chmod(0o755)
    for _ in lookalikes.SENTINEL_BANDS:
        with pytest.raises(RxError, match="jp2 is missing") as caught:
            open_source(path)
        name = str(caught.value).split("incomplete: ")[1].split(" is missing")[0]
        del caught  # Its traceback holds open files.
        zoom = 1 if any(band in name for band in ("B02", "B03", "B04", "B08")) else 2
        assert level == "1C" or name.endswith(f"_{zoom}0m.jp2")
        lookalikes.image(path / name, np.ones((12 // zoom, 12 // zoom), "uint16"), 10 * zoom)
    bands = open_source(path).bands
    assert tuple(band.name for band in bands) == lookalikes.SENTINEL_BANDS
    assert {(band.scale, band.offset) for band in bands} == {(1e-4, offset)}
    assert [bands[i].wavelength for i in (0, 7, 8)] == [492.7, 864.7, 1613.7]


def test_a_result_named_after_the_product_is_no_product():
    path = planetscope()[0]
    image = next(path.glob("*AnalyticMS*"))
    run = Run("rx", str(path), OUTPUT=str(image.with_stem(f"{image.stem}_scores")))
    assert open_source(run["OUTPUT"]).bands[0].scale == 1
    metadata = path / "20240102_100000_12_24a1_metadata.json"
    metadata.write_text("{}")
    for download in (path, metadata):
        assert_same(scores("rx", str(download)), run.values)


@pytest.mark.parametrize(
    ("algorithm", "quick"),
    [("tune", {"METHOD": 3}), ("compare", {"RANKS": "20", "REPEATS": 1, "SAMPLE_SIZE": 200})],
)
@pytest.mark.one_case_in(2)
def test_the_tools_for_ground_truth_take_downloads_too(algorithm, quick):
    path, physical, _, cloud = sentinel()
    truth = np.zeros((ROWS, COLUMNS), "uint8")
    truth[7, 11:13] = 1
    clear = np.isfinite(without(physical, cloud)).all(axis=2).sum()
    # The rest of the run no longer depends on the download, and takes long.
    with pytest.raises(QgsProcessingException, match="ancel"):
        Run(algorithm, str(path), log := Log(cancel_at=25), TRUTH=write(truth), **quick)
    assert f"{clear:,} valid pixels" in " ".join(log.infos)
