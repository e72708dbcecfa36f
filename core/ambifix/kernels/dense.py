"""Dense algebra by BLAS and LAPACK, for matrices that are too large for plain loops.

Fortran takes every argument by address, and sees the transpose of each matrix. Numba frees an
array after its last use, so the arrays that hold those arguments belong to the calling kernel.
An empty matrix is never passed on, since the libraries would complain of it on standard output.
"""

import numpy as np

from ambifix.runtime.jit import kernel
from ambifix.runtime.native import dpotrf, dsyrk
from ambifix.types import FloatArray, IntArray

_LOWER, _PLAIN = ord("L"), ord("N")


@kernel
def add_gram(block: FloatArray, factor: float, panel: FloatArray) -> None:
    """Writes block += factor · panelᵀ panel, on and above the diagonal only."""
    if panel.size > 0:
        _call_dsyrk(block, factor, panel, np.empty(6, np.int32), np.empty(2))


@kernel
def _call_dsyrk(
    block: FloatArray, factor: float, panel: FloatArray, sizes: IntArray, scalars: FloatArray
) -> None:
    sizes[0] = _LOWER
    sizes[1] = _PLAIN
    sizes[2] = len(block)
    sizes[3] = len(panel)
    sizes[4] = panel.strides[0] // 8
    sizes[5] = block.strides[0] // 8
    scalars[0] = factor
    scalars[1] = 1.0
    dsyrk(
        sizes[0:].ctypes.data,
        sizes[1:].ctypes.data,
        sizes[2:].ctypes.data,
        sizes[3:].ctypes.data,
        scalars[0:].ctypes.data,
        panel.ctypes.data,
        sizes[4:].ctypes.data,
        scalars[1:].ctypes.data,
        block.ctypes.data,
        sizes[5:].ctypes.data,
    )


@kernel
def factor_in_place(matrix: FloatArray) -> bool:
    """Writes Cholesky's U, with Uᵀ U = matrix, over the upper triangle. False if there is none."""
    return len(matrix) == 0 or _call_dpotrf(matrix, np.empty(3, np.int32))


@kernel
def _call_dpotrf(matrix: FloatArray, sizes: IntArray) -> bool:
    sizes[0] = _LOWER
    sizes[1] = len(matrix)
    size = sizes[1:].ctypes.data
    dpotrf(sizes[0:].ctypes.data, size, matrix.ctypes.data, size, sizes[2:].ctypes.data)
    return bool(sizes[2] == 0)
