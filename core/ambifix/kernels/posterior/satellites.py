"""The hypotheses that all the signals of one satellite are biased, each by an unknown amount."""

import math

import numpy as np

from ambifix.kernels.pipeline import DONE, FLOATS, VARIANCES, prepare
from ambifix.kernels.posterior.density import log_density, new_law, norm_at
from ambifix.kernels.posterior.hypotheses import (
    ALL_SIGNALS,
    DEGREES,
    MODEL,
    NORM,
    TOTAL,
    UNLISTED,
    WEIGHT,
    add,
    restore_vectors,
    risk_of,
)
from ambifix.kernels.posterior.structure import MOST_SIGNALS, signals_of
from ambifix.kernels.search.nearest import nearest
from ambifix.runtime.clock import ALLOWANCE, restrict
from ambifix.runtime.jit import allocating_kernel, index, kernel
from ambifix.types import FloatArray, IntArray

_LISTED, MOST_ROWS = 3, 32


@kernel
def is_unexplained(
    rows: FloatArray, unlisted: float, candidates: IntArray, doubtful: float, poor_fit: float
) -> bool:
    """Whether the best candidate is `doubtful`, and no likely hypothesis fits the covariance."""
    for row in rows:
        if row[WEIGHT] > 0.1 and row[MODEL] == 0 and row[NORM] < poor_fit * row[DEGREES]:
            return False
    return risk_of(rows, unlisted, candidates[0]) >= doubtful


@allocating_kernel
def weigh_satellites(
    floats: FloatArray,
    covariances: FloatArray,
    largest_variance: float,
    priors: FloatArray,
    faults: FloatArray,
    sources: IntArray,
    fault_prior: float,
    sums: FloatArray,
    rows: FloatArray,
    budget: FloatArray,
) -> int:
    """Fill `rows` with the hypotheses that matter beside `sums`, and return their count.

    A huge variance along the satellite's faults sends them to the last levels of the decorrelated
    problem. The levels before them are then the combinations that no such bias reaches.
    """
    covariance, prior = covariances[0], priors[0]
    least = max(sums[UNLISTED], sums[TOTAL] + math.log(1e-4))
    n, huge, count = len(floats), 1e4 * largest_variance, 0
    inflated, table, point = np.empty((n, n)), np.empty((n + 4, n)), np.zeros(n)
    signals = np.empty(MOST_SIGNALS, np.int64)
    for first in range(len(faults)):
        size = signals_of(sources, first, n, signals)
        if size == 0 or count + _LISTED > len(rows):
            continue
        for i in range(index(n)):
            for j in range(index(n)):
                inflated[i, j] = covariance[i, j]
            for c in signals[:size]:
                for j in range(index(n if faults[c, i] != 0 else 0)):
                    inflated[i, j] += huge * faults[c, i] * faults[c, j]
        status, steps = prepare(floats, inflated, table, True, budget)
        size, log_determinant = 0, 0.0
        while status == DONE and size < n and table[VARIANCES, size] < huge / 100:
            log_determinant += math.log(table[VARIANCES, size])
            size += 1
        if not 0 < size < n:
            continue
        law = new_law(prior, size, log_determinant)
        points, norms = np.empty((_LISTED, size)), np.empty(_LISTED)
        radius, outer = norm_at(law, least - math.log(fault_prior)), restrict(budget, 30.0 * n * n)
        levels = table[:size], table[VARIANCES, :size], table[FLOATS, :size]
        found, finished = nearest(*levels, radius, True, points, norms, budget)
        budget[ALLOWANCE] = outer
        start = count
        for p in range(found):
            for k in range(n):
                point[k] = points[p, k] if k < size else np.rint(table[FLOATS, k])
            # An unfinished search may have missed an equal, so its best counts as the last listed.
            weight = log_density(law, norms[p if finished else found - 1]) + math.log(fault_prior)
            count = add(rows, count, (weight, 0, ALL_SIGNALS, first, norms[p], size), point)
        restore_vectors(table, steps, rows[start:count])
    return count
