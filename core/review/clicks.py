"""The outline of the object under a click, whose size is not known."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..search.growing import HALF_HEIGHT, heights_of
from ..spatial.morphology import closed, dilated
from ..spatial.patch import crop
from ..spatial.specks import EIGHT_NEIGHBOURS

# An object is sought within each of these distances, in an image that is smoothed this much.
_SCALES = ((12, 0.0), (32, 0.8), (96, 2.5))
CLICK_REACH = _SCALES[-1][0]
# As in a search, a region that runs on at half its height is cut higher up.
_HEIGHTS = (HALF_HEIGHT, 0.6, 0.75)
# An outline of four times or a quarter the usual area must stand out twice as clearly.
_SIZE_POWER = 0.5
_IN_VIEW = 0.6


def outline_around(image: np.ndarray, usual_pixels: float = 0) -> np.ndarray:
    """A mask for an `image` (rows, columns, colours) round the click. Nodata is NaN.

    Objects like it have about `usual_pixels`, if that is known.
    """
    valid, values = ~np.isnan(image[:, :, 0]), np.moveaxis(image, 2, 0)
    best, outline = 0.0, np.pad(np.ones((3, 3), bool), CLICK_REACH - 1)
    for reach, smoothing in _SCALES:
        own, is_valid = crop(values, CLICK_REACH - reach), crop(valid, CLICK_REACH - reach)
        around = np.median(own[:, is_valid], axis=1)
        own = np.where(is_valid, own, around[:, None, None])
        smooth = ndimage.gaussian_filter(own, (0, smoothing, smoothing))
        if (mask := _region(smooth, around, max(round(smoothing), 1))) is None:
            continue
        whole_ring = dilated(mask, 2 + reach // 6) & ~dilated(mask, 1)
        # The edge of the image closes any field.
        if (ring := whole_ring & is_valid).sum() < _IN_VIEW * whole_ring.sum():
            continue
        step = np.linalg.norm(own[:, mask].mean(axis=1) - own[:, ring].mean(axis=1))
        clutter = np.sqrt(own[:, ring].var(axis=1).sum()) + 1e-3
        misfit = max(mask.sum() / usual_pixels, usual_pixels / mask.sum()) if usual_pixels else 1
        if (clarity := step / clutter / misfit**_SIZE_POWER) > best:
            best, outline = clarity, np.pad(mask, CLICK_REACH - reach)
    return outline & valid


def _region(values: np.ndarray, around: np.ndarray, slack: int) -> np.ndarray | None:
    """It grows from what stands out most within `slack` of the middle. None if it never closes."""
    middle = values.shape[1] // 2
    near = crop(values, middle - slack)
    strengths = np.square(near - around[:, None, None]).sum(axis=0)
    row, column = np.add(np.unravel_index(strengths.argmax(), strengths.shape), middle - slack)
    heights = heights_of(values[:, None], values[:, row, column, None], around[:, None])[0]
    for height in _HEIGHTS:
        pieces = ndimage.label(heights > height, EIGHT_NEIGHBOURS)[0]
        mask = pieces == pieces[row, column]
        if pieces[row, column] and crop(mask, 2).sum() == mask.sum():
            return ndimage.binary_fill_holes(closed(mask, 2 * slack))
    return None
