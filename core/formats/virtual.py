"""GDAL's virtual rasters (VRT), which draw on other files and drop much that those say."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from typing import Any, Callable

from osgeo import gdal

from ..runtime.gdal_calls import as_text, guarded, open_unthreaded, options, try_open
from .bands import Band
from .gdal_bands import READING, BandReader, gdal_source
from .netcdf_hdf5 import DRIVERS
from .quality import file_stem
from .source import READ_REMEDY, Source
from .xml_tree import Node, parse_xml

Describe = Callable[[str, Any], Source]
_LINGERING_BYTES = 24 * 2**20


def open_virtual(path: str, dataset: Any, describe: Describe) -> Source:
    """`describe` makes a source of a file behind it, from its path and GDAL's dataset."""
    members = _Members(describe)
    source = members.adopt(path, dataset)
    source.reader = _VirtualReader(path, dataset)
    source.files += members.files
    source.warnings += members.warnings
    if members.blocks:
        width, height = max(members.blocks, key=lambda block: block[1])
        source.reader.block = (width or source.georeferencing.width, height)
    return source


class _VirtualReader(BandReader):
    """GDAL does not always drop the cached blocks of the files behind, until they are closed."""

    def __init__(self, path: str, dataset: Any) -> None:
        super().__init__(path, dataset)
        self._cached = gdal.GetCacheUsed()

    def release(self) -> None:
        super().release()
        self._cached = min(self._cached, gdal.GetCacheUsed())
        if gdal.GetCacheUsed() > self._cached + _LINGERING_BYTES:
            self.close()
            with guarded(f"{self.path} cannot be read", READ_REMEDY), options(**READING):
                self.dataset = open_unthreaded(self.path)
            self._cached = gdal.GetCacheUsed()


class _Members:
    """What the files behind a virtual raster say. A block that spans its file has the width 0."""

    def __init__(self, describe: Describe) -> None:
        self.files: list[str] = []
        self.warnings: list[str] = []
        self.blocks: list[tuple[int, int]] = []
        self._describe = describe
        self._bands: dict[str, list[Band]] = {}

    def adopt(self, path: str, dataset: Any) -> Source:
        source = gdal_source(path, dataset)
        # This is GDAL's own text, and a mosaic's may be long.
        root = parse_xml(as_text(dataset.GetMetadata("xml:VRT")[0]), path, math.inf)
        for i, references in enumerate(
            _references(root, os.path.dirname(path))[: len(source.bands)]
        ):
            behind = [band for name, n in references for band in self._bands_of(name)[n - 1 : n]]
            source.bands[i] = _inherit(source.bands[i], behind)
        for file in source.files:
            if file != path and not file.lower().endswith(".hdr"):
                self._bands_of(file)
        return source

    def _bands_of(self, path: str) -> list[Band]:
        key = os.path.realpath(path)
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


def _references(root: Node, folder: str) -> list[list[tuple[str, int]]]:
    """For each band, the files and band numbers that it shows. None for a computed band."""

    def path_in(node: Node) -> str:
        if node.attributes.get("relativeToVRT") != "1":
            return node.text
        prefix, quote, rest = node.text.partition('"')
        return (
            prefix + quote + os.path.join(folder, rest) if quote else os.path.join(folder, prefix)
        )

    if warped := root.all("SourceDataset"):
        numbers = [mapping.attributes.get("src", "") for mapping in root.all("BandMapping")]
        return [[(path_in(warped[0]), int(n))] if n.isdigit() else [] for n in numbers]
    return [
        [
            (path_in(file), int(number))
            for part in band.children
            if "subClass" not in band.attributes
            for file in part.all("SourceFilename")[:1]
            if (number := part.text_of("SourceBand").removeprefix("mask,")).isdigit()
        ]
        for band in root.children
        if band.name == "VRTRasterBand"
    ]


def _inherit(band: Band, behind: list[Band]) -> Band:
    """A band that is a mosaic is bad if any piece is, and is otherwise like its first."""
    if not behind:
        return band
    first = behind[0]
    same_numbers = (first.scale, first.offset, first.nodata) == (
        band.scale,
        band.offset,
        band.nodata,
    )
    return replace(
        band,
        name=band.name or first.name,
        file_name=first.file_name,
        wavelength=band.wavelength or first.wavelength,
        marked_bad=band.marked_bad or any(piece.marked_bad for piece in behind),
        valid_range=first.valid_range if same_numbers else None,
        also_nodata=first.also_nodata if same_numbers else (),
    )
