"""Real scenes with ground truth, by family."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io
from osgeo import gdal, ogr

from rx_anomaly.core.evaluation.hits import Hits, hits_in
from rx_anomaly.core.runtime.monitor import Monitor
from rx_anomaly.core.spatial.runs import positions_in
from rx_anomaly.core.spatial.window import Window

# What a user would say of each family's largest targets, in pixels. The others vary too much.
SIZES = {"hyperspectral": 7, "drone": 50, "ships": 30, "thermal": 40, "trees": 15}
SIZES |= {"seals": 100, "gulls": 40, "specks": 7}
_ORDER = "hyperspectral drone ships radar thermal trees seals gulls specks"
# One scar fills a tenth of each of these scenes. They are a test of stress, and count in no mean.
BURNS = "burns"


class Labelled(NamedTuple):
    name: str
    image: Path
    truth: Path


def hyperspectral(folder: Path, scratch: Path) -> list[Labelled]:
    """The ABU scenes, .mat files with `data` and `map`, as GeoTIFFs in `scratch`."""
    scenes = []
    for path in sorted(folder.glob("*.mat")):
        content, name = scipy.io.loadmat(path), path.stem.removeprefix("abu-")
        image = write(scratch / f"{name}.tif", content["data"])
        scenes.append(Labelled(name, image, write(scratch / f"{name}-truth.tif", content["map"])))
    return scenes


def families(data: Path, scratch: Path, *, with_burns: bool = False) -> dict[str, list[Labelled]]:
    """From scenes/*.mat, and labelled/FAMILY/NAME.tif or NAME.jpg with NAME-truth.tif."""
    found: dict[str, list[Labelled]] = {family: [] for family in _ORDER.split()}
    found["hyperspectral"] = hyperspectral(data / "scenes", scratch)
    for truth in sorted(data.glob("labelled/*/*-truth.tif")):
        name = truth.stem.removesuffix("-truth")
        image = truth.with_name(f"{name}.tif")
        scene = Labelled(name, image if image.exists() else image.with_suffix(".jpg"), truth)
        found.setdefault(truth.parent.name, []).append(scene)
    return {
        family: scenes
        for family, scenes in found.items()
        if scenes and (with_burns or family != BURNS)
    }


def write(path: Path, values: np.ndarray) -> Path:
    values = np.atleast_3d(values)
    is_single = values.dtype in (np.float32, bool)
    values = values.astype(np.float32 if is_single else np.float64)
    rows, columns, bands = values.shape
    driver = gdal.GetDriverByName("GTiff")
    dataset = driver.Create(
        str(path), columns, rows, bands, gdal.GDT_Float32 if is_single else gdal.GDT_Float64
    )
    dataset.WriteRaster(0, 0, columns, rows, values.transpose(2, 0, 1).tobytes())
    return path


def rank_image(objects: Path, scores: Path) -> np.ndarray:
    """The rank of the object at each pixel of the scores, or 0."""
    grid, store = gdal.Open(str(scores)), ogr.Open(str(objects))
    driver = gdal.GetDriverByName("MEM")
    canvas = driver.Create("", grid.RasterXSize, grid.RasterYSize, 1, gdal.GDT_Int32)
    canvas.SetGeoTransform(grid.GetGeoTransform(can_return_null=True) or (0, 1, 0, 0, 0, -1))
    canvas.SetSpatialRef(store.GetLayer().GetSpatialRef())
    gdal.RasterizeLayer(canvas, [1], store.GetLayer(), options=["ATTRIBUTE=rank"])
    return np.asarray(canvas.ReadAsArray())


def hits_of(ranks: np.ndarray, truth: np.ndarray) -> Hits:
    """Of the objects in a `rank_image`."""
    window, count = Window(0, 0, *ranks.shape[::-1]), ranks.max()
    positions, marked = positions_in(window, ranks > 0), positions_in(window, truth)
    return hits_in(positions, ranks[ranks > 0] - 1, count, marked, range(count), Monitor())
