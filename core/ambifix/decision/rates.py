"""How often the default test accepts, on floats drawn from the stated covariance."""

import math
from dataclasses import replace

import numpy as np

from ambifix.acceptance.outcomes import rates_of
from ambifix.decision.case import Case
from ambifix.decision.decide import decide
from ambifix.decision.verdict import Verdict
from ambifix.estimators.decorrelation import Decorrelated
from ambifix.estimators.least_squares import search
from ambifix.inputs.problem import Problem
from ambifix.runtime.budget import expired

_FEWEST_SAMPLES, _MOST_SAMPLES, _RIVALS_SUMMED = 20, 4000, 8


def with_rates(verdict: Verdict, case: Case) -> Verdict:
    """`case` is that of what the verdict judged.

    Failures are too rare to count, so each accepted sample adds its exact chance of failing.
    """
    if verdict.threshold is None or not verdict.complete:
        return verdict
    policy, budget, covariance = case.policy, case.budget, case.problem.covariance
    n, rng = len(covariance), np.random.default_rng(policy.seed)
    count = int(min(max(policy.work / (8000 + 30 * n * n), _FEWEST_SAMPLES), _MOST_SAMPLES))
    parameters = case.problem.parameters and replace(case.problem.parameters, known_length=None)
    stated = Decorrelated(Problem(np.zeros(n), covariance), budget)
    root = stated.backward((stated.lower * np.sqrt(stated.variances)).T)
    success = failure = 0.0
    for _ in range(count):
        problem = Problem(rng.standard_normal(n) @ root % 1, covariance, parameters)
        space = Decorrelated(problem, budget, candidates=_RIVALS_SUMMED)
        found = search(space, _RIVALS_SUMMED, budget)
        drawn = replace(case, problem=problem, space=space, past=None)
        probability = decide(drawn, found).statistic or 0.0
        if expired(budget):
            return replace(verdict, reason="time_limit")
        if probability >= verdict.threshold:
            odds = sum(math.exp((found.norms[0] - norm) / 2) for norm in found.norms[1:])
            success, failure = success + 1 / (1 + odds), failure + odds / (1 + odds)
    return replace(verdict, rates=rates_of(success / count, failure / count))
