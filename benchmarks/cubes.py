"""Synthetic uint16 cubes: mixtures of a few smooth spectra, with noise."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from osgeo import gdal, osr
from scipy.ndimage import gaussian_filter

from .harness import CUBES

Shape = tuple[int, int, int]
HYPERSPECTRAL = (1000, 1000, 191)
FOUR_BANDS = (6000, 6000, 4)
TWELVE_BANDS = (4000, 4000, 12)
# Driver, extension and creation options.
FORMATS = {
    "Striped GeoTIFF": ("GTiff", "tif", []),
    "Striped GeoTIFF, by band": ("GTiff", "tif", ["INTERLEAVE=BAND"]),
    "Striped DEFLATE": ("GTiff", "tif", ["COMPRESS=DEFLATE"]),
    "Tiled DEFLATE": ("GTiff", "tif", ["TILED=YES", "COMPRESS=DEFLATE"]),
    "ENVI BIL": ("ENVI", "img", ["INTERLEAVE=BIL"]),
    "ENVI BIP": ("ENVI", "img", ["INTERLEAVE=BIP"]),
}
_MATERIALS, _STRIP = 8, 100


def label(shape: Shape) -> str:
    return " × ".join(map(str, shape))


def cube(shape: Shape) -> Path:
    """A plain, striped GeoTIFF of (rows, columns, bands), made on first use."""
    path = CUBES / ("x".join(map(str, shape)) + ".tif")
    if not path.exists():
        _write(path.with_suffix(".part"), shape)
        path.with_suffix(".part").rename(path)
    return path


def stored_as(name: str, shape: Shape) -> Path:
    driver, extension, options = FORMATS[name]
    plain = cube(shape)
    path = plain.with_name(f"{plain.stem} {name}.{extension}") if options else plain
    if not path.exists():
        gdal.Translate(str(path), str(plain), format=driver, creationOptions=options)
    return path


def _write(path: Path, shape: Shape) -> None:
    (rows, columns, bands), rng = shape, np.random.default_rng(0)
    smoothness = (0, bands / 30)
    spectra = np.abs(gaussian_filter(rng.standard_normal((_MATERIALS, bands)), smoothness))
    spectra = (500 + 1500 * spectra / spectra.mean()).astype(np.float32)
    options = ["PHOTOMETRIC=MINISBLACK", "BIGTIFF=IF_SAFER"]
    driver = gdal.GetDriverByName("GTiff")
    dataset = driver.Create(str(path), columns, rows, bands, gdal.GDT_UInt16, options)
    dataset.SetGeoTransform((500_000, 10, 0, 4_000_000, 0, -10))
    dataset.SetProjection(osr.GetUserInputAsWKT("EPSG:32633"))
    for top in range(0, rows, _STRIP):
        height = min(_STRIP, rows - top)
        patches = rng.dirichlet(np.full(_MATERIALS, 0.3), (_STRIP // 20, columns // 20 + 1))
        shares = patches.astype(np.float32).repeat(20, axis=0).repeat(20, axis=1)[:height, :columns]
        values = shares @ spectra + 25 * rng.standard_normal((height, columns, bands), np.float32)
        dataset.WriteRaster(
            0, top, columns, height, values.astype("u2").transpose(2, 0, 1).tobytes()
        )
        dataset.FlushCache()
