"""Integer combinations of the ambiguities: their floats, and what fixing them determines."""

import numpy as np

from ambifix.kernels.conditioning import fill_fixed_values, relate, weighted_misfit
from ambifix.runtime.jit import allocating_kernel, index, kernel
from ambifix.types import FloatArray, IntArray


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


@allocating_kernel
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


@allocating_kernel
def _project_covariance(combinations: IntArray, covariance: FloatArray, out: FloatArray) -> None:
    """out = A Q Aᵀ, made symmetric."""
    half = np.empty(combinations.shape)
    combine(combinations, covariance, half)
    _combine_columns(combinations, half, out)
    for i in range(len(out)):
        for j in range(i):
            out[i, j] = out[j, i] = 0.5 * (out[i, j] + out[j, i])


@allocating_kernel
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


@allocating_kernel
def free_moves(combinations: IntArray) -> FloatArray:
    """How each ambiguity moves along each direction that keeps these independent combinations.

    After Gauss–Jordan elimination, each ambiguity that is no pivot gives one such direction.
    """
    size, n = combinations.shape
    rows, pivots, is_free = np.empty((size, n)), np.empty(size, np.int64), np.ones(n)
    for k in range(size):
        for i in range(n):
            rows[k, i] = combinations[k, i]
    for k in range(size):
        row, pivot = rows[k], 0
        for i in range(n):
            pivot = i if abs(row[i]) > abs(row[pivot]) else pivot
        pivots[k], is_free[pivot] = pivot, 0
        for other in range(size):
            multiple = rows[other, pivot] / row[pivot] if other != k else 0.0
            for i in range(index(n if multiple != 0 else 0)):
                rows[other, i] -= multiple * row[i]
    moves, direction = np.zeros((n, n - size)), 0
    for i in range(n):
        if is_free[i] and direction < n - size:
            moves[i, direction] = 1.0
            for k in range(size):
                moves[pivots[k], direction] = -rows[k, i] / rows[k, pivots[k]]
            direction += 1
    return moves


@kernel
def stands_still(moves: FloatArray) -> bool:
    """Whether an ambiguity with these `free_moves` is determined."""
    total = 0.0
    for move in moves:
        total += abs(move)
    return total < 1e-6


@kernel
def move_alike(moves: FloatArray, a: int, b: int) -> bool:
    """Whether these two move alike along all free directions. −1 is one that stands still."""
    for c in range(moves.shape[1]):
        if abs(moves[a, c] - (moves[b, c] if b >= 0 else 0.0)) > 1e-6:
            return False
    return True


@allocating_kernel
def condition_ambiguities(
    table: FloatArray,
    steps: IntArray,
    combinations: IntArray,
    values: IntArray,
    covariance: FloatArray,
    fractions: FloatArray,
    offsets: FloatArray,
    conditioned: FloatArray,
) -> IntArray:
    """Fill in â − Q Aᵀ (A Q Aᵀ)⁻¹ (ẑ − ž), for the combinations A with the `values` ž.

    `table` and `steps` hold the combinations. Returns the ambiguities that are still no integers.
    """
    n, misfit = len(fractions), weighted_misfit(table, steps, values.reshape(1, len(values)))
    pull, moves, left_out = np.zeros(n), free_moves(combinations), np.empty(n, np.int64)
    for k in range(len(misfit)):
        for i in range(index(n)):
            pull[i] += misfit[k] * combinations[k, i]
    count = 0
    for i in range(index(n)):
        fraction = fractions[i]
        for j in range(index(n)):
            fraction -= 0.5 * (covariance[i, j] + covariance[j, i]) * pull[j]
        # Combinations such as N1 + N2 and N1 − N2 can determine an ambiguity as a half.
        if stands_still(moves[i]) and abs(fraction - np.rint(fraction)) < 1e-3:
            fraction = np.rint(fraction)
        else:
            left_out[count], count = i, count + 1
        conditioned[i] = fraction + offsets[i]
    return left_out[:count]


@allocating_kernel
def condition_parameters(
    table: FloatArray,
    steps: IntArray,
    combinations: IntArray,
    values: IntArray,
    floating: FloatArray,
    covariance: FloatArray,
    cross: FloatArray,
    fixed: FloatArray,
    fixed_covariance: FloatArray,
) -> None:
    """Fill in the `floating` parameters and their `covariance`, given those same `values`."""
    shape = len(floating), len(combinations)
    own_cross, gain = np.empty(shape), np.empty(shape)
    _combine_columns(combinations, cross, own_cross)
    relate(table, steps, covariance, own_cross, gain, fixed_covariance)
    fill_fixed_values(table, steps, floating, gain, values.reshape(1, len(values)), fixed)


@kernel
def add_offsets(
    combinations: IntArray,
    offsets: FloatArray,
    candidates: IntArray,
    values: IntArray,
    whole: IntArray,
) -> bool:
    """Fill `whole` with the `candidates` and then any `values`, each plus A · offsets.

    False if that could overflow.
    """
    for k in range(index(len(combinations))):
        total, size = 0, 0.0
        for i in range(index(len(offsets))):
            total += combinations[k, i] * int(offsets[i])
            size += abs(combinations[k, i] * offsets[i])
        if size >= 2.0**62:
            return False
        for r in range(len(whole)):
            whole[r, k] = total + (candidates[r, k] if r < len(candidates) else values[k])
    return True


@kernel
def plain_indices(combinations: IntArray, indices: IntArray) -> bool:
    """Whether each combination is just one ambiguity. If so, `indices` says which."""
    for k in range(len(combinations)):
        total = 0
        for i in range(combinations.shape[1]):
            if combinations[k, i] != 0:
                total, indices[k] = total + (1 if combinations[k, i] == 1 else 2), i
        if total != 1:
            return False
    return True
