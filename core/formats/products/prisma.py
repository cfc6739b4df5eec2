"""PRISMA: level 2D on a map grid, and levels 1, 2B and 2C as swaths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...spatial.window import Window
from ..arrays import ArrayFile, ArrayReader, Axes, attribute
from ..joined import Part, join
from ..source import Georeferencing, Reader, Source, as_product, epsg_crs
from ..swath import placed_by_positions

_SPECTROMETERS = ("Vnir", "Swir")
_FULL_SCALE = 65535
_PIXEL = 30.0


def cubes(file: ArrayFile) -> list[str]:
    for level in ("L2D", "L2C", "L2B", "L1"):
        fields = f"/HDFEOS/SWATHS/PRS_{level}_HCO/Data Fields"
        names = [f"{fields}/{kind.upper()}_Cube" for kind in _SPECTROMETERS]
        if any(name in file.arrays for name in names):
            return names
    return []


def read(file: ArrayFile) -> Source:
    root, names, parts = file.groups["/"], cubes(file), []
    level = names[0].split("_")[1]
    readers = [ArrayReader(file, file.array(name), Axes(0, 2, 1)) for name in names]
    width, height = readers[0].width, readers[0].height
    if {(r.width, r.height, r.dtype) for r in readers} != {(width, height, np.dtype(np.uint16))}:
        raise file.lacks("pair of cubes")
    for kind, cube in zip(_SPECTROMETERS, readers):
        if level == "L1":
            scale = 1 / (file.numbers(root, f"ScaleFactor_{kind}", 1)[0] or 1)
            offset = -file.numbers(root, f"Offset_{kind}", 1)[0]
        else:
            offset, top = (file.numbers(root, f"L2Scale{kind}{e}", 1)[0] for e in ("Min", "Max"))
            scale = (top - offset) / _FULL_SCALE or 1.0
        # Wavelengths descend, and are 0 for bands that are not used.
        wavelengths = file.numbers(root, f"List_Cw_{kind}", len(cube.bands))
        like = replace(cube.bands[0], scale=scale, offset=offset, nodata=_FULL_SCALE)
        used = sorted((w, number) for number, w in enumerate(wavelengths, start=1) if w > 0)
        parts += [Part(cube, replace(like, number=n, wavelength=w)) for w, n in used]
    if not parts:
        raise file.lacks("List_Cw_Vnir")
    placed = _grid(file, width, height) if level == "L2D" else Georeferencing(width, height)
    source = join(file.path, placed, parts, [file.path])
    source.reader = _FillMarker(source.reader, len(parts))
    if level != "L2D":
        fields = names[0].split("Data Fields")[0] + "Geolocation Fields"
        ending = "_VNIR" if level == "L1" else ""
        arrays = [file.array(f"{fields}/{axis}{ending}") for axis in ("Longitude", "Latitude")]
        planes = (ArrayReader(file, array, Axes()).source() for array in arrays)
        source = placed_by_positions(source, *planes)
    return as_product(source, f"PRISMA level {level[1:]}", radiance=level in ("L1", "L2B"))


def _grid(file: ArrayFile, width: int, height: int) -> Georeferencing:
    root = file.groups["/"]
    west, north, east, south = (
        file.numbers(root, f"Product_{corner}corner_{axis}", 1)[0]
        for corner in ("UL", "LR")
        for axis in ("easting", "northing")
    )
    # Corners that lie one pixel less apart than the image is wide are pixels' centres.
    short = (round(width - (east - west) / _PIXEL), round(height - (north - south) / _PIXEL))
    if not set(short) <= {0, 1}:
        raise file.lacks(f"corner coordinates for pixels of {_PIXEL:g} m")
    left, top = west - short[0] * _PIXEL / 2, north + short[1] * _PIXEL / 2
    transform = (left, _PIXEL, 0.0, top, 0.0, -_PIXEL)
    crs = epsg_crs(attribute(root, "Epsg_Code"), file.path)
    return Georeferencing(width, height, transform, crs)


class _FillMarker(Reader):
    """A pixel that is 0 in every band is fill, but a 0 in some bands is a dark value.

    Fill becomes the top of the scale instead, and values there move one step down.
    """

    by_pixel = True

    def __init__(self, inner: Reader, count: int) -> None:
        self._inner, self._count = inner, count
        self.dtype, self.block = inner.dtype, inner.block

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        values = self._inner.read(window, range(1, self._count + 1))
        fill = ~values.any(axis=2)
        values = np.minimum(values[:, :, np.subtract(numbers, 1)], _FULL_SCALE - 1)
        values[fill] = _FULL_SCALE
        return values

    def close(self) -> None:
        self._inner.close()
