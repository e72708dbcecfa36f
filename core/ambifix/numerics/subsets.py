"""What to fix: the integer combinations on which the weighty hypotheses agree.

A rival differs from the likeliest vector along one direction, and a fault along a few more. The
combinations that do not change along those directions have the same value whichever is true, so
giving up a direction removes that hypothesis from the risk (compare Brack and Günther 2014). The
rules are in docs/model.md, section 7.
"""

from typing import NamedTuple

import numpy as np

from ambifix.numerics.dense import copy_into
from ambifix.numerics.faults import BIAS, Posterior, likeliest, strikes
from ambifix.numerics.lattice import ORDER, fill_matrix, restore, whiten_columns
from ambifix.numerics.likelihood import Basis, Likelihood, project_out, squared_length
from ambifix.numerics.priors import STATED, Choosing
from ambifix.numerics.protection import Place
from ambifix.numerics.reduction import replay
from ambifix.runtime.borrowing import borrowed
from ambifix.runtime.jit import YES, stage, subroutine
from ambifix.runtime.quads import padded
from ambifix.types import FloatArray, IntArray, RecordArray

# Larger coefficients would cost the subset's covariance too many digits.
_LARGEST_COEFFICIENT = 1e3


class Goal(NamedTuple):
    aim: float  # The risk to cut a subset down to.
    limit: float  # The risk that one may keep if it serves the position as well as a whole fix.
    for_position: bool  # Whether to spare the directions that the position needs.


class Selection(NamedTuple):
    """Combinations of the problem's ambiguities. There are none if no subset is safe enough."""

    combinations: IntArray
    values: IntArray
    given_up: FloatArray  # (size, count): the directions that stay free, decorrelated.
    best: IntArray  # A decorrelated vector that has these values.
    risk: float
    risk_alone: float  # Without the proven integers.


@subroutine
def no_selection() -> Selection:
    none = np.empty(0, np.int64)
    return Selection(np.empty((0, 0), np.int64), none, np.empty((0, 0)), none, 1.0, 1.0)


@subroutine
def _spoils(hypothesis: RecordArray, choosing: Choosing) -> bool:
    """Whether it speaks against fixing the signals that its fault strikes."""
    is_biased = hypothesis.fault == BIAS and hypothesis.weight > choosing.probable_bias
    return bool(is_biased or not hypothesis.stands)


@subroutine
def _directions(
    likelihood: Likelihood, posterior: Posterior, best: int, least: float, choosing: Choosing
) -> tuple[FloatArray, IntArray]:
    """As columns, those in which each hypothesis above `least` differs; and whose each is."""
    size, m, count = posterior.vectors.shape[1], len(likelihood.signals), 0
    hypotheses = posterior.hypotheses
    owners, sources = np.empty((2, 8 * len(hypotheses)), np.int64)
    for h, each in enumerate(hypotheses[:-1]):
        if each.weight <= least:
            continue
        if _spoils(each, choosing):
            for signal in range(m):
                if strikes(each, signal, likelihood.signals) and count < 7 * len(hypotheses):
                    owners[count], sources[count], count = h, signal, count + 1
        if each.vector != best:
            owners[count], sources[count], count = h, -1, count + 1
    columns = np.zeros((size, padded(count)))
    for c in range(count):
        vector = posterior.vectors[hypotheses[owners[c]].vector]
        for k in range(size):
            rival = vector[k] - posterior.vectors[best, k]
            columns[k, c] = rival if sources[c] < 0 else likelihood.directions[k, sources[c]]
    return columns, owners[:count]


@subroutine
def _eliminate(work: FloatArray, size: int, column: int) -> None:
    """By Euclid's algorithm on the first `size` rows, leave `column` nonzero in the last only."""
    while True:
        pivot, others = -1, 0
        for i in range(size):
            if work[i, column] != 0:
                others += pivot >= 0
                if pivot < 0 or abs(work[i, column]) <= abs(work[pivot, column]):
                    pivot = i
        if others == 0:
            break
        for i in range(size):
            if i != pivot and work[i, column] != 0:
                multiple = np.rint(work[i, column] / work[pivot, column])
                for c in range(work.shape[1]):
                    work[i, c] -= multiple * work[pivot, c]
    for i in range(pivot, size - 1):
        for c in range(work.shape[1]):
            work[i, c], work[i + 1, c] = work[i + 1, c], work[i, c]


@subroutine
def _cost(whitened: FloatArray, gain: FloatArray, axes: IntArray, column: int) -> float:
    """What the position's variance grows by when the floats keep this direction."""
    whitened = borrowed(whitened)
    gain = borrowed(gain)
    shift = 0.0
    for axis in axes:
        along = 0.0
        for k in range(len(whitened)):
            along += gain[k, axis] * whitened[k, column]
        shift += along**2
    return shift / max(squared_length(whitened, column), 1e-300)


