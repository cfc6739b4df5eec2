"""The least time that a job could take: reading, writing, and the arithmetic that it must do."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from osgeo import gdal

from rx_anomaly.core.numerics import blas
from rx_anomaly.core.runtime.parallel import single_threaded, worker_count

from . import peers
from .harness import seconds

_ROWS, _PIXELS = 1024, 4000
_FEATURES = {"nrx": peers.FEATURES, "rrx": 2 * peers.FEATURES}
# The share of the pixels that must get the full formula.
_TOP = 0.01


def reading(paths: Sequence[str]) -> float:
    """The seconds that GDAL takes to decode the files once."""

    def read() -> None:
        for dataset in map(gdal.Open, paths):
            width, height = dataset.RasterXSize, dataset.RasterYSize
            size, count = (
                gdal.GetDataTypeSize(dataset.GetRasterBand(1).DataType) // 8,
                dataset.RasterCount,
            )
            layout = {"buf_pixel_space": size * count, "buf_band_space": size}
            for top in range(0, height, _ROWS):
                dataset.ReadRaster(0, top, width, min(_ROWS, height - top), **layout)

    gdal.SetConfigOption("GTIFF_DIRECT_IO", "YES")
    try:
        return seconds(read, 3)
    finally:
        gdal.SetConfigOption("GTIFF_DIRECT_IO", None)


def writing(rows: int, columns: int, output: Path) -> float:
    scores = np.ones((rows, columns), np.float32)
    return seconds(lambda: peers.write(output, scores), 3)


def arithmetic(algorithm: str, pixels: int, bands: int) -> float:
    """On all cores. Any detector must at least give each pixel a linear RX score.

    Linear RX must also sum the covariance, and a kernel detector give its top the full formula.
    """
    each = _scoring(bands)
    if algorithm == "rx":
        rows, total = np.ones((_PIXELS, bands), order="F"), np.zeros((bands, bands), order="F")
        with single_threaded():
            each += seconds(lambda: blas.add_gram(rows, total), 50) / _PIXELS
    if algorithm in _FEATURES:
        phases = np.ones(_PIXELS * _FEATURES[algorithm], np.float32)
        function = np.exp if algorithm == "nrx" else np.cos
        full = seconds(lambda: function(phases), 50) / _PIXELS + _scoring(_FEATURES[algorithm])
        each += full * _TOP
    return each * pixels / worker_count()


def _scoring(width: int) -> float:
    """The seconds that a pixel's Mahalanobis distance takes."""
    rows = np.ones((_PIXELS, width), np.float32, order="F")
    factor = np.eye(width, dtype=np.float32, order="F")

    def score() -> None:
        np.einsum("ij,ij->i", blas.multiply_by_triangle(rows, factor), rows)

    with single_threaded():
        return seconds(score, 50) / _PIXELS
