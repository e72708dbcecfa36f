"""Signs that a problem was put together wrongly. They give hints, and never change a decision."""

import math

from ambifix.decision.report.metres import best_fit_as_metres
from ambifix.estimators.decorrelation import Lattice
from ambifix.kernels.success import log_volume
from ambifix.problem.problem import Problem
from ambifix.runtime.budget import Budget
from ambifix.types import IntArray

# Meaningless floats fit as well as a given vector with a probability of at most the volume of its
# ellipsoid. A hint needs a volume below this one.
_LOG_BY_CHANCE = math.log(0.003)
_LARGEST_RETRIED = 60


def looks_like_weights(problem: Problem, lattice: Lattice) -> bool:
    """Whether the covariance seems to be an inverse one.

    Double differences correlate positively, so the inverse of their covariance has negative
    entries.
    """
    covariance = problem.covariance
    return lattice.adop > 1 and lattice.n > 1 and bool(covariance.sum() < covariance.trace())


def looks_like_single_differences(observed: IntArray | None) -> bool:
    """Whether only differences were observed, so that an offset common to them is free."""
    return observed is not None and not observed.sum(axis=1).any()


def looks_like_metres(problem: Problem, lattice: Lattice, norm: float, budget: Budget) -> bool:
    """The floats fit no integers, but do fit once they are divided by the usual wavelengths."""
    fits = log_volume(lattice.n, lattice.log_determinant, norm) < _LOG_BY_CHANCE
    if fits or lattice.n > _LARGEST_RETRIED:
        return False
    return (
        best_fit_as_metres(problem.with_whole_cycles(), problem.covariance, budget) < _LOG_BY_CHANCE
    )
