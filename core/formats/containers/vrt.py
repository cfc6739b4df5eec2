"""GDAL's virtual rasters (VRT), and the facts about their source files that GDAL drops."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Callable, NamedTuple

import numpy as np
from osgeo import gdal

from ...runtime.gdal_calls import as_text, guarded, open_unthreaded, options, try_open
from ...runtime.parallel import piece
from ...runtime.paths import beside, resolved
from ...runtime.staging import Staging
from ...spatial.window import Window
from ..bands import Band, file_stem, number_in
from ..folders import is_tiff
from ..gdal_bands import READING, BandReader, gdal_source, numpy_type
from ..joined import JoinedReader, Part
from ..source import READ_REMEDY, FileBand, Reader, Source
from ..xml_tree import Node, parse_xml
from .netcdf_hdf5 import DRIVERS

_PLAIN = {"SourceFilename", "SourceBand", "SourceProperties", "SrcRect", "DstRect"}


class Reference(NamedTuple):
    """A band of another file.

    If its values are passed on unchanged, `rectangles` has the numbers of SrcRect and DstRect.
    """

    path: str
    number: int
    rectangles: tuple[float | None, ...] = ()

    def zoom(self, width: int, height: int) -> int | None:
        """How many times it enlarges a file of this size. None unless it shows the whole file."""
        zoom = round((self.rectangles[-1] or 0) / height) if self.rectangles else 0
        whole = (0, 0, width, height, 0, 0, width * zoom, height * zoom)
        return zoom if zoom and self.rectangles == whole else None


def references_of(path: str, dataset: Any) -> list[list[Reference]]:
    """The source files of each band. A computed band has none."""
    # No limit on its size: GDAL wrote this XML itself, and that of a mosaic is long.
    root = parse_xml(as_text(dataset.GetMetadata("xml:VRT")[0]), path, math.inf)

    def path_in(node: Node) -> str:
        if node.attributes.get("relativeToVRT") != "1":
            return node.text
        prefix, quote, rest = node.text.partition('"') if '"' in node.text else ("", "", node.text)
        return prefix + quote + (rest if os.path.isabs(rest) else beside(path, rest))

    if warped := root.all("SourceDataset"):
        numbers = [mapping.attributes.get("src", "") for mapping in root.all("BandMapping")]
        return [[Reference(path_in(warped[0]), int(n))] if n.isdigit() else [] for n in numbers]
    return [
        [
            Reference(path_in(file), int(part.text_of("SourceBand")), _rectangles(part))
            for part in band.children
            if "subClass" not in band.attributes and part.name.endswith("Source")
            for file in part.all("SourceFilename")[:1]
            if part.text_of("SourceBand").isdigit()
        ]
        for band in root.children
        if band.name == "VRTRasterBand"
    ]


def _rectangles(part: Node) -> tuple[float | None, ...]:
    is_plain = {child.name for child in part.children} <= _PLAIN and not part.attributes
    if part.name != "SimpleSource" or not is_plain:
        return ()
    boxes = [*part.all("SrcRect"), *part.all("DstRect")]
    keys = ("xOff", "yOff", "xSize", "ySize")
    return tuple(number_in(box.attributes.get(key)) for box in boxes for key in keys)


Describe = Callable[[str, Any], Source]
_LINGERING_BYTES = 24 * 2**20
# The files of a stack all stay open.
_STACKED_DRIVERS, _MAX_STACKED = ("GTiff", "JP2", "ENVI"), 50


def open_virtual(path: str, dataset: Any, describe: Describe) -> Source:
    """`describe` makes a source of a file behind it, from its path and GDAL's dataset."""
    members = _Members(describe)
    source = members.adopt(path, dataset)
    source.reader = _VirtualReader(path, dataset, _plain_stack(path, dataset, describe))
    source.files += members.files
    source.warnings += members.warnings
    if members.blocks:
        width, height = max(members.blocks, key=lambda block: block[1])
        source.reader.block = (width or source.georeferencing.width, height)
    return source


def _plain_stack(path: str, dataset: Any, describe: Describe) -> Reader | None:
    """A reader of the files themselves, if each band is the whole of a band of theirs."""
    members: dict[str, Source] = {}
    parts = []
    for index, references in enumerate(references_of(path, dataset), start=1):
        if len(references) != 1 or not references[0].rectangles or len(members) > _MAX_STACKED:
            return None
        name, number, _ = reference = references[0]
        if name not in members:
            opened = try_open(name, unthreaded=is_tiff(name))
            if opened is None or not opened.GetDriver().ShortName.startswith(_STACKED_DRIVERS):
                return None
            bands = (opened.GetRasterBand(1), dataset.GetRasterBand(index))
            if gdal.DataTypeIsComplex(bands[0].DataType):
                return None
            if not np.can_cast(numpy_type(name, bands[0]), numpy_type(name, bands[1])):
                return None
            members[name] = describe(name, opened)
        member, size = members[name], members[name].georeferencing
        zoom = reference.zoom(size.width, size.height) or 0
        width, height = dataset.RasterXSize, dataset.RasterYSize
        covers = zoom * size.width >= width and zoom * size.height >= height
        if not (covers and 1 <= number <= len(member.bands)):
            return None
        parts.append(Part(member.reader, member.bands[number - 1], zoom))
    return JoinedReader(parts) if len(parts) == dataset.RasterCount else None


