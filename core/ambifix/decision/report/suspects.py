"""The ambiguities that stood in the way of a fix."""

from typing import get_args

import numpy as np

from ambifix.decision.posterior.hypotheses import (
    BAND,
    BIAS,
    HALF_CYCLE,
    NO_FAULT,
    Posterior,
    likeliest,
    risks_of,
    strikes,
)
from ambifix.decision.posterior.likelihood import Likelihood, copy_into
from ambifix.decision.posterior.projection import lone_owners
from ambifix.estimators.decorrelation import Lattice
from ambifix.problem.problem import Problem
from ambifix.results.answers import Cause, Suspect
from ambifix.runtime.jit import kernel
from ambifix.runtime.memo import memoize
from ambifix.types import FloatArray, IntArray

_CAUSES: tuple[Cause, ...] = get_args(Cause)
_BARELY_OBSERVED, _BIASED, _HALF_CYCLE, _REFERENCE_BIASED = range(4)
# A signal is named if it accounts for this share of the doubt.
_SHARE_TO_NAME = 0.25
# It is barely observed if its sigma is three times the typical one, and above an eighth of a
# cycle, where half a cycle can no longer be told from noise.
_IMPRECISE, _SHOWS_FAULTS = 9.0, 0.125**2


@kernel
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


@kernel
def blame(
    likelihood: Likelihood, posterior: Posterior, callers: FloatArray, limit: float
) -> IntArray:
    """Rows (the caller's ambiguity, cause). A signal that several of them hold is a reference.

    Nothing is blamed while the risk is within `limit`.
    """
    _, _, _, risk = risks_of(posterior.hypotheses)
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
            cause = _BARELY_OBSERVED
        for row in blamed[first:count]:
            row[1] = cause
    return blamed[:count]


def observed_combinations(lattice: Lattice) -> IntArray | None:
    """The combinations that are left without the barely observed directions.

    It is None if there are no such directions, or if they are the majority.
    """
    count = lattice.observed
    return lattice.matrix()[:count] if lattice.n / 2 <= count < lattice.n else None


@memoize
def _suspect(index: int, label: str | None, cause: int) -> Suspect:
    """The same ones recur from epoch to epoch, and a frozen record can be shared."""
    return Suspect(index=index, label=label, cause=_CAUSES[cause])


def suspects_of(
    blamed: IntArray, observed: IntArray | None, problem: Problem
) -> tuple[Suspect, ...]:
    """The `blamed` ambiguities, and those that no `observed` combination holds."""
    causes, labels = dict(blamed.tolist()), problem.given.labels
    if observed is not None:
        for index in np.flatnonzero(~observed.any(axis=0)).tolist():
            causes[problem.callers_index(index)] = _BARELY_OBSERVED
    return tuple([_suspect(i, labels[i] if labels else None, causes[i]) for i in sorted(causes)])
