"""Finding the cycle slips that nobody flagged, and the strays of a rover that is said to be static.

Each hypothesis is that one signal, or all of one satellite's, jumped by an unknown amount. Where
the geometry cannot tell which satellite it was, several are likely, and all of those start again.
"""

import math

import numpy as np

from ambifix.numerics.constants import Constants
from ambifix.numerics.dense import drop_observation, multiply
from ambifix.runtime.borrowing import borrowed
from ambifix.runtime.jit import subroutine
from ambifix.types import BoolArray, FloatArray, IntArray, RecordArray

_UNKNOWNS = 4  # A position and a clock.


@subroutine
def _log_odds(
    W: FloatArray, Wv: FloatArray, rows: IntArray, sigma: float, root: FloatArray
) -> float:
    """ln of the Bayes factor for a normal jump of this `sigma` in each of these phases.

    `root` is scratch for Cholesky's factor of I + σ² W, and for one row more.
    """
    count = len(rows)
    solved = root[count]
    log_odds = 0.0
    for a in range(count):
        for b in range(a + 1):
            value = sigma**2 * W[rows[a], rows[b]]
            for k in range(b):
                value -= root[a, k] * root[b, k]
            root[a, b] = value / root[b, b] if b < a else math.sqrt(1 + max(value, 0.0))
        value = sigma * Wv[rows[a]]
        for b in range(a):
            value -= root[a, b] * solved[b]
        solved[a] = value / root[a, a]
        log_odds += solved[a] ** 2 / 2 - math.log(root[a, a])
    return log_odds


@subroutine
def _slip_probabilities(
    W: FloatArray,
    Wv: FloatArray,
    observations: RecordArray,
    is_open: BoolArray,
    log_prior: float,
    constants: Constants,
) -> FloatArray:
    """For each signal, the posterior probability that it is struck by the one slip, if any."""
    W = borrowed(W)
    Wv = borrowed(Wv)
    n = len(observations)
    alone = np.full(n, -np.inf)
    together = np.full(n, -np.inf)  # By satellite.
    rows = np.empty(n, np.int64)
    root = np.empty((n + 1, n))
    top = 0.0
    for i, each in enumerate(observations):
        if not is_open[i]:
            continue
        sigma = constants.slip_sigma * each.wavelength
        rows[0] = i
        alone[i] = log_prior + _log_odds(W, Wv, rows[:1], sigma, root)
        count = 0
        for j, other in enumerate(observations):
            if is_open[j] and other.satellite == each.satellite:
                rows[count] = j
                count += 1
        if count > 1 and rows[0] == i:
            together[each.satellite] = log_prior + _log_odds(W, Wv, rows[:count], sigma, root)
        top = max(top, alone[i], together[each.satellite])

    total = math.exp(-top)
    for i in range(n):
        total += math.exp(alone[i] - top) + math.exp(together[i] - top)
    probabilities = np.zeros(n)
    for i, each in enumerate(observations):
        if is_open[i]:
            share = math.exp(alone[i] - top) + math.exp(together[each.satellite] - top)
            probabilities[i] = share / total
    return probabilities


@subroutine
def _count_satellites(observations: RecordArray, chosen: BoolArray) -> int:
    count = 0
    for i, each in enumerate(observations):
        is_first = bool(chosen[i])
        for j in range(i):
            is_first &= not (chosen[j] and observations[j].satellite == each.satellite)
        count += is_first
    return count


@subroutine
def find_slips(
    W: FloatArray,
    Wv: FloatArray,
    observations: RecordArray,
    is_continuous: BoolArray,
    elapsed: float,
    constants: Constants,
) -> BoolArray:
    """The phases that may have slipped. `W` and `Wv` are left as they are without those.

    They are W = S⁻¹ and W·v, for the innovations v with the covariance S.
    """
    n = len(observations)
    is_open = is_continuous.copy()
    slipped = np.zeros(n, np.bool_)
    scratch = np.empty(len(Wv))
    log_prior = math.log(constants.slip * (1 + elapsed / constants.slip_s))
    rounds = 0
    while True:
        probabilities = _slip_probabilities(W, Wv, observations, is_open, log_prior, constants)
        found = 0
        for i in range(n):
            if probabilities[i] > constants.slip_doubt:
                drop_observation(W, Wv, i, scratch)
                slipped[i] = True
                is_open[i] = False
                found += 1
        if found == 0:
            break
        rounds += 1

    # Any few phases agree, since the position and the clocks are free. So the rest is believed
    # only while it has more satellites to spare than there were slips.
    spare = _count_satellites(observations, is_open) - _UNKNOWNS
    if rounds > 0 and spare < constants.spare_for_a_slip * rounds:
        for i in range(n):
            if is_open[i]:
                drop_observation(W, Wv, i, scratch)
                slipped[i] = True
    return slipped


@subroutine
def add_hidden_slips(
    doubts: FloatArray,
    W: FloatArray,
    Wv: FloatArray,
    observations: RecordArray,
    is_open: BoolArray,
    elapsed: float,
    constants: Constants,
) -> None:
    """Add to each open signal's doubt the probability that it has just slipped by a cycle or two.

    Where the other signals check it, that is nothing. Where none does, it is the prior.
    """
    prior = constants.slip * (1 + elapsed / constants.slip_s)
    for i, each in enumerate(observations):
        if not is_open[i]:
            doubts[i] = 0.0
            continue
        for cycles, share in ((1.0, 0.3), (-1.0, 0.3), (2.0, 0.1), (-2.0, 0.1)):
            jump = cycles * each.wavelength
            doubts[i] += prior * share * math.exp(min(jump * Wv[i] - jump**2 * W[i, i] / 2, 10.0))


@subroutine
def pull_on_mark(
    geometry: FloatArray, W: FloatArray, Wv: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The normal equations of a static rover's offset from its mark, by its rows of Hᵀ."""
    axes = len(geometry)
    normal = np.zeros((axes, axes))
    pull = np.zeros(axes)
    for a in range(axes):
        weighted = multiply(W, geometry[a])
        for i in range(len(Wv)):
            pull[a] += geometry[a, i] * Wv[i]
            for b in range(axes):
                normal[a, b] += weighted[i] * geometry[b, i]
    return normal, pull


@subroutine
def is_off_mark(normal: FloatArray, pull: FloatArray, sigma: float, constants: Constants) -> bool:
    """Whether an offset of this sigma is likelier than none."""
    root = np.empty((len(pull) + 1, len(pull)))
    log_odds = _log_odds(normal, pull, np.arange(len(pull)), sigma, root)
    return log_odds + math.log(constants.stray) > 0
