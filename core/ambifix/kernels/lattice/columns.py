"""Taking many vectors into and out of the decorrelated space at once.

The vectors are columns while they are worked on, so that the inner loops run across them.
Columns of zeros fill the matrix up to a `padded` width.
"""

import math

import numpy as np

from ambifix.kernels.lattice.table import ORDER, VARIANCES
from ambifix.runtime.jit import index, inlined_kernel, kernel
from ambifix.runtime.native import dtrsm
from ambifix.runtime.quads import padded, quad, quad_of, set_quad
from ambifix.types import FloatArray, IntArray

_BLAS_FROM = 64


@inlined_kernel
def add_multiple(columns: FloatArray, target: int, multiple: float, source: int) -> None:
    """Add a `multiple` of the row `source` to the row `target`."""
    for c in range(0, columns.shape[1], 4):
        set_quad(columns, target, c, quad(columns, target, c) + multiple * quad(columns, source, c))


@kernel
def decorrelated_columns(table: FloatArray, steps: IntArray, rows: FloatArray) -> FloatArray:
    """Zᵀx for each row x, as a column."""
    count, n = rows.shape
    columns, place = np.empty((n, padded(count))), np.empty(n, np.int64)
    for k in range(index(n)):
        source = index(table[ORDER, k])
        place[source] = k
        if count > 0:
            set_quad(columns, k, columns.shape[1] - 4, quad_of(0.0))
        for c in range(index(count)):
            columns[k, c] = rows[c, source]
    for s in range(index(len(steps))):  # As `replay`, whose check of exactness is not needed here.
        target, origin = place[index(steps[s, 0])], place[index(steps[s, 1])]
        add_multiple(columns, target, -float(steps[s, 2]), origin)
    return columns


@inlined_kernel
def _subtract_rows(table: FloatArray, columns: FloatArray, level: int) -> None:
    """Condition the row `level` and the next on all the rows before them."""
    k = index(level)
    below = index(level + 1)
    for c in range(0, columns.shape[1], 4):
        first = quad(columns, k, c)
        second = quad(columns, below, c)
        for j in range(k):
            earlier = quad(columns, j, c)
            first -= table[k, j] * earlier
            second -= table[below, j] * earlier
        set_quad(columns, k, c, first)
        set_quad(columns, below, c, second - table[below, k] * first)


@kernel
def _solve_by_blas(
    table: FloatArray, columns: FloatArray, sizes: IntArray, one: FloatArray
) -> None:
    """columns = L⁻¹ columns. Fortran takes every argument by address and sees the transposes."""
    sizes[0], sizes[1], sizes[2] = 82, 85, 78  # "R", "U" and "N"
    sizes[3], sizes[4], sizes[5] = columns.shape[1], len(columns), table.shape[1]
    one[0] = 1.0
    dtrsm(
        sizes[0:].ctypes.data,  # The triangle stands on the right,
        sizes[1:].ctypes.data,  # is an upper one,
        sizes[2:].ctypes.data,  # is not transposed,
        sizes[1:].ctypes.data,  # and has a unit diagonal.
        sizes[3:].ctypes.data,
        sizes[4:].ctypes.data,
        one.ctypes.data,
        table.ctypes.data,
        sizes[5:].ctypes.data,
        columns.ctypes.data,
        sizes[3:].ctypes.data,
    )


@kernel
def whiten_columns(table: FloatArray, columns: FloatArray) -> None:
    """Replace each column z with D^(−½) L⁻¹ z. `columns` is contiguous."""
    n, width = columns.shape
    if min(n, width) > _BLAS_FROM:
        _solve_by_blas(table, columns, np.empty(6, np.int32), np.empty(1))
    else:
        for level in range(n % 2, n, 2):  # The first row stays as it is, so an odd n can skip it.
            _subtract_rows(table, columns, level)
    for k in range(index(n)):
        scale = 1 / math.sqrt(table[VARIANCES, k])
        for c in range(0, width, 4):
            set_quad(columns, k, c, scale * quad(columns, k, c))


@kernel
def squared_lengths(columns: FloatArray) -> FloatArray:
    """Each column's sum of squares."""
    lengths = np.zeros((1, columns.shape[1]))
    for k in range(len(columns)):
        for c in range(0, columns.shape[1], 4):
            set_quad(lengths, 0, c, quad(lengths, 0, c) + quad(columns, k, c) * quad(columns, k, c))
    row: FloatArray = lengths[0]
    return row


@kernel
def inner_products(left: FloatArray, count: int, right: FloatArray) -> FloatArray:
    """leftᵀ · right, for the first `count` columns on the `left`. Further rows mean nothing."""
    products = np.empty((padded(count), right.shape[1]))
    for row in range(0, count, 2):
        i, below = index(row), index(row + 1)
        for c in range(0, right.shape[1], 4):
            first, second = quad_of(0.0), quad_of(0.0)
            for k in range(index(len(right))):
                first += left[k, i] * quad(right, k, c)
                second += left[k, below] * quad(right, k, c)
            set_quad(products, i, c, first)
            set_quad(products, below, c, second)
    return products


@kernel
def weighted_residual(table: FloatArray, steps: IntArray, whitened: FloatArray) -> FloatArray:
    """Q⁻¹(â − a) in the caller's order, from the whitened residual: Z L⁻ᵀ D^(−½) applied to it."""
    n = len(whitened)
    levels, weighted = np.empty(n), np.empty(n)
    for k in range(n):
        levels[k] = whitened[k] / math.sqrt(table[VARIANCES, k])
    for k in range(n - 1, -1, -1):
        value, links = levels[k], table[k]
        weighted[index(table[ORDER, k])] = value
        for j in range(index(k)):
            levels[j] -= links[j] * value
    for s in range(len(steps) - 1, -1, -1):
        weighted[steps[s, 1]] -= steps[s, 2] * weighted[steps[s, 0]]
    return weighted
