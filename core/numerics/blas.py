"""Matrix products through scipy's BLAS, which is fast even where numpy's is not.

The wrappers in `scipy.linalg.blas` hold Python's interpreter lock and copy strided arrays. The
same routines, reached through scipy's Cython interface, do neither, so threads run side by side.
"""

from __future__ import annotations

import ctypes
import sys
import timeit
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from ..runtime.parallel import thread_controls

# On little-endian machines a 64-bit integer suits both 32-bit and 64-bit BLAS builds.
_Integer = ctypes.c_int64 if sys.byteorder == "little" else ctypes.c_int32
_REALS = {"f": ("s", ctypes.c_float), "d": ("d", ctypes.c_double)}
_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _routine(name: str) -> Any:
    capsule = cython_blas.__pyx_capi__.get(name) or cython_lapack.__pyx_capi__[name]
    return ctypes.CFUNCTYPE(None)(_capsule_pointer(capsule, _capsule_name(capsule)))


@lru_cache(maxsize=1024, typed=True)
def _number(value: float, precision: str) -> Any:
    """A reference to a number that BLAS only reads. Making one takes as long as a small product."""
    return ctypes.byref(_Integer(value) if isinstance(value, int) else _REALS[precision][1](value))


def _call(name: str, dtype: np.dtype, *arguments: Any) -> None:
    """Call a Fortran routine, which takes every argument by reference."""
    precision, references = dtype.char, []
    for argument in arguments:
        if isinstance(argument, (int, float)):
            argument = _number(argument, precision)
        elif isinstance(argument, np.ndarray):
            if argument.dtype != dtype:
                raise TypeError(f"{name} needs {dtype} arrays, not {argument.dtype}")
            argument = ctypes.c_void_p(argument.ctypes.data)
        references.append(argument)
    _routine(_REALS[precision][0] + name)(*references)


def _layout(matrix: np.ndarray) -> tuple[bytes, int]:
    """How Fortran sees a matrix: b"N" as it is or b"T" transposed, and its leading dimension."""
    rows, columns = matrix.shape
    down, across = matrix.strides[0] // matrix.itemsize, matrix.strides[1] // matrix.itemsize
    if (down == 1 or rows == 1) and (across >= rows or columns == 1):
        return b"N", max(across, rows, 1)
    if (across == 1 or columns == 1) and down >= columns:
        return b"T", down
    raise ValueError("BLAS needs contiguous rows or columns")


def _leading(matrix: np.ndarray, shape: tuple[int, int]) -> int:
    """The leading dimension of a matrix that must be column-major and of this shape."""
    form, leading = _layout(matrix)
    if form != b"N" or matrix.shape != shape:
        raise ValueError(f"BLAS needs a column-major matrix of shape {shape}")
    return leading


def product(a: np.ndarray, b: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """a @ b, column-major."""
    (rows, inner), columns = a.shape, b.shape[1]
    if len(b) != inner:
        raise ValueError(f"cannot multiply {a.shape} by {b.shape}")
    if out is None:
        out = np.zeros((rows, columns), a.dtype, order="F")
    if a.size and b.size:
        (a_form, lda), (b_form, ldb) = _layout(a), _layout(b)
        ldc = _leading(out, (rows, columns))
        sizes = (rows, columns, inner)
        _call("gemm", a.dtype, a_form, b_form, *sizes, 1.0, a, lda, b, ldb, 0.0, out, ldc)
    return out


def mixed(planes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`planes` (c, ...) and `weights` (c, k) give (k, ...): each a weighted sum of the planes."""
    rows = np.ascontiguousarray(planes).reshape(len(planes), -1).T
    out = np.empty((weights.shape[1], *planes.shape[1:]), planes.dtype)
    product(rows, weights, out.reshape(len(out), -1).T)
    return out


def multiply_by_triangle(a: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """a @ upper, in place and at half the cost of a full product."""
    rows, columns = a.shape
    form, lda = _layout(a)
    ldu = _leading(upper, (columns, columns))
    side, sizes = (b"R", (rows, columns)) if form == b"N" else (b"L", (columns, rows))
    _call("trmm", a.dtype, side, b"U", form, b"N", *sizes, 1.0, upper, ldu, a, lda)
    return a


def add_gram(a: np.ndarray, total: np.ndarray, weight: float = 1.0) -> None:
    """Add weight × aᵀa to the upper triangle of `total`."""
    rows, columns = a.shape
    form, lda = _layout(a)
    ldc = _leading(total, (columns, columns))
    transposed = b"T" if form == b"N" else b"N"
    _call("syrk", a.dtype, b"U", transposed, columns, rows, weight, a, lda, 1.0, total, ldc)


def cholesky(matrix: np.ndarray) -> bool:
    """Overwrite the upper triangle with U, where UᵀU = matrix. False if there is no such U."""
    size, status = len(matrix), _Integer(0)
    leading = _leading(matrix, (size, size))
    _call("potrf", matrix.dtype, b"U", size, matrix, leading, ctypes.byref(status))
    return status.value == 0


def invert_triangle(upper: np.ndarray) -> None:
    """Overwrite the upper triangle of a Cholesky factor with its inverse."""
    size = len(upper)
    leading = _leading(upper, (size, size))
    _call("trtri", upper.dtype, b"U", b"N", size, upper, leading, ctypes.byref(_Integer(0)))


def diagonalise(matrix: np.ndarray) -> np.ndarray | None:
    """Overwrite a symmetric matrix with its eigenvectors, and return the eigenvalues, rising."""
    size, status = len(matrix), _Integer(0)
    values, reals = np.empty(size, matrix.dtype), np.empty(2 * size * (size + 40), matrix.dtype)
    integers = (_Integer * (5 * size + 3))()
    problem = (b"V", b"L", size, matrix, _leading(matrix, (size, size)), values)
    workspace = (reals, len(reals), integers, len(integers))
    _call("syevd", matrix.dtype, *problem, *workspace, ctypes.byref(status))
    return None if status.value else values


# The reference BLAS stays below this; tuned ones are several times above it on one core.
_SLOW_FLOPS = 12e9


def is_slow() -> bool:
    """Whether this is the unoptimised reference BLAS. Unknown libraries are timed."""
    if thread_controls() is not None:
        return False
    size = 256
    matrix = np.ones((size, size))
    seconds = min(timeit.repeat(lambda: product(matrix.T, matrix), number=1, repeat=5))
    return 2 * size**3 / seconds < _SLOW_FLOPS
