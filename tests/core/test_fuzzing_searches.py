"""What a search reads beside its image, damaged: a sound result or an RxError, and nothing else."""

import json
import random
import shutil
import struct
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import spectral
from fuzzing import ODD_VALUES, QUIET, ROUNDS, bounded, damaged
from osgeo import gdal
from support import DATA, cube, harbour, read, set_fields, write

from rx_anomaly.benchmarks.synthetic_flight import Ground, Pose
from rx_anomaly.core import Monitor, files
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.formats.opening import open_source
from rx_anomaly.core.raster.photo_grid import PhotoGrid

# Each of these rounds runs a whole search.
FEW_ROUNDS = ROUNDS // 6
THINGS = [(-9, 6), (7, 9), (3, -4), (-4, -8), (11, -1), (-1, 1), (0, 10), (-12, -2)]
LIBRARIES = {
    "columns": b"wavelength (nm),paint,tarp\n400,0.25,1\n500,0.5,2\n600,0.75,3\n700,0.2,1\n",
    "rows": b'sep=;\r\nname;0,4;0,5;0,6;0,7\r\n"a;b";0,25;0,5;0,75;1\r\nc;1;NA;3;2\r\n',
    "bands": b"band\tpaint\n1\t0.25\n2\t0.5\n3\t0.75\n4\t0.1\n",
    "ENVI": None,
}


@pytest.mark.parametrize("name", LIBRARIES)
@pytest.mark.one_case_in(2)
def test_damaged_spectral_libraries(name):
    tags = [{"wavelength": str(own)} for own in (400, 500, 600, 700)]
    image, path, results = write(cube(12, 12, 4) / 1000, Metadata=tags), Path("a.csv"), 0
    if not (whole := LIBRARIES[name]):
        header = {"wavelength": [400, 450, 500, 600, 700], "fwhm": [50] * 5, "bbl": [1] * 5}
        header |= {"reflectance scale factor": 2, "spectra names": ["a", "b"]}
        spectral.envi.SpectralLibrary(np.arange(1.0, 11).reshape(2, 5), header).save("a")
        whole = (path := Path("a.hdr")).read_bytes()
    for seed in range(ROUNDS):
        print("seed", seed)
        path.write_bytes(damaged(whole, random.Random(seed)))
        with bounded():
            outputs = {"polygons": "a.geojson", "method": 1 + seed % 3, "monitor": QUIET}
            files.similar(image, None, "scores.tif", spectra=path, **outputs)
            assert np.isfinite(read("scores.tif")).all()
            assert all(0 <= own.number("confidence") <= 1 for own in read_list("a.geojson"))
            results += 1
    assert 0 < results < ROUNDS


def with_an_odd_entry(text, rng):
    """With the right checksum, as another program might write it."""
    content = json.loads(text)
    recipe, (classifier,) = content["recipe"], content["lessons"].values()
    kind = rng.random()
    if kind < 0.5:
        names = [*recipe, "target_metres", "min_pixels", "surface", "keep_clouds", "search"]
        recipe[rng.choice(names)] = rng.choice([*ODD_VALUES, 2**30, 0.5, "1-4", "5,1", "water"])
    elif kind < 0.6:
        recipe["labels"][rng.randrange(5)] = rng.choice(ODD_VALUES)
    elif kind < 0.7:
        classifier[rng.randrange(len(classifier))] = rng.choice(ODD_VALUES)
    else:
        index, place = rng.randrange(len(classifier)), rng.randrange(3, 12)
        classifier[index] = (
            classifier[index][:place] + rng.choice("Af/+9") * 3 + classifier[index][place + 3 :]
        )
    parts = json.dumps([recipe, content["lessons"]], sort_keys=True)
    return json.dumps(content | {"checksum": zlib.crc32(parts.encode())}).encode()


