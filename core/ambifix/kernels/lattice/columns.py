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
    columns, place = np.empty((n, count)), np.empty(n, np.uint64)
    for k in range(index(n)):
        source = index(table[ORDER, k])
        place[source] = k
        for c in range(index(count)):
            columns[k, c] = rows[c, source]
    for s in range(index(len(steps))):  # As `replay`, whose check of exactness is not needed here.
        target, source = place[index(steps[s, 0])], place[index(steps[s, 1])]
        multiple = float(steps[s, 2])
        for c in range(index(count)):
            columns[target, c] -= multiple * columns[source, c]
    return columns


@kernel
def whiten_columns(table: FloatArray, columns: FloatArray) -> None:
    """Replace each column z with D^(−½) L⁻¹ z."""
    n, count = index(len(columns)), index(columns.shape[1])
    for level in range(len(columns)):
        k, split = index(level), level - level % 4
        for j in range(0, split, 4):  # Four rows a pass: the loop is bound by its stores.
            a, b, d, e = index(j), index(j + 1), index(j + 2), index(j + 3)
            la, lb, ld, le = table[k, a], table[k, b], table[k, d], table[k, e]
            for c in range(count):
                pair = la * columns[a, c] + lb * columns[b, c]
                columns[k, c] -= pair + ld * columns[d, c] + le * columns[e, c]
        for a in range(index(split), k):
            la = table[k, a]
            for c in range(count):
                columns[k, c] -= la * columns[a, c]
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
