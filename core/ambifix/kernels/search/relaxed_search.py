"""The kernels of `estimators.relaxation`. A form is a sparse row t of integers, read as tᵀu."""

import numpy as np

from ambifix.kernels.search.walk import FINISHED, POINT, new_walk, next_point, start_walk
from ambifix.runtime.clock import exhausted
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, IntArray

# Compressed rows: where each form starts, then the columns and values of all of them.
Forms = tuple[IntArray, IntArray, FloatArray]


@kernel
def subtract_squares(matrix: FloatArray, forms: Forms, weights: FloatArray) -> None:
    """matrix −= Σ weight · t tᵀ."""
    starts, columns, values = forms
    for f in range(len(weights)):
        for a in range(starts[f], starts[f + 1]):
            for b in range(starts[f], starts[f + 1]):
                matrix[columns[a], columns[b]] -= weights[f] * values[a] * values[b]


@kernel
def quadratic_forms(matrix: FloatArray, forms: Forms, out: FloatArray) -> None:
    """tᵀ matrix t for each form."""
    starts, columns, values = forms
    for f in range(len(out)):
        total = 0.0
        for a in range(starts[f], starts[f + 1]):
            for b in range(starts[f], starts[f + 1]):
                total += values[a] * values[b] * matrix[columns[a], columns[b]]
        out[f] = total


@kernel
def nearest_through(
    lower: FloatArray,
    variances: FloatArray,
    centre: FloatArray,
    slack: float,
    weight_matrix: FloatArray,
    gradient: FloatArray,
    points: FloatArray,
    excesses: FloatArray,
    budget: FloatArray,
) -> bool:
    """Keep in `points` the u with the least uᵀWu − 2gᵀu, and those values in `excesses`.

    They start as the best known, in any order. The walk is over a lower bound on that excess:
    the squared norm about `centre`, less `slack`. Returns whether it finished.
    """
    n = len(centre)
    walk, used = new_walk(variances), np.empty(n, np.int64)
    start_walk(walk, centre)
    point, worst = walk[POINT], 0
    while True:
        for c in range(len(excesses)):
            if excesses[c] > excesses[worst]:
                worst = c
        norm = next_point(walk, lower, (slack + excesses[worst]) * (1 + 1e-9), budget)
        if norm < 0:
            return norm == FINISHED
        count, excess = 0, 0.0
        for i in range(n):
            if point[i] != 0:
                excess += point[i] * (point[i] * weight_matrix[i, i] - 2 * gradient[i])
                for j in used[:count]:
                    excess += 2 * point[i] * point[j] * weight_matrix[i, j]
                used[count] = i
                count += 1
        exhausted(budget, (n + count * count + len(excesses)) / 16)
        new = excess < excesses[worst]
        for c in range(len(excesses) if new else 0):
            i = 0
            while i < n and points[c, i] == point[i]:
                i += 1
            new &= i < n
        if new:
            excesses[worst] = excess
            for i in range(n):
                points[worst, i] = point[i]
