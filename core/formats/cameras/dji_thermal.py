"""DJI's radiometric JPEGs. Only a closed library turns their counts into degrees."""

from __future__ import annotations

import math

import numpy as np

from .jpeg import Segments

_NARROWEST = 80
# Tables of calibration are no longer than this.
_TABLE_BYTES = 2**15


def dji_counts(segments: Segments, aspect: float, is_thermal: bool) -> np.ndarray | None:
    """They have no header, but have the picture's shape. The XT S keeps them in APP4."""
    blocks = [b"".join(segments[number]) for number in (3, 4)]
    for block in blocks:
        width = round(math.sqrt(len(block) / 2 * aspect))
        if width >= _NARROWEST and 2 * width * round(width / aspect) == len(block):
            return np.frombuffer(block, "<u2").reshape(-1, width)
    if is_thermal and max(map(len, blocks)) > _TABLE_BYTES:
        raise ValueError("the counts do not fill the picture")
    return None
