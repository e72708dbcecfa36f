"""Signs that a problem was put together wrongly. They give hints, and never change a decision."""

import math

import numpy as np

from ambifix.errors import ProblemError
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.enumeration import log_volume
from ambifix.estimators.least_squares import search
from ambifix.inputs.problem import Problem
from ambifix.runtime.budget import Budget, allowance
from ambifix.types import IntArray

# In metres, of a satellite's first, second and third signal: L1, L2 and L5; or E1, E5a and E5b.
_WAVELENGTHS = np.array(
    [[0.190293673, 0.244210213, 0.254828049], [0.190293673, 0.254828049, 0.24834937]]
)
# Floats that mean nothing fit as well as a given vector with a probability of at most the
# volume of its ellipsoid. A hint needs a volume below this one.
_LOG_BY_CHANCE = math.log(0.003)
_LARGEST_RETRIED, _MOST_WORK = 60, 5000


def looks_like_weights(problem: Problem, space: Decorrelated) -> bool:
    """Double differences correlate positively, so the inverse of their covariance does not."""
    covariance = problem.covariance
    return space.adop > 1 and space.n > 1 and bool(covariance.sum() < covariance.trace())


def looks_like_single_differences(observed: IntArray | None) -> bool:
    """All that was observed are differences: an offset common to a group is free."""
    return observed is not None and not observed.sum(axis=1).any()


def looks_like_metres(
    problem: Problem, space: Decorrelated, norm: float, satellites: IntArray, budget: Budget
) -> bool:
    """The floats fit no integers, but do fit once they are divided by the usual wavelengths."""
    if space.n > _LARGEST_RETRIED or log_volume(space, norm) < _LOG_BY_CHANCE:
        return False
    signal = np.minimum(np.tril(satellites[:, None] == satellites, -1).sum(axis=1), 2)
    guesses = [
        np.full(space.n, _WAVELENGTHS[0, 0]),
        *(_WAVELENGTHS[:, signal] if signal.any() else ()),
    ]
    for wavelengths in guesses:
        covariance = problem.covariance / np.outer(wavelengths, wavelengths)
        try:
            cycles = Decorrelated(Problem(problem.ambiguities / wavelengths, covariance), budget)
            with allowance(budget, _MOST_WORK):
                found = search(cycles, 1, budget)
        except ProblemError:  # The division took them out of range.
            return False
        if log_volume(cycles, found.norms[0]) < _LOG_BY_CHANCE:
            return True
    return False
