"""Reflectance from NEON's airborne spectrometer: mosaic tiles and flight lines."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from ..arrays import (
    BANDS_LAST,
    ArrayFile,
    ArrayReader,
    attribute,
    list_in,
    numbers_of,
    text_in,
    with_spectrum,
)
from ..bands import number_in
from ..source import Georeferencing, Source, as_product, epsg_crs


def cubes(file: ArrayFile) -> list[str]:
    return [n for n in file.arrays if re.fullmatch(r"/\w+/Reflectance/Reflectance_Data", n)][:1]


def read(file: ArrayFile) -> Source:
    name = cubes(file)[0]
    group, array = name.rpartition("/")[0], file.array(name)
    cube = ArrayReader(file, array, BANDS_LAST)
    nodata, divisor = (file.numbers(array, k, 1)[0] for k in ("Data_Ignore_Value", "Scale_Factor"))
    wavelengths = list_in(file.array(f"{group}/Metadata/Spectral_Data/Wavelength"), len(cube.bands))
    if not (wavelengths and divisor > 0):
        raise file.lacks("Wavelength or Scale_Factor")
    # Water vapour absorbs all light in these.
    windows = [
        numbers_of(attribute(file.groups[group], f"Band_Window_{n}_Nanometers")) for n in (1, 2)
    ]
    good = [not any(min(w) <= nm <= max(w) for w in windows if w) for nm in wavelengths]
    bands = [replace(band, nodata=nodata, scale=1 / divisor) for band in cube.bands]

    system = f"{group}/Metadata/Coordinate_System"
    crs = epsg_crs(text_in(file.array(f"{system}/EPSG Code")), file.path)
    placed = Georeferencing(cube.width, cube.height, _transform(file, f"{system}/Map_Info"), crs)
    source = Source(file.path, placed, with_spectrum(bands, wavelengths, good), cube, [file.path])
    return as_product(source, "NEON")


def _transform(file: ArrayFile, name: str) -> tuple[float, ...]:
    """From ENVI's map info, whose reference pixel counts from 1 at the image's corner."""
    text = text_in(file.array(name))
    numbers = [n for n in map(number_in, text.split(",")[1:7]) if n is not None]
    turned = re.search(r"rotation\s*=\s*([-+.\deE]+)", text, re.IGNORECASE)
    is_whole = len(numbers) == 6 and all(map(math.isfinite, numbers))
    if not is_whole or min(numbers[4:]) <= 0 or (turned and number_in(turned[1])):
        raise file.lacks("north-up Map_Info")
    column, row, x, y, width, height = numbers
    return (x - (column - 1) * width, width, 0.0, y + (row - 1) * height, 0.0, -height)
