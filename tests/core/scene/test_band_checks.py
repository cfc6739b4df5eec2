"""Bands of noise are dropped, and class codes and misaligned bands earn a warning."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from support import SHARED, Run, assert_same, fresh, needs_shared, read, scores, write

CENTRES = np.arange(1000, 2300, 25)
IN_WINDOWS = ((CENTRES >= 1340) & (CENTRES <= 1445)) | ((CENTRES >= 1790) & (CENTRES <= 1955))
TAGS = [{"wavelength": str(centre)} for centre in CENTRES]


def land(side, bands, seed=0):
    """Mixtures of three smooth spectra."""
    rng = np.random.default_rng(seed)
    shares = ndimage.gaussian_filter(rng.standard_normal((side, side, 3)), (2, 2, 0))
    spectra = 2000 + 800 * np.cos(np.arange(1, 4)[:, None] * np.linspace(0, 3, bands))
    return 2500 + shares @ spectra + rng.normal(0, 15, (side, side, bands))


@pytest.mark.parametrize("spread", [5, 3000])
def test_water_vapour_bands_are_dropped_only_where_they_are_noise(spread):
    values = land(50, len(CENTRES))
    assert "Dropped" not in Run("rx", write(values, Metadata=TAGS)).info
    noisy = IN_WINDOWS & (CENTRES != 1350)
    values[:, :, noisy] = spread * np.random.default_rng(1).standard_t(2, (50, 50, noisy.sum()))
    image = write(values, Metadata=TAGS)
    run = Run("rx", image)
    assert "Dropped bands 16-18, 33-39: noise" in run.info
    assert_same(run.values, scores("rx", values[:, :, ~noisy]))
    assert_same(scores("rx", image, BANDS=f"1-{len(CENTRES)}"), scores("rx", values))


def test_a_cube_that_is_all_noise_keeps_its_bands():
    values = np.random.default_rng(0).normal(100, 5, (40, 40, len(CENTRES)))
    assert "Dropped" not in Run("rx", write(values, Metadata=TAGS)).info


def test_a_band_of_class_codes_is_named():
    values = land(60, 5).astype("uint16")
    assert not Run("rx", values).warnings
    values[:, :, 4] = np.random.default_rng(0).choice([4, 5, 6, 9], (60, 60))
    assert "in band 5, as in a map of classes" in Run("rx", values).warnings
    assert not Run("rx", values, BANDS="1-4").warnings
    assert "classes" not in Run("rx", values // 500).warnings


@pytest.mark.parametrize("sign", [1, -1])
def test_a_shifted_band_is_named_even_if_its_contrast_is_reversed(sign):
    values = land(150, 4)
    values[:, :, 3] *= sign
    assert not Run("rx", values).warnings
    values[:, :, 3] = np.roll(values[:, :, 3], (3, -4), (0, 1))
    assert "edges in band 4 lie up to 5 pixels from" in Run("rx", values).warnings


@needs_shared
def test_real_drone_bands_are_aligned_until_they_are_shifted():
    for path in sorted(SHARED.glob("labelled/drone/*[0-9].tif"))[::3]:
        values = read(path).transpose(1, 2, 0).copy()
        assert "aligned" not in Run("rx", values).warnings
        values[:, :, 2] = np.roll(values[:, :, 2], 4, 1)
        assert "edges in band 3 lie" in Run("rx", values).warnings


def test_an_envi_header_may_say_wavelengths():
    values = land(40, 4).astype("int16")
    values[:20, :, 3] *= 4
    image = write(values, fresh(".bsq"), driver="ENVI")
    with Path(image).with_suffix(".hdr").open("a") as header:
        header.write("wavelengths = {490, 560, 665, 842}\n")
    assert Run("rx", image, SURFACE=3)["VALID_PIXELS"] == 20 * 40
