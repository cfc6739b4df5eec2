"""A photo's EXIF and XMP tags."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

from ...runtime.gdal_calls import as_text

# DJI and Autel write attributes, and others write elements, which may hold a list of one item.
_XMP_TAG = re.compile(
    r"""[<\s](?!rdf:|xmlns:)([\w-]{1,40}):(\w{1,40})(?:\s{0,9}=\s{0,9}["']"""
    r"""|>(?:\s{0,99}<rdf:\w{1,9}>){0,2}|(?=\s))([^"'<>=]{0,200}(?=["'<]))?"""
)
_MOST_XMP = 2**18


class Tags:
    """An EXIF tag is named as in GDAL. One of XMP goes by its name, or by prefix:name.

    A member of an XMP structure goes by structure/name too.
    """

    def __init__(self, exif: Mapping[str, str], xmp: str = "") -> None:
        self.exif = {as_text(name): as_text(text) for name, text in exif.items()}
        self._texts, structure = dict(self.exif), ""
        for prefix, name, value in _XMP_TAG.findall(xmp[:_MOST_XMP]):
            if value := value.strip():
                self._texts[name] = self._texts[f"{prefix}:{name}"] = value
                self._texts.setdefault(f"{structure}/{name}", value)
            else:
                structure = name

    @classmethod
    def of(cls, dataset: Any) -> Tags:
        # A TIFF keeps its EXIF apart from its other metadata.
        is_tiff = dataset.GetDriver().ShortName == "GTiff"
        exif = (dataset.GetMetadata() or {}) | ((is_tiff and dataset.GetMetadata("EXIF")) or {})
        return cls(exif, "".join(map(as_text, dataset.GetMetadata("xml:XMP") or [])))

    def text(self, *names: str) -> str:
        """That of the first which is there."""
        return next((self._texts[name].strip() for name in names if name in self._texts), "")

    def numbers(self, name: str) -> list[float]:
        """GDAL writes fractions as decimals in brackets, and Parrot writes them with a slash."""
        try:
            parts = (word.partition("/") for word in re.findall(r"[^\s()]+", self.text(name))[:9])
            numbers = [float(above) / float(below or 1) for above, _, below in parts]
        except (ValueError, ZeroDivisionError):
            return []
        return numbers if all(math.fabs(number) < 1e12 for number in numbers) else []

    def number(self, *names: str) -> float | None:
        return next((number for name in names for number in self.numbers(name)), None)

    def size(self, *names: str) -> float:
        """0 if there is none."""
        return max(self.number(*names) or 0.0, 0.0)

    @property
    def model(self) -> str:
        """With its maker's name."""
        make = self.text("EXIF_Make", "tiff:Make") or (
            "DJI" if self.text("GimbalYawDegree") else ""
        )
        return f"{make} {self.text('EXIF_Model', 'tiff:Model')}"
