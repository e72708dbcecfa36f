"""Decorrelating a problem, searching it, and going between its integers and the decorrelated ones.

These kernels share one (n + 4) × n table: L, and then the rows named below.
"""

import numpy as np

from ambifix.kernels.lattice.factorization import factorize, symmetrize, transpose
from ambifix.kernels.lattice.reduction import LARGEST_EXACT, reduce, replay
from ambifix.kernels.lattice.triangular import whiten
from ambifix.kernels.search.nearest import nearest
from ambifix.runtime.clock import ALLOWANCE, restrict
from ambifix.runtime.jit import allocating_kernel, kernel
from ambifix.types import FloatArray, IntArray

# OFFSETS are the integers removed from the caller's floats, in the caller's order.
VARIANCES, FLOATS, ORDER, OFFSETS = range(-4, 0)
# Any other status is the index of the ambiguity at which the factorisation failed.
DONE, UNFINISHED, UNSOUND, INEXACT = range(-4, 0)


@allocating_kernel
def prepare(
    ambiguities: FloatArray,
    covariance: FloatArray,
    table: FloatArray,
    decorrelate: bool,
    budget: FloatArray,
) -> tuple[int, IntArray]:
    """Check, remove the integer parts, factor and reduce. Returns a status and the steps."""
    n = len(ambiguities)
    matrix, variances = table[:n], table[VARIANCES]
    floats, order, offsets = table[FLOATS], table[ORDER], table[OFFSETS]
    sound = symmetrize(covariance, matrix, variances)
    for i in range(n):
        sound &= abs(ambiguities[i]) < LARGEST_EXACT
        offsets[i] = np.rint(ambiguities[i])
    failed = factorize(covariance, matrix, variances, order, decorrelate) if sound else UNSOUND
    if failed != -1:
        return failed, np.empty((0, 3), np.int64)
    for k in range(n):
        floats[k] = ambiguities[int(order[k])] - offsets[int(order[k])]
    if decorrelate:
        steps, finished = reduce(matrix, variances, floats, order, budget)
    else:
        steps, finished = np.empty((0, 3), np.int64), True
    transpose(matrix)
    return DONE if finished else UNFINISHED, steps


@allocating_kernel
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


@allocating_kernel
def search_within(
    table: FloatArray, most_work: float, points: FloatArray, norms: FloatArray, budget: FloatArray
) -> int:
    """Search and shrink. The first radius is infinite, so all the `points` are filled."""
    lower, outer = table[: table.shape[1]], restrict(budget, most_work)
    _, finished = nearest(
        lower, table[VARIANCES], table[FLOATS], np.inf, True, points, norms, budget
    )
    budget[ALLOWANCE] = outer
    return DONE if finished else UNFINISHED


@allocating_kernel
def solve(
    table: FloatArray,
    steps: IntArray,
    most_work: float,
    integers: IntArray,
    norms: FloatArray,
    budget: FloatArray,
) -> int:
    """Search, and restore the caller's `integers`."""
    points = np.empty(integers.shape)
    status = search_within(table, most_work, points, norms, budget)
    return status if restore(table, steps, points, integers) else INEXACT


@allocating_kernel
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


@allocating_kernel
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


@kernel
def remove_offsets(
    table: FloatArray,
    integers: IntArray,
    ambiguities: FloatArray,
    offsets: FloatArray,
    fractions: FloatArray,
) -> None:
    """Make the problem, and its integer vectors, those of the `fractions` â − `offsets`."""
    for i in range(table.shape[1]):
        offsets[i], table[OFFSETS, i] = table[OFFSETS, i], 0.0
        fractions[i] = ambiguities[i] - offsets[i]
        for c in range(len(integers)):
            integers[c, i] -= np.int64(offsets[i])
