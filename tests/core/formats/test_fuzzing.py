"""Our own parsers on damaged files: a result or an RxError, in bounded time and memory."""

import io
import json
import random
import zipfile
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
from fuzzing import ODD_VALUES, QUIET, ROUNDS, bounded, damaged
from osgeo import gdal
from support import DATA, cube, read, write

from rx_anomaly.benchmarks import lookalikes
from rx_anomaly.core import LinearRX, files
from rx_anomaly.core.formats.bands import wavelengths_of
from rx_anomaly.core.formats.opening import open_source

CLEAR = np.zeros((12, 12), bool)


def envi():
    write(cube(12, 12, 3), "a.img", driver="ENVI")
    Path("a.img.aux.xml").unlink(missing_ok=True)
    with Path("a.hdr").open("a") as header:
        header.write(
            "wavelength = {400, 500, 600}\nwavelength units = nm\nbbl = {1, 1, 0}\n"
            "data gain values = {2, 2, 2}\ndata offset values = {1, 1, 1}\ndata ignore value = 0\n"
        )
    return "a.img", Path("a.hdr")


def product(make, pattern, bands, *others):
    folder = make(Path(), cube(12, 12, bands, dtype="uint16"), *others)
    return folder, next(folder.glob(pattern))


def old_sentinel():
    folder, _ = product(lookalikes.sentinel2, "MTD*", 10, np.zeros((2, 2), "u1"), "1C")
    mask = next(folder.rglob("MSK_CLASSI*"))
    mask.unlink()
    ring = "500000 4000000 500060 4000000 500060 3999940 500000 4000000"
    (gml := mask.with_name("MSK_CLOUDS_B00.gml")).write_text(
        f'<Mask><Polygon><posList srsDimension="2">{ring}</posList></Polygon></Mask>'
    )
    return folder, gml


IMAGES = {
    "ENVI": envi,
    "Sentinel-2": lambda: product(lookalikes.sentinel2, "MTD*", 10, np.full((6, 6), 5, "u1")),
    "Sentinel-2 clouds": old_sentinel,
    "Landsat": lambda: product(lookalikes.landsat, "*MTL*", 7, CLEAR + np.uint16(21824), "L1TP"),
    "EnMAP": lambda: product(lookalikes.enmap, "*.XML", 4, CLEAR),
}


@pytest.mark.parametrize("name", IMAGES)
@pytest.mark.one_case_in(2)
def test_damaged_metadata(name):
    image, metadata = IMAGES[name]()
    whole, results = metadata.read_bytes(), 0
    for seed in range(ROUNDS):
        print("seed", seed)
        metadata.write_bytes(damaged(whole, random.Random(seed)))
        with bounded():
            model = files.learn(image, LinearRX(), monitor=QUIET).model
            assert np.isfinite(model.distance.factor).all()
            results += 1
    assert 0 < results < ROUNDS


@pytest.mark.parametrize("name", ["ENVI", "Landsat", "Sentinel-2"])
@pytest.mark.parametrize(
    "piece",
    [b" ", b"\n", b"a", b"\n ", b"=\n", b"\na = {", b"\nkey %d = 1", b"<a>", b"\n;", b"_B02"],
)
@pytest.mark.one_case_in(7)
def test_a_megabyte_of_one_thing(name, piece):
    image, metadata = IMAGES[name]()
    count, whole = 2**20 // len(piece), metadata.read_bytes()
    filler = b"".join(piece % i for i in range(count)) if b"%" in piece else piece * count
    for marker in (b"Band 1", b"\nbbl", b"OLI", b"IMG_DATA", whole[-9:]):
        if marker in whole:
            metadata.write_bytes(whole.replace(marker, filler + marker, 1))
            with bounded(), closing(open_source(image)) as source:
                assert source.georeferencing.window.shape == (12, 12)
                assert len(wavelengths_of(source.bands)) > len(source.quality_bands)


PLACES = 15 + 0.01 * np.indices((12, 12))[::-1]
SPECTRA = cube(12, 12, 6)
ARRAY_FILES = {
    "EMIT": (lookalikes.emit, SPECTRA, CLEAR, np.indices((12, 12)) + 1),
    "PRISMA": (lookalikes.prisma, SPECTRA.astype("uint16")),
    "PRISMA swath": (lookalikes.prisma, SPECTRA.astype("uint16"), PLACES),
    "NEON": (lookalikes.neon, SPECTRA),
    "Tanager": (lookalikes.tanager, SPECTRA, CLEAR),
    "Tanager swath": (lookalikes.tanager, SPECTRA, CLEAR, PLACES),
    "PACE": (lookalikes.pace, SPECTRA, CLEAR, PLACES),
}
CF_ATTRIBUTES = ["scale_factor", "add_offset", "_FillValue", "missing_value", "units"]
CF_ATTRIBUTES += ["valid_range", "valid_min", "valid_max"]


