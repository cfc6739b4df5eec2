"""NASA's level 2 ocean colour swaths: PACE OCI as a cube, MODIS and VIIRS as one array a band."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...spatial.window import Window
from ..arrays import BANDS_LAST, ArrayFile, ArrayReader, Axes
from ..bands import Band
from ..containers.netcdf_hdf5 import placed_as_swath, with_listed_spectrum
from ..joined import Part, join, parts_of
from ..source import Georeferencing, Source, as_product

_FLAGS = "/geophysical_data/l2_flags"
_CLDICE_BIT = 9


def cubes(file: ArrayFile) -> list[str]:
    for quantity in ("Rrs", "rhos"):
        names = [n for n in file.arrays if re.fullmatch(rf"/geophysical_data/{quantity}(_\d+)?", n)]
        if names:
            return names
    return []


def read(file: ArrayFile) -> Source:
    parts: list[Part] = []
    readers = []
    for name in cubes(file):
        wavelength = re.search(r"_(\d+)$", name)
        readers.append(ArrayReader(file, file.array(name), Axes() if wavelength else BANDS_LAST))
        bands = readers[-1].bands
        if wavelength:
            bands = [replace(bands[0], wavelength=float(wavelength[1]))]
        parts += parts_of(readers[-1], bands if wavelength else with_listed_spectrum(file, bands))
    if _FLAGS in file.arrays:
        readers.append(_CloudFlag(file))
        parts.append(Part(readers[-1], Band(1, "l2_flags_CLDICE")))
    if len({(reader.width, reader.height) for reader in readers}) > 1:
        raise file.lacks("image, as its arrays differ in size")
    cube = readers[0]
    source = join(file.path, Georeferencing(cube.width, cube.height), parts, [file.path])
    source = placed_as_swath(file, source, cube)
    return as_product(source, "NASA ocean colour", water="Rrs" in cubes(file)[0])


class _CloudFlag(ArrayReader):
    """One bit, as the whole 32 would double the size of every value in the image."""

    def __init__(self, file: ArrayFile) -> None:
        super().__init__(file, file.array(_FLAGS), Axes())
        self.dtype = np.dtype(np.uint8)

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        flags = super().read(window, numbers).astype(np.int64)
        return (flags >> _CLDICE_BIT & 1).astype(self.dtype)
