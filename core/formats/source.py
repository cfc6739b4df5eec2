"""An opened raster. Every format ends in a `Source`, and nothing above knows which it was."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Callable

import numpy as np

from ..spatial.window import Window
from .bands import Band
from .georeferencing import Georeferencing

READ_REMEDY = "The file may be truncated or damaged, or a file it refers to may be missing."


class Reader(ABC):
    """The quickest way to read windows of a raster. It must stay on one thread at a time."""

    dtype: np.dtype
    # The (width, height) of the tiles or strips that the values are stored in.
    block: tuple[int, int]
    # Whether reading any band costs as much as reading them all.
    by_pixel = False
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

    def release(self) -> None:  # noqa: B027
        """Drop the blocks that GDAL has cached."""

    @abstractmethod
    def close(self) -> None:
        """Close the files now, even if a traceback keeps this object alive."""


@dataclass
class Source:
    """`files` are all that it is read from. `warnings` are logged when its pixels are used."""

    path: str
    georeferencing: Georeferencing
    bands: list[Band]
    reader: Reader
    files: list[str]
    metadata: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