def odd_array(old, rng):
    """Something else in place of the value of an HDF5 array or attribute."""
    old, number = np.asarray(old), rng.choice([0, -1, 1e-320, 1e30, 1e308, np.nan, np.inf, 2**62])
    if old.dtype.kind in "SO" and rng.random() < 0.6:
        return np.bytes_(damaged(old.item(), rng))
    spoilt = np.array(old if old.dtype.kind in "iuf" else 0, float)
    spoilt.flat[rng.randrange(spoilt.size)] = number
    shape = old.shape
    return rng.choice(
        [
            *(spoilt, spoilt, np.full(shape, number), number, [number, 1], np.zeros(0)),
            *(spoilt[None], spoilt.ravel()[1:], "a", "", ["1", "2"], np.bytes_(b"\xff\xfe")),
            *(np.zeros(shape, kind) for kind in (bool, complex, "S3", "f8,i4", "f2", "u8")),
        ]
    )


def damage_hdf5(path, rng):
    with h5py.File(path, "r+") as file:
        names = ["/"]
        file.visit(names.append)
        arrays = [name for name in names if isinstance(file[name], h5py.Dataset)]
        attributes = [(name, key) for name in names for key in file[name].attrs]
        kind, name = rng.random(), rng.choice(arrays)
        if kind < 0.4:
            name, key = rng.choice(attributes)
            old = file[name].attrs.pop(key)
            if kind > 0.03:
                file[name].attrs[key] = odd_array(old, rng)
        elif kind < 0.6:
            file[name].attrs[rng.choice(CF_ATTRIBUTES)] = odd_array(rng.choice([1, [0, 9]]), rng)
        else:
            old, kept = file[name][()], dict(file.pop(name).attrs)
            if kind < 0.65 and np.ndim(old) < 3:
                # It takes no room in the file, and terabytes once read.
                file.create_dataset(name, (2**31 - 1,) * max(np.ndim(old), 1), "f4", chunks=True)
            elif kind < 0.97:
                file.create_dataset(name, data=odd_array(old, rng)).attrs.update(kept)


@pytest.mark.one_case_in(4)
@pytest.mark.parametrize("name", ARRAY_FILES)
def test_damaged_arrays_and_attributes(name):
    results, (make, *content) = 0, ARRAY_FILES[name]
    for seed in range(ROUNDS):
        print("seed", seed)
        # HDF5 refuses a path that it still has open, so each file gets a folder.
        (folder := Path(str(seed))).mkdir()
        path = make(folder, *content)
        damage_hdf5(path, random.Random(seed))
        with bounded():
            files.score(
                path, "out.tif", files.learn(path, LinearRX(), monitor=QUIET), monitor=QUIET
            )
            assert np.isfinite(gdal.Open("out.tif").GetGeoTransform()).all()
            assert gdal.InvGeoTransform(gdal.Open("out.tif").GetGeoTransform())
            results += 1
    assert 0 < results < ROUNDS


def with_an_odd_value(text, rng):
    header = json.loads(text)
    owner = rng.choice([header, header, header["settings"], rng.choice(header["bands"])])
    owner[rng.choice(list(owner))] = rng.choice(ODD_VALUES)
    return json.dumps(header).encode()


@pytest.mark.parametrize("name", ["rx", "utd", "nrx-angle", "rrx", "srx"])
def test_damaged_backgrounds(name):
    path, image = DATA / f"backgrounds-v1/{name}.npz", DATA / "backgrounds-v1/image.tif"
    results, arrays = 0, dict(np.load(path))
    for seed in range(ROUNDS):
        print("seed", seed)
        rng, members = random.Random(seed), {}
        text = arrays["header"].tobytes()
        if seed % 4 < 2:
            text = damaged(text, rng) if seed % 8 == 0 else with_an_odd_value(text, rng)
        header = np.frombuffer(text, np.uint8)
        for key, values in {**arrays, "header": header}.items():
            np.save(stored := io.BytesIO(), values)
            members[key] = stored.getvalue()
        if seed % 4 == 2:
            key = rng.choice(list(members))
            members[key] = damaged(members[key][:200], rng) + members[key][200:]
        with zipfile.ZipFile("a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
            for key, content in members.items():
                archive.writestr(f"{key}.npy", content)
        if seed % 4 == 3:
            whole = Path("a.npz").read_bytes()
            Path("a.npz").write_bytes(whole[:-400] + damaged(whole[-400:], rng))
        with bounded():
            valid = files.score(image, "out.tif", files.load("a.npz"), monitor=QUIET)
            assert np.isfinite(read("out.tif")).sum() == valid
            results += 1
    assert 0 < results < ROUNDS


def test_damaged_npy_headers():
    np.save("a.npy", cube(12, 12, 3))
    whole, results = Path("a.npy").read_bytes(), 0
    for seed in range(ROUNDS):
        header = damaged(whole[10:128], random.Random(seed))
        Path("a.npy").write_bytes(
            whole[:8] + len(header).to_bytes(2, "little") + header + whole[128:]
        )
        with bounded():
            assert files.learn("a.npy", LinearRX(), monitor=QUIET).bands
            results += 1
    assert 0 < results < ROUNDS
