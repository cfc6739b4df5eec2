"""Means and resampling on a piece of an image, in which missing pixels have no weight.

A mean has the size of its patch, but holds only inside a margin, which the caller must crop. That
lets it run along all rows as one line, which numpy does three times as fast as row by row. Sums are
built from shifted copies, which round alike wherever a tile is cut.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from .window import Window

# A pixel's surroundings are the ring between squares of these sides.
RING_INNER, RING_OUTER = 9, 21
RING_MARGIN = RING_OUTER // 2
_RING_PIXELS = RING_OUTER**2 - RING_INNER**2
# A ring of fewer valid pixels is topped up with the image's own mean, which is 0.
_FEWEST_IN_RING = np.float32(20)
_TINY = np.float32(1e-12)


@dataclass(frozen=True)
class Patch:
    """`values` (channels, rows, columns), and the `weight` (rows, columns) of each pixel.

    The weight is the share of valid ground behind a pixel. Values are finite even where it is 0.
    """

    values: np.ndarray
    weight: np.ndarray

    def cropped(self, margin: int) -> Patch:
        return Patch(crop(self.values, margin), crop(self.weight, margin))

    def first(self, channels: int) -> Patch:
        return Patch(self.values[:channels], self.weight)

    def joined(self, other: Patch) -> Patch:
        """The mean of two patches that have other parts of the same ground behind them."""
        weight = self.weight + other.weight
        share = other.weight / np.maximum(weight, _TINY)
        return Patch(self.values + share * (other.values - self.values), weight)

    def blurred(self) -> Patch:
        """The 3 × 3 binomial mean. The margin is 1."""
        values, weight = self._means(_blur, 1, 16, _TINY)
        return Patch(values, weight)

    def ring_means(self) -> Patch:
        """The mean of each pixel's surroundings, and the valid share of them as the weight."""
        return Patch(*self._means(_ring_sum, RING_MARGIN, _RING_PIXELS, _FEWEST_IN_RING))

    def _means(
        self,
        total_of: Callable[[np.ndarray, int], np.ndarray],
        margin: int,
        whole: int,
        least: np.float32,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Weighted means, and their weight as a share of the `whole` that they can have."""
        width, weights = self.weight.shape[-1], self.weight.ravel()
        start = margin * (width + 1)
        inner = slice(start, len(weights) - start)
        values, weight = np.empty((len(self.values), len(weights)), np.float32), weights
        values[:, :start] = values[:, inner.stop :] = 0
        # Most patches lack no pixel, and are spared the weighing.
        is_whole, scale = weights.min() == 1, np.array(1 / whole, np.float32)
        if not is_whole:
            total, weight = total_of(weights, width), np.zeros_like(weights)
            weight[inner], scale = np.abs(total) / whole, 1 / np.maximum(total, least)
        for plane, mean in zip(self.values, values):
            line = plane.ravel() if is_whole else plane.ravel() * weights
            np.multiply(total_of(line, width), scale, out=mean[inner])
        return values.reshape(self.values.shape), weight.reshape(self.weight.shape)

    def doubled(self, window: Window) -> np.ndarray:
        """The values in `window` of the next finer scale, if this patch is `halved(window)`."""
        rows = slice(window.top % 2, window.top % 2 + window.height)
        columns = slice(window.left % 2, window.left % 2 + window.width)
        if self.weight.min() == 1:
            return double(self.values)[:, rows, columns]
        weight = np.maximum(double(self.weight)[rows, columns], _TINY)
        return double(self.values * self.weight)[:, rows, columns] / weight


def halved(window: Window) -> Window:
    """The pixels at the next coarser scale that `window` feeds. Pixel i there lies on 2i here."""
    left, top = window.left // 2, window.top // 2
    return Window(left, top, window.right // 2 - left + 1, window.bottom // 2 - top + 1)


def halve(blurred: Patch, tile: Window, margin: int) -> tuple[Window, Patch]:
    """The coarser pixels that lie on a `tile`, from a `blurred` patch of it with this margin."""
    inner, down, across = blurred.cropped(margin), tile.top % 2, tile.left % 2
    half = Patch(inner.values[:, down::2, across::2], inner.weight[down::2, across::2])
    return Window(-(-tile.left // 2), -(-tile.top // 2), *half.weight.shape[::-1]), half


def crop(image: np.ndarray, margin: int) -> np.ndarray:
    return image[..., margin : image.shape[-2] - margin, margin : image.shape[-1] - margin]


def _blur(line: np.ndarray, width: int) -> np.ndarray:
    """16 times the binomial mean."""
    for step in (1, 1, width, width):
        line = line[:-step] + line[step:]
    return line


def double(image: np.ndarray) -> np.ndarray:
    """With the mean of every two neighbours between them."""
    *others, rows, columns = image.shape
    doubled = np.empty((*others, 2 * rows - 1, 2 * columns - 1), np.float32)
    even, odd = doubled[..., ::2, :], doubled[..., 1::2, :]
    even[..., ::2] = image
    even[..., 1::2] = (image[..., 1:] + image[..., :-1]) / 2
    np.add(even[..., 1:, :], even[..., :-1, :], out=odd)
    odd *= 0.5
    return doubled


def _ring_sum(line: np.ndarray, width: int) -> np.ndarray:
    """Both squares are made of blocks of 3 × 3 pixels: 7 × 7 of them, less the middle 3 × 3."""
    blocks = _threes(_threes(line, 1), width)
    threes = _threes(blocks, 3 * width)
    sevens = _sevens(blocks, threes, 3 * width)
    ring = _sevens(sevens, _threes(sevens, 3), 3)
    inset = 6 * (width + 1)
    ring -= _threes(threes[inset:-inset], 3)
    return ring


def _threes(line: np.ndarray, step: int) -> np.ndarray:
    """The sums of three values that lie `step` apart."""
    total = line[: -2 * step] + line[step:-step]
    total += line[2 * step :]
    return total


def _sevens(line: np.ndarray, threes: np.ndarray, step: int) -> np.ndarray:
    total = threes[: -4 * step] + threes[3 * step : -step]
    total += line[6 * step :]
    return total


def ring_sums(planes: np.ndarray, inner: int, outer: int) -> np.ndarray:
    """The sum over the ring of each pixel inside the halo, from a summed-area table."""
    count, rows, columns = planes.shape
    table = np.zeros((count, rows + 1, columns + 1))
    np.cumsum(planes, axis=2, out=table[:, 1:, 1:])
    for row in range(1, rows):
        table[:, row + 1] += table[:, row]
    height, width = rows - outer + 1, columns - outer + 1

    def box(size: int) -> np.ndarray:
        near, far = (outer - size) // 2, (outer + size) // 2
        strip = table[:, far : far + height] - table[:, near : near + height]
        return strip[:, :, far : far + width] - strip[:, :, near : near + width]

    return box(outer) - box(inner)
