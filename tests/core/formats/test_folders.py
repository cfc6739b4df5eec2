"""Folders as disks have them: deep, linked, crowded, and with names of other systems."""

import os
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from support import Run, cube, write

from rx_anomaly.core import Monitor, RxError, files
from rx_anomaly.core.formats.collection import images_in
from rx_anomaly.core.formats.opening import open_source


def listed(folder):
    warnings = []
    images, _ = images_in(folder, Monitor(warn=warnings.append))
    return [os.path.relpath(own.path, folder) for own in images], warnings


def test_a_folder_of_any_depth():
    levels = [Path("deep", *"a" * depth) for depth in range(1201)]
    for level in levels:
        level.mkdir()
    os.rename(write(cube()), image := levels[-1] / "b.tif")
    try:
        assert listed("deep") == (["a/" * 1200 + "b.tif"], [])
        write(cube(), near := levels[900] / "c.tif")
        run = Run("detectmany", None, FOLDER="deep", OUTPUT_POLYGONS="list.gpkg")
        assert (run["IMAGES_DONE"], run["IMAGES_FAILED"]) == (1, 1)
        assert "Move the file to a folder higher up" in run.warnings
        near.unlink()
    finally:
        # Python's own removal of a tree is recursive.
        image.unlink()
        for level in reversed(levels):
            level.rmdir()


def test_linked_folders_are_searched_once():
    for folder in ("job/real", "card"):
        Path(folder).mkdir(parents=True)
        write(cube(), f"{folder}/a.tif")
    links = {"job/card": "card", "job/alias": "job/real", "card/back": "job", "job/up": "."}
    for link, target in links.items():
        Path(link).symlink_to(Path(target).resolve())
    images, (warning,) = listed("job")
    assert images == ["real/a.tif", "card/a.tif"]
    assert "up is left out" in warning


def test_a_name_that_is_not_utf_8_is_named_and_the_rest_are_searched():
    Path("card").mkdir()
    for band in ("B02", "B03"):
        write(cube(bands=1), f"card/{band}.tif")
    odd, folder = os.fsdecode(b"card/K\xf6ln.tif"), os.fsdecode(b"card/Z\xfcrich")
    os.mkdir(folder)
    for path in (odd, f"{folder}/a.tif", f"{folder}/B02.tif", f"{folder}/a_MTL.txt", odd + ".doc"):
        os.rename(write(cube()), path)
    run = Run("detectmany", None, FOLDER="card", OUTPUT_POLYGONS="a.gpkg", OUTPUT_HTML="a.html")
    assert (run["IMAGES_DONE"], run["IMAGES_FAILED"]) == (1, 3)
    assert "K?ln.tif is not UTF-8" in run.warnings
    image = write(cube())
    for wrong in ({"image": odd}, {"output": odd}, {"polygons": f"{odd}.gpkg"}, {"area": odd}):
        with pytest.raises(RxError, match="not UTF-8"):
            files.detect(**{"image": image, "output": "scores.tif"} | wrong)


def test_a_crowded_folder_is_read_once_and_every_scene_is_whole(monkeypatch):
    Path("all").mkdir()
    band, read, reads = write(np.ones((2, 2), np.uint16)), gdal.ReadDir, []
    scenes = [f"all/LC08_L2SP_{number:06}_20200101_20200102_02_T1" for number in range(3000)]
    for scene in scenes:
        for name in ("SR_B2", "SR_B3"):
            os.link(band, f"{scene}_{name}.TIF")
    for scene in scenes[:50]:
        Path(f"{scene}_MTL.txt").touch()
    monkeypatch.setattr(gdal, "ReadDir", lambda *given: reads.append(given) or read(*given))
    images, _ = images_in("all", Monitor())
    assert (len(images), len(reads)) == (3000, 1)
    assert sorted(len(own.files) for own in images) == [2] * 2950 + [3] * 50
    for scene in scenes[100::290]:
        assert len(open_source(f"{scene}_SR_B3.TIF").bands) == 2
