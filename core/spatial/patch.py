"""Means and resampling on a piece of an image, in which missing pixels have no weight.

A mean has the size of its patch, but holds only inside a margin, which the caller must crop. That
lets it run along all rows as one line, which numpy does three times as fast as row by row. Sums are
built from shifted copies, which round alike wherever a tile is cut.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Callable

import numpy as np

# A pixel's surroundings are the ring between squares of 3 and 5 pixels.
RING_MARGIN = 2
_RING_PIXELS = 5**2 - 3**2
# A ring of fewer valid pixels is topped up with the image's own mean, which is 0.
FEWEST_IN_RING = np.float32(1.25)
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

    def pooled(self, side: int) -> Patch:
        """The means of squares of this side, which is a power of two that divides its own."""
        is_whole, share = self.weight.min() == 1, np.float32(1 / side**2)
        if is_whole and self.values.dtype.kind != "f":
            sums = pooled(self.values.astype(np.result_type(self.values.dtype, np.float32)), side)
            return Patch(np.multiply(sums, share, out=sums), np.ones(sums.shape[1:], np.float32))
        # The shares come first, so that no sum overflows.
        shares = self.weight.astype(np.float32) * share
        sums, weight = pooled(self.values * shares, side), pooled(shares, side)
        if not is_whole:
            sums /= np.maximum(weight, _TINY)
        return Patch(sums, weight)

    def halved(self) -> Patch:
        """Inside a margin of 1: binomial means of 4 × 4 pixels, one for each square of 2 × 2."""
        shares = self.weight.astype(np.float32) / 64
        sums, weight = _halved(self.values * shares), pooled(crop(shares, 1), 2) * 16
        return Patch(np.divide(sums, np.maximum(_halved(shares), _TINY), out=sums), weight)

    def blurred(self) -> Patch:
        """The 3 × 3 binomial mean. The margin is 1."""
        return Patch(*self._means(_blur, 1, 16, _TINY))

    def ring_means(self) -> Patch:
        """The mean of each pixel's surroundings, and the valid share of them as the weight."""
        return Patch(*self._means(_ring_sum, RING_MARGIN, _RING_PIXELS, FEWEST_IN_RING))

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

    def doubled(self) -> np.ndarray:
        """The values inside a margin of 1, interpolated to twice the resolution."""
        if self.weight.min() == 1:
            return doubled(self.values)
        return doubled(self.values * self.weight) / np.maximum(doubled(self.weight), _TINY)


def pooled(image: np.ndarray, side: int, join: np.ufunc = np.add) -> np.ndarray:
    """The sums, or the extremes, of squares of this side. Rows go first, as they are quicker."""
    for _ in range(side.bit_length() - 1):
        image = join(image[..., ::2, :], image[..., 1::2, :])
    for _ in range(side.bit_length() - 1):
        image = join(image[..., ::2], image[..., 1::2])
    return image


def widened(image: np.ndarray, times: int) -> np.ndarray:
    """Each column so many times, which is a power of two. numpy's repeat is ten times slower."""
    if image.itemsize > 4:
        return image.repeat(times, axis=-1)
    for _ in range(times.bit_length() - 1):
        bits, wide = 8 * image.itemsize, np.dtype(f"u{2 * image.itemsize}")
        unsigned = image.view(f"u{image.itemsize}")
        pairs = np.multiply(unsigned, wide.type(2**bits + 1), dtype=wide, order="C")
        image = pairs.view(image.dtype)
    return image


def crop(image: np.ndarray, margin: int) -> np.ndarray:
    return image[..., margin : image.shape[-2] - margin, margin : image.shape[-1] - margin]


def _blur(line: np.ndarray, width: int) -> np.ndarray:
    """16 times the binomial mean."""
    for step in (1, 1, width, width):
        line = line[:-step] + line[step:]
    return line


def _halved(image: np.ndarray) -> np.ndarray:
    for axis in (-2, -1):
        lines = image.swapaxes(axis, 0)
        sums = lines[1:-1:2] + lines[2::2]
        sums *= 3
        sums += lines[:-2:2]
        sums += lines[3::2]
        image = sums.swapaxes(axis, 0)
    return image


def doubled(image: np.ndarray) -> np.ndarray:
    """Inside a margin of 1. A new pixel lies a quarter of the way from its old one to the next."""
    for axis in (-1, -2):
        shape = list(image.shape)
        shape[axis] = 2 * shape[axis] - 4
        quarters, image = (image * np.float32(0.25)).swapaxes(axis, 0), np.empty(shape, np.float32)
        nearest, lines = quarters[1:-1] * np.float32(3), image.swapaxes(axis, 0)
        np.add(nearest, quarters[:-2], out=lines[::2])
        np.add(nearest, quarters[2:], out=lines[1::2])
    return image


def _ring_sum(line: np.ndarray, width: int) -> np.ndarray:
    def sums(values: np.ndarray, step: int, count: int) -> np.ndarray:
        length = len(values) - (count - 1) * step
        return reduce(np.add, (values[first * step :][:length] for first in range(count)))

    inner = sums(sums(line[width + 1 : -width - 1], 1, 3), width, 3)
    return sums(sums(line, 1, 5), width, 5) - inner
