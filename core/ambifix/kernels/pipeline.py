"""The two calls that every request makes, each fused since a call costs as much as a small solve.

They share one (n + 4) × n table: L, and then the rows named below.
"""

import numpy as np

from ambifix.kernels.lattice.factorization import factorize, symmetrize, transpose
from ambifix.kernels.lattice.reduction import LARGEST_EXACT, reduce, replay
from ambifix.kernels.lattice.triangular import whiten
from ambifix.kernels.search.nearest import nearest
from ambifix.kernels.success import closed_form_rates
from ambifix.runtime.clock import ALLOWANCE, BUDGET_SIZE, DEADLINE, NEXT_CHECK, restrict
from ambifix.runtime.jit import allocating_kernel
from ambifix.types import FloatArray, IntArray

# OFFSETS are the integers removed from the caller's floats, in the caller's order.
VARIANCES, FLOATS, ORDER, OFFSETS = range(-4, 0)
# Any other status is the index of the ambiguity at which the factorisation failed.
DONE, UNFINISHED, UNSOUND, INEXACT = range(-4, 0)
_UNTIMED_WORK = 32_768.0

Rates = tuple[float, float, float, float, float]


@allocating_kernel
def prepare(
    ambiguities: FloatArray,
    covariance: FloatArray,
    table: FloatArray,
    decorrelate: bool,
    budget: FloatArray,
) -> tuple[int, IntArray, Rates]:
    """Check, remove the integer parts, factor and reduce. Return status, steps and rates."""
    n = len(ambiguities)
    matrix, variances = table[:n], table[VARIANCES]
    floats, order, offsets = table[FLOATS], table[ORDER], table[OFFSETS]
    sound = symmetrize(covariance, matrix, variances)
    for i in range(n):
        sound &= abs(ambiguities[i]) < LARGEST_EXACT
        offsets[i] = np.rint(ambiguities[i])
    failed = factorize(covariance, matrix, variances, order, decorrelate) if sound else UNSOUND
    if failed != -1:
        return failed, np.empty((0, 3), np.int64), (0.0, 0.0, 0.0, 0.0, 0.0)
    for k in range(n):
        floats[k] = ambiguities[int(order[k])] - offsets[int(order[k])]
    if decorrelate:
        steps, finished = reduce(matrix, variances, floats, order, budget)
    else:
        steps, finished = np.empty((0, 3), np.int64), True
    transpose(matrix)
    return DONE if finished else UNFINISHED, steps, closed_form_rates(variances)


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
def solve(
    table: FloatArray,
    steps: IntArray,
    most_work: float,
    integers: IntArray,
    norms: FloatArray,
    budget: FloatArray,
) -> int:
    """Search and shrink, then restore. With an infinite first radius, every slot is filled."""
    n = table.shape[1]
    points = np.empty(integers.shape)
    outer = restrict(budget, most_work)
    _, finished = nearest(
        table[:n], table[VARIANCES], table[FLOATS], np.inf, True, points, norms, budget
    )
    budget[ALLOWANCE] = outer
    if not restore(table, steps, points, integers):
        return INEXACT
    return DONE if finished else UNFINISHED


@allocating_kernel
def best_two(
    ambiguities: FloatArray, covariance: FloatArray, integers: IntArray
) -> tuple[float, float, Rates]:
    """`prepare` and `solve` in one call, for problems that need too little work to time.

    Returns the two squared norms and the rates. The first norm is −1 for any other problem.
    """
    n = len(ambiguities)
    if n == 0 or covariance.shape != (n, n):
        return -1.0, -1.0, (0.0, 0.0, 0.0, 0.0, 0.0)
    table, norms, budget = np.empty((n + 4, n)), np.empty(2), np.zeros(BUDGET_SIZE)
    budget[DEADLINE] = np.inf
    budget[ALLOWANCE] = budget[NEXT_CHECK] = _UNTIMED_WORK
    status, steps, rates = prepare(ambiguities, covariance, table, True, budget)
    if status == DONE and solve(table, steps, np.inf, integers, norms, budget) == DONE:
        return norms[0], norms[1], rates
    return -1.0, -1.0, rates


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
