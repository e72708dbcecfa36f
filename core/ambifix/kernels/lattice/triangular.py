"""Solves with the unit lower triangular factor."""

import numpy as np

from ambifix.runtime.jit import allocating_kernel
from ambifix.types import FloatArray


@allocating_kernel
def whiten(lower: FloatArray, variances: FloatArray, rows: FloatArray) -> FloatArray:
    """D^(−½) L⁻¹ x for each row x. Its sum of squares is the squared norm of x."""
    result = np.empty(rows.shape)
    for r in range(len(rows)):
        out = result[r]
        for k in range(len(variances)):
            value, links = rows[r, k], lower[k]
            for j in range(k):
                value -= links[j] * out[j]
            out[k] = value
        for k in range(len(variances)):
            out[k] /= np.sqrt(variances[k])
    return result
