"""Integer combinations of the ambiguities: their floats, and what fixing them determines."""

import numpy as np

from ambifix.kernels.conditioning import fixed_values, relate
from ambifix.runtime.jit import index, kernel
from ambifix.types import FloatArray, IntArray


@kernel
def split_whole_cycles(values: FloatArray) -> tuple[FloatArray, IntArray]:
    """The fractions, and the nearest integers."""
    fractions, whole = np.empty(len(values)), np.empty(len(values), np.int64)
    for i, value in enumerate(values):
        whole[i] = np.rint(value)
        fractions[i] = value - np.rint(value)
    return fractions, whole


@kernel
def combine(combinations: IntArray, rows: FloatArray, out: FloatArray) -> None:
    """out = A · rows. Most coefficients are zero, which BLAS could not use."""
    width = index(rows.shape[1])
    for k in range(len(combinations)):
        for j in range(width):
            out[k, j] = 0.0
        for i in range(len(rows)):
            if combinations[k, i] != 0:
                weight = float(combinations[k, i])
                for j in range(width):
                    out[k, j] += weight * rows[i, j]


@kernel
def _combine_columns(combinations: IntArray, rows: FloatArray, out: FloatArray) -> None:
    """out = rows · Aᵀ."""
    count, n = rows.shape
    columns, combined = np.empty((n, count)), np.empty((len(combinations), count))
    for r in range(index(count)):
        for i in range(index(n)):
            columns[i, r] = rows[r, i]
    combine(combinations, columns, combined)
    for r in range(index(count)):
        for k in range(index(len(combinations))):
            out[r, k] = combined[k, r]


@kernel
def combined_columns(combinations: IntArray, rows: FloatArray) -> FloatArray:
    """rows · Aᵀ."""
    out = np.empty((len(rows), len(combinations)))
    _combine_columns(combinations, rows, out)
    return out


@kernel
def _project_covariance(combinations: IntArray, covariance: FloatArray, out: FloatArray) -> None:
    """out = A Q Aᵀ, made symmetric."""
    half = np.empty(combinations.shape)
    combine(combinations, covariance, half)
    _combine_columns(combinations, half, out)
    for i in range(len(out)):
        for j in range(i):
            out[i, j] = out[j, i] = 0.5 * (out[i, j] + out[j, i])


@kernel
def project_problem(
    combinations: IntArray,
    fractions: FloatArray,
    covariance: FloatArray,
    floats: FloatArray,
    projected: FloatArray,
) -> None:
    """Fill in the combinations' `floats`, and their `projected` covariance."""
    _project_covariance(combinations, covariance, projected)
    for k in range(index(len(floats))):
        total = 0.0
        for i in range(index(len(fractions))):
            total += combinations[k, i] * fractions[i]
        floats[k] = total


@kernel
def free_moves(combinations: IntArray, wanted: FloatArray) -> tuple[FloatArray, FloatArray]:
    """How each ambiguity moves along each direction that keeps these independent combinations.

    Also returns a move of the ambiguities that changes the combinations by what is `wanted`. After
    Gauss–Jordan elimination, each ambiguity that is no pivot gives one free direction.
    """
    size, n = combinations.shape
    rows, pivots, is_free = np.empty((size, n + 1)), np.empty(size, np.int64), np.ones(n)
    for k in range(size):
        rows[k, n] = wanted[k]
        for i in range(n):
            rows[k, i] = combinations[k, i]
    for k in range(size):
        pivot = 0
        for i in range(n):
            pivot = i if abs(rows[k, i]) > abs(rows[k, pivot]) else pivot
        pivots[k], is_free[pivot] = pivot, 0
        for other in range(size):
            if other != k and rows[other, pivot] != 0:
                multiple = rows[other, pivot] / rows[k, pivot]
                for i in range(index(n + 1)):
                    rows[other, i] -= multiple * rows[k, i]
    moves, move, direction = np.zeros((n, n - size)), np.zeros(n), 0
    for k in range(size):
        move[pivots[k]] = rows[k, n] / rows[k, pivots[k]]
    for i in range(n):
        if is_free[i] and direction < n - size:
            moves[i, direction] = 1.0
            for k in range(size):
                moves[pivots[k], direction] = -rows[k, i] / rows[k, pivots[k]]
            direction += 1
    return moves, move


@kernel
def move_alike(moves: FloatArray, a: int, b: int) -> bool:
    """Whether these two move alike along all free directions. −1 is one that stands still."""
    for c in range(moves.shape[1]):
        if abs(moves[a, c] - (moves[b, c] if b >= 0 else 0.0)) > 1e-6:
            return False
    return True


@kernel
def condition_parameters(
    table: FloatArray,
    steps: IntArray,
    combinations: IntArray,
    integers: IntArray,
    values: FloatArray,
    covariance: FloatArray,
    cross: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The parameters' values and covariance, given that the `combinations` are these `integers`.

    `table` and `steps` hold the combinations, decorrelated.
    """
    own_cross = combined_columns(combinations, cross)
    gain = np.empty(own_cross.shape)
    fixed_covariance = np.empty(covariance.shape)
    relate(table, steps, covariance, own_cross, gain, fixed_covariance)
    return fixed_values(table, steps, values, gain, integers), fixed_covariance


@kernel
def combined_integers(combinations: IntArray, integers: IntArray) -> tuple[IntArray, bool]:
    """combinations @ integers, and whether that is far from overflow."""
    totals, is_safe = np.zeros(len(combinations), np.int64), True
    for k in range(index(len(combinations))):
        size = 0.0
        for i in range(index(len(integers))):
            totals[k] += combinations[k, i] * integers[i]
            size += abs(float(combinations[k, i]) * integers[i])
        is_safe &= size < 2.0**62
    return totals, is_safe


@kernel
def product(left: IntArray, right: IntArray) -> IntArray:
    """left @ right. Most coefficients on the left are zero, which NumPy could not use."""
    result = np.zeros((len(left), right.shape[1]), np.int64)
    for k in range(len(left)):
        for i in range(len(right)):
            if left[k, i] != 0:
                for j in range(index(right.shape[1])):
                    result[k, j] += left[k, i] * right[i, j]
    return result
