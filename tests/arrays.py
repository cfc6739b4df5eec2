"""Synthetic arrays, and helpers that need neither QGIS nor GDAL."""

import os
from contextlib import contextmanager
from unittest import mock

import numpy as np

KERNEL_DETECTORS = ("krx", "srx", "rrx", "orx", "nrx")
GLOBAL_DETECTORS = ("rx", *KERNEL_DETECTORS)
DETECTORS = (*GLOBAL_DETECTORS, "localrx")


def cube(rows=24, columns=30, bands=6, seed=0, dtype="int16"):
    """Two correlated land covers, with one odd pixel at (7, 11) where there is room."""
    rng = np.random.default_rng(seed)
    means = rng.uniform(800, 2000, (2, bands))
    mixing = rng.normal(0, 30, (bands, bands)) + 40 * np.eye(bands)
    noise = rng.standard_normal((rows, columns, bands)) @ mixing
    values = means[(np.arange(columns) > columns // 2).astype(int)] + noise
    values[7:8, 11:12] += 700 * (-1) ** np.arange(bands)
    return values.round().astype(dtype)


def harbour(seed=0, bands=5):
    """Synthetic water and land with four ships and four stronger buoys, and the centres of each."""
    rng = np.random.default_rng(seed)
    water, land, ship, buoy = (
        np.interp(np.linspace(0, 4, bands), range(5), spectrum)
        for spectrum in (
            [700, 600, 400, 200, 100],
            [800, 1000, 1100, 2500, 2000],
            [1100, 1000, 900, 700, 600],
            [600, 700, 4000, 500, 3500],
        )
    )
    values = np.where(np.arange(150)[:, None] < 110, water, land) + rng.normal(
        0, 20, (120, 150, bands)
    )
    ships, buoys = (
        [(20, 20), (50, 70), (80, 30), (100, 85)],
        [(20, 75), (50, 25), (78, 80), (105, 45)],
    )
    for centres, spectrum, half in ((ships, ship, 3), (buoys, buoy, 1)):
        for row, column in centres:
            values[row - 1 : row + 2, column - half : column + half + 1] += spectrum - water
    return values.round().astype("uint16"), ships, buoys


def assert_same(found, expected, rtol=1e-5):
    assert found.shape == expected.shape
    assert np.isfinite(expected).any()
    atol = rtol * np.nanmedian(np.abs(expected))
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol)


def budget(name, value):
    """Move a limit of `core`, where an input of its real size would take too long."""
    return mock.patch(f"rx_anomaly.core.{name}", value)


def memory(share):
    """As a user with little memory would set it, which cuts even a small image into many pieces."""
    return mock.patch.dict(os.environ, RX_ANOMALY_MEMORY=repr(min(share, 1)))


@contextmanager
def one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
