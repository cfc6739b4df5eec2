"""Large images: real scenes mirrored to size, with a little noise. Without them, synthetic ones.

The real ones matter, since what a screen saves depends on the content.
"""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from osgeo import gdal, osr
from scipy.ndimage import gaussian_filter

from .harness import CUBES, PROJECT

Shape = tuple[int, int, int]
HYPERSPECTRAL = (1000, 1000, 191)
RGB = (4000, 4000, 3)
FIVE_BANDS = (4000, 4000, 5)
TWELVE_BANDS = (4000, 4000, 12)
WHOLE_TILE = (10980, 10980, 10)
SCENES = Path(os.environ.get("SCENES", PROJECT.parent / "shared"))
_PORT, _TOWN = SCENES / "labelled/ships/valencia.tif", SCENES / "rasters/gainesville.tif"
ORIGIN = "real" if _PORT.exists() and _TOWN.exists() else "synthetic"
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
# As a share of each band's standard deviation.
_NOISE = 0.01


def label(shape: Shape) -> str:
    return " × ".join(map(str, shape)) + ", 8-bit" * (shape == RGB)


def cube(shape: Shape) -> Path:
    """A plain, striped GeoTIFF of (rows, columns, bands), made on first use."""
    path = CUBES / f"{ORIGIN} {'x'.join(map(str, shape))}.tif"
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


def in_another_crs(image: Path, path: Path) -> Path:
    """The same image as an earlier date, which has to be resampled."""
    path.unlink(missing_ok=True)
    gdal.Warp(str(path), str(image), dstSRS="EPSG:3857", resampleAlg="bilinear", dstNodata=0)
    return path


def _real_scene(bands: int) -> np.ndarray:
    """A Sentinel-2 port for up to five bands. For more, an AVIRIS town averaged to that many."""
    if bands <= 5:
        return gdal.Open(str(_PORT)).ReadAsArray(interleave="pixel")[:, :, :bands]
    town = gdal.Open(str(_TOWN)).ReadAsArray(interleave="pixel")
    return np.dstack([part.mean(axis=2) for part in np.array_split(town, bands, axis=2)])


def _synthetic_scene(bands: int, rng: np.random.Generator) -> np.ndarray:
    """Patches that mix a few smooth spectra."""
    spectra = np.abs(gaussian_filter(rng.standard_normal((_MATERIALS, bands)), (0, bands / 30)))
    shares = rng.dirichlet(np.full(_MATERIALS, 0.3), (40, 40))
    return (shares @ (500 + 1500 * spectra / spectra.mean())).repeat(10, axis=0).repeat(10, axis=1)


def _mirrored(indices: np.ndarray, length: int) -> np.ndarray:
    return np.minimum(indices % (2 * length), (-1 - indices) % (2 * length))


def _write(path: Path, shape: Shape) -> None:
    (rows, columns, bands), rng = shape, np.random.default_rng(0)
    scene = _real_scene(bands) if ORIGIN == "real" else _synthetic_scene(bands, rng)
    dtype, data_type = ("u1", gdal.GDT_Byte) if shape == RGB else ("u2", gdal.GDT_UInt16)
    if shape == RGB:
        scene = scene * (255 / np.quantile(scene, 0.999))
    scene, noise = scene.astype("f4"), (_NOISE * scene.std(axis=(0, 1))).astype("f4")
    options = ["PHOTOMETRIC=MINISBLACK", "BIGTIFF=IF_SAFER"]
    driver = gdal.GetDriverByName("GTiff")
    dataset = driver.Create(str(path), columns, rows, bands, data_type, options)
    dataset.SetGeoTransform((500_000, 10, 0, 4_000_000, 0, -10))
    dataset.SetProjection(osr.GetUserInputAsWKT("EPSG:32633"))
    across = _mirrored(np.arange(columns), scene.shape[1])
    for top in range(0, rows, _STRIP):
        down = _mirrored(np.arange(top, min(top + _STRIP, rows)), len(scene))
        values = scene[down][:, across]
        values += noise * rng.standard_normal(values.shape, np.float32)
        stored = np.clip(values.round(), 0, np.iinfo(dtype).max).astype(dtype)
        dataset.WriteRaster(0, top, columns, len(down), stored.transpose(2, 0, 1).tobytes())
        dataset.FlushCache()
