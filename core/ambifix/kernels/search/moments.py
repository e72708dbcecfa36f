"""Sums over integer vectors z with the Gaussian weights exp(−½ ‖ẑ − z‖²)."""

import numpy as np

from ambifix.kernels.search.walk import FINISHED, POINT, new_walk, next_point, start_walk
from ambifix.runtime.clock import exhausted
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray


@kernel
def weighted_moments(
    lower: FloatArray,
    variances: FloatArray,
    residuals: FloatArray,
    best_norm: float,
    radius: float,
    first: FloatArray,
    second: FloatArray,
    budget: FloatArray,
) -> tuple[float, bool]:
    """Add Σwz to `first` and Σwzzᵀ to `second`. Return Σw, and whether the sum was finished.

    `residuals` are the floats minus the best integers, so z = 0 has w = 1 and nothing underflows.
    """
    n = len(residuals)
    walk = new_walk(variances)
    start_walk(walk, residuals)
    point, total = walk[POINT], 0.0
    while True:
        norm = next_point(walk, lower, radius, budget)
        if norm < 0:
            return total, norm == FINISHED
        weight = np.exp(0.5 * (best_norm - norm))
        total += weight
        nonzero = 1
        for i in range(n):
            if point[i] != 0:
                term, row = weight * point[i], second[i]
                first[i] += term
                for j in range(n):
                    row[j] += term * point[j]
                nonzero += 1
        exhausted(budget, nonzero * n / 64)
