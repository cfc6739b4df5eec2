"""What the text of a virtual raster says that each of its bands shows."""

from __future__ import annotations

import math
import os
from typing import Any, NamedTuple

from ..runtime.gdal_calls import as_text
from .bands import number_in
from .xml_tree import Node, parse_xml

_PLAIN = {"SourceFilename", "SourceBand", "SourceProperties", "SrcRect", "DstRect"}


class Reference(NamedTuple):
    """A band of another file.

    If its values are passed on unchanged, `rectangles` has the numbers of SrcRect and DstRect.
    """

    path: str
    number: int
    rectangles: tuple[float | None, ...] = ()

    def zoom(self, width: int, height: int) -> int | None:
        """If it shows the whole of a file of this size, each pixel as so many across."""
        zoom = round((self.rectangles[-1] or 0) / height) if self.rectangles else 0
        whole = (0, 0, width, height, 0, 0, width * zoom, height * zoom)
        return zoom if zoom and self.rectangles == whole else None


def references_of(path: str, dataset: Any) -> list[list[Reference]]:
    """Those of each band. A computed band has none."""
    # This is GDAL's own text, and a mosaic's may be long.
    root = parse_xml(as_text(dataset.GetMetadata("xml:VRT")[0]), path, math.inf)

    def path_in(node: Node) -> str:
        if node.attributes.get("relativeToVRT") != "1":
            return node.text
        prefix, quote, rest = node.text.partition('"') if '"' in node.text else ("", "", node.text)
        return prefix + quote + os.path.join(os.path.dirname(path), rest)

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
