import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support import (
    DATA,
    GLOBAL_DETECTORS,
    Run,
    assert_same,
    cube,
    extent,
    fresh,
    refusal,
    scores,
    write,
)

from rx_anomaly.core import NystroemRX, RxError, files

VERSION_1 = DATA / "backgrounds-v1"
# What the release that wrote them scored on the synthetic image.tif. Never renew these files.
VERSION_1_SCORES = json.loads((VERSION_1 / "scores.json").read_text(encoding="utf-8"))
KINDS = [
    *((method, {}) for method in GLOBAL_DETECTORS),
    *((method, {"FORMULA": 1}) for method in GLOBAL_DETECTORS[1:]),
    *(("nrx", {"KERNEL": kernel, "STANDARDIZE": True}) for kernel in (1, 2, 3)),
    *(("rx", {"STATISTIC": statistic}) for statistic in (1, 2)),
]


def saved(image=None, method="nrx", **settings):
    image = cube() if image is None else image
    return Run(method, image, OUTPUT_MODEL=fresh(".npz"), **settings)["OUTPUT_MODEL"]


def edited(path, header=None, **arrays):
    with np.load(path) as content:
        content = dict(content)
    text = json.dumps({**json.loads(content["header"].tobytes()), **(header or {})})
    target = fresh(".npz")
    np.savez(target, **{**content, "header": np.frombuffer(text.encode(), np.uint8), **arrays})
    return target


def with_wavelengths(values, first=400, **each):
    tags = [{"wavelength": str(first + 100 * i)} for i in range(values.shape[2])]
    return write(values, Metadata=tags, **each)


@pytest.mark.parametrize(("method", "settings"), KINDS)
@pytest.mark.one_case_in(3)
def test_a_saved_background_gives_the_same_scores(method, settings):
    run = Run(method, cube(), OUTPUT_MODEL=fresh(".npz"), **settings)
    assert_same(scores("apply", cube(), MODEL=run["OUTPUT_MODEL"]), run.values)


@pytest.mark.parametrize("name", VERSION_1_SCORES)
def test_version_1_files_still_open(name):
    found = scores("apply", str(VERSION_1 / "image.tif"), MODEL=str(VERSION_1 / f"{name}.npz"))
    assert_same(found.ravel(), np.array(VERSION_1_SCORES[name]))


def test_another_scene_is_scored_against_the_old_background():
    later = cube()[::-1] + np.int16(60)
    expected = NystroemRX().fit(cube()).score(later)
    assert_same(scores("apply", later, MODEL=saved()), expected)
    part = scores("apply", later, MODEL=saved(), EXTENT=extent(3, 4, 20, 15))
    assert_same(part, expected[4:15, 3:20])


def test_the_file_holds_the_bands_and_uses_the_same_ones_again():
    image = with_wavelengths(cube(), Scale=0.5, Offset=1.0)
    run = Run("rx", image, BANDS="2-4", OUTPUT_MODEL=fresh(".npz"))
    with np.load(run["OUTPUT_MODEL"], allow_pickle=False) as content:
        bands = json.loads(content["header"].tobytes())["bands"]
    found = [(band["number"], band["wavelength"], band["scale"], band["offset"]) for band in bands]
    assert found == [(2, 500, 0.5, 1), (3, 600, 0.5, 1), (4, 700, 0.5, 1)]
    assert_same(scores("apply", image, MODEL=run["OUTPUT_MODEL"]), run.values)
    unscaled = cube() * 0.5 + 1
    assert_same(scores("apply", unscaled, MODEL=run["OUTPUT_MODEL"]), run.values)


def test_applied_linear_rx_can_be_thresholded_by_probability():
    applied = Run("apply", cube(), MODEL=saved(method="rx"))["OUTPUT"]
    assert Run("threshold", applied, METHOD=2)["THRESHOLD"] == pytest.approx(22.458, abs=1e-3)


def test_mismatched_images_are_refused():
    names = list("abcdef")
    model = saved(with_wavelengths(cube(), Description=names))
    holed = cube(dtype="float32")
    holed[:, :, 2] = np.nan
    for image, cause in [
        (cube(bands=5), "has 5"),
        (cube(bands=7), "has 7"),
        (with_wavelengths(cube(), first=450), "wavelength"),
        (write(cube(), Description=names[::-1]), "same order"),
        (cube() / 10_000, "units"),
        (holed, "band 3"),
    ]:
        assert cause in refusal("apply", image, MODEL=model)


def test_damaged_foreign_and_newer_files_are_refused():
    model, foreign, text = saved(), fresh(".npz"), fresh(".npz")
    np.savez(foreign, weights=np.ones(3))
    Path(text).write_text("no zip")
    for path, cause in [
        (foreign, "not a background model"),
        (text, "no background model"),
        (fresh(".npz"), "cannot be read"),
        (write(cube()), "MODEL cannot be"),
        (edited(model, {"version": 2}), "Update"),
        (edited(model, {"method": "other"}), "damaged"),
        (edited(model, {"bands": []}), "damaged"),
        (edited(model, mean=np.ones(3)), "wrong shape"),
        (edited(model, ridge=np.array(np.nan)), "not finite"),
        (edited(model, mean=np.array([print], object)), "wrong shape or type"),
    ]:
        assert cause in refusal("apply", cube(), MODEL=path)


def test_any_cut_or_flipped_byte_is_refused_or_harmless():
    whole, path = (VERSION_1 / "nrx.npz").read_bytes(), Path("damaged.npz")
    pixels = cube(bands=4)
    expected, refused = files.load(VERSION_1 / "nrx.npz").model.score(pixels), 0
    for at in range(0, len(whole), 13):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            path.write_bytes(content)
            try:
                found = files.load(path).model.score(pixels)
            except RxError:
                refused += 1
            else:
                np.testing.assert_array_equal(found, expected)
    assert refused > len(whole) // 13


def test_oversized_files_are_refused_before_they_take_memory():
    with zipfile.ZipFile(vast := saved(), "a") as archive:
        archive.writestr("more.npy", "")
        archive.getinfo("more.npy").file_size = 2**31
    assert "too large" in refusal("apply", cube(), MODEL=vast)
    claim, path = io.BytesIO(), fresh(".npz")
    layout = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 6)}
    np.lib.format.write_array_header_1_0(claim, layout)
    with zipfile.ZipFile(saved()) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            target.writestr(name, claim.getvalue() if "landmarks" in name else source.read(name))
    assert "wrong shape" in refusal("apply", cube(), MODEL=path)
