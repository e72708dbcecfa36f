"""LAPACK's Cholesky routines, called so that other threads can run. SciPy's wrappers block them."""

import ctypes

import numpy as np
from numba.extending import get_cython_function_address

from ambifix.types import FloatArray

_INT = ctypes.POINTER(ctypes.c_int)
_ROUTINE = ctypes.CFUNCTYPE(None, ctypes.c_char_p, _INT, ctypes.c_void_p, _INT, _INT)
_FACTOR, _INVERT = (
    _ROUTINE(get_cython_function_address("scipy.linalg.cython_lapack", name))
    for name in ("dpotrf", "dpotri")
)


def cholesky(matrix: FloatArray) -> FloatArray | None:
    """The lower factor, or None if `matrix` is not positive definite."""
    root = np.ascontiguousarray(np.tril(matrix), np.float64)
    n, failed = ctypes.c_int(len(matrix)), ctypes.c_int()
    _FACTOR(b"U", n, root.ctypes.data, n, failed)  # Fortran sees the transpose.
    return None if failed.value else root


def inverse_from(root: FloatArray) -> FloatArray:
    """The inverse of the matrix whose lower Cholesky factor is `root`."""
    half, n = np.array(root, np.float64, order="C"), ctypes.c_int(len(root))
    _INVERT(b"U", n, half.ctypes.data, n, ctypes.c_int())
    full = half + half.T
    full.flat[:: len(full) + 1] /= 2
    return np.ascontiguousarray(full)
