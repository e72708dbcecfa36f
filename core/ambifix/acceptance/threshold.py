"""The threshold that a failure rate sets, by the cheapest way that settles the decision."""

from typing import NamedTuple

from ambifix.acceptance.calibration import stages
from ambifix.acceptance.closed_form import closed_form
from ambifix.acceptance.policy import Policy
from ambifix.acceptance.statistics import OBSERVED_NEGLECT, Statistic
from ambifix.budget import Budget
from ambifix.decorrelation import Decorrelated
from ambifix.kernels import aperture
from ambifix.kernels.bounds import difference_failure_bound
from ambifix.results import Reason


class Verdict(NamedTuple):
    reason: Reason
    threshold: float | None = None  # As a score.


def compare(score: float, threshold: float) -> Verdict:
    return Verdict("passed" if score <= threshold else "threshold_not_met", threshold)


def _proven_threshold(statistic: Statistic, space: Decorrelated, rate: float) -> float:
    """A threshold that a bound shows to be safe. Where there is none, one that accepts nothing."""
    if statistic.kind == aperture.ODDS:
        return rate - OBSERVED_NEGLECT  # The failure rate is the mean odds of right fixes.
    if statistic.kind != aperture.DIFFERENCE:
        return 0.0
    low, high = 0.0, 1e4
    for _ in range(32):
        middle = (low + high) / 2
        safe = difference_failure_bound(space.variances, middle) <= rate
        low, high = (low, middle) if safe else (middle, high)
    return -high


def _is_proven(statistic: Statistic, space: Decorrelated, score: float, rate: float) -> bool:
    if statistic.kind == aperture.DIFFERENCE:
        return difference_failure_bound(space.variances, -score) <= rate
    return score <= _proven_threshold(statistic, space, rate)


def judge(
    statistic: Statistic,
    score: float,
    space: Decorrelated,
    policy: Policy,
    precision: float,
    budget: Budget,
) -> Verdict:
    """Accept `score` or not. The threshold is worked out only if needed, or asked for."""
    if policy.threshold is not None:
        fixed = statistic.score_of(policy.threshold)
        saturated = statistic.kind == aperture.ODDS and score > statistic.ceiling(space)
        return Verdict("threshold_not_met", fixed) if saturated else compare(score, fixed)
    rate, lazy = policy.failure_rate, not policy.with_rates
    ceiling = statistic.ceiling(space)
    if space.bootstrapped_failure <= rate:
        # The search fails no more often than bootstrapping does (Teunissen 1999).
        return Verdict("strong_model", None if lazy else ceiling)
    if lazy and _is_proven(statistic, space, score, rate):
        return Verdict("passed")
    form = closed_form(statistic.name, space, budget)
    if form is not None and (exact := form.aperture(rate)) is not None:
        return compare(score, exact)

    test = statistic.kernel_test(space.n)
    for stage in stages(space, test, rate, precision, ceiling, policy.work, policy.seed, budget):
        if stage.final:
            threshold = max(stage.safe, _proven_threshold(statistic, space, rate))
            if not stage.resolved and threshold < score < stage.unsafe:
                return Verdict("rate_unresolved", threshold)
            return compare(score, threshold)
        if lazy and not stage.safe < score < stage.unsafe:
            return Verdict("passed" if score <= stage.safe else "threshold_not_met")
    return Verdict("rate_unresolved", None if lazy else _proven_threshold(statistic, space, rate))
