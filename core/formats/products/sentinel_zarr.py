"""Sentinel-2 in ESA's Zarr format (EOPF)."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from posixpath import dirname

from ...runtime.gdal_calls import read_file, try_open
from ...runtime.monitor import RxError
from ..bands import SENTINEL_2, SENTINEL_2_GROUND
from ..folders import names_in
from ..gdal_bands import gdal_source
from ..source import Source, epsg_crs
from .delivery import MAX_METADATA_BYTES, Delivery

NAME = re.compile(r"S[123]\w+\.zarr(\.zip)?", re.IGNORECASE)
_ROOT_FILES = (".zattrs", "zarr.json", ".zmetadata")
_TEN_METRES = ("B02", "B03", "B04", "B08")
_CLASSES = "/conditions/mask/l2a_classification/r20m/scl"
_CRS = re.compile(
    rb'"(?:horizontal_crs_code|proj:epsg)"\s*:\s*"?(?:EPSG:)?(\d{4,5})', re.IGNORECASE
)


def read(path: str, store: str) -> Source:
    """`store` is the product's folder, or its archive as a folder."""
    store = next((f"{store}/{name}" for name in names_in(store) if NAME.fullmatch(name)), store)
    delivery = Delivery(path)
    roots = (read_file(f"{store}/{name}", MAX_METADATA_BYTES) for name in _ROOT_FILES)
    code = next(filter(None, (_CRS.search(text or b"") for text in roots)), None)

    crs = epsg_crs(int(code[1]), path) if code else ""
    array = partial(_array, store, crs)
    groups = {n: f"r{10 if n in _TEN_METRES else 20}m/{n.lower()}" for n in SENTINEL_2_GROUND}
    found = {name: array(f"/measurements/reflectance/{group}") for name, group in groups.items()}
    images = {name: image for name, image in found.items() if image}
    if not images:
        raise RxError(
            f"{path} is in Sentinel's Zarr format (EOPF). Of that only Sentinel-2's reflectance is "
            "read, with GDAL 3.4 or later (3.8 for Zarr 3), and none was found. Download the "
            "product as a SAFE instead."
        )
    delivery.use_finest_grid(list(images.values()))
    parts = []
    for name, image in images.items():
        facts = {"scale": image.bands[0].scale, "offset": image.bands[0].offset, "nodata": 0}
        parts.append(delivery.part(image, name=name, wavelength=SENTINEL_2[name], **facts))
    if classes := array(_CLASSES):
        parts.append(delivery.part(classes, name="SCL"))
    return delivery.product("Sentinel-2", parts)


def _array(store: str, crs: str, name: str) -> Source | None:
    """Placed by the lists `x` and `y` of its pixels' centres, which older GDAL does not heed."""
    members = (name, f"{dirname(name)}/x", f"{dirname(name)}/y")
    paths = [f'ZARR:"{store}":{member}' for member in members]
    dataset, *axes = (try_open(path, drivers=["Zarr"]) for path in paths)
    if dataset is None or dataset.RasterCount != 1:
        return None
    source = gdal_source(paths[0], dataset)
    if all(axis and axis.RasterXSize > 1 for axis in axes):
        (left, second), (top, below) = (axis.ReadAsArray()[0, :2].tolist() for axis in axes)
        across, down = second - left, below - top
        transform = (left - across / 2, across, 0.0, top - down / 2, 0.0, down)
        placed = source.georeferencing
        source.georeferencing = replace(placed, transform=transform, crs=crs or placed.crs)
    return source
