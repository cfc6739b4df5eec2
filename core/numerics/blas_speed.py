"""Whether the BLAS library behind scipy is a slow one."""

import timeit

import numpy as np

from ..runtime import blas_threads
from .blas import product

# The reference BLAS stays below this; tuned ones are several times above it on one core.
_SLOW_FLOPS = 12e9


def is_slow() -> bool:
    """Whether this is the unoptimised reference BLAS. Unknown libraries are timed."""
    if blas_threads.thread_controls() is not None:
        return False
    size = 256
    matrix = np.ones((size, size))
    seconds = min(timeit.repeat(lambda: product(matrix.T, matrix), number=1, repeat=5))
    return 2 * size**3 / seconds < _SLOW_FLOPS
