"""From whatever path the user gave to a `Source`."""

from __future__ import annotations

import os
import re
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Callable, NamedTuple

from osgeo import gdal

from ..runtime.gdal_calls import (
    as_text,
    file_size,
    guarded,
    open_unthreaded,
    options,
    split_options,
    try_open,
)
from ..runtime.monitor import RxError
from ..runtime.paths import PathLike, check_name, is_remote, public_name, remember
from ..runtime.staging import Staging
from .bands import parse_bands
from .cameras.photos import as_photo
from .containers.envi import header_paths, open_envi, refuse_vast_header, with_header_beside
from .containers.matlab import open_matlab
from .containers.netcdf_hdf5 import choose_member, open_band_variables, open_variable
from .containers.numpy_arrays import open_npy
from .containers.vrt import open_virtual
from .folders import is_tiff
from .gdal_bands import READING, gdal_source
from .products.finding import open_array_product, open_download
from .products.loose_bands import is_band_file
from .source import Georeferencing, Source
from .swath import placed_by_geolocation

WEB_SERVICE = (
    "is a web map or tile service, which serves pictures rather than measurements. Save the area "
    "as a GeoTIFF (Export ▸ Save As), or better, download the original bands."
)
# Each gets the path and GDAL's dataset of it, which is None if GDAL cannot open it. It returns a
# source, or another path to open instead, or None if the file is not of its kind.
FORMATS: tuple[Callable[[str, Any], Source | str | None], ...] = (
    open_matlab,
    open_npy,
    open_envi,
    open_array_product,
    open_band_variables,
    choose_member,
    open_variable,
)


class Image(NamedTuple):
    """A raster that is not open yet, with what its layer in QGIS adds to its file.

    That is a `title`, an assigned `crs`, a `fill` value, and for each band whether its nodata value
    counts and which values count too. Among many, it has a `name`, and `files` that tell whether
    it has changed.
    """

    path: str
    name: str = ""
    files: tuple[str, ...] = ()
    title: str = ""
    crs: str = ""
    fill: float | None = None
    nodata: tuple[tuple[bool, tuple[float, ...]], ...] = ()

    def open(self, staging: Staging, *, plane: bool = False, alone: bool = False) -> Source:
        """Until `staging` ends, whose outputs are kept off its files. See also `open_source`.

        With `plane`, a file that holds both a cube and a map gives the map.
        """
        plain = plane and open_matlab(self.path, None, 2)
        source = plain or open_source(self.path, self.crs, alone=alone or plane)
        staging.close_first(source.reader.close)
        staging.protect(source.files)
        source.reader.keep_decoded(staging)
        # The layer of one band does not name its whole scene.
        if self.title and source.title == title_of(source.given):
            source.title = self.title
        if len(self.nodata) == len(source.bands):
            for index, (counts, more) in enumerate(self.nodata):
                band = source.bands[index]
                nodata, also = band.nodata if counts else None, band.also_nodata + more
                source.bands[index] = replace(band, nodata=nodata, also_nodata=also)
            if not all(counts for counts, _ in self.nodata):
                source.notes.append("Its layer shows its nodata value, so that is read as data.")
        return source


def is_meant_alone(path: PathLike, bands: Any) -> bool:
    """Whether the file itself has all of these BANDS, and would otherwise be read as another image.

    The file of one band stands for its scene, and a thermal photo for its one band of counts.
    """
    name = os.fspath(path)
    is_jpeg = name.lower().endswith((".jpg", ".jpeg"))
    is_photo = (is_jpeg or is_tiff(name)) and os.path.isfile(name)
    with suppress(RxError):
        dataset = try_open(name) if bands and (is_photo or is_band_file(name)) else None
        return bool(dataset and max([0, *parse_bands(bands, dataset.RasterCount)]) > is_jpeg)
    return False


def open_source(path: PathLike, crs: str = "", *, alone: bool = False) -> Source:
    """Open a raster. `crs` replaces the file's own, as when the user has assigned one in QGIS.

    `alone`, the file of one band does not bring in the other bands of its scene, and a thermal
    photo is its picture.
    """
    path = os.fspath(path)
    check_name(path)
    with options(**READING):
        has_options = split_options(path)[1]
        opened = _open_with_options(path) if has_options else _open_by_format(path, alone)
    source = open_source(opened, alone=True) if isinstance(opened, str) else opened
    remember(path)
    source.files.append(path)
    source.given, source.title = path, as_text(source.title or title_of(path))
    if crs and source.georeferencing.affine:
        source.georeferencing = replace(source.georeferencing, crs=crs)
    return source


