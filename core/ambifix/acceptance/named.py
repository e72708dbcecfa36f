"""The named tests, which trust the covariance."""

from ambifix.acceptance.decision import Decision
from ambifix.acceptance.model_check import check_model
from ambifix.acceptance.outcomes import outcome_rates
from ambifix.acceptance.policy import Policy
from ambifix.acceptance.statistics import Statistic
from ambifix.acceptance.threshold import Verdict, judge
from ambifix.estimators.decorrelation import Decorrelated, Found
from ambifix.estimators.sequential import bootstrap
from ambifix.runtime.budget import Budget
from ambifix.types import IntArray


def decide_by_name(
    space: Decorrelated, found: Found, policy: Policy, budget: Budget, held: IntArray | None = None
) -> Decision:
    """Judge the estimate, or the integers `held` in its place. `found` has two or more."""
    statistic = Statistic(policy.test, policy.residuals)
    estimate = (bootstrap(space, budget) if policy.test == "bootstrap" else found).integers[0]
    displaced = held is not None and not (held == estimate).all()
    judged = held if held is not None else estimate
    other = judged if displaced or policy.test == "bootstrap" else None
    score, scored = statistic.observe(space, found, other, budget)

    if not (space.complete and found.complete and scored):
        verdict = Verdict("time_limit", policy.threshold and statistic.score_of(policy.threshold))
    else:
        verdict = judge(statistic, score, space, policy, budget)
        if displaced:
            verdict = verdict._replace(reason="candidate_not_best")

    reason, threshold = verdict.reason, verdict.threshold
    rates = None
    if policy.with_rates and threshold is not None and reason != "time_limit":
        rates = outcome_rates(statistic, threshold, space, policy, budget)
        reason = "time_limit" if rates is None and reason != "rate_unresolved" else reason
    return Decision(
        reason=reason,
        integers=judged,
        test=policy.test,
        statistic_of=statistic.name,
        statistic=statistic.shown(score),
        threshold=None if threshold is None else statistic.shown(threshold),
        model_check=check_model(space, found),
        rates=rates,
    )
