"""After a misfit: leave out what is biased, and fix the rest.

The w-tests point to a bias only if the best integers are the right ones, and the bias may well
have moved them. So first the integers are searched again with each satellite under suspicion. Only
if none of them explains the misfit are the suspects left out one after another.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ambifix.acceptance.decision import Attempt
from ambifix.acceptance.model_check import Misfit, analyse_misfit
from ambifix.acceptance.named import try_with_test
from ambifix.acceptance.policy import Policy
from ambifix.estimators.decorrelation import Lattice, decorrelate
from ambifix.estimators.least_squares import search
from ambifix.estimators.subsets import problem_of_rows, subset_of
from ambifix.kernels.combinations import product
from ambifix.kernels.success import log_volume
from ambifix.problem.problem import Problem, plain_problem
from ambifix.runtime.budget import Budget, allowance, expired, spent
from ambifix.runtime.clock import WORK
from ambifix.types import FloatArray, IntArray

# How many ambiguities are tried as the biased one. A few are enough if the best integers fit far
# better than chance allows: the bias has not moved them then, so the w-tests rank them well.
_MOST_SUSPECTS, _FEW_SUSPECTS = 32, 3
_MOST_SIGNALS = 4


class _Suspicion(NamedTuple):
    """The best integers, with a bias of about a cycle allowed along each of the `directions`."""

    norm: float
    directions: IntArray
    integers: IntArray


def without_suspects(
    problem: Problem, attempt: Attempt, count: int, policy: Policy, budget: Budget
) -> Attempt | None:
    with allowance(budget, policy.work / 2):
        identified = _one_satellite(problem, attempt, count, policy, budget)
    if identified is not None or expired(budget):
        return identified
    return _one_after_another(problem, attempt, count, policy, budget)


def _retry(
    problem: Problem, combinations: IntArray, k: int, count: int, policy: Policy, budget: Budget
) -> Attempt:
    """Retry k gets 1 / k(k + 1) of the failure rate. These shares add up to 1."""
    budget[WORK] += len(combinations) ** 3 / 32  # Decorrelating and analysing again.
    step = policy._replace(failure_rate=policy.failure_rate / (k * (k + 1)), work=policy.work / 8)
    return try_with_test(
        subset_of(problem, combinations, budget), count, step, step.work / 4, budget
    )


def _misfit(attempt: Attempt) -> Misfit:
    return analyse_misfit(attempt.subset.lattice, attempt.found)


def _one_satellite(
    problem: Problem, attempt: Attempt, count: int, policy: Policy, budget: Budget
) -> Attempt | None:
    combinations = attempt.subset.combinations
    floats, covariance = problem_of_rows(problem, np.ascontiguousarray(combinations))[:2]
    log_choices = math.log(len(floats) + 1)
    most = _FEW_SUSPECTS if _fits_beyond_chance(attempt, log_choices, policy) else _MOST_SUSPECTS
    for k, suspects in enumerate(_suspects(attempt, covariance, most), 1):
        fits = []
        for directions in suspects:
            budget[WORK] += len(floats) ** 3 / 256
            biased = plain_problem(floats, covariance + directions.T @ directions)
            found = search(decorrelate(biased, budget), 1, budget)
            if spent(budget):
                return None
            fits.append(_Suspicion(found.norms[0], directions, found.integers[0]))
        best, *others = sorted(fits, key=lambda fit: fit.norm)
        rest = _combinations_free_of(best.directions)
        retry = _retry(problem, product(rest, combinations), k, count, policy, budget)
        check = retry.decision.model_check
        if retry.decision.accepted and check is not None and check.consistent:
            rivals = [
                fit for fit in others if fit.norm < best.norm - 2 * math.log(policy.failure_rate)
            ]
            contested = any((rest @ (fit.integers - best.integers)).any() for fit in rivals)
            if not contested and _fits_beyond_chance(retry, log_choices, policy):
                return retry
    return None


def _suspects(attempt: Attempt, covariance: FloatArray, most: int) -> Iterator[list[IntArray]]:
    """The directions of a fault in one signal of a satellite, then in two signals, and so on.

    A satellite's signals share its range, so they are each other's most correlated ambiguities.
    """
    n, sigmas = len(covariance), np.sqrt(covariance.diagonal())
    units, likeliest = (
        np.eye(n, dtype=np.int64),
        np.argsort(-_misfit(attempt).each)[:most],
    )
    partners = np.argsort(-covariance[likeliest] / sigmas, axis=1)
    for signals in range(1, min(_MOST_SIGNALS, n // 2) + 1):
        groups = dict.fromkeys(tuple(sorted(row)) for row in partners[:, :signals].tolist())
        reference = [np.ones((1, n), np.int64)] * (signals == 1)
        yield [units[list(group)] for group in groups] + reference


def _one_after_another(
    problem: Problem, attempt: Attempt, count: int, policy: Policy, budget: Budget
) -> Attempt | None:
    work_limit, log_choices = budget[WORK] + policy.work, 0.0
    # With most of the ambiguities under suspicion, the fault is not a few satellites'.
    for k in range(1, attempt.subset.lattice.n // 2 + 1):
        lattice, found = attempt.subset.lattice, attempt.found
        misfit, direction = _misfit(attempt), found.integers[1:2] - found.integers[0]
        if misfit.has_outlier and misfit.each.max() >= misfit.toward_rival:
            direction = np.eye(1, lattice.n, int(misfit.each.argmax()), dtype=np.int64)
        if not (np.abs(direction) == 1).any() or budget[WORK] > work_limit:
            return None
        # The same k directions could have been given up in any order, hence the division by k.
        log_choices += _log_count_as_plausible(lattice, direction) - math.log(k)
        rest = product(_combinations_free_of(direction), attempt.subset.combinations)
        attempt = _retry(problem, rest, k, count, policy, budget)
        if expired(budget) or (
            attempt.decision.accepted and _fits_beyond_chance(attempt, log_choices, policy)
        ):
            return attempt
    return None


def _log_volume(lattice: Lattice, norm: float) -> float:
    return log_volume(lattice.n, lattice.log_determinant, norm)


def _fits_beyond_chance(attempt: Attempt, log_choices: float, policy: Policy) -> bool:
    """Whether floats that mean nothing would fit this well less often than the failure rate.

    Their chance is at most the volume of the ellipsoid that the fit fills, times the number of
    subsets that might have been chosen.
    """
    by_chance = log_choices + _log_volume(attempt.subset.lattice, attempt.found.norms[0])
    return by_chance <= math.log(policy.failure_rate)


def _log_count_as_plausible(lattice: Lattice, direction: IntArray) -> float:
    """ln of how many directions of a fault are as plausible as this one.

    They are those that are as sparse, or else those that are as poorly determined.
    """
    used, signs = np.count_nonzero(direction), 2.0 * float(np.abs(direction).max())
    as_sparse = math.log(math.comb(lattice.n, int(used))) + used * math.log(signs)
    length = float((lattice.whiten(lattice.forward(direction.astype(np.float64))) ** 2).sum())
    return float(
        min(as_sparse, max(_log_volume(lattice, length), math.log(2 * lattice.n))) - math.log(2)
    )


def _combinations_free_of(directions: IntArray) -> IntArray:
    """The combinations that a bias along the directions does not reach. Each has its own ±1.

    For a bias in the reference satellite, this is a change of reference.
    """
    pivots = (np.abs(directions) == 1).argmax(axis=1)
    rest = np.eye(directions.shape[1], dtype=np.int64)
    rest[:, pivots] -= directions.T * directions[np.arange(len(pivots)), pivots]
    return np.ascontiguousarray(np.delete(rest, pivots, axis=0))
