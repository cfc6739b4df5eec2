"""Time and peak memory on full-size look-alikes of products, with a fifth under synthetic cloud."""

from __future__ import annotations

import shutil
import sys
import tempfile
from pathlib import Path
from typing import Callable

import numpy as np
from osgeo import gdal
from scipy.ndimage import gaussian_filter, zoom

from . import cubes, lookalikes
from .harness import CUBES, header, row
from .memory import measure


def values(rows: int, columns: int, bands: int, dtype: str) -> np.ndarray:
    shape = cubes.WHOLE_TILE if bands <= 10 else cubes.HYPERSPECTRAL
    cube = gdal.Open(str(cubes.cube(shape))).ReadAsArray(interleave="pixel")
    index = np.ix_(*(np.arange(n) % size for n, size in zip((rows, columns, bands), shape)))
    return (cube[:rows, :columns, :bands] if bands <= 10 else cube[index]).astype(dtype) + 1


def cloud(rows: int, columns: int) -> np.ndarray:
    field = gaussian_filter(np.random.default_rng(0).normal(size=(rows // 8, columns // 8)), 6)
    field = zoom(field, (rows / len(field), columns / field.shape[1]), order=1)
    return field > np.quantile(field, 0.8)


def sentinel2(folder: Path) -> Path:
    stored = values(10980, 10980, 10, "u2")
    is_water = stored[::2, ::2, 1] > stored[::2, ::2, 6]
    classes = np.where(cloud(5490, 5490), 9, np.where(is_water, 6, 5)).astype("u1")
    return packed(lookalikes.sentinel2(folder, stored, classes), "zip")


def landsat(folder: Path) -> Path:
    quality = np.where(cloud(7800, 7700), 22280, 21824).astype("u2")
    return packed(lookalikes.landsat(folder, values(7800, 7700, 7, "u2"), quality), "tar")


def packed(product: Path, form: str) -> Path:
    archive = shutil.make_archive(str(product), form, product.parent, product.name)
    shutil.rmtree(product)
    return Path(archive)


def emit(folder: Path) -> Path:
    """The swath is turned by 40° on its map."""
    down, across = np.indices((2000, 2000)) - 1000
    turned = (across + 1j * down) * np.exp(0.7j) * 0.9 + (621 + 640j)
    table = np.floor([turned.imag, turned.real]) + 1
    table[:, ((table < 1) | (table > np.reshape([1280, 1242], (2, 1, 1)))).any(axis=0)] = 0
    return lookalikes.emit(folder, values(1280, 1242, 285, "f4"), cloud(1280, 1242), table)


def pace(folder: Path) -> Path:
    """A scanner's swath, whose pixels widen towards its edges."""
    line, pixel = np.indices((1710, 1272)) - np.reshape([855, 636], (2, 1, 1))
    angle = pixel / 636 * 0.98
    degrees = (7 * np.tan(angle) + 1j * (line * 0.011 + 1.5 / np.cos(angle))) * np.exp(0.2j)
    positions = np.array([15 + degrees.real / np.cos(np.radians(degrees.imag + 30)), degrees.imag])
    positions[1] += 30
    return lookalikes.pace(folder, values(1710, 1272, 172, "i2"), cloud(1710, 1272), positions)


PRODUCTS: dict[str, Callable[[Path], Path]] = {
    "Sentinel-2 zip, 10980 × 10980 × 10": sentinel2,
    "Landsat tar, 7800 × 7700 × 7": landsat,
    "EnMAP, 1200 × 1200 × 224": lambda folder: lookalikes.enmap(
        folder, values(1200, 1200, 224, "i2"), cloud(1200, 1200)
    ),
    "EMIT, 1280 × 1242 × 285": emit,
    "PRISMA, 1200 × 1200 × 234": lambda folder: lookalikes.prisma(
        folder, values(1200, 1200, 234, "u2")
    ),
    "NEON, 1000 × 1000 × 426": lambda folder: lookalikes.neon(
        folder, values(1000, 1000, 426, "i2")
    ),
    "Tanager, 850 × 810 × 426": lambda folder: lookalikes.tanager(
        folder, values(850, 810, 426, "f4"), cloud(850, 810)
    ),
    "PACE, 1710 × 1272 × 172": pace,
}


def download(label: str) -> str:
    """Made on first use."""
    folder = CUBES / f"{cubes.ORIGIN} {label}"
    record = folder / "made.txt"
    if not record.exists():
        folder.mkdir(parents=True, exist_ok=True)
        record.write_text(PRODUCTS[label](folder).name)
    return str(folder / record.read_text())


def main() -> None:
    """Arguments choose products by the start of their names."""
    idle_seconds, idle_memory = min(measure("help", "rxanomaly:rx") for _ in range(3))
    header("Seconds / MB above idle", "`detect`", "`open`", "`detect` on its layer")
    for label in (label for label in PRODUCTS if label.startswith(tuple(sys.argv[1:]) or "")):
        path = download(label)
        with tempfile.TemporaryDirectory(dir=CUBES) as name:
            found = [f"OUTPUT={name}/a.tif", f"OUTPUT_POLYGONS={name}/a.gpkg"]
            found.append(f"OUTPUT_HTML={name}/a.html")
            runs = [
                measure("run", "rxanomaly:detect", "--", f"INPUT={path}", *found),
                measure("run", "rxanomaly:open", "--", f"PRODUCT={path}", f"OUTPUT={name}/b.vrt"),
                measure("run", "rxanomaly:detect", "--", f"INPUT={name}/b.vrt", *found),
            ]
        row(label, *(f"{s - idle_seconds:.0f} / {mb - idle_memory:.0f}" for s, mb in runs))


if __name__ == "__main__":
    main()
