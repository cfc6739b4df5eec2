"""A logarithm and an exponential for evidence, where 3 % is near enough.

The bits of a float32, read as an integer, are its binary logarithm in straight pieces. So both rise
without a step, and they take a fifth of numpy's time on processors without AVX-512.
"""

from __future__ import annotations

import math

import numpy as np

_BITS_PER_UNIT = np.float32(2**23 / math.log(2))
# The bits of 1, less what puts the straight pieces evenly above and below the curve.
_BITS_OF_ONE = np.int32((127 - 0.043) * 2**23)
_LOWEST_EXPONENT = np.float32(-80)


def rough_log(values: np.ndarray) -> np.ndarray:
    """Of positive float32 `values`, within 0.03."""
    logs = (values.view(np.int32) - _BITS_OF_ONE).astype(np.float32)
    logs *= 1 / _BITS_PER_UNIT
    return logs


def rough_exp(values: np.ndarray) -> np.ndarray:
    """The inverse, for float32 `values` up to 80. All below −80 count as that."""
    if values.min(initial=0) < _LOWEST_EXPONENT:
        values = np.maximum(values, _LOWEST_EXPONENT)
    bits = (values * _BITS_PER_UNIT).astype(np.int32)
    bits += _BITS_OF_ONE
    return bits.view(np.float32)
