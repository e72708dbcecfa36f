"""The integer vectors nearest to a float vector (de Jonge and Tiberius 1996)."""

import numpy as np

from ambifix.kernels.search.walk import FINISHED, POINT, new_walk, next_point, start_walk
from ambifix.runtime.clock import exhausted
from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray


@kernel
def nearest(
    lower: FloatArray,
    variances: FloatArray,
    floats: FloatArray,
    radius: float,
    shrink: bool,
    points: FloatArray,
    norms: FloatArray,
    budget: FloatArray,
) -> tuple[int, bool]:
    """Fill `points` and `norms`, best first, from inside `radius`.

    With `shrink` the radius follows the worst candidate kept (Chang, Yang and Zhou 2005).
    Returns how many were found, and whether the search was exhaustive.
    """
    n, wanted = len(floats), len(norms)
    walk = new_walk(variances)
    start_walk(walk, floats)
    kept, slots = np.empty((wanted, n)), np.empty(wanted, np.int64)
    found = 0
    while True:
        norm = next_point(walk, lower, radius, budget)
        if norm < 0:
            break
        if found < wanted:
            slots[found] = found
            found += 1
        elif norm >= norms[found - 1]:
            continue
        rank, slot = found - 1, slots[found - 1]
        while rank > 0 and norms[rank - 1] > norm:
            norms[rank], slots[rank] = norms[rank - 1], slots[rank - 1]
            rank -= 1
        norms[rank], slots[rank] = norm, slot
        for i in range(n):
            kept[slot, i] = walk[POINT, i]
        exhausted(budget, (n + found - rank) / 16)
        if shrink and found == wanted:
            radius = norms[found - 1]
    for rank in range(found):
        for i in range(n):
            points[rank, i] = kept[slots[rank], i]
    return found, norm == FINISHED


@kernel
def bootstrapped_norms(
    lower: FloatArray, variances: FloatArray, floats: FloatArray, budget: FloatArray
) -> FloatArray:
    """Squared norms of the bootstrapped vector and of the n with one second-nearest integer."""
    n = len(floats)
    norms, residual = np.zeros(n + 1), np.empty(n)
    # Variant v deviates at level v. Going downward, the levels before v are those of variant n.
    for variant in range(n, -1, -1):
        for k in range(0 if variant == n else variant, n):
            centre, links = floats[k], lower[k]
            for j in range(k):
                centre -= links[j] * residual[j]
            residual[k] = centre - np.rint(centre)
            if k == variant:
                residual[k] -= np.copysign(1.0, residual[k])
        for k in range(n):
            norms[variant] += residual[k] ** 2 / variances[k]
        if exhausted(budget, n * (n - variant) / 64):
            break
    return norms
