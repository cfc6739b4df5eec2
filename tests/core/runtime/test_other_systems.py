"""What Windows and macOS do to paths and folders, acted out on this system's real files."""

import ntpath
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import Run, assert_same, cube, read, scores

from rx_anomaly.benchmarks import lookalikes
from rx_anomaly.core import RxError
from rx_anomaly.core.formats.products import enmap, landsat, planetscope, sentinel2
from rx_anomaly.core.runtime import paths
from rx_anomaly.core.runtime.staging import Staging


class WindowsOs:
    """The module `os`, with the rules of Windows for putting paths together."""

    fspath = staticmethod(str)

    class path:
        join, split = staticmethod(ntpath.join), staticmethod(ntpath.split)
        basename = staticmethod(ntpath.basename)


@pytest.fixture
def planet():
    values = cube(bands=8).astype("uint16")
    return lookalikes.planetscope(Path.cwd(), values, np.zeros(values.shape[:2], bool))


@pytest.mark.parametrize("zipped", [False, True])
def test_a_planetscope_download_opens_where_paths_join_with_a_backslash(
    planet, monkeypatch, zipped
):
    expected = scores("rx", str(planet))
    monkeypatch.setattr(planetscope, "os", WindowsOs)
    path = shutil.make_archive("order", "zip", planet) if zipped else str(planet)
    assert_same(scores("rx", path), expected)


@pytest.mark.parametrize(
    "folder", ["C:\\data\\", "C:/data/", "/vsizip/C:\\data\\a.zip/", "\\\\nas\\share\\"]
)
def test_each_file_of_a_product_leads_to_the_same_key_on_windows(folder, monkeypatch):
    for module in (planetscope, paths):
        monkeypatch.setattr(module, "os", WindowsOs)
    monkeypatch.setattr(planetscope, "names_in", lambda *_: [])
    planet, scene = "20240102_100000_12_24a1_3B", "LC08_L2SP_203025_20200101_20200113_02_T1"
    for product, key, other in (
        (planetscope, f"{planet}_AnalyticMS_SR.tif", f"{planet}_udm2.tif"),
        (landsat, f"{scene}_MTL.txt", f"{scene}_MTL.xml"),
        (enmap, "ENMAP01-L2A-METADATA.XML", "ENMAP01-L2A-SPECTRAL_IMAGE.TIF"),
        (sentinel2, "S2A_MSIL2A_1.SAFE/MTD_MSIL2A.xml", "S2A_MSIL2A_1.SAFE/GRANULE/a/b.jp2"),
    ):
        assert product.key_file(folder + other) == product.key_file(folder + key) == folder + key


@pytest.fixture
def python_3_9_on_windows(monkeypatch):
    """It fails to resolve a path of GDAL's, such as /vsizip/C:/a.zip/b.tif."""

    def strict(resolve):
        def checked(path, *arguments, **options):
            if os.fspath(path).startswith("/vsi"):
                raise OSError(
                    22, "The filename, directory name, or volume label syntax is incorrect"
                )
            return resolve(path, *arguments, **options)

        return checked

    monkeypatch.setattr(os.path, "realpath", strict(os.path.realpath))
    monkeypatch.setattr(Path, "resolve", strict(Path.resolve))


def test_no_virtual_path_is_resolved(planet, python_3_9_on_windows):
    archive = shutil.make_archive(str(Path("order").absolute()), "zip", planet)
    layer = Run("open", None, PRODUCT=archive, OUTPUT=str(Path("scene.vrt").absolute()))["OUTPUT"]
    assert read(layer).any()
    assert_same(scores("rx", layer), scores("rx", archive))
    assert not paths.same_file(f"/vsizip/{archive}/a.tif", archive)
    with pytest.raises(RxError, match="not a file on a disk"), Staging() as staging:
        staging.reserve("/vsimem/scores.tif")


def test_the_files_that_macos_adds_on_other_volumes_are_no_outputs(monkeypatch):
    replace = Path.replace

    def with_companion(path, target):
        """macOS moves a file's ._ companion with it."""
        companion = path.with_name(f"._{path.name}")
        if companion.exists():
            replace(companion, target.with_name(f"._{target.name}"))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", with_companion)
    for content in ("first", "second"):
        with Staging() as staging:
            staged = staging.reserve("a.dat")
            for name in ("a.dat", "a.hdr", "._a.dat", "._a.hdr", ".DS_Store", "Thumbs.db"):
                staged.with_name(name).write_text(content)
    found = {path.name: path.read_text() for path in Path().iterdir()}
    assert found == dict.fromkeys(["a.dat", "a.hdr", "._a.dat", "._a.hdr"], "second")
