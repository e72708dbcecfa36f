"""The named tests, which trust the covariance, and the subsets that `par` tries with them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import chdtri, chndtrix, fdtri, ndtri, stdtrit

from ambifix.lattice import Candidates, Lattice, LeadingSubsets, Subset, deepened, leading_within
from ambifix.least_squares import search
from ambifix.outcome import Decision, Fix, check_model
from ambifix.policy import Policy
from ambifix.results.answers import ClassicalTest, Comparison
from ambifix.runtime.budget import Budget, allowance, expired
from ambifix.toolbox.estimators import bootstrap
from ambifix.toolbox.thresholds import Ruling, Statistic, judge, outcome_rates
from ambifix.types import FloatArray, IntArray


def decide_by_name(
    lattice: Lattice,
    found: Candidates,
    policy: Policy,
    budget: Budget,
    proposed: IntArray | None = None,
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
) -> Fix:
    """Search the subset with up to this much `work`, and apply the test that `policy` names."""
    with allowance(budget, work):
        found = search(subset.lattice, max(count, 2), budget)
    return Fix(subset, found, decide_by_name(subset.lattice, found, policy, budget, proposed))


def try_without_test(subset: Subset, count: int, work: float, budget: Budget) -> Fix:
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
    return Fix(subset, found, decision)


# The `auto` strategy with a named test: everything if possible, or the best subset that passes.
#
# The failure rate is shared out beforehand among the subsets that the covariance suggests, so the
# whole procedure keeps the rate.

# After a misfit that is rarer than this share of the rate, the covariance is no guide to a subset.
_MISFIT_SHARE = 0.1
# The share of the failure rate for each of the small subsets. A low share only makes them an
# ambiguity or so smaller, while it would cost the large subsets many right fixes.
_SMALL_SHARE = 0.05
# Decorrelation levels the conditional sigmas. One this far above their median belongs to an
# ambiguity that was barely observed, such as a satellite's that has just risen.
_BARELY_OBSERVED = 1.5
# A subset whose bootstrapped failure rate is this many times its share nearly always passes.
_NEARLY_STRONG = 30


def _ladder(variances: FloatArray, rate: float) -> dict[int, float]:
    """Subset sizes, largest first, with their failure rates. The last needs no test."""
    n = len(variances)
    if leading_within(variances, rate) == n:
        return {n: rate}
    small = _SMALL_SHARE * rate
    safe = leading_within(variances, small)
    settled = np.flatnonzero(variances <= _BARELY_OBSERVED**2 * np.median(variances))[-1] + 1
    nearly_strong = leading_within(variances, min(_NEARLY_STRONG * small, 0.5))
    ladder = dict.fromkeys({nearly_strong, safe} - {0}, small)
    main = {n, int(settled)} if settled > nearly_strong else {n}
    ladder |= dict.fromkeys(main, (rate - small * len(ladder.keys() - main)) / len(main))
    return dict(sorted(ladder.items(), reverse=True))


def fix_by_ladder(lattice: Lattice, count: int, policy: Policy, budget: Budget) -> Fix:
    """The attempt that was accepted, or else the one on all the ambiguities."""
    rate = policy.failure_rate
    lattice = deepened(lattice, rate, policy.work / 8, budget)
    subsets = LeadingSubsets(lattice)
    ladder = _ladder(lattice.variances, (1 - _MISFIT_SHARE) * rate)
    work = policy.work / 2
    first = None
    for size, share in ladder.items():
        subset = subsets.of_size(size)
        step = policy._replace(failure_rate=share, work=policy.work / 4)
        attempt = try_with_test(subset, count, step, work, budget)
        if not attempt.found.complete and subset.lattice.bootstrapped_failure <= share:
            attempt = _by_bootstrapping(attempt, try_without_test(subset, count, 0, budget))
        first = first or attempt
        if attempt.decision.accepted or expired(budget):
            return attempt
        check = attempt.decision.model_check
        # An unfinished search may just have missed the best integers, which is no misfit.
        sure = attempt.found.complete or subset.lattice.bootstrapped_failure <= share
        if sure and check is not None and check.p_value <= _MISFIT_SHARE * rate:
            break
        work /= 2
    assert first is not None
    return first


def _by_bootstrapping(unproven: Fix, bootstrapped: Fix) -> Fix:
    check = bootstrapped.decision.model_check
    return bootstrapped if check is not None and check.consistent else unproven


# The classical integer and discrimination tests (Verhagen 2005, table 3.5).
#
# They treat the fixed integers as if they were not random, so they promise no failure rate. They
# are reported for comparison, and never decide.

_LARGEST = 1e12
# The customary constants of Leick (2003) and of Tiberius and de Jonge (1995).
_RATIO, _DIFFERENCE = 3.0, 15.0


def _over(numerator: float, denominator: float) -> float:
    if abs(numerator) < _LARGEST * denominator:
        return numerator / denominator
    return math.copysign(_LARGEST, numerator) if numerator else 0.0


def _below(statistic: float, critical: float) -> Comparison:
    return Comparison(
        statistic=statistic, critical_value=float(critical), passed=bool(statistic < critical)
    )


def _above(statistic: float, critical: float) -> Comparison:
    return Comparison(
        statistic=statistic, critical_value=float(critical), passed=bool(statistic > critical)
    )


def _noncentral_quantile(probability: float, degrees: float, centrality: float) -> float:
    if degrees + centrality < 1e6:
        return float(chndtrix(probability, degrees, centrality))
    return (
        degrees + centrality + float(ndtri(probability)) * math.sqrt(2 * degrees + 4 * centrality)
    )


def classical_tests(
    lattice: Lattice, found: Candidates, judged: IntArray, residuals: Mapping[str, Any]
) -> tuple[ClassicalTest, ...]:
    rival = found.integers[int((found.integers[0] == judged).all())]
    own, other = lattice.whitened_residuals(np.stack([judged, rival]))
    r1, r2, delta = float(own @ own), float(other @ other), float((own - other) @ (own - other))
    omega, redundancy, alpha = (
        residuals[k] for k in ("squared_norm", "redundancy", "significance")
    )
    n, variance, level = lattice.n, omega / redundancy, 1 - alpha
    fixed_redundancy = redundancy + n

    critical = float(fdtri(n, redundancy, level))
    integer = _below(_over(r1, n * variance), critical)
    f_ratio = _over(omega + r2, omega + r1), fdtri(fixed_redundancy, fixed_redundancy, level)
    w_ratio = _over(r2 - r1, 2 * math.sqrt(variance * delta)), stdtrit(redundancy, level)
    rows = (
        ("f_ratio", "3.77", integer, _above(*f_ratio)),
        ("ratio", "3.78", integer, _above(_over(r2, r1), _RATIO)),
        ("second_best", "3.83", integer, _above(_over(r2, n * variance), critical)),
        (
            "chi_squared",
            "3.84",
            _below(omega + r1, _noncentral_quantile(alpha, fixed_redundancy, delta)),
            _above(omega + r2, chdtri(fixed_redundancy, alpha)),
        ),
        ("difference", "3.86", integer, _above(r2 - r1, _DIFFERENCE)),
        ("w_ratio", "3.87", integer, _above(*w_ratio)),
    )
    return tuple(
        ClassicalTest(
            name=name,
            equation=equation,
            integer_test=first,
            discrimination_test=second,
            passed=first.passed and second.passed,
        )
        for name, equation, first, second in rows
    )
