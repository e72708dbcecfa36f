"""Listing the integer vectors that carry weight under one error model."""

import math

import numpy as np

from ambifix.kernels.lattice.triangular import whiten_residual
from ambifix.kernels.posterior.density import log_density, norm_at
from ambifix.kernels.search.walk import FINISHED, POINT, RESERVE, next_point, start_walk
from ambifix.runtime.jit import allocating_kernel, index, kernel
from ambifix.types import FloatArray


@kernel
def prune(walk: FloatArray, best: FloatArray, norm: float, radius: float, cutoff: float) -> None:
    """Stop the walk on branches that are `cutoff` times less likely than the best one's.

    `best` is the best vector's whitened residual. A branch is compared with it level by level, or
    with an even growth of its norm where that allows more. The true vector falls so far behind
    only with a probability of about `cutoff`, and the work then grows gently with n.
    """
    n, goal = len(best), min(norm, radius)
    lead = max(-2 * math.log(cutoff) * goal / n, radius - goal)
    partial = 0.0
    for k in range(n):
        partial += best[k] ** 2
        expected = goal * max(partial / max(norm, 1e-300), (k + 1) / n)
        walk[RESERVE, k] = max(radius - expected - lead, 0.0)


@kernel
def is_listed(points: FloatArray, count: int, point: FloatArray) -> bool:
    for c in range(count):
        same = True
        for k in range(index(points.shape[1])):
            same &= points[c, k] == point[k]
        if same:
            return True
    return False


@allocating_kernel
def list_likeliest(
    walk: FloatArray,
    lower: FloatArray,
    variances: FloatArray,
    floats: FloatArray,
    law: FloatArray,
    least: float,
    cutoff: float,
    known: int,
    points: FloatArray,
    norms: FloatArray,
    best: FloatArray,
    budget: FloatArray,
) -> tuple[int, float, float, bool]:
    """Add to the `known` rows of `points` all vectors with a log density above `least`.

    Those below `cutoff` times the best density are passed over, and the worst give way when
    `norms` is full. `best` gets the best whitened residual. Returns the count, the squared norm up
    to which the list is whole, the best squared norm, and whether the walk finished.
    """
    n, count, best_norm = len(floats), known, np.inf
    residual = np.empty(n)
    for c in range(known):
        norms[c] = whiten_residual(lower, variances, floats, points[c], residual)
        if norms[c] < best_norm:
            best_norm = whiten_residual(lower, variances, floats, points[c], best)
    radius = norm_at(law, max(least, log_density(law, best_norm) + math.log(cutoff)))
    prune(walk, best, best_norm, radius, cutoff)
    start_walk(walk, floats)
    point = walk[POINT]
    while True:
        norm = next_point(walk, lower, radius, budget)
        if norm < 0:
            return count, radius, best_norm, norm == FINISHED
        if is_listed(points, count, point):
            continue
        slot = count
        if count == len(norms):
            slot = int(norms.argmax())
            radius = min(radius, max(norms[slot], norm))
            if norm >= norms[slot]:
                continue
        count, norms[slot] = max(count, slot + 1), norm
        for k in range(n):
            points[slot, k] = point[k]
        if norm < best_norm:
            best_norm = whiten_residual(lower, variances, floats, point, best)
            radius = min(radius, norm_at(law, log_density(law, best_norm) + math.log(cutoff)))
        prune(walk, best, best_norm, radius, cutoff)