@subroutine
def _new_work(basis: Basis, directions: FloatArray, count: int, best: IntArray) -> FloatArray:
    """A row for each combination: its change along every direction, its value and its coefficients.

    Where it can, it starts from the caller's own ambiguities, so that the result is easy to read.
    """
    table, size, n = basis.table, len(best), len(basis.floats)
    work = np.zeros((size, count + 1 + n))
    for k in range(size):
        row = work[int(table[ORDER, k]) if size == n else k]
        for c in range(count):
            row[c] = directions[k, c]
        row[count] = best[k]
    if size == n:
        replay(basis.steps, work, YES)
        for k in range(n):
            work[k, count + 1 + k] = 1.0
        return work
    matrix = np.empty((n, n), np.int64)
    is_exact = fill_matrix(table, basis.steps, matrix)
    for k in range(size):
        for i in range(n):
            work[k, count + 1 + i] = matrix[k, i] if is_exact else np.inf
    return work


@stage
def select(
    basis: Basis,
    likelihood: Likelihood,
    posterior: Posterior,
    place: Place,
    goal: Goal,
    choosing: Choosing,
) -> Selection:
    """Give up directions until the risk is at the aim, first those that remove the most risk for
    the least loss to the position. Below the limit, stop rather than let the position get poor.
    """
    likelihood = borrowed(likelihood)
    posterior = borrowed(posterior)
    hypotheses, best = posterior.hypotheses, likeliest(posterior.hypotheses, True)
    vector, axes = posterior.vectors[best].copy(), place.axes[: len(place.axes) * goal.for_position]
    directions, owners = _directions(likelihood, posterior, best, 1e-4 * goal.aim, choosing)
    n, count, gain = len(directions), len(owners), likelihood.gains[STATED]
    work, whitened = _new_work(basis, directions, count, vector), directions.copy()
    whiten_columns(likelihood.tables[STATED], whitened)
    # How far the position's variance may still grow. What was not weighed is float already.
    allowed = 0.0
    for axis in axes:
        allowed += (choosing.as_good_as_whole - 1) * place.own_noise[axis, axis]
        allowed -= squared_length(gain[n:], axis)
    room, given_up = allowed, np.zeros((n, n))
    opposed = np.empty(len(hypotheses), np.bool_)
    size, risk, risk_alone = n, 1.0, 1.0
    while size > 0:
        for h, each in enumerate(hypotheses):
            opposed[h] = each.vector != best or _spoils(each, choosing)
        for c in range(count):
            opposed[owners[c]] = False
        aim = goal.aim if room >= 0 else goal.aim / choosing.poor_position
        chosen, merit = -1, 0.0
        for c in range(count):
            i = 0
            while i < size and work[i, c] == 0:
                i += 1
            if i == size or opposed[owners[c]]:
                continue
            opposed[owners[c]], weight = True, hypotheses[owners[c]].weight
            if weight > goal.limit:  # It has to go, whatever that costs.
                weight += 1
            elif merit < 1 and len(axes):
                weight /= 1 + 10 * _cost(whitened, gain, axes, c) / abs(allowed)
            if weight > merit * (1 + 1e-6):
                chosen, merit = c, weight
        risk = risk_alone = 0.0
        for h, each in enumerate(hypotheses):
            risk, risk_alone = risk + opposed[h] * each.weight, risk_alone + opposed[h] * each.alone
        cost = _cost(whitened, gain, axes, chosen) if chosen >= 0 else np.inf
        is_at_its_best = hypotheses[-1].weight > goal.aim / 2 or cost > room
        if risk <= aim or (risk <= goal.limit and room >= 0 and is_at_its_best):
            break
        if chosen < 0:
            return no_selection()
        for k in range(n):
            given_up[k, n - size] = directions[k, chosen]
        _eliminate(work, size, chosen)
        project_out(whitened, chosen)
        size, room = size - 1, room - cost

    combinations, values = np.empty((size, len(basis.floats)), np.int64), np.empty(size, np.int64)
    for i in range(size):
        values[i] = work[i, count]
        for k in range(len(basis.floats)):
            if not abs(work[i, count + 1 + k]) <= _LARGEST_COEFFICIENT:
                return no_selection()
            combinations[i, k] = work[i, count + 1 + k]
    free = np.empty((n, n - size))
    copy_into(free, given_up)
    return Selection(combinations, values, free, vector, risk, risk_alone)


@subroutine
def weight_against(basis: Basis, posterior: Posterior, fix: Selection) -> float:
    """The probability of the listed vectors that give a narrower posterior's `fix` other values."""
    (count, size), n, weight = posterior.vectors.shape, len(basis.floats), 0.0
    points, integers = np.zeros((count, n)), np.empty((count, n), np.int64)
    for vector in range(count):
        for k in range(size):
            points[vector, k] = posterior.vectors[vector, k]
    restore(basis.table, basis.steps, points, integers)
    disagrees = np.zeros(count)
    for vector in range(count):
        for c, value in enumerate(fix.values):
            for i in range(n):
                value -= fix.combinations[c, i] * integers[vector, i]
            if value != 0:
                disagrees[vector] = 1.0
    for each in posterior.hypotheses[:-1]:
        weight += disagrees[each.vector] * each.weight
    return weight
