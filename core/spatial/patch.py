"""Means and resampling on a piece of an image, in which missing pixels have no say.

Each operation returns only the part that it can compute in full, so its result is smaller by a
margin. Sums are built from shifted copies, which round alike wherever a tile is cut.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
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

    def blurred(self, step: int = 1) -> Patch:
        """Every `step`-th pixel of the 3 × 3 binomial mean. The margin is 1."""
        values, weight = self._means(partial(_blur, step=step), 16, _TINY)
        return Patch(values, weight / 16)

    def ring_means(self) -> Patch:
        """The mean of each pixel's surroundings, and the valid share of them as the weight."""
        values, weight = self._means(_ring_sum, _RING_PIXELS, _FEWEST_IN_RING)
        return Patch(values, np.maximum(weight, 0) / _RING_PIXELS)

    def _means(
        self, total_of: Callable[[np.ndarray], np.ndarray], whole: int, least: np.float32
    ) -> tuple[np.ndarray, np.ndarray]:
        """Weighted means, and their weight, which is `whole` where no pixel is missing."""
        # Most patches lack no pixel, and are spared the weighing.
        is_whole = self.weight.min(initial=1) == 1 and len(self.values)
        totals = [total_of(own if is_whole else own * self.weight) for own in self.values]
        weight = np.full(totals[0].shape, whole, np.float32) if is_whole else total_of(self.weight)
        scale = np.float32(1 / whole) if is_whole else 1 / np.maximum(weight, least)
        values = np.empty((len(totals), *weight.shape), np.float32)
        for total, mean in zip(totals, values):
            np.multiply(total, scale, out=mean)
        return values, weight

    def doubled(self, window: Window) -> np.ndarray:
        """The values in `window` of the next finer scale, if this patch is `halved(window)`."""
        part = (
            slice(window.top % 2, window.top % 2 + window.height),
            slice(window.left % 2, window.left % 2 + window.width),
        )
        if self.weight.min() == 1:
            return _double(self.values)[(slice(None), *part)]
        scale = 1 / np.maximum(_double(self.weight)[part], _TINY)
        return _double(self.values * self.weight)[(slice(None), *part)] * scale


def halved(window: Window) -> Window:
    """The pixels at the next coarser scale that `window` feeds. Pixel i there lies on 2i here."""
    left, top = window.left // 2, window.top // 2
    return Window(left, top, window.right // 2 - left + 1, window.bottom // 2 - top + 1)


def halve(patch: Patch, window: Window, margin: int) -> Patch:
    """`halved(window)`, from a patch that holds `window` and a margin of at least 2."""
    coarse = halved(window)
    centres = Window(2 * coarse.left, 2 * coarse.top, 2 * coarse.width - 1, 2 * coarse.height - 1)
    rows, columns = centres.grow(1).within(window.grow(margin))
    return Patch(patch.values[:, rows, columns], patch.weight[rows, columns]).blurred(step=2)


def crop(image: np.ndarray, margin: int) -> np.ndarray:
    return image[..., margin : image.shape[-2] - margin, margin : image.shape[-1] - margin]


def _blur(image: np.ndarray, step: int) -> np.ndarray:
    """16 times the binomial mean."""
    for _ in range(2):
        middle = image[1:-1:step]
        total = image[:-2:step] + image[2::step]
        total += middle
        total += middle
        image = total.T
    return image


def _double(image: np.ndarray) -> np.ndarray:
    *others, rows, columns = image.shape
    doubled = np.empty((*others, 2 * rows - 1, 2 * columns - 1), np.float32)
    even, odd = doubled[..., ::2, :], doubled[..., 1::2, :]
    even[..., ::2] = image
    even[..., 1::2] = (image[..., 1:] + image[..., :-1]) / 2
    np.add(even[..., 1:, :], even[..., :-1, :], out=odd)
    odd /= 2
    return doubled


def _ring_sum(image: np.ndarray) -> np.ndarray:
    threes = _sum_down(image, 3, 1)
    nines = _sum_down(threes, 3, 3)
    inset = RING_MARGIN - RING_INNER // 2
    inner = _sum_down(_sum_down(crop(nines, inset).T, 3, 1), 3, 3)
    outer = _twenty_ones(threes, nines).T
    threes = _sum_down(outer, 3, 1)
    ring = _twenty_ones(threes, _sum_down(threes, 3, 3))
    ring -= inner
    return ring.T


def _twenty_ones(threes: np.ndarray, nines: np.ndarray) -> np.ndarray:
    total = nines[:-12] + nines[9:-3]
    total += threes[18:]
    return total


def _sum_down(image: np.ndarray, count: int, step: int) -> np.ndarray:
    """The sum of `count` rows that lie `step` apart."""
    rows = len(image) - (count - 1) * step
    total = image[:rows] + image[step : step + rows]
    for start in range(2 * step, count * step, step):
        total += image[start : start + rows]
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
