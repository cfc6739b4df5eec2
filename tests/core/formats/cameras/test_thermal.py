"""Thermal photos are searched by their counts, and give only the temperatures that they state."""

import math
import random
import struct
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from fuzzing import ROUNDS, bounded
from osgeo import gdal
from scipy.optimize import brentq
from support import SHARED, Run, needs_shared, refusal, write

from rx_anomaly.benchmarks.synthetic_cards import FLIR_CONSTANTS, flir_segments
from rx_anomaly.benchmarks.synthetic_flight import segment, write_photo
from rx_anomaly.core.formats.opening import open_source

COUNTS = np.random.default_rng(0).normal(4000, 15, (64, 80)).astype("<u2")
COUNTS[20:24, 50:54], COUNTS[21, 52], COUNTS[44:48, 10:14] = 4600, 4700, 3600
COUNTS[46, 11] = 3550
PICTURE = np.random.default_rng(1).integers(0, 255, (64, 80, 3))
REAL = SHARED / "products/thermal"


def png_of(counts):
    return Path(write(counts[..., None], "counts.png", driver="PNG", transform=None)).read_bytes()


CAMERAS = {
    "M3T": lambda: segment(3, COUNTS.tobytes()) + segment(4, bytes(256)),
    "XT S": lambda: segment(3, bytes(2**15)) + segment(4, COUNTS.tobytes()),
    "FLIR": lambda: flir_segments(COUNTS),
    "FLIR with a PNG": lambda: flir_segments(COUNTS, png=png_of(COUNTS)),
    "FLIR with a swapped PNG": lambda: flir_segments(COUNTS, png=png_of(COUNTS.byteswap())),
}


def photo(segments, zoom=1, name="DJI_0001_T.JPG"):
    picture = PICTURE.repeat(zoom, 0).repeat(zoom, 1)
    return write_photo(name, picture, {"Make": "DJI"}, more=segments)


def counts_in(path):
    with closing(open_source(path)) as source:
        return source.reader.read(source.georeferencing.window, [1])[..., 0], source.celsius


def celsius_by_radiance(counts, constants=FLIR_CONSTANTS):
    """FLIR's manuals add up what reaches the detector. This finds the object that gives so much."""
    emissivity, metres, reflected, air, window, passed, humidity, r1, b, f, *rest = constants
    alpha1, alpha2, beta1, beta2, x, o, r2 = rest
    t = air - 273.15
    water = humidity * math.exp(1.5587 + 0.06939 * t - 0.00027816 * t**2 + 6.8455e-7 * t**3)
    tau = sum(
        share * math.exp(-math.sqrt(metres) * (alpha + beta * math.sqrt(water)))
        for share, alpha, beta in ((x, alpha1, beta1), (1 - x, alpha2, beta2))
    )

    def black(kelvins):
        return r1 / r2 / (math.exp(b / kelvins) - f) - o

    def seen(kelvins):
        own = emissivity * black(kelvins) + (1 - emissivity) * black(reflected)
        return passed * (tau * own + (1 - tau) * black(air)) + (1 - passed) * black(window)

    return brentq(lambda kelvins: seen(kelvins) - counts, 150, 900) - 273.15


@pytest.mark.parametrize("zoom", [1, 2])
@pytest.mark.parametrize("camera", CAMERAS)
def test_the_counts_lie_on_the_picture(camera, zoom):
    counts, _ = counts_in(photo(CAMERAS[camera](), zoom))
    assert np.array_equal(counts, COUNTS.repeat(zoom, 0).repeat(zoom, 1))


def test_a_hot_spot_has_its_highest_temperature_and_a_cold_one_its_lowest():
    path = photo(flir_segments(COUNTS))
    expected = [celsius_by_radiance(counts) for counts in (4700, 3550)]
    run = Run("detect", path, OUTPUT_POLYGONS="a.gpkg", OUTPUT_HTML="a.html")
    assert [own["peak_temp_c"] for own in run.features[:2]] == pytest.approx(expected, abs=0.01)
    assert f"{expected[0]:.1f}" in Path("a.html").read_text("utf-8")
    scores = Run("rx", path)
    assert scores.values.ravel() == pytest.approx(
        ((COUNTS - COUNTS.mean()) ** 2 / COUNTS.var()).ravel(), rel=1e-2, abs=1e-2
    )
    cut = Run("threshold", scores["OUTPUT"], IMAGE=path, VALUE=0.6, OUTPUT_POLYGONS="b.gpkg")
    assert cut.features[0]["peak_temp_c"] == pytest.approx(expected[0], abs=0.01)


