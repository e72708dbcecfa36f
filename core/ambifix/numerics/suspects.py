"""Why a fix failed: the ambiguities that stood in its way, and floats that are in metres."""

import math

import numpy as np

from ambifix.numerics.dense import copy_into
from ambifix.numerics.faults import (
    BAND,
    BIAS,
    HALF_CYCLE,
    NO_FAULT,
    Posterior,
    likeliest,
    strikes,
    sum_risks,
)
from ambifix.numerics.lattice import (
    DONE,
    VARIANCES,
    factor_and_reduce,
    fill_matrix,
    solve,
    take_offsets,
)
from ambifix.numerics.likelihood import Likelihood, lone_owners
from ambifix.numerics.signals import inferred_satellites
from ambifix.numerics.success import count_observed, log_volume
from ambifix.runtime.borrowing import borrowed
from ambifix.runtime.jit import YES, kernel, stage, subroutine
from ambifix.types import FloatArray, IntArray

# In the order of the public `Cause`.
BARELY_OBSERVED, _BIASED, _HALF_CYCLE, _REFERENCE_BIASED = range(4)
# A signal is named if it accounts for this share of the doubt.
_SHARE_TO_NAME = 0.25
# It is barely observed if its sigma is three times the typical one, and above an eighth of a
# cycle, where half a cycle can no longer be told from noise.
_IMPRECISE, _SHOWS_FAULTS = 9.0, 0.125**2


@subroutine
def _doubts(likelihood: Likelihood, posterior: Posterior, least: float) -> FloatArray:
    """For each signal, the weight of its biases and of its half cycles.

    A rival vector counts as a bias of the one signal, or else satellite, in which it differs.
    """
    signals, (count, size) = likelihood.signals, posterior.vectors.shape
    m, best, rivals = len(signals), likeliest(posterior.hypotheses, True), np.zeros(count)
    doubts = np.zeros((m, 2))
    for each in posterior.hypotheses[:-1]:
        if each.fault == NO_FAULT or (each.fault == BIAS and each.stands):
            rivals[each.vector] += each.weight
        elif each.weight > least / 100 and each.fault != BAND:
            for j in range(m):
                if strikes(each, j, signals):
                    doubts[j, int(each.fault == HALF_CYCLE)] += each.weight
    columns, owners = np.empty((size, m + 1)), np.empty((2, m), np.int64)
    copy_into(columns, likelihood.directions)
    for j in range(m):
        owners[0, j], owners[1, j] = j, signals[j].satellite
    for vector in range(count):
        if vector == best or rivals[vector] < least / 4:
            continue
        for k in range(size):
            columns[k, m] = posterior.vectors[vector, k] - posterior.vectors[best, k]
        satellite = lone_owners(columns, owners[1])[0]
        signal = lone_owners(columns, owners[0])[0] if satellite >= 0 else -1
        for j in range(m):
            if j == signal or (signal < 0 and signals[j].satellite == satellite):
                doubts[j, 0] += rivals[vector]
    return doubts


@stage
def blame(
    likelihood: Likelihood, posterior: Posterior, callers: FloatArray, limit: float
) -> IntArray:
    """Rows (the caller's ambiguity, cause). A signal that several of them hold is a reference.

    Nothing is blamed while the risk is within `limit`.
    """
    likelihood = borrowed(likelihood)
    posterior = borrowed(posterior)
    risk = sum_risks(posterior.hypotheses).likeliest
    blamed = np.empty((2 * len(callers), 2), np.int64)
    least, count = _SHARE_TO_NAME * risk, 0
    if risk <= limit or posterior.hypotheses[-1].weight > risk - least:
        return blamed[:0]
    doubts = _doubts(likelihood, posterior, least)
    for j, (biased, half_cycle) in enumerate(doubts):
        if not biased + half_cycle >= least:
            continue
        cause, first = _BIASED if biased > half_cycle else _HALF_CYCLE, count
        for i in range(len(callers)):
            if callers[i, j] != 0:
                blamed[count, 0], count = i, count + 1
        if count - first > 1 and not likelihood.signals[j].is_masters:
            cause += _REFERENCE_BIASED - _BIASED
        elif likelihood.variances[j] > max(_IMPRECISE * likelihood.noise, _SHOWS_FAULTS):
            cause = BARELY_OBSERVED
        for row in blamed[first:count]:
            row[1] = cause
    return blamed[:count]


@kernel
def observed_combinations(table: FloatArray, steps: IntArray) -> IntArray:
    """The combinations that are left without the barely observed directions.

    There are none if there are no such directions, or if they are the majority.
    """
    n = table.shape[1]
    count = count_observed(table[VARIANCES])
    if not n / 2 <= count < n:
        return np.empty((0, n), np.int64)
    rows = np.empty((n, n), np.int64)
    return rows[: count if fill_matrix(table, steps, rows) else 0]


@kernel
def blame_unobserved(blamed: IntArray, observed: IntArray, own: IntArray) -> IntArray:
    """Add a row for each float that is in none of the `observed_combinations`, if there are any.

    `own` has the caller's ambiguity that each float is named after.
    """
    if len(observed) == 0:
        return blamed
    longer = np.empty((len(blamed) + len(own), 2), np.int64)
    count = len(blamed)
    for k in range(count):
        longer[k, 0], longer[k, 1] = blamed[k, 0], blamed[k, 1]
    for k, ambiguity in enumerate(own):
        uses = 0
        for row in observed:
            uses += row[k] != 0
        longer[count, 0] = ambiguity
        longer[count, 1] = BARELY_OBSERVED
        count += uses == 0
    return longer[:count]


# Whether floats fit integers once they are taken for metres.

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
        status, steps = factor_and_reduce(take_offsets(cycles, table), scaled, table, YES, budget)
        if status == DONE:
            solve(table, steps, _MOST_WORK, integers, norms, budget)
            log_determinant = 0.0
            for k in range(n):
                log_determinant += math.log(table[VARIANCES, k])
            least = min(least, log_volume(n, log_determinant, norms[0]))
    return least
