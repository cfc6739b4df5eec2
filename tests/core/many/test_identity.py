"""An image is known by its content, so no find moves to another of the same name."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, ogr
from support import UTM, Run, catalog, harbour, set_fields, write

from rx_anomaly.benchmarks.synthetic_flight import Ground, Pose
from rx_anomaly.core import Monitor
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.catalog.images import RasterFinder
from rx_anomaly.core.catalog.sightings import sightings_of

THINGS = [(-9, 6), (7, 9), (3, -4)]
PHOTO = "card/DJI_0001.JPG"


def many(folder="card", output="list.gpkg", **parameters):
    return Run("detectmany", None, FOLDER=folder, OUTPUT_POLYGONS=output, **parameters)


def confirmed(path="list.gpkg"):
    (record,) = (own for own in read_list(path) if own.verdict)
    return record


def image_of(record):
    return RasterFinder().find(catalog(record), Monitor()).image


def reviewed_card(*, has_hashes=True):
    Ground(THINGS).photograph(PHOTO, Pose())
    many()
    set_fields("list.gpkg", lambda own: own["rank"] == 1, status="confirmed")
    if not has_hashes:
        store = ogr.Open("list.gpkg", 1)
        layer = store.GetLayer(0)
        for feature in list(layer):
            feature["seen"] = "s1:" + re.sub(r',"h\w+"]', "]", feature["seen"][3:])
            layer.SetFeature(feature)
        layer.DeleteField(layer.GetLayerDefn().GetFieldIndex("file_hash"))
        del store
    return confirmed()


@pytest.mark.parametrize("has_hashes", [True, False])
@pytest.mark.parametrize(("folder", "east"), [("card", 65), ("next", 11_900)])
@pytest.mark.one_case_in(3)
def test_a_find_does_not_move_to_the_next_flight(has_hashes, folder, east):
    before = reviewed_card(has_hashes=has_hashes)
    # The hardest case: the same things lie in the same pixels.
    elsewhere = Ground([(x + east, y) for x, y in THINGS])
    elsewhere.photograph(f"{folder}/DJI_0001.JPG", Pose(east, 0))
    run = many(folder, "new.gpkg", EARLIER="list.gpkg")
    after = confirmed("new.gpkg")
    assert (after.wkb, after.values["lon"]) == (before.wkb, before.values["lon"])
    assert "Kept 1 reviewed object in place" in run.warnings
    assert sum(own["confidence"] > 0.5 for own in run.features) == 1 + len(THINGS)
    assert len({own["uid"] for own in run.features}) == run["COUNT"]
    # Nor is it shown in the photo that has taken its photo's place.
    assert (image_of(after) is None) == (folder == "card")
    many(folder, "new.gpkg")
    assert confirmed("new.gpkg").wkb == before.wkb


def test_a_renamed_photo_is_the_same_photo():
    before = reviewed_card()
    os.rename(PHOTO, renamed := os.path.abspath("card/north.jpg"))
    Ground([(200, 0)]).photograph(PHOTO, Pose(200, 3))
    run, after = many(), confirmed()
    assert (after.text("source"), image_of(after).path) == ("north.jpg", renamed)
    assert [seen.file for seen in sightings_of(after)] == [renamed]
    assert (after.wkb, after.text("uid")) == (before.wkb, before.text("uid"))
    assert sum(own["confidence"] > 0.5 for own in run.features) == len(THINGS) + 1
    assert not run.warnings


@pytest.mark.parametrize("change", ["no hashes", "other bytes", "a copy"])
def test_the_same_photo_is_recognised(change):
    before = reviewed_card(has_hashes=change != "no hashes")
    if change == "other bytes":
        Path(PHOTO).write_bytes(Path(PHOTO).read_bytes() + b"edited")
    if change == "a copy":
        shutil.copy(PHOTO, "card/A_COPY.JPG")
    run, after = many(), confirmed()
    assert image_of(after).path == before.file
    assert after.text("file_hash").startswith("h")
    assert sum(own["confidence"] > 0.5 for own in run.features) == len(THINGS)
    assert "stay where" not in run.warnings


def behind_a_virtual_raster():
    gdal.BuildVRT("card/a.vrt", [write(harbour(0)[0], "member.tif")])
    return lambda: write(harbour(1)[0], "member.tif")


def with_a_header():
    write(harbour()[0], "card/a.img", driver="ENVI")
    header = Path("card/a.hdr")
    return lambda: header.write_text(header.read_text() + "bbl = {1, 1, 0, 1, 1}\n")


def with_a_world_file():
    write(harbour()[0], "card/a.tif", transform=None)
    return lambda: Path("card/a.tfw").write_text("10\n0\n0\n-10\n600000\n4000000\n")


def with_a_sidecar():
    path = write(harbour()[0].astype(np.uint8)[:, :, :3], "card/a.png", driver="PNG")
    return lambda: gdal.Open(path).SetGeoTransform((600_000, *UTM[1:]))


@pytest.mark.parametrize(
    "make", [behind_a_virtual_raster, with_a_header, with_a_world_file, with_a_sidecar]
)
@pytest.mark.one_case_in(2)
def test_an_image_is_searched_again_when_any_file_behind_it_changes(make):
    Path("card").mkdir()
    change = make()
    many()
    # QGIS writes these beside an image that it shows.
    for image in Path("card").glob("a.*[gf]"):
        gdal.Info(str(image), stats=True)
    assert "Searching 0 of 1" in many().info
    change()
    assert "Searching 1 of 1" in many().info
