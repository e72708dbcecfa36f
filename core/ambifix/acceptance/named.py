"""The named tests, which trust the covariance."""

from ambifix.acceptance.decision import Attempt, Decision
from ambifix.acceptance.model_check import check_model
from ambifix.acceptance.outcomes import outcome_rates
from ambifix.acceptance.policy import Policy
from ambifix.acceptance.statistics import Statistic
from ambifix.acceptance.threshold import Ruling, judge
from ambifix.estimators.decorrelation import Found, Lattice
from ambifix.estimators.least_squares import search
from ambifix.estimators.sequential import bootstrap
from ambifix.estimators.subsets import Subset
from ambifix.runtime.budget import Budget, allowance, expired
from ambifix.types import IntArray


def decide_by_name(
    lattice: Lattice, found: Found, policy: Policy, budget: Budget, proposed: IntArray | None = None
) -> Decision:
    """Judge the estimate, or the integers `proposed` in its place. `found` has two or more."""
    statistic = Statistic(policy.test, policy.residuals)
    estimate = (bootstrap(lattice, budget) if policy.test == "bootstrap" else found).integers[0]
    displaced = proposed is not None and not (proposed == estimate).all()
    judged = proposed if proposed is not None else estimate
    other = judged if displaced or policy.test == "bootstrap" else None
    score, scored = statistic.observe(lattice, found, other, budget)

    if not (lattice.complete and found.complete and scored):
        ruling = Ruling("time_limit", policy.threshold and statistic.score_of(policy.threshold))
    else:
        ruling = judge(statistic, score, lattice, policy, budget)
        if displaced:
            ruling = ruling._replace(reason="candidate_not_best")

    reason, threshold = ruling
    rates = None
    if policy.with_rates and threshold is not None and reason != "time_limit":
        rates = outcome_rates(statistic, threshold, lattice, policy, budget)
        reason = "time_limit" if rates is None and reason != "rate_unresolved" else reason
    return Decision(
        reason=reason,
        integers=judged,
        test=policy.test,
        statistic_of=statistic.name,
        statistic=statistic.shown(score),
        threshold=None if threshold is None else statistic.shown(threshold),
        model_check=check_model(lattice, found),
        rates=rates,
    )


def try_with_test(
    subset: Subset,
    count: int,
    policy: Policy,
    work: float,
    budget: Budget,
    proposed: IntArray | None = None,
) -> Attempt:
    """Search the subset with up to this much `work`, and apply the test that `policy` names."""
    with allowance(budget, work):
        found = search(subset.lattice, max(count, 2), budget)
    return Attempt(subset, found, decide_by_name(subset.lattice, found, policy, budget, proposed))


def try_without_test(subset: Subset, count: int, work: float, budget: Budget) -> Attempt:
    """Accept a subset whose bootstrapped success rate is high enough as it is.

    That rate is exact for bootstrapping, so a search that needs more than `work` is abandoned.
    """
    with allowance(budget, work):
        found = search(subset.lattice, count, budget)
    if not found.complete:
        found = bootstrap(subset.lattice, budget)._replace(complete=not expired(budget))
    decision = Decision(
        "strong_model" if found.complete and subset.lattice.complete else "time_limit",
        found.integers[0],
        model_check=check_model(subset.lattice, found),
    )
    return Attempt(subset, found, decision)