def title_of(path: PathLike) -> str:
    """What to call an image. Sentinel-2's metadata has one name in every product."""
    given = Path(public_name(split_options(os.fspath(path))[0]))
    named = given.absolute().parent if given.name.startswith(("MTD_MSIL", "manifest")) else given
    return re.sub(r"(\.SAFE|\.tar|_MTL|-METADATA)$", "", named.stem)


def _open_with_options(name: str) -> Source:
    """Only GDAL knows what the options do, so it reads the values, unless it would misread them."""
    path = split_options(name)[0]
    plain = open_source(path, alone=True)
    if not plain.reader.reads_as_gdal:
        plain.warnings.append(
            f"The layer's open options are not used, since GDAL would misread {path}. To see the "
            "image as it is read here, load it with Open satellite product."
        )
        return plain
    with closing(plain), guarded(f"{name} cannot be opened", "Check the layer's open options."):
        dataset = open_unthreaded(name)
        if not dataset.RasterCount:
            raise RuntimeError("it has no bands")
        source = gdal_source(name, dataset)
    source.files += plain.files
    source.warnings += plain.warnings
    if len(plain.bands) == len(source.bands) and plain.reader.dtype == source.reader.dtype:
        source.bands, source.metadata = plain.bands, plain.metadata
    elif plain.product:
        source.warnings.append(
            f"With open options, {path} is read as a plain image, without the cloud mask and "
            f"scaling of {plain.product}. To use those, add the layer again without the options."
        )
    return source


def _open_by_format(path: str, alone: bool) -> Source | str:
    refuse_vast_header(path)
    with guarded(f"{path} cannot be opened", "The file may be damaged."):
        is_on_server = is_remote(path) and re.search(r"\.tiff?($|\?)", path, re.IGNORECASE)
        # Otherwise GDAL would ask the server for forty files that may lie beside it.
        with options(**({"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR"} if is_on_server else {})):
            found = open_download(path, alone=alone) or (is_on_server and _cloud_optimised(path))
            if found:
                return found
    dataset = try_open(path, unthreaded=is_tiff(path))
    if dataset is not None and dataset.GetDriver().ShortName in ("WMS", "WMTS"):
        raise RxError(f"{path} {WEB_SERVICE}")
    with guarded(f"{path} cannot be opened", "The file may be damaged."):
        for open_format in FORMATS:
            if opened := open_format(path, dataset):
                return opened
        if dataset is not None:
            if dataset.GetDriver().ShortName == "VRT":
                return placed_by_geolocation(open_virtual(path, dataset, _member), dataset)
            return placed_by_geolocation(_bands(path, dataset, alone), dataset)
    # Open it once more, this time to hear GDAL's reason.
    remedy = "Check that the file exists, is whole, and is a raster."
    if header := next(filter(os.path.isfile, header_paths(path)), None):
        remedy += f' If it is an ENVI file, its header {header} must start with "ENVI".'
    with guarded(f"{path} cannot be opened", remedy):
        gdal.OpenEx(path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR)
    raise RxError(f"{path} cannot be opened. {remedy}")


def _cloud_optimised(path: str) -> Source | None:
    """A GeoTIFF on a server, unless it needs a file beside it. Only what is read is fetched."""
    name = f"/vsicurl/{path}" if path.startswith(("http://", "https://")) else path
    dataset = try_open(name, unthreaded=True, drivers=["GTiff"])
    if dataset is None or not Georeferencing.of(dataset).transform:
        return None
    is_declared = dataset.GetMetadataItem("LAYOUT", "IMAGE_STRUCTURE") == "COG"
    if not is_declared and any(file_size(name + end) for end in (".aux.xml", ".msk", ".hdr")):
        return None
    # To list its files, GDAL 3.12 would ask the server for an attribute table.
    return gdal_source(name, dataset, alone=True)


def _bands(path: str, dataset: Any, alone: bool = True) -> Source:
    return as_photo(with_header_beside(gdal_source(path, dataset)), dataset, alone=alone)


def _member(path: str, dataset: Any) -> Source:
    """A file behind a virtual raster."""
    opened = open_envi(path, dataset) or open_variable(path, dataset, place=False)
    return opened if isinstance(opened, Source) else _bands(path, dataset)