class _VirtualReader(BandReader):
    """Values come from `stack` if there is one, since GDAL would read its files band by band."""

    def __init__(self, path: str, dataset: Any, stack: Reader | None) -> None:
        super().__init__(path, dataset)
        self._stack, self._cached = stack, gdal.GetCacheUsed()
        self.by_pixel = stack.by_pixel if stack else self.by_pixel

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        if self._stack:
            return self._stack.read(window, numbers).astype(self.dtype, copy=False)
        return super().read(window, numbers)

    def file_band(self, number: int) -> FileBand | None:
        """The file behind it where there is one, since this virtual raster may be temporary."""
        file_band = super().file_band(number)
        return self._stack.file_band(number) if file_band and self._stack else file_band

    def keep_decoded(self, staging: Staging) -> None:
        if self._stack:
            self._stack.keep_decoded(staging)
            self.block, self.kept_bytes = self._stack.block, self._stack.kept_bytes

    def close(self) -> None:
        if self._stack:
            self._stack.close()
        super().close()

    def release(self) -> None:
        if self._stack:
            self._stack.release()
        super().release()
        self._cached = min(self._cached, gdal.GetCacheUsed())
        # GDAL does not always drop the blocks of the files behind, until they are closed.
        if gdal.GetCacheUsed() > self._cached + piece(_LINGERING_BYTES):
            super().close()
            with guarded(f"{self.path} cannot be read", READ_REMEDY), options(**READING):
                self.dataset = open_unthreaded(self.path)
            self._cached = gdal.GetCacheUsed()


class _Members:
    """Band metadata and block sizes of a VRT's source files. Full-width strips have the width 0."""

    def __init__(self, describe: Describe) -> None:
        self.files: list[str] = []
        self.warnings: list[str] = []
        self.blocks: list[tuple[int, int]] = []
        self._describe = describe
        self._bands: dict[str, list[Band]] = {}

    def adopt(self, path: str, dataset: Any) -> Source:
        source = gdal_source(path, dataset)
        for i, references in enumerate(references_of(path, dataset)[: len(source.bands)]):
            behind = [b for name, n, _ in references for b in self._bands_of(name)[n - 1 : n]]
            source.bands[i] = _inherit(source.bands[i], behind)
        for file in source.files:
            if file != path and not file.lower().endswith(".hdr"):
                self._bands_of(file)
        return source

    def _bands_of(self, path: str) -> list[Band]:
        key = str(resolved(path))
        if key not in self._bands:
            self._bands[key] = []  # In case it refers to itself.
            self._bands[key] = self._open(path)
        return self._bands[key]

    def _open(self, path: str) -> list[Band]:
        dataset = try_open(path)
        if dataset is None or not dataset.RasterCount:
            return []
        driver = dataset.GetDriver().ShortName
        # We would refuse complex values, but the virtual raster may turn them into real ones.
        if gdal.DataTypeIsComplex(dataset.GetRasterBand(1).DataType):
            self.files += dataset.GetFileList() or []
            return []
        member = self.adopt(path, dataset) if driver == "VRT" else self._describe(path, dataset)
        self.files += member.files
        if driver not in ("VRT", *DRIVERS):
            self.warnings += member.warnings
        if driver != "VRT":
            width, height = dataset.GetRasterBand(1).GetBlockSize()
            self.blocks.append((0 if width == dataset.RasterXSize else width, height))
        member.reader.close()
        if len(member.bands) == 1 == dataset.RasterCount:
            band = member.bands[0]
            return [replace(band, file_name=band.file_name or file_stem(path))]
        return member.bands if len(member.bands) == dataset.RasterCount else []


def _inherit(band: Band, behind: list[Band]) -> Band:
    """A band that is a mosaic is bad if any piece is, and is otherwise like its first."""
    if not behind:
        return band
    first = behind[0]
    same_numbers = all(getattr(first, k) == getattr(band, k) for k in ("scale", "offset", "nodata"))
    return replace(
        band,
        name=band.name or first.name,
        file_name=first.file_name,
        wavelength=band.wavelength or first.wavelength,
        marked_bad=band.marked_bad or any(piece.marked_bad for piece in behind),
        valid_range=first.valid_range if same_numbers else None,
        also_nodata=first.also_nodata if same_numbers else (),
    )
