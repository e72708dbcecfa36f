"""Integer combinations of the ambiguities: their floats, and what fixing them determines."""

import numpy as np

from ambifix.kernels.conditioning import weighted_misfit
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
def project_covariances(combinations: IntArray, covariances: FloatArray) -> FloatArray:
    """A Q Aᵀ, made symmetric, for each Q."""
    size, n = combinations.shape
    projected, half = np.empty((len(covariances), size, size)), np.empty((size, n))
    for model in range(len(covariances)):
        out = projected[model]
        combine(combinations, covariances[model], half)
        _combine_columns(combinations, half, out)
        for i in range(size):
            for j in range(i):
                out[i, j] = out[j, i] = 0.5 * (out[i, j] + out[j, i])
    return projected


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
def condition_on(
    table: FloatArray,
    steps: IntArray,
    combinations: IntArray,
    integers: IntArray,
    covariance: FloatArray,
    fractions: FloatArray,
    determined: IntArray,
) -> FloatArray:
    """Condition `fractions` on the combinations having the values in the first row of `integers`.

    `table` and `steps` hold the combinations. Returns Aᵀ (A Q Aᵀ)⁻¹ (ẑ − ž), whose product with any
    covariance with the ambiguities is the correction.
    """
    n, misfit = len(fractions), weighted_misfit(table, steps, integers)
    pull = np.zeros(n)
    for k in range(len(misfit)):
        for i in range(index(n)):
            pull[i] += misfit[k] * combinations[k, i]
    _mark_determined(combinations, determined)
    for i in range(index(n)):
        for j in range(index(n)):
            fractions[i] -= 0.5 * (covariance[i, j] + covariance[j, i]) * pull[j]
        # Combinations such as N1 + N2 and N1 − N2 can determine an ambiguity as a half.
        if determined[i] and abs(fractions[i] - np.rint(fractions[i])) < 1e-3:
            fractions[i] = np.rint(fractions[i])
        else:
            determined[i] = 0
    return pull


@kernel
def add_offsets(combinations: IntArray, offsets: FloatArray, integers: IntArray) -> bool:
    """Add A · offsets to each row of `integers`. False if that could overflow."""
    for k in range(len(combinations)):
        total, size = 0, 0.0
        for i in range(len(offsets)):
            total += combinations[k, i] * int(offsets[i])
            size += abs(combinations[k, i] * offsets[i])
        if size >= 2.0**62:
            return False
        for r in range(len(integers)):
            integers[r, k] += total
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