@pytest.mark.parametrize("fault", [(), (0, 0.0), (7, 0.0), (8, math.nan), (1, -5.0), (5, 7.0)])
def test_no_temperature_is_guessed(fault):
    constants = [
        fault[1] if fault and n == fault[0] else own for n, own in enumerate(FLIR_CONSTANTS)
    ]
    path = photo(flir_segments(COUNTS, constants) if fault else CAMERAS["M3T"]())
    counts, celsius = counts_in(path)
    assert np.array_equal(counts, COUNTS)
    assert np.isnan(celsius(counts * 1.0)).all()


def test_a_tiff_of_kelvins_states_its_step():
    path = write_photo("a.tif", COUNTS + 3500, {}, "<FLIR:TlinearGain>0.04</FLIR:TlinearGain>")
    (first, *_) = Run("detect", path, OUTPUT_POLYGONS="a.gpkg").features
    assert first["peak_temp_c"] == pytest.approx(8200 * 0.04 - 273.15)


def test_what_was_made_of_the_picture_still_gets_the_picture():
    path = photo(CAMERAS["M3T"]())
    learnt = Run("rx", path, BANDS=[1, 2, 3], OUTPUT_MODEL="palette.npz")
    assert "not its temperatures" in learnt.warnings
    assert np.allclose(learnt.values, Run("rx", photo(b"", name="plain.jpg")).values)
    assert np.allclose(learnt.values, Run("apply", path, MODEL="palette.npz").values)
    (first, *_) = Run("detect", path, BANDS=[1, 2, 3], OUTPUT_POLYGONS="a.gpkg").features
    assert "peak_temp_c" not in first.fields().names()


@pytest.mark.parametrize(
    "segments",
    [
        segment(3, bytes(640 * 512 * 2 - 65532)),
        flir_segments(np.zeros((256, 320)))[65536:],
        flir_segments(COUNTS, png=b"\x89PNG and no more"),
    ],
    ids=["DJI", "FLIR", "PNG"],
)
def test_damaged_counts_are_refused(segments):
    assert "counts in DJI_0001_T.JPG are damaged" in refusal("rx", photo(segments))


@pytest.mark.parametrize("camera", CAMERAS)
def test_damaged_segments_give_an_image_or_a_clear_error(camera):
    whole = Path(photo(CAMERAS[camera]())).read_bytes()
    words = [0, 1, 255, 65535, 2**31, 2**32 - 1]
    for seed in range(3 * ROUNDS):
        print("seed", seed)
        rng, content = random.Random(seed), bytearray(whole)
        for _ in range(rng.choice([1, 2, 8])):
            # FLIR's directory, its constants and the header of its counts.
            place = rng.randrange(*rng.choice([(2, 150), (150, 1100), (1160, 1240)]))
            struct.pack_into(rng.choice("<>") + "I", content, place, rng.choice(words))
        Path("DJI_0002_T.JPG").write_bytes(content)
        with bounded(20):
            counts, celsius = counts_in("DJI_0002_T.JPG")
            assert celsius is None or not np.isinf(celsius(counts * 1.0)).any()


@needs_shared
@pytest.mark.parametrize("name", ["H20T-DJI_0001_R.JPG", "M3T-DJI_0001_R.JPG", "DJI_XT2.jpg"])
def test_real_counts_have_the_edges_of_their_picture(name):
    counts, _ = counts_in(REAL / name)
    picture = gdal.Open(str(REAL / name)).ReadAsArray().mean(axis=0)
    assert np.corrcoef(counts.ravel(), picture.ravel())[0, 1] > 0.85


@needs_shared
def test_real_temperatures():
    # The camera has written its spot meter's 20.9 °C onto the picture.
    counts, celsius = counts_in(REAL / "FLIR_E40.jpg")
    assert celsius(counts[118:122, 158:162] * 1.0).mean() == pytest.approx(20.9, abs=0.1)
    # As ExifTool lists them.
    constants = (1, 20, 295.15, 313.15, 295.15, 1, 0.5, *FLIR_CONSTANTS[7:])
    counts, celsius = counts_in(REAL / "DJI_XT2.jpg")
    ends = np.array([counts.min(), counts.max()], float)
    assert ends.tolist() == [3233, 6859]
    assert celsius(ends) == pytest.approx(
        [celsius_by_radiance(n, constants) for n in ends], abs=0.02
    )
    counts, celsius = counts_in(REAL / "XTS-DJI_0001_R.jpg")
    assert counts[0, :2].tolist() == [0x1540, 0x1546]
    assert np.isnan(celsius(counts)).all()
