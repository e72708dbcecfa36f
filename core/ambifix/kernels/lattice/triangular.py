"""Solves with the unit lower triangular factor."""

import math

import numpy as np

from ambifix.runtime.jit import index, kernel
from ambifix.types import FloatArray


@kernel
def whiten_residual(
    lower: FloatArray, variances: FloatArray, floats: FloatArray, point: FloatArray, out: FloatArray
) -> float:
    """Fill `out` with D^(−½) L⁻¹ (floats − point), and return its sum of squares."""
    n, norm = index(len(variances)), 0.0
    for k in range(n):
        value = floats[k] - point[k]
        for j in range(k):
            value -= lower[k, j] * out[j]
        out[k] = value
    for k in range(n):
        out[k] /= math.sqrt(variances[k])
        norm += out[k] ** 2
    return norm


@kernel
def whiten(lower: FloatArray, variances: FloatArray, rows: FloatArray) -> FloatArray:
    """D^(−½) L⁻¹ x for each row x. Its sum of squares is the squared norm of x."""
    result, origin = np.empty(rows.shape), np.zeros(len(variances))
    for r in range(len(rows)):
        whiten_residual(lower, variances, rows[r], origin, result[r])
    return result
