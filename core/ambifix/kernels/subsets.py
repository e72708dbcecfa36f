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
def project_rows(combinations: IntArray, rows: FloatArray) -> FloatArray:
    """rows · Aᵀ."""
    out = np.empty((len(rows), len(combinations)))
    _combine_columns(combinations, rows, out)
    return out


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
def most_central(members: IntArray, covariance: FloatArray) -> int:
    """The member whose differences from the others are most precise. No datum changes those."""
    sums, least, largest = np.zeros(len(members)), np.inf, 0.0
    for k, i in enumerate(members):
        for j in members:
            sums[k] += covariance[i, i] - covariance[i, j] - covariance[j, i] + covariance[j, j]
            largest = max(largest, abs(covariance[i, j]))
        least = min(least, sums[k])
    # A large datum leaves round-off, which must not choose among equals.
    tie, k = 1e-6 * abs(least) + 1e-14 * len(members) * largest, 0
    while sums[k] > least + tie:
        k += 1
    return int(members[k])


@allocating_kernel
def _mark_determined(combinations: IntArray, determined: IntArray) -> None:
    """An ambiguity is determined if, after Gauss–Jordan elimination, a row holds it alone."""
    size, n = combinations.shape
    rows, pivots = np.empty((size, n)), np.empty(size, np.int64)
    for k in range(size):
        for i in range(n):
            rows[k, i], determined[i] = combinations[k, i], 0
    for k in range(size):
        row, pivot = rows[k], 0
        for i in range(n):
            pivot = i if abs(row[i]) > abs(row[pivot]) else pivot
        pivots[k] = pivot
        for other in range(size):
            multiple = rows[other, pivot] / row[pivot] if other != k else 0.0
            for i in range(index(n if multiple != 0 else 0)):
                rows[other, i] -= multiple * row[i]
    for k in range(size):
        rest = -abs(rows[k, pivots[k]])
        for i in range(n):
            rest += abs(rows[k, i])
        determined[pivots[k]] = rest < 1e-6 * abs(rows[k, pivots[k]])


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
    pull, determined, left_out = np.zeros(n), np.empty(n, np.int64), np.empty(n, np.int64)
    for k in range(len(misfit)):
        for i in range(index(n)):
            pull[i] += misfit[k] * combinations[k, i]
    _mark_determined(combinations, determined)
    count = 0
    for i in range(index(n)):
        fraction = fractions[i]
        for j in range(index(n)):
            fraction -= 0.5 * (covariance[i, j] + covariance[j, i]) * pull[j]
        # Combinations such as N1 + N2 and N1 − N2 can determine an ambiguity as a half.
        if determined[i] and abs(fraction - np.rint(fraction)) < 1e-3:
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
    gain = np.empty((len(floating), len(combinations)))
    relate(table, steps, covariance, project_rows(combinations, cross), gain, fixed_covariance)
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
