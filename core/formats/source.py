"""An opened raster. Every format ends in a `Source`, and nothing above knows which it was."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Callable, NamedTuple

import numpy as np

from ..runtime.errors import RxError
from ..spatial.window import Window
from .bands import Band
from .camera import Camera
from .georeferencing import Georeferencing, spans_an_area

READ_REMEDY = "The file may be truncated or damaged, or a file it refers to may be missing."
# Metadata items: the product that an image is or was opened from, and what its values measure.
_PRODUCT_KEY, _QUANTITY_KEY = "RX_PRODUCT", "RX_QUANTITY"
_OF_WATER = "remote-sensing reflectance of water"


class FileBand(NamedTuple):
    """A band of a file that GDAL reads as we do. Its pixels are `zoom` times the image's."""

    path: str
    number: int
    zoom: int = 1


class Reader(ABC):
    """The quickest way to read windows of a raster. It must stay on one thread at a time."""

    dtype: np.dtype
    # The (width, height) of the tiles or strips that the values are stored in.
    block: tuple[int, int]
    # Whether reading any band costs as much as reading them all.
    by_pixel = False
    # Whether GDAL, given only the files, shows the same values in the same rows and columns.
    reads_as_gdal = False
    # Whether going back to an earlier row means decoding again from the first.
    only_forwards = False
    # The bytes for each pixel that it keeps in working files.
    kept_bytes = 0.0
    # Opens one more reader, where decoding on several cores is quicker than on one.
    open_another: Callable[[], Reader] | None = None

    @abstractmethod
    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        """Stored values (rows, columns, bands), in the memory order that was quickest to read."""

    def unmasked(self, window: Window, numbers: Sequence[int]) -> np.ndarray | None:
        """Where the file's own masks let these bands through; None if it has none."""
        return None

    def first_band(self, placed: Georeferencing) -> Any:
        """A GDAL dataset of band 1 alone, to warp from. None if there can be none."""
        return None

    def file_band(self, number: int) -> FileBand | None:
        """Where a virtual raster can find this band. None if it would have to be copied."""
        return None

    def keep_decoded(self, new_file: Callable[[], Path]) -> None:  # noqa: B027
        """Allow it working files, so that what is slow to decode is decoded only once."""

    def release(self) -> None:  # noqa: B027
        """Drop the blocks that GDAL has cached."""

    @abstractmethod
    def close(self) -> None:
        """Close the files now, even if a traceback keeps this object alive."""


@dataclass
class Source:
    """`files` are all that it is read from. `notes` and `warnings` are logged on its use.

    `given` is the path that the user gave, and `title` what they call it. Only a photo that is not
    on a map grid has a `camera` that says anything. It `is_whole_scene` if the file of one band
    has brought in the others.
    """

    path: str
    georeferencing: Georeferencing
    bands: list[Band]
    reader: Reader
    files: list[str]
    metadata: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    given: str = ""
    title: str = ""
    camera: Camera = field(default_factory=Camera)
    is_whole_scene: bool = False

    def close(self) -> None:
        self.reader.close()

    @property
    def product(self) -> str:
        """The kind of product, if it is a known one."""
        return self.metadata.get(_PRODUCT_KEY, "")

    @property
    def is_radiance(self) -> bool:
        return self.metadata.get(_QUANTITY_KEY) == "radiance"

    @property
    def is_only_water(self) -> bool:
        return self.metadata.get(_QUANTITY_KEY) == _OF_WATER

    @property
    def quality_bands(self) -> list[Band]:
        """An image that has no other bands is taken to be meant as it is."""
        known = [band for band in self.bands if band.quality]
        return known if len(known) < len(self.bands) else []


def as_product(
    source: Source, title: str, *, radiance: bool = False, water: bool = False
) -> Source:
    if (transform := source.georeferencing.transform) and not spans_an_area(transform):
        raise RxError(f"{source.path} has no usable map grid. Download the whole product again.")
    source.metadata[_PRODUCT_KEY] = title
    source.metadata[_QUANTITY_KEY] = (
        _OF_WATER if water else "radiance" if radiance else "reflectance"
    )
    return source
