"""Decorrelating a problem, searching it, and going between its integers and the decorrelated ones.

These kernels share one (n + 4) × n table: L, and then the rows named below.
"""

import numpy as np

from ambifix.kernels.lattice.factorization import factorize, symmetrize, transpose
from ambifix.kernels.lattice.reduction import LARGEST_EXACT, reduce, replay
from ambifix.kernels.lattice.triangular import whiten
from ambifix.kernels.search.nearest import nearest
from ambifix.runtime.clock import ALLOWANCE, restrict
from ambifix.runtime.jit import kernel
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


@kernel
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
    exact &= replay(steps, columns, True)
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
        lower, table[VARIANCES], table[FLOATS], np.inf, True, points, norms, budget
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
    exact = replay(steps, rows, False)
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
    replay(steps, columns, False)
    for c in range(count):
        for k in range(n):
            residuals[c, k] = table[FLOATS, k] - columns[int(table[ORDER, k]), c]
    return whiten(table[:n], table[VARIANCES], residuals)
