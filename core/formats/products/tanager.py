"""Tanager radiance and reflectance: ortho scenes on a map grid, and basic ones as swaths."""

from __future__ import annotations

import re
from dataclasses import replace

from ..arrays import (
    BANDS_FIRST,
    ArrayFile,
    ArrayReader,
    Axes,
    attribute,
    numbers_of,
    text_in,
    with_spectrum,
)
from ..containers.netcdf_hdf5 import placed_as_swath
from ..joined import Part, join, parts_of
from ..source import Georeferencing, Source, as_product, epsg_crs

_MASKS = ("beta_cloud_mask", "beta_cirrus_mask", "nodata_pixels")
_NUMBER = r"\s*([-+]?\d{1,9}(?:\.\d*)?)\s*"


def cubes(file: ArrayFile) -> list[str]:
    names = (
        f"/HDFEOS/{geometry}/HYP/Data Fields/{quantity}"
        for quantity in ("surface_reflectance", "toa_radiance")
        for geometry in ("GRIDS", "SWATHS")
    )
    return [name for name in names if name in file.arrays][:1]


def read(file: ArrayFile) -> Source:
    name = cubes(file)[0]
    array, fields = file.array(name), name.rpartition("/")[0]
    cube = ArrayReader(file, array, BANDS_FIRST)
    centres, good = (numbers_of(attribute(array, k)) for k in ("wavelengths", "good_wavelengths"))
    bands = [replace(band, nodata=-9999) for band in with_spectrum(cube.bands, centres, good)]
    parts = parts_of(cube, bands)
    for mask in _MASKS:
        if f"{fields}/{mask}" in file.arrays:
            plane = ArrayReader(file, file.array(f"{fields}/{mask}"), Axes())
            if (plane.width, plane.height) != (cube.width, cube.height):
                raise file.lacks(mask)
            parts.append(Part(plane, replace(plane.bands[0], name=mask)))
    is_grid = "GRIDS" in name
    placed = _grid(file, cube) if is_grid else Georeferencing(cube.width, cube.height)
    source = join(file.path, placed, parts, [file.path])
    source = source if is_grid else placed_as_swath(file, source, cube)
    return as_product(source, "Tanager", radiance=name.endswith("radiance"))


def _grid(file: ArrayFile, cube: ArrayReader) -> Georeferencing:
    """HDF-EOS gives the outer corners of the grid, and a negative zone for the south."""
    text = text_in(file.array("/HDFEOS INFORMATION/StructMetadata.0"))
    upper, lower = (
        re.search(rf"{key}\s*=\s*\({_NUMBER},{_NUMBER}\)", text)
        for key in ("UpperLeftPointMtrs", "LowerRightMtrs")
    )
    if not (upper and lower) or upper[1] == lower[1] or upper[2] == lower[2]:
        raise file.lacks("grid in StructMetadata.0")
    west, north, east, south = map(float, (*upper.groups(), *lower.groups()))
    code = attribute(file.groups["/HDFEOS/GRIDS/HYP"], "epsg_code")
    if code is None and (zone := re.search(r"ZoneCode\s*=\s*(-?)(\d\d?)\b", text)):
        code = (32700 if zone[1] else 32600) + int(zone[2])
    transform = (west, (east - west) / cube.width, 0.0, north, 0.0, (south - north) / cube.height)
    return Georeferencing(cube.width, cube.height, transform, epsg_crs(code, file.path))
