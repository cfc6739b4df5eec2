"""Write a synthetic 60-band coastal scene with a few planted targets, and its ground truth.

python3 scripts/synthetic_scene.py FOLDER
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, osr
from scipy.ndimage import gaussian_filter

WAVELENGTHS = np.linspace(420, 2400, 60)
SHAPE = (260, 380)
# Row, column, height, width, and the share of each pixel that the target covers.
TARGETS = {
    "ship": [(60, 42, 2, 6, 0.8), (150, 70, 5, 2, 0.6), (214, 30, 2, 4, 0.35)],
    "paint": [(48, 268, 3, 4, 0.8), (196, 232, 2, 3, 0.5)],
    "plastic": [(128, 330, 4, 4, 0.6), (96, 196, 2, 2, 0.6)],
    "fire": [(222, 318, 2, 2, 0.7)],
}


def _bump(centre: float, width: float) -> np.ndarray:
    return np.exp(-(((WAVELENGTHS - centre) / width) ** 2))


def _step(centre: float, width: float) -> np.ndarray:
    return (1 + np.tanh((WAVELENGTHS - centre) / width)) / 2


def _materials() -> dict[str, np.ndarray]:
    leaf = _step(715, 30) * (1 - 0.65 * _step(1400, 300)) * (1 - 0.5 * _bump(1940, 90))
    return {
        "water": 0.01 + 0.06 * _bump(470, 130),
        "sand": 0.16 + 0.26 * _step(580, 260),
        "soil": 0.06 + 0.22 * _step(800, 450) - 0.04 * _bump(2200, 70),
        "crop": 0.04 + 0.09 * _bump(550, 45) + 0.45 * leaf,
        "forest": 0.02 + 0.04 * _bump(550, 45) + 0.28 * leaf,
        "ship": 0.3 - 0.1 * _step(1200, 600),
        "paint": 0.08 + 0.25 * _bump(460, 60) + 0.25 * _bump(1000, 150),
        "plastic": 0.35 - 0.18 * _bump(1730, 60) - 0.2 * _bump(2310, 80) - 0.1 * _bump(1210, 50),
        "fire": 0.04 + 0.8 * _step(2000, 350),
    }


def synthetic_scene() -> tuple[np.ndarray, np.ndarray]:
    """Reflectance × 10,000 (rows, columns, bands), and where the targets are."""
    rng, materials = np.random.default_rng(7), _materials()

    def field(scale: float) -> np.ndarray:
        noise = gaussian_filter(rng.standard_normal(SHAPE), scale)
        return (noise / noise.std())[:, :, None]

    def blend(a: np.ndarray, b: np.ndarray, towards_b: np.ndarray) -> np.ndarray:
        return a + (b - a) * (1 + np.tanh(towards_b)) / 2

    inland = np.arange(SHAPE[1])[:, None] - 135 + 14 * field(22) + 2 * field(5)
    farmland = blend(materials["soil"], materials["crop"], 2 * field(9) + 0.4 * field(1))
    land = blend(farmland, materials["forest"], 4 * field(16) + 0.6 * field(2) - 1)
    land = blend(materials["sand"], land, (inland - 9) / 3) * (1 + 0.05 * field(1))
    scene = blend(materials["water"] * (1 + 0.08 * field(6)), land, inland / 2)
    truth = np.zeros(SHAPE, np.uint8)
    for name, places in TARGETS.items():
        for row, column, height, width, share in places:
            here = np.s_[row : row + height, column : column + width]
            scene[here] += share * (materials[name] - scene[here])
            truth[here] = 1
    scene += rng.normal(0, 0.003, scene.shape)
    return np.round(10_000 * scene).astype(np.int16), truth


def _geotiff(path: Path, cube: np.ndarray, data_type: int) -> Any:
    rows, columns, bands = cube.shape
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), columns, rows, bands, data_type)
    dataset.SetGeoTransform((500_000, 5, 0, 4_300_000, 0, -5))
    dataset.SetProjection(osr.GetUserInputAsWKT("EPSG:32631"))
    dataset.WriteRaster(0, 0, columns, rows, cube.transpose(2, 0, 1).tobytes())
    return dataset


def write(folder: Path) -> None:
    scene, truth = synthetic_scene()
    _geotiff(folder / "synthetic-truth.tif", truth[:, :, None], gdal.GDT_Byte)
    dataset = _geotiff(folder / "synthetic.tif", scene, gdal.GDT_Int16)
    colours = {2: gdal.GCI_BlueBand, 5: gdal.GCI_GreenBand, 8: gdal.GCI_RedBand}
    for number, wavelength in enumerate(WAVELENGTHS, start=1):
        band = dataset.GetRasterBand(number)
        band.SetMetadata({"wavelength": f"{wavelength:.1f}", "wavelength_units": "nm"})
        band.SetColorInterpretation(colours.get(number, gdal.GCI_Undefined))


if __name__ == "__main__":
    gdal.UseExceptions()
    write(Path(sys.argv[1]))
