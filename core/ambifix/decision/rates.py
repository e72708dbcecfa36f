"""How often the default test accepts, on floats drawn from the stated covariance."""

import math

import numpy as np

from ambifix.acceptance.decision import Attempt
from ambifix.acceptance.outcomes import rates_of
from ambifix.decision.case import Case, well_reduced
from ambifix.decision.decide import decide
from ambifix.estimators.decorrelation import decorrelate
from ambifix.estimators.least_squares import search
from ambifix.problem.problem import plain_problem
from ambifix.runtime.budget import expired

_FEWEST_SAMPLES, _MOST_SAMPLES, _RIVALS_SUMMED = 20, 4000, 8


def with_rates(whole: Case, attempt: Attempt) -> Attempt:
    """The attempt with the rates of the test on its subset.

    Failures are too rare to count, so each accepted sample adds its exact chance of failing.
    """
    decision = attempt.decision
    if decision.threshold is None or not decision.complete:
        return attempt
    case = whole.of(attempt.subset)
    policy = case.setting.policy
    budget = case.setting.budget
    covariance = case.problem.covariance
    n = len(covariance)
    count = int(min(max(policy.work / (8000 + 30 * n * n), _FEWEST_SAMPLES), _MOST_SAMPLES))
    parameters = case.problem.parameters and case.problem.parameters._replace(known_length=None)
    stated = decorrelate(plain_problem(np.zeros(n), covariance), budget)
    root = stated.backward((stated.lower * np.sqrt(stated.variances)).T)

    rng = np.random.default_rng(policy.seed)
    success = failure = 0.0
    for _ in range(count):
        problem = plain_problem(rng.standard_normal(n) @ root % 1, covariance, parameters)
        lattice = decorrelate(problem, budget, candidates=_RIVALS_SUMMED)
        found = search(lattice, _RIVALS_SUMMED, budget)
        reduced = well_reduced(lattice, case.signals, case.setting)
        drawn = case._replace(problem=lattice.problem, lattice=lattice, reduced=reduced, past=None)
        probability = decide(drawn, found).statistic or 0.0
        if expired(budget):
            return attempt.with_reason("time_limit")
        if probability >= decision.threshold:
            odds = sum(math.exp((found.norms[0] - norm) / 2) for norm in found.norms[1:])
            success += 1 / (1 + odds)
            failure += odds / (1 + odds)
    rates = rates_of(success / count, failure / count)
    return attempt._replace(decision=decision._replace(rates=rates))