def test_damaged_saved_searches():
    whole, results = (DATA / "releases/1.2.0/ships.rxsearch").read_bytes(), 0
    image = write(harbour()[0][10:34, 10:34])
    for seed in range(ROUNDS):
        print("seed", seed)
        damage = with_an_odd_entry if seed % 3 else damaged
        Path("a.rxsearch").write_bytes(damage(whole, random.Random(seed)))
        with bounded():
            files.detect(image, "a.tif", polygons="a.geojson", search="a.rxsearch", monitor=QUIET)
            confidences = [own.number("confidence") for own in read_list("a.geojson")]
            assert confidences == sorted(confidences, reverse=True)
            assert all(0 <= own <= 1 for own in confidences)
            results += 1
    assert 0 < results < ROUNDS


def damage_tags(path, rng):
    """Those of its XMP packet, which comes first, or the bytes of its EXIF directory."""
    content = Path(path).read_bytes()
    end = 4 + struct.unpack(">H", content[4:6])[0]
    start, xmp, rest = content[:4], content[6:end], bytearray(content[end:])
    if rng.random() < 0.5:
        xmp = xmp[:29] + damaged(xmp[29:], rng)[:60_000]
    else:
        first = rest.index(b"Exif") + 14
        length = struct.unpack(">H", rest[first - 16 : first - 14])[0] - 16
        for _ in range(rng.choice([1, 2, 8])):
            rest[first + rng.randrange(length)] = rng.choice([0, 1, 2, 5, 255, rng.randrange(256)])
    Path(path).write_bytes(start + struct.pack(">H", len(xmp) + 2) + xmp + rest)


def search_the_card():
    """A photo may be skipped with a reason, but not for an exception that nobody expected."""
    warnings = []
    found = files.detect_many(
        "card", "a.gpkg", max_objects=20, monitor=Monitor(warn=warnings.append)
    )
    assert not [own for own in warnings if "It failed with" in own]
    records = read_list("a.gpkg")
    for own in records:
        assert own.values["lon"] is None or (
            abs(own.number("lon")) <= 180 and abs(own.number("lat")) <= 90
        )
        assert not own.wkb or np.isfinite(own.geometry().GetEnvelope()).all()
    return found, records


@pytest.mark.one_case_in(2)
@pytest.mark.parametrize("maker", ["DJI", "Parrot"])
def test_damaged_tags_of_one_photo_do_not_cost_the_others(maker):
    ground, ways = Ground(THINGS), set()
    ground.photograph("card/whole.jpg", Pose())
    original = ground.photograph("original.jpg", Pose(3, 2, heading=40), maker=maker)
    for seed in range(FEW_ROUNDS):
        print("seed", seed)
        damage_tags(shutil.copy(original, "card/damaged.jpg"), random.Random(seed))
        with bounded(), closing(open_source("card/damaged.jpg")) as source:
            grid = PhotoGrid.of_photo(source)
            assert grid is None or np.isfinite(grid.footprint()).all()
        found, records = search_the_card()
        assert found.images_done + found.images_failed == 2
        assert found.images_done
        ways |= {own.text("placed_by") for own in records}
    assert len(ways) > 1


def test_damaged_fields_of_a_reviewed_list_do_not_cost_its_verdicts():
    ground = Ground(THINGS)
    for index in range(2):
        ground.photograph(f"card/{index}.jpg", Pose(3 * index))
    first = search_the_card()[1].record(0)
    set_fields("a.gpkg", lambda own: own["rank"] <= 2, status="confirmed")
    gdal.VectorTranslate("whole.gpkg", "a.gpkg")
    for seed in range(FEW_ROUNDS):
        print("seed", seed)
        rng = random.Random(seed)
        name = rng.choice(["seen", "view", "look", "traits", "recipe", "file", "date"])
        text = damaged(first.text(name).encode(), rng).decode("latin-1")
        set_fields(
            shutil.copy("whole.gpkg", "a.gpkg"), lambda own: own["rank"] == 1, **{name: text}
        )
        files.rerank("a.gpkg", search="a.rxsearch", monitor=QUIET)
        records = search_the_card()[1]
        assert [record.verdict for record in records.first(3)] == ["confirmed", "confirmed", ""]
