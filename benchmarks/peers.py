"""What a user would script instead: read the file with GDAL, score it, and write a GeoTIFF."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import spectral
from osgeo import gdal
from scipy.spatial.distance import pdist
from sklearn.covariance import EmpiricalCovariance
from sklearn.kernel_approximation import Nystroem

from .harness import seconds

SAMPLE_SIZE, FEATURES = 30_000, 200
# scikit-learn is timed on this many pixels, and the time scaled up to the whole image.
PART_PIXELS = 1_000_000
_BATCH, _MOST_VALUES = 50_000, 200_000_000


def read(path: Path) -> np.ndarray:
    return np.ascontiguousarray(gdal.Open(str(path)).ReadAsArray(interleave="pixel"))


def write(path: Path, scores: np.ndarray) -> None:
    """Uncompressed, which is quicker than what the plugin writes."""
    driver = gdal.GetDriverByName("GTiff")
    dataset = driver.Create(str(path), *scores.shape[::-1], 1, gdal.GDT_Float32)
    dataset.GetRasterBand(1).WriteArray(scores)


def spectral_python(path: Path, output: Path, **options: Any) -> None:
    write(output, spectral.rx(read(path), **options))


def spectral_python_seconds(path: Path, output: Path) -> float:
    """The best of three tries, since a virtual machine can be slow to hand it gigabytes at first.

    An image that it cannot hold is timed on its top, and the time scaled up.
    """
    dataset, share = gdal.Open(str(path)), 1.0
    width, height = dataset.RasterXSize, dataset.RasterYSize
    if (rows := _MOST_VALUES // (width * dataset.RasterCount)) < height:
        path, share = output.with_name("top.tif"), rows / height
        gdal.Translate(str(path), dataset, srcWin=(0, 0, width, rows))
    return seconds(lambda: spectral_python(path, output), 3) / share


def scikit_learn_seconds(path: Path, output: Path) -> float:
    """Nystroem with as many landmarks as NRX has, and then a Mahalanobis distance."""
    held: dict[str, Any] = {}

    def learn() -> None:
        image = read(path)
        pixels = image.reshape(-1, image.shape[2])
        sample = pixels[np.random.default_rng(0).choice(len(pixels), SAMPLE_SIZE)].astype(float)
        gamma = 0.5 / np.median(pdist(sample[:1000])) ** 2
        mapping = Nystroem(gamma=gamma, n_components=FEATURES, random_state=0).fit(sample)
        covariance = EmpiricalCovariance().fit(mapping.transform(sample))
        held.update(pixels=pixels, mapping=mapping, covariance=covariance)
        write(output, np.zeros(image.shape[:2], np.float32))

    def score_part() -> None:
        for start in range(0, PART_PIXELS, _BATCH):
            batch = held["pixels"][start : start + _BATCH].astype(float)
            held["covariance"].mahalanobis(held["mapping"].transform(batch))

    return seconds(learn, 1) + seconds(score_part, 1) * len(held["pixels"]) / PART_PIXELS
