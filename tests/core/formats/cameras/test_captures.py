"""The band files of a multispectral camera are one image, with its lenses lined up."""

import random
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from fuzzing import ROUNDS, bounded, damaged
from scipy.ndimage import gaussian_filter, map_coordinates
from support import Run, read

from rx_anomaly.benchmarks.synthetic_cards import RIGS
from rx_anomaly.benchmarks.synthetic_flight import write_photo
from rx_anomaly.core import Monitor, files
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.formats.opening import open_source

GROUND = 9000 + 9000 * gaussian_filter(np.random.default_rng(0).normal(size=(300, 360)), 1.5)
# A name, a wavelength, a gain, and the a and t with which its lens sees z at a z + t.
BANDS = [("Green", 560, 1, 1, 0), ("NIR", 842, -1, 1.01 + 0.008j, 21 - 14j)]
BANDS += [("Blue", 475, 0.5, 0.99, -6.5 + 30j)]


def seen(turn=1, shift=0, shape=(180, 240)):
    rows, columns = np.indices(shape)
    places = (columns + 1j * rows - shift) / turn + 60 + 60j
    return map_coordinates(GROUND, [places.imag, places.real], mode="mirror")


def capture(maker="MicaSense", number=1, folder="card"):
    paths = []
    for index, (name, centre, gain, *move) in enumerate(BANDS, start=1):
        file, xmp = (
            text.format(capture=number, number=index, name=name, centre=centre)
            for text in RIGS[maker]
        )
        plane = 20000 + gain * seen(*move)
        paths.append(write_photo(f"{folder}/{file}", plane, {"Make": maker}, xmp))
    return paths


def image_of(path):
    with closing(open_source(path)) as source:
        numbers = [band.number for band in source.bands]
        return source, source.reader.read(source.georeferencing.window, numbers)


@pytest.mark.parametrize("maker", RIGS)
def test_the_bands_are_named_and_lie_on_the_file_that_was_given(maker):
    capture(maker, 2)
    source, image = image_of(capture(maker)[0])
    named = [(band.name, band.wavelength) for band in source.bands]
    assert named == [("Blue", 475), ("Green", 560), ("NIR", 842)]
    # A shift of half a pixel would leave 400.
    errors = np.abs((image - 20000) / (0.5, 1, -1) - seen()[..., None])
    assert (np.nanmean(errors, axis=(0, 1)) < 130).all()
    assert np.isnan(image[-25:, :, 0]).all()
    assert not np.isnan(image[20:140, 15:210]).any()


def test_a_coarser_sensor_is_enlarged_by_its_focal_length():
    xmp = '<a b:BandName="{}" b:CentralWavelength="{}"/>'
    write_photo("a_1.tif", seen(), {"FocalLengthIn35mmFilm": "48"}, xmp.format("Red", 668))
    coarse = seen(0.4, 14 + 7j, (90, 120))
    write_photo("a_6.tif", coarse, {"FocalLengthIn35mmFilm": "38"}, xmp.format("LWIR", 11000))
    image = image_of("a_1.tif")[1]
    assert np.corrcoef(image.reshape(-1, 2).T)[0, 1] > 0.85


def test_a_band_that_cannot_be_lined_up_is_named():
    green, nir, _ = capture()
    noise = np.random.default_rng(1).normal(9000, 300, (180, 240))
    write_photo(nir, noise, {}, RIGS["MicaSense"][1].format(capture=1, name="NIR", centre=842))
    warnings = Run("rx", green).warnings
    assert "band NIR shares too few edges" in warnings
    assert "band Blue" not in warnings


def test_one_file_can_be_had_alone_and_the_whole_as_a_layer():
    green = capture()[0]
    assert not np.isnan(Run("rx", green, BANDS=[1]).values).any()
    layer = Run("open", None, PRODUCT=green, OUTPUT="whole.vrt")["OUTPUT"]
    assert np.array_equal(read(layer).transpose(1, 2, 0), image_of(green)[1], equal_nan=True)


def test_many_images_count_captures_and_name_a_damaged_file():
    first, second = capture("DJI"), capture("DJI", 2)
    assert files.detect_many(first + second, "chosen.gpkg").images_done == 2
    assert set(read_list("chosen.gpkg")["source"]) == {"DJI_0012.TIF", "DJI_0022.TIF"}
    Path(second[0]).write_bytes(Path(second[0]).read_bytes()[:9000])
    found = files.detect_many("card", "a.gpkg", monitor=Monitor(warn=(warnings := []).append))
    assert (found.images_done, found.images_failed) == (1, 1)
    assert "DJI_0021.TIF cannot be read" in " ".join(warnings)
    assert files.detect_many(first, "alone.gpkg", bands="1").images_done == 3


def test_damaged_tags_give_an_image_or_a_clear_error():
    green, nir, _ = capture("Parrot")
    whole = RIGS["Parrot"][1].format(capture=1, name="NIR", centre=842)
    whole += '<a b:SensorGain="2" b:WavelengthFWHM="40"/>'
    for seed in range(ROUNDS // 2):
        print("seed", seed)
        rng = random.Random(seed)
        xmp = damaged(whole.encode(), rng).decode("ascii", "ignore").replace("\0", "")
        exif = {"ExposureTime": rng.choice(["(0.001)", "(0)", "nan", "(1e-300)"])}
        write_photo(nir, seen(shape=rng.choice([(1, 1), (2, 900), (45, 60)])), exif, xmp)
        with bounded(30):
            assert not np.isinf(image_of(rng.choice([green, nir]))[1]).any()
