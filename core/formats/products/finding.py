"""Telling which product a folder, an archive or a file is."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...runtime.gdal_calls import file_size, try_open
from ...runtime.monitor import RxError
from ...runtime.paths import beside
from ..arrays import ArrayFile
from ..containers.netcdf_hdf5 import DRIVERS, file_and_variable, is_variable
from ..folders import files_in, inside_archive, is_folder, listed, names_in
from ..gdal_bands import gdal_source
from ..source import Source
from . import (
    emit,
    enmap,
    landsat,
    loose_bands,
    neon,
    ocean_colour,
    planetscope,
    prisma,
    sentinel2,
    sentinel_zarr,
    snap,
    tanager,
)
from .delivery import Delivery

# Products of several files. `ENTRY` matches the names that a user may pick, `key_file` gives the
# path that stands for the product of any of its files, and `read` takes a `Delivery` of that.
_DELIVERED = (sentinel2, landsat, enmap, planetscope, snap)
# Products in one netCDF or HDF5 file. `cubes` names the arrays of their spectra, if it is theirs.
_IN_ONE_FILE = (emit, prisma, neon, tanager, ocean_colour)
_ARRAY_FILE = re.compile(r"(?!.*EMIT_L\w+_(MASK|RFLUNCERT|OBS)_).*\.(nc|h5|he5)", re.IGNORECASE)
_IMAGE = re.compile(r".*\.(tiff?|jp2|jpeg2000|hdr)", re.IGNORECASE)
_SENTINEL_1 = re.compile(r".*S1[A-Z]_[^/]*/manifest\.safe")
# What a user would pick in the folder of a SAFE from before December 2016, of Sentinel's Zarr, or
# of Landsat's Collection 1 reflectance.
_STANDS_FOR_FOLDER = re.compile(
    r".*S2[AB]_(OPER|USER)_(MTD_SAFL\w+\.xml|PRD_[\w.]+[/\\]manifest\.safe)"
    r"|.*S[123]\w+\.zarr[/\\](\.z\w+|zarr\.json)|.*_MTL\.txt"
)
_PRODUCT_NAME = re.compile(
    r"S[12][A-D]_|L[COTE]0\d_|HLS\.|ENMAP|dims_op_|EMIT_L\w+_(RFL|RAD)_|PRS_L|NEON_|PACE_OCI"
    r"|.*_(basic|ortho)_(radiance|sr)"
)
# EnMAP comes as a zip in a tar.
_MAX_NESTING = 1


def open_download(path: str, *, alone: bool = False) -> Source | str | None:
    """A product, or else the one image in a container. None if `path` is neither.

    The file of one band stands for its whole scene, unless it is wanted `alone`.
    """
    if layer := sentinel2.SUB_LAYER.fullmatch(path):
        dataset = try_open(path)
        return dataset and sentinel2.with_masks(gdal_source(path, dataset), layer[1])
    if file_size(path) is None and not path.startswith("/vsi"):
        return None
    container = inside_archive(path) or (path if is_folder(path) else None)
    if container is not None:
        return _open_container(path, container)
    whole = path if path.startswith("/vsi") else os.path.abspath(path)
    folder, name = os.path.split(whole)
    for product in _DELIVERED:
        if re.fullmatch(product.ENTRY, name, re.IGNORECASE):
            key = product.key_file(whole)
            # An image that was taken out of its download is an image like any other.
            delivery = Delivery(key or path)
            if key and (delivery.find(delivery.name) or not _IMAGE.fullmatch(name)):
                return product.read(delivery)
    if _STANDS_FOR_FOLDER.fullmatch(whole):
        return _open_container(folder, folder)
    return _open_with_siblings(whole) if loose_bands.is_band_file(name) and not alone else None


def key_file_of(path: str) -> str | None:
    """The file that stands for the product which a user would open by this one."""
    name = os.path.basename(path)
    kinds = (ending for ending in _DELIVERED if re.fullmatch(ending.ENTRY, name, re.IGNORECASE))
    return next(filter(None, (kind.key_file(path) for kind in kinds)), None)


def looks_like_a_download(path: str) -> bool:
    """By names alone. Not for a single image, which QGIS can show by itself."""
    name = os.path.basename(path.rstrip("/\\"))
    if _PRODUCT_NAME.match(name) and (
        inside_archive(path) or is_folder(path) or _ARRAY_FILE.fullmatch(name)
    ):
        return True
    archive = inside_archive(path) if name.lower().endswith(".zip") else None
    if archive or is_folder(path):
        with suppress(RxError):
            # A folder of the user's own may hold a download somewhere deeper.
            files = files_in(archive) if archive else [f"{path}/{name}" for name in names_in(path)]
            has_key = any(kind.key_file(file) for file in files for kind in _DELIVERED)
            return has_key or bool(loose_bands.scenes_among(files))
    is_entry = any(re.fullmatch(ending.ENTRY, name, re.IGNORECASE) for ending in _DELIVERED)
    return is_entry and not _IMAGE.fullmatch(name)


def _open_with_siblings(path: str) -> Source | None:
    folder = os.path.dirname(path)
    names = names_in(folder, loose_bands.scene_name(path) or "")
    scenes = loose_bands.scenes_among([f"{folder}/{name}" for name in names])
    given = f"{folder}/{os.path.basename(path)}"
    scene = next((scene for scene in scenes if given in scene.paths), None)
    if scene is None:
        return None
    # Its metadata tells more, if all of the product is there.
    with suppress(RxError):
        if product := _product_of(scene):
            source = product[1].read(Delivery(product[0]))
            source.title = scene.name
            source.notes.append(loose_bands.opened_note([band.name for band in source.bands]))
            return replace(source, is_whole_scene=True)
    try:
        return replace(loose_bands.read(scene), is_whole_scene=True)
    except RxError as error:
        source = Delivery(path).raster(path)
        source.warnings.append(f"This file is read without the other bands beside it. {error}")
        return source


def _product_of(scene: loose_bands.LooseScene) -> tuple[str, Any] | None:
    """The key file and the reader of the product that some bands belong to."""
    metadata = beside(scene.paths[0], scene.name + scene.naming.metadata)
    keys = sentinel2.key_file(scene.paths[0]), landsat.key_file(metadata)
    return next(((key, kind) for key, kind in zip(keys, (sentinel2, landsat)) if key), None)


def _open_container(path: str, container: str) -> Source | str | None:
    if sentinel_zarr.NAME.fullmatch(os.path.basename(path.rstrip("/\\"))):
        return sentinel_zarr.read(path, container)
    # Some of GDAL's formats are folders or archives themselves.
    dataset = try_open(path)
    if dataset is not None and dataset.GetDriver().ShortName != "SENTINEL2":
        return None
    files = files_in(container)
    keys = {key: kind for file in files for kind in _DELIVERED if (key := kind.key_file(file))}
    granules = tuple(beside(key, "GRANULE/") for key in keys)
    scenes = loose_bands.scenes_among([file for file in files if not file.startswith(granules)])
    scenes = [scene for scene in scenes if (_product_of(scene) or [""])[0] not in keys]
    if len(keys) + len(scenes) > 1:
        choices = [*keys, *(scene.paths[0] for scene in scenes)]
        raise RxError(
            f"{path} holds several scenes or products. Give one of these as the input:\n"
            f"{listed(choices)}"
        )
    if keys:
        key, product = keys.popitem()
        return product.read(Delivery(key))
    if scenes:
        return loose_bands.read(scenes[0])
    images = [file for file in files if _SENTINEL_1.fullmatch(file)]
    images = images or [f for f in files if _ARRAY_FILE.fullmatch(f) or _IMAGE.fullmatch(f)]
    images = images or [file for file in files if inside_archive(file)]
    if len(images) == 1 and container.count("/vsi") <= 1 + _MAX_NESTING:
        return images[0]
    if not files:
        raise RxError(f"{path} is empty or damaged. Download it again.")
    raise RxError(
        f"{path} is not a known product. Choose an image in it, or stack its bands with "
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
