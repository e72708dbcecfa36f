"""The default test: accept the best integers if they are probable enough."""

import math
from dataclasses import replace

import numpy as np

from ambifix.acceptance.decision import Decision
from ambifix.acceptance.error_models import ErrorModels
from ambifix.acceptance.model_check import check_model
from ambifix.acceptance.outcomes import rates_of
from ambifix.acceptance.policy import Policy
from ambifix.acceptance.posterior import Posterior, posterior_of, risk_limit
from ambifix.estimators.decorrelation import Decorrelated, Found
from ambifix.estimators.least_squares import search
from ambifix.inputs.problem import Problem
from ambifix.kernels.posterior.risk import risks
from ambifix.results.answers import Rates, Reason
from ambifix.runtime.budget import Budget, expired
from ambifix.types import IntArray

_FEWEST_SAMPLES, _MOST_SAMPLES, _RIVALS_SUMMED = 20, 4000, 8


def decide_automatically(
    space: Decorrelated,
    found: Found,
    posterior: Posterior,
    policy: Policy,
    budget: Budget,
    held: IntArray | None = None,
) -> Decision:
    """Judge the best integers, or those `held` in their place."""
    judged = found.integers[0] if held is None else held
    risk, least = risks(space.table, space.observed, posterior.rows, posterior.unlisted, judged)
    limit = risk_limit(policy.failure_rate)
    decision = decide_on_risk(space, found, judged, risk, limit, posterior, policy, budget)
    if held is None:
        decision.risk = least  # A rejection reports how probable the likeliest integers are.
    elif decision.complete and (held != found.integers[0]).any():
        decision.reason = "candidate_not_best"
    return decision


def decide_on_risk(
    space: Decorrelated,
    found: Found,
    integers: IntArray,
    risk: float,
    limit: float,
    posterior: Posterior,
    policy: Policy,
    budget: Budget,
) -> Decision:
    """Accept `integers` if their `risk` of being wrong is within `limit`."""
    check = check_model(space, found)
    reason: Reason
    if not (space.complete and found.complete) or expired(budget):
        reason = "time_limit"
    elif risk > limit:
        reason = "threshold_not_met" if check.consistent else "model_mismatch"
    elif not check.consistent:
        reason = "passed_despite_misfit"
    else:
        reason = "strong_model" if space.bootstrapped_failure <= policy.failure_rate else "passed"
    return Decision(
        reason=reason,
        integers=integers,
        test="auto",
        statistic_of="probability",
        statistic=1 - risk,
        threshold=1 - limit,
        model_check=check,
        risk=risk,
        posterior=posterior,
    )


def with_rates(decision: Decision, models: ErrorModels, policy: Policy, budget: Budget) -> Decision:
    """Add the test's outcomes on floats drawn from the stated covariance, if there is time."""
    if decision.threshold is None or not decision.complete:
        return decision
    rates = _simulate(models, 1 - decision.threshold, policy, budget)
    return replace(decision, rates=rates) if rates else replace(decision, reason="time_limit")


def _simulate(models: ErrorModels, limit: float, policy: Policy, budget: Budget) -> Rates | None:
    """Failures are too rare to count, so each accepted sample adds its exact chance of failing."""
    covariance = models.covariances[0]
    n, rng = len(covariance), np.random.default_rng(policy.seed)
    count = int(min(max(policy.work / (6000 + 20 * n * n), _FEWEST_SAMPLES), _MOST_SAMPLES))
    stated = Decorrelated(Problem(np.zeros(n), covariance), budget)
    root = stated.backward((stated.lower * np.sqrt(stated.variances)).T)
    success = failure = 0.0
    for _ in range(count):
        floats = rng.standard_normal(n) @ root % 1
        space = Decorrelated(Problem(floats, covariance), budget)
        found = search(space, _RIVALS_SUMMED, budget)
        posterior = posterior_of(space, floats, found, models, policy.failure_rate, budget)
        if expired(budget):
            return None
        best = found.integers[0]
        if risks(space.table, space.observed, posterior.rows, posterior.unlisted, best)[0] <= limit:
            odds = sum(math.exp((found.norms[0] - norm) / 2) for norm in found.norms[1:])
            success, failure = success + 1 / (1 + odds), failure + odds / (1 + odds)
    return rates_of(success / count, failure / count)
