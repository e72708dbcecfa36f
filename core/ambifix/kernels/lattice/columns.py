"""Taking many vectors into and out of the decorrelated space at once.

The vectors are columns while they are worked on, so that the inner loops run across them.
"""

import math

import numpy as np

from ambifix.kernels.pipeline import ORDER, VARIANCES
from ambifix.runtime.jit import allocating_kernel, index, kernel
from ambifix.types import FloatArray, IntArray


@allocating_kernel
def decorrelated_columns(table: FloatArray, steps: IntArray, rows: FloatArray) -> FloatArray:
    """Zᵀx for each row x, as a column."""
    count, n = rows.shape
    columns, ordered = np.empty((n, count)), np.empty((n, count))
    for c in range(index(count)):
        for i in range(index(n)):
            columns[i, c] = rows[c, i]
    for s in range(index(len(steps))):  # As `replay`, whose check of exactness is not needed here.
        target, source, multiple = index(steps[s, 0]), index(steps[s, 1]), float(steps[s, 2])
        for c in range(index(count)):
            columns[target, c] -= multiple * columns[source, c]
    for k in range(index(n)):
        source = index(table[ORDER, k])
        for c in range(index(count)):
            ordered[k, c] = columns[source, c]
    return ordered


@kernel
def whiten_columns(table: FloatArray, columns: FloatArray) -> None:
    """Replace each column z with D^(−½) L⁻¹ z."""
    n, count = index(len(columns)), index(columns.shape[1])
    for k in range(n):
        for j in range(k):
            link = table[k, j]
            for c in range(count):
                columns[k, c] -= link * columns[j, c]
    for k in range(n):
        scale = 1 / math.sqrt(table[VARIANCES, k])
        for c in range(count):
            columns[k, c] *= scale


@allocating_kernel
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
