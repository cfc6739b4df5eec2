"""EMIT reflectance (level 2A) and radiance (1B), with the mask file beside them."""

from __future__ import annotations

import os
import re
from dataclasses import replace

import numpy as np

from ...runtime.paths import beside
from ...spatial.window import Window
from ..arrays import BANDS_LAST, ArrayFile, ArrayReader, Axes, attribute, texts_in
from ..containers.netcdf_hdf5 import with_listed_spectrum
from ..folders import names_in
from ..joined import Part, join, parts_of
from ..source import Georeferencing, Source, as_product, spatial_reference
from ..swath import on_grid

_CUBES: tuple[str, ...] = ("/reflectance", "/radiance")
_TABLES = ("/location/glt_y", "/location/glt_x")
_MAX_MAP_PIXELS = 10**8
_MASK_NAMES, _NEWER_FLAG = "/sensor_band_parameters/mask_bands", "spectf-cloud flag"
# Its place among so many mask bands, in versions 2 and 3, for when their names cannot be read.
_NEWER_FLAG_AT = {11: 9, 7: 5}


def cubes(file: ArrayFile) -> list[str]:
    found = [name for name in _CUBES if name in file.arrays]
    return found[:1] if _TABLES[0] in file.arrays else []


def read(file: ArrayFile) -> Source:
    cube = ArrayReader(file, file.array(cubes(file)[0]), BANDS_LAST)
    bands = [replace(band, nodata=-9999) for band in with_listed_spectrum(file, cube.bands)]
    mask = _mask_beside(file.path)
    parts = parts_of(cube, bands) + (_cloud_flags(mask, cube) if mask else [])
    files = [file.path, *([mask.path] if mask else [])]
    source = join(file.path, Georeferencing(cube.width, cube.height), parts, files)
    if mask is None:
        source.notes.append("To leave clouds out, put the scene's EMIT_L2A_MASK file beside it.")

    tables = [ArrayReader(file, file.array(name), Axes()) for name in _TABLES]
    sizes = {(table.width, table.height) for table in tables}
    root, (width, height) = file.groups["/"], max(sizes)
    if len(sizes) > 1 or width * height > _MAX_MAP_PIXELS:
        raise file.lacks("look-up table")
    crs = attribute(root, "spatial_ref")
    # GDAL would also take a path or an address here.
    is_wkt = isinstance(crs, str) and crs.startswith(("GEOGC", "PROJC"))
    crs = spatial_reference(crs if is_wkt else "EPSG:4326").ExportToWkt()
    placed = Georeferencing(width, height, tuple(file.numbers(root, "geotransform", 6)), crs)

    def lookup(window: Window) -> np.ndarray:
        """The tables count from 1, and hold 0 beside the swath."""
        rows, columns = (np.nan_to_num(table.read(window, [1])[:, :, 0]) for table in tables)
        inside = (rows >= 1) & (rows <= cube.height) & (columns >= 1) & (columns <= cube.width)
        return np.where(inside, [rows, columns], 0).astype(np.int64) - 1

    is_radiance = cubes(file) == ["/radiance"]
    return as_product(on_grid(source, placed, lookup), "EMIT", radiance=is_radiance)


def _mask_beside(path: str) -> ArrayFile | None:
    folder, name = os.path.split(path)
    time = re.search(r"\d{8}T\d{6}", name)
    pattern = time and rf"EMIT_L2A_MASK_\d+_{time[0]}.*\.nc"
    masks = [other for other in names_in(folder) if pattern and re.fullmatch(pattern, other)]
    return ArrayFile.open(beside(path, masks[-1])) if masks else None


def _cloud_flags(file: ArrayFile, cube: ArrayReader) -> list[Part]:
    """The newer SpecTf flag if there is one, since the first flag takes bright ground for cloud.

    Not the dilated flag, which reaches kilometres from any bright speck.
    """
    mask = ArrayReader(file, file.array("/mask"), BANDS_LAST)
    if (mask.width, mask.height) != (cube.width, cube.height) or len(mask.bands) < 2:
        raise file.lacks("mask of this scene")
    names = [name.lower() for name in texts_in(file.arrays.get(_MASK_NAMES), len(mask.bands))]
    usual = 0 if names else _NEWER_FLAG_AT.get(len(mask.bands), 0)
    cloud = names.index(_NEWER_FLAG) if _NEWER_FLAG in names else usual
    kinds = {"cloud": mask.bands[cloud], "cirrus": mask.bands[1]}
    return parts_of(mask, [replace(band, name=f"EMIT_{kind}_flag") for kind, band in kinds.items()])
