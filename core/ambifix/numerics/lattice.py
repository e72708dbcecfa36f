"""Decorrelating a problem, searching it, and going between its integers and the decorrelated ones.

These kernels share one (n + 4) × n table: L, and then the rows named below.
"""

import math

import numpy as np

from ambifix.numerics.reduction import (
    LARGEST_EXACT,
    factorize,
    reduce,
    replay,
    symmetrize,
    transpose,
)
from ambifix.numerics.search import nearest
from ambifix.runtime.clock import ALLOWANCE, restrict
from ambifix.runtime.jit import NO, YES, index, inlined, kernel, subroutine
from ambifix.runtime.native import dtrsm
from ambifix.runtime.quads import padded, quad, quad_of, set_quad
from ambifix.types import FloatArray, IntArray

# OFFSETS are the integers removed from the problem's floats, in the problem's order.
VARIANCES, FLOATS, ORDER, OFFSETS = range(-4, 0)
# Any other status is the index of the ambiguity at which the factorisation failed.
DONE, UNFINISHED, UNSOUND, INEXACT = range(-4, 0)


@kernel
def factor_and_reduce(
    fractions: FloatArray,
    covariance: FloatArray,
    table: FloatArray,
    decorrelate: bool,
    budget: FloatArray,
) -> tuple[int, IntArray]:
    """Writes all of `table` but its OFFSETS. Returns a status and the steps."""
    n = len(fractions)
    matrix, variances = table[:n], table[VARIANCES]
    floats, order = table[FLOATS], table[ORDER]
    sound = symmetrize(covariance, matrix, variances)
    failed = factorize(covariance, matrix, variances, order, decorrelate) if sound else UNSOUND
    if failed != -1:
        return failed, np.empty((0, 3), np.int64)
    for k in range(n):
        floats[k] = fractions[int(order[k])]
    if decorrelate:
        steps, finished = reduce(matrix, variances, floats, order, budget)
    else:
        steps, finished = np.empty((0, 3), np.int64), True
    transpose(matrix)
    return DONE if finished else UNFINISHED, steps


@subroutine
def take_offsets(ambiguities: FloatArray, table: FloatArray) -> FloatArray:
    """Writes the nearest integers to the OFFSETS of `table`, and returns what is left."""
    fractions = np.empty(len(ambiguities))
    for i, value in enumerate(ambiguities):
        table[OFFSETS, i] = np.rint(value)
        fractions[i] = value - np.rint(value)
    return fractions


@kernel
def restore(table: FloatArray, steps: IntArray, points: FloatArray, integers: IntArray) -> bool:
    """Take decorrelated integer vectors back to the caller's. False if that is not exact."""
    count, n = points.shape
    columns = np.empty((n, count))
    exact = True
    for c in range(count):
        for k in range(n):
            columns[int(table[ORDER, k]), c] = points[c, k]
            exact &= abs(points[c, k]) < LARGEST_EXACT
    exact &= replay(steps, columns, YES)
    for c in range(count):
        for i in range(n):
            integers[c, i] = np.int64(columns[i, c]) + np.int64(table[OFFSETS, i])
    return exact


@kernel
def solve(
    table: FloatArray,
    steps: IntArray,
    most_work: float,
    integers: IntArray,
    norms: FloatArray,
    budget: FloatArray,
) -> int:
    """Search and shrink. Writes all of `integers` and `norms`, as the first radius is infinite."""
    points, lower = np.empty(integers.shape), table[: table.shape[1]]
    outer = restrict(budget, most_work)
    _, finished = nearest(
        lower, table[VARIANCES], table[FLOATS], np.inf, YES, points, norms, budget
    )
    budget[ALLOWANCE] = outer
    if not restore(table, steps, points, integers):
        return INEXACT
    return DONE if finished else UNFINISHED


@kernel
def fill_matrix(table: FloatArray, steps: IntArray, matrix: IntArray) -> bool:
    """Fill in Zᵀ. False if that is not exact."""
    n = len(matrix)
    rows = np.zeros((n, n))
    for i in range(n):
        rows[i, i] = 1.0
    exact = replay(steps, rows, NO)
    for k in range(n if exact else 0):
        for i in range(n):
            matrix[k, i] = rows[int(table[ORDER, k]), i]
    return exact


@kernel
def whitened_residuals(table: FloatArray, steps: IntArray, integers: IntArray) -> FloatArray:
    """D^(−½) L⁻¹ Zᵀ(â − a) for each of the caller's integer vectors a."""
    count, n = integers.shape
    columns, residuals = np.empty((n, count)), np.empty((count, n))
    for c in range(count):
        for i in range(n):
            columns[i, c] = integers[c, i] - np.int64(table[OFFSETS, i])
    replay(steps, columns, NO)
    for c in range(count):
        for k in range(n):
            residuals[c, k] = table[FLOATS, k] - columns[int(table[ORDER, k]), c]
    return whiten(table[:n], table[VARIANCES], residuals)


# Solves with the unit lower triangular factor.


@subroutine
def whiten_residual(
    lower: FloatArray, variances: FloatArray, floats: FloatArray, point: FloatArray, out: FloatArray
) -> float:
    """Fill `out` with D^(−½) L⁻¹ (floats − point), and return its sum of squares."""
    n, norm = index(len(variances)), 0.0
    for k in range(n):
        value = floats[k] - point[k]
        for j in range(k):
            value -= lower[k, j] * out[j]
        out[k] = value
    for k in range(n):
        out[k] /= math.sqrt(variances[k])
        norm += out[k] ** 2
    return norm


@kernel
def whiten(lower: FloatArray, variances: FloatArray, rows: FloatArray) -> FloatArray:
    """D^(−½) L⁻¹ x for each row x. Its sum of squares is the squared norm of x."""
    result, origin = np.empty(rows.shape), np.zeros(len(variances))
    for r in range(len(rows)):
        whiten_residual(lower, variances, rows[r], origin, result[r])
    return result


# Taking many vectors into and out of the decorrelated space at once.
#
# The vectors are columns while they are worked on, so that the inner loops run across them.
# Columns of zeros fill the matrix up to a `padded` width.

_BLAS_FROM = 64


@inlined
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


@inlined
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


@subroutine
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


@subroutine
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
