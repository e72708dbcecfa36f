"""Full size reduction, and LLL with deep insertions (Schnorr and Euchner 1994)."""

import numpy as np

from ambifix.kernels.lattice.reduction import size_reduce_row, swap, with_room
from ambifix.runtime.clock import exhausted
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, IntArray

_GAIN = 0.99
# Deep insertion has no polynomial bound, and its late gains are small.
_MOST_INSERTIONS_A_LEVEL = 40


@kernel
def insert_deeply(
    upper: FloatArray,
    variances: FloatArray,
    floats: FloatArray,
    order: FloatArray,
    depth: int,
    budget: FloatArray,
) -> IntArray:
    """Move each ambiguity to the first of the `depth` places before it where it is more precise.

    With no depth this only brings L into [−½, ½]. Returns the steps; stopping early is harmless.
    """
    n = len(variances)
    steps = np.empty((8 * n, 3), np.int64)
    count, k, insertions = 0, 1, 0
    while k < n and not exhausted(budget, k / 4):
        steps = with_room(steps, count, n)
        count = size_reduce_row(upper, floats, order, k, steps, count)
        variance, place = variances[k], k
        for i in range(k - 1, max(k - depth, -1), -1):
            variance += upper[i, k] ** 2 * variances[i]
            if variance < _GAIN * variances[i]:
                place = i
        if place == k or insertions == _MOST_INSERTIONS_A_LEVEL * n:
            k += 1
            continue
        for level in range(k, place, -1):
            swap(upper, variances, floats, order, level, 0.0)
        exhausted(budget, (k - place) * n / 16)
        k, insertions = max(place, 1), insertions + 1
    return steps[:count]
