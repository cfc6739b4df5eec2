"""A rectangle of pixels."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class Window(NamedTuple):
    """A rectangle of pixels, in the order of GDAL's arguments."""

    left: int
    top: int
    width: int
    height: int

    @classmethod
    def of_mask(cls, mask: np.ndarray) -> Window:
        """The smallest that holds the pixels of a `mask`, which has some."""
        rows, columns = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
        top, bottom, left, right = map(int, (rows[0], rows[-1], columns[0], columns[-1]))
        return cls(left, top, right + 1 - left, bottom + 1 - top)

    @property
    def right(self) -> int:
        return self.left + self.width

    @property
    def bottom(self) -> int:
        return self.top + self.height

    @property
    def size(self) -> int:
        return self.width * self.height

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    def clip(self, other: Window) -> Window:
        left, top = max(self.left, other.left), max(self.top, other.top)
        right, bottom = min(self.right, other.right), min(self.bottom, other.bottom)
        return Window(left, top, max(right - left, 0), max(bottom - top, 0))

    def joined(self, other: Window) -> Window:
        """The smallest that holds both."""
        left, top = min(self.left, other.left), min(self.top, other.top)
        right, bottom = max(self.right, other.right), max(self.bottom, other.bottom)
        return Window(left, top, right - left, bottom - top)

    @property
    def middle(self) -> Window:
        """Its central pixel."""
        return Window(self.left + self.width // 2, self.top + self.height // 2, 1, 1)

    def grow(self, margin: int) -> Window:
        width, height = self.width + 2 * margin, self.height + 2 * margin
        return Window(self.left - margin, self.top - margin, width, height)

    def zoomed(self, zoom: int) -> Window:
        """The same ground, in pixels that are `zoom` times as fine."""
        return Window(self.left * zoom, self.top * zoom, self.width * zoom, self.height * zoom)

    def reduced(self, zoom: int) -> Window:
        """The pixels that cover it, if they are `zoom` times as wide."""
        left, top = self.left // zoom, self.top // zoom
        return Window(left, top, -(-self.right // zoom) - left, -(-self.bottom // zoom) - top)

    def holds(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        down = (rows >= self.top) & (rows < self.bottom)
        return down & ((columns >= self.left) & (columns < self.right))

    def relative_to(self, outer: Window) -> Window:
        return Window(self.left - outer.left, self.top - outer.top, self.width, self.height)

    def placed_in(self, outer: Window) -> Window:
        """The inverse of `relative_to`."""
        return Window(self.left + outer.left, self.top + outer.top, self.width, self.height)

    def within(self, outer: Window) -> tuple[slice, slice]:
        """The index of this window in an array that holds `outer`."""
        inner = self.relative_to(outer)
        return slice(inner.top, inner.bottom), slice(inner.left, inner.right)

    def tiles(self, width: int, height: int) -> Iterator[Window]:
        """Its parts, row by row, cut at multiples of `width` and `height`. None is empty."""
        if not self.size:
            return
        for top in range(self.top // height * height, self.bottom, height):
            for left in range(self.left // width * width, self.right, width):
                yield Window(left, top, width, height).clip(self)

    def tiles_from_corner(self, width: int, height: int) -> list[Window]:
        """Like `tiles`, but cut at multiples that count from its own corner."""
        return [tile.placed_in(self) for tile in self.relative_to(self).tiles(width, height)]

    def tile_around(self, width: int, height: int) -> Window:
        """The whole tile that one of the parts from `tiles` was cut from."""
        return Window(self.left // width * width, self.top // height * height, width, height)

    def outline(self, steps: int = 16) -> np.ndarray:
        """Points (n, 2) along its edges, as (column, row)."""
        across = np.linspace(self.left, self.right, steps + 1)
        down = np.linspace(self.top, self.bottom, steps + 1)
        points = [(x, y) for x in across for y in (self.top, self.bottom)]
        return np.array(points + [(x, y) for y in down for x in (self.left, self.right)], float)


ORIGIN = Window(0, 0, 0, 0)
