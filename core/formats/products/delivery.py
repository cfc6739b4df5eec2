"""The files of one download. Its metadata is untrusted, and can name no file outside it."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from osgeo import gdal

from ...runtime.gdal_calls import guarded, open_dataset, read_file, try_open
from ...runtime.monitor import RxError
from ..bands import number_in
from ..containers.envi import open_envi, refuse_vast_header
from ..folders import names_in
from ..gdal_bands import gdal_source
from ..joined import Part, join
from ..source import Georeferencing, Source, as_product
from ..xml_tree import Node, parse_xml

MAX_METADATA_BYTES = 16 * 2**20
_JPEG_2000 = ["JP2OpenJPEG", "JP2KAK", "JP2ECW", "JP2MrSID"]
# Not such as VRT, through which a file could refer to any other.
_DRIVERS = ["GTiff", *_JPEG_2000, "ENVI"]
_AGAIN = "Download the whole product again"


class Delivery:
    """The folder of the file `key`, which describes a product or is its image."""

    def __init__(self, key: str) -> None:
        self.key, (self.folder, self.name) = key, os.path.split(key)
        self._files = [key]
        self._warnings: list[str] = []
        self._first: Source | None = None

    def find(self, relative: str) -> str | None:
        """The path of a file below the folder, in any letter case."""
        path = self.folder or "."
        for step in re.split(r"[/\\]", relative):
            found = [name for name in names_in(path, step) if name == step]
            found = found or [name for name in names_in(path) if name.lower() == step.lower()]
            if not found:
                return None
            path = f"{path}/{found[0]}"
        return path

    def need(self, *choices: str) -> str:
        """The first of these files that is there."""
        path = next(filter(None, map(self.find, choices)), None)
        if path is None:
            raise RxError(
                f"The download in {self.folder or '.'} is incomplete: {choices[0]} is missing. "
                f"{_AGAIN}, or stack the bands that you have with Build Virtual Raster."
            )
        self._files.append(path)
        return path

    def find_mask(self, *choices: str) -> str | None:
        """Like `need`, but the image can be searched without it."""
        if any(map(self.find, choices)):
            return self.need(*choices)
        self._warnings.append(
            f"The download is incomplete: {choices[0]} is missing, so what it marks, such as "
            f"cloud, is searched too. {_AGAIN}."
        )
        return None

    def content(self, path: str) -> bytes:
        content = read_file(path, MAX_METADATA_BYTES + 1) or b""
        if len(content) > MAX_METADATA_BYTES:
            raise RxError(
                f"{path} is over {MAX_METADATA_BYTES // 2**20} MB, which is too large for a "
                f"product's metadata. {_AGAIN}."
            )
        return content

    def xml(self, path: str) -> Node:
        return parse_xml(self.content(path), path)

    def lacks(self, what: str) -> RxError:
        return RxError(f"{self.key} has no usable {what}. {_AGAIN}.")

    def number(self, text: str | None, what: str, *, positive: bool = False) -> float:
        value = number_in(text)
        if value is None or not math.isfinite(value) or (positive and value <= 0):
            raise self.lacks(what)
        return value

    def raster(self, path: str) -> Source:
        """The first one opened sets the grid."""
        refuse_vast_header(path)
        if path.lower().endswith((".jp2", ".jpeg2000")) and not any(
            map(gdal.GetDriverByName, _JPEG_2000)
        ):
            raise RxError(
                f"{path} is JPEG 2000, for which this GDAL has no driver. Install JP2OpenJPEG, "
                "which conda calls libgdal-jp2openjpeg."
            )
        dataset = try_open(path, unthreaded=path.lower().endswith(".tif"), drivers=_DRIVERS)
        if dataset is None or not dataset.RasterCount:
            # Once more, to hear GDAL's reason.
            with guarded(f"{path} cannot be opened as an image", f"It may be damaged. {_AGAIN}."):
                open_dataset(path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR, _DRIVERS)
                raise RuntimeError("it has no bands")
        envi = open_envi(path, dataset)
        source = envi if isinstance(envi, Source) else gdal_source(path, dataset)
        self._files += source.files
        self._warnings += source.warnings
        self._first = self._first or source
        return source

    @property
    def grid(self) -> Georeferencing:
        if self._first is None:
            raise self.lacks("list of bands")
        return self._first.georeferencing

    def use_finest_grid(self, images: Sequence[Source]) -> None:
        self._first = max(images, key=lambda image: image.georeferencing.width)

    def aligned(self, source: Source) -> Source:
        """On the grid by nearest neighbour, if it was clipped alone and so lies a little off."""
        grid, placed = self.grid, source.georeferencing
        if (
            self._zoom(source)
            or not (grid.transform and placed.transform)
            or placed.crs != grid.crs
        ):
            return source
        corners, wanted = _corners(placed), _corners(grid)
        if np.abs(corners - wanted).max() > 2 * abs(placed.transform[1]):
            return source
        size = {"width": grid.width, "height": grid.height, "outputBounds": wanted.tolist()}
        with guarded(
            f"{source.path} cannot be resampled", "Stack the bands with Build Virtual Raster."
        ):
            warped = gdal_source(source.path, gdal.Warp("", source.path, format="VRT", **size))
        warped.reader.reads_as_gdal = False
        return warped

    def _zoom(self, source: Source) -> int | None:
        """How many of the grid's pixels one of its own spans. None if it does not fit the grid."""
        grid, placed = self.grid, source.georeferencing
        zoom = max(round(grid.width / placed.width), 1)
        fits = (-(-grid.width // zoom), -(-grid.height // zoom)) == (placed.width, placed.height)
        if grid.transform and placed.transform:
            expected = np.multiply(grid.transform, (1, zoom, zoom, 1, zoom, zoom))
            fits &= np.allclose(placed.transform, expected, rtol=0, atol=abs(expected[1]) / 10)
        return zoom if fits else None

    def part(self, source: Source, number: int = 1, /, **facts: Any) -> Part:
        """A band of a raster, with the `facts` of `Band` in place of the file's own."""
        zoom = self._zoom(source)
        if not zoom or number > len(source.bands):
            raise RxError(f"{source.path} does not match the product's other files. {_AGAIN}.")
        plain = {"scale": 1.0, "offset": 0.0, "nodata": None, "colour": ""}
        return Part(source.reader, replace(source.bands[number - 1], **{**plain, **facts}), zoom)

    def joined(self, parts: Sequence[Part]) -> Source:
        source = join(self.key, self.grid, parts, self._files)
        source.warnings += self._warnings
        return source

    def product(self, title: str, parts: Sequence[Part], *, radiance: bool = False) -> Source:
        return as_product(self.joined(parts), title, radiance=radiance)


def _corners(placed: Georeferencing) -> np.ndarray:
    """West, south, east and north."""
    lower, upper = (0, placed.height), (placed.width, 0)
    return np.ravel(
        [gdal.ApplyGeoTransform(placed.transform, *corner) for corner in (lower, upper)]
    )
