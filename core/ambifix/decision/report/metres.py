"""Whether floats fit integers once they are taken for metres."""

import math

import numpy as np

from ambifix.decision.signals import inferred_satellites
from ambifix.kernels.lattice.table import DONE, VARIANCES, factor_and_reduce, solve, take_offsets
from ambifix.kernels.success import log_volume
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray

# In metres, of a satellite's first, second and third signal: L1, L2 and L5; E1, E5a and E5b; or
# one signal alone.
_L1, _L2, _L5, _E5B = 0.190293673, 0.244210213, 0.254828049, 0.24834937
_WAVELENGTHS = np.array([[_L1, _L2, _L5], [_L1, _L5, _E5B], [_L1, _L1, _L1]])
# Floats that fit well are found at once, so a long search would only confirm that they do not.
_MOST_WORK = 500.0


@kernel
def best_fit_as_metres(floats: FloatArray, covariance: FloatArray, budget: FloatArray) -> float:
    """The least log volume of an ellipsoid out to the best integers, at any usual wavelengths."""
    n, least, satellites = len(floats), np.inf, inferred_satellites(covariance)[0]
    cycles, scaled, lengths = np.empty(n), np.empty((n, n)), np.empty(n)
    table, integers, norms = np.empty((n + 4, n)), np.empty((1, n), np.int64), np.empty(1)
    for guess in range(len(_WAVELENGTHS)):
        for i in range(n):
            earlier = 0
            for j in range(i):
                earlier += satellites[j] == satellites[i]
            lengths[i] = _WAVELENGTHS[guess, min(earlier, 2)]
            cycles[i] = floats[i] / lengths[i]
            for j in range(i + 1):
                scaled[i, j] = scaled[j, i] = covariance[i, j] / (lengths[i] * lengths[j])
        status, steps = factor_and_reduce(take_offsets(cycles, table), scaled, table, True, budget)
        if status == DONE:
            solve(table, steps, _MOST_WORK, integers, norms, budget)
            log_determinant = 0.0
            for k in range(n):
                log_determinant += math.log(table[VARIANCES, k])
            least = min(least, log_volume(n, log_determinant, norms[0]))
    return least
