"""The least time that a job could take: reading the file, and its bare matrix products."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import numpy as np
from scipy.linalg import get_blas_funcs

from .cubes import Shape
from .harness import seconds
from .peers import FEATURES, SAMPLE_SIZE


@cache
def blas_rate(dtype: str) -> float:
    """Operations a second in a large product, on all cores."""
    matrix = np.ones((2048, 2048), dtype, order="F")
    gemm = get_blas_funcs("gemm", [matrix])
    return 2 * len(matrix) ** 3 / seconds(lambda: gemm(1, matrix, matrix), 10)


def product_seconds(method: str, shape: Shape) -> float:
    """Sums in float64 and scores in float32, with symmetry and triangles at half the cost."""
    pixels, bands = shape[0] * shape[1], shape[2]
    if method == "rx":
        return pixels * bands**2 * (1 / blas_rate("f8") + 1 / blas_rate("f4"))
    mapping = 2 * bands * (FEATURES if method == "nrx" else FEATURES // 2)
    return (mapping + FEATURES**2) * (SAMPLE_SIZE / blas_rate("f8") + pixels / blas_rate("f4"))


def reading_seconds(path: Path) -> float:
    """One pass of the plugin's reader on one thread, which is quicker than GDAL's ReadAsArray."""
    from rx_anomaly.core import Monitor
    from rx_anomaly.core.formats.opening import open_source
    from rx_anomaly.core.raster.scene import Scene

    scene = Scene.choose(open_source(path))
    return seconds(lambda: sum(1 for _ in scene.blocks(Monitor(), ahead=False)))
