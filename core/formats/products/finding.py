"""Telling which product a folder, an archive or a file is."""

from __future__ import annotations

import os
import re
from typing import Any

from ...runtime.errors import RxError
from ...runtime.gdal_calls import file_size, try_open
from ..arrays import ArrayFile
from ..containers.netcdf_hdf5 import DRIVERS, file_and_variable, is_variable
from ..folders import files_in, inside_archive, is_folder, listed
from ..source import Source
from . import emit, enmap, landsat, neon, ocean_colour, planetscope, prisma, sentinel2, tanager
from .delivery import Delivery

# Products of several files. `ENTRY` matches the names that a user may pick, `key_file` gives the
# path that stands for the product of any of its files, and `read` takes a `Delivery` of that.
_DELIVERED = (sentinel2, landsat, enmap, planetscope)
# Products in one netCDF or HDF5 file. `cubes` names the arrays of their spectra, if it is theirs.
_IN_ONE_FILE = (emit, prisma, neon, tanager, ocean_colour)
_ARRAY_FILE = re.compile(r"(?!.*EMIT_L\w+_(MASK|RFLUNCERT|OBS)_).*\.(nc|h5|he5)", re.IGNORECASE)
_IMAGE = re.compile(r".*\.(tiff?|jp2|hdr)", re.IGNORECASE)
# EnMAP comes as a zip in a tar.
_MAX_NESTING = 1


def open_download(path: str) -> Source | str | None:
    """A product, or else the one image in a container. None if `path` is neither."""
    if file_size(path) is None and not path.startswith("/vsi"):
        return None
    container = inside_archive(path) or (path if is_folder(path) else None)
    if container is not None:
        return _open_container(path, container)
    name = os.path.basename(path)
    for product in _DELIVERED:
        if re.fullmatch(product.ENTRY, name, re.IGNORECASE):
            key = product.key_file(path if path.startswith("/vsi") else os.path.abspath(path))
            # An image that was taken out of its download is an image like any other.
            delivery = Delivery(key or path)
            if key and (delivery.find(delivery.name) or not _IMAGE.fullmatch(name)):
                return product.read(delivery)
    return None


def _open_container(path: str, container: str) -> Source | str | None:
    # Some of GDAL's formats are folders or archives themselves.
    dataset = try_open(path)
    if dataset is not None and dataset.GetDriver().ShortName != "SENTINEL2":
        return None
    files = files_in(container)
    keys = {key: kind for file in files for kind in _DELIVERED if (key := kind.key_file(file))}
    if len(keys) == 1:
        key, product = keys.popitem()
        return product.read(Delivery(key))
    if keys:
        raise RxError(
            f"{path} holds several products. Give one of these as the input:\n{listed(list(keys))}"
        )
    images = [file for file in files if _ARRAY_FILE.fullmatch(file) or _IMAGE.fullmatch(file)]
    images = images or [file for file in files if inside_archive(file)]
    if len(images) == 1 and container.count("/vsi") <= 1 + _MAX_NESTING:
        return images[0]
    if not files:
        raise RxError(f"{path} is empty or damaged. Download it again.")
    raise RxError(
        f"{path} is no product that is known. Choose an image in it, or stack its bands with "
        f"Build Virtual Raster. It holds:\n{listed(images if len(images) > 1 else files)}"
    )


def open_array_product(path: str, dataset: Any) -> Source | None:
    """A product in one file. The name of its cube, as QGIS's layer has it, will do too."""
    name, variable = file_and_variable(path)
    is_known = dataset.GetDriver().ShortName in DRIVERS if dataset else _ARRAY_FILE.fullmatch(name)
    file = ArrayFile.open(name) if is_known else None
    if file is None:
        return None
    for product in _IN_ONE_FILE:
        cubes = product.cubes(file)
        named = [file.array(cube) for cube in cubes if is_variable(cube, variable)]
        # One band of several, as an array of its own, is meant by itself.
        if cubes and (not variable or (named and named[0].GetDimensionCount() == 3)):
            return product.read(file)
    return None
