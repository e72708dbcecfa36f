"""The threshold that a failure rate sets, by the cheapest way that settles the decision."""

from collections.abc import Iterator
from typing import NamedTuple

from ambifix.acceptance.calibration import Calibration
from ambifix.acceptance.closed_form import closed_form
from ambifix.acceptance.policy import Policy
from ambifix.acceptance.statistics import OBSERVED_NEGLECT, Statistic
from ambifix.estimators.decorrelation import Lattice
from ambifix.kernels.sampling import aperture
from ambifix.kernels.sampling.bounds import difference_failure_bound, ratio_failure_bound
from ambifix.results.answers import Reason
from ambifix.runtime.budget import Budget, expired

_DEEP_REDUCTION_FROM = 20
# The relative error allowed in a simulated failure rate.
_PRECISION = 0.01


class Ruling(NamedTuple):
    reason: Reason
    threshold: float | None = None  # As a score.


def compare(score: float, threshold: float) -> Ruling:
    return Ruling("passed" if score <= threshold else "threshold_not_met", threshold)


def _failure_bound(statistic: Statistic, lattice: Lattice, score: float) -> float:
    """An upper bound on the failure rate that a threshold at `score` has."""
    if statistic.kind == aperture.DIFFERENCE:
        return difference_failure_bound(lattice.variances, -score)
    if statistic.kind == aperture.RATIO:  # The F-ratio accepts no more than the ratio.
        return ratio_failure_bound(lattice.variances, min(score, 1.0))
    if statistic.kind == aperture.ODDS:  # The failure rate is the mean odds of the right fixes.
        return score + OBSERVED_NEGLECT
    return 1.0


def _proven_threshold(statistic: Statistic, lattice: Lattice, rate: float) -> float:
    """The widest threshold that the bound allows, by bisection. At worst it accepts nothing."""
    low, high = (-1e3, 0.0) if statistic.kind == aperture.DIFFERENCE else (0.0, 1.0)
    for _ in range(32):
        middle = (low + high) / 2
        safe = _failure_bound(statistic, lattice, middle) <= rate
        low, high = (middle, high) if safe else (low, middle)
    return low


def _bases(statistic: Statistic, lattice: Lattice, budget: Budget) -> Iterator[Lattice]:
    """The decorrelations to try in turn. A better one tightens the bounds.

    The bootstrap test's region depends on the decorrelation, so it keeps its own.
    """
    yield lattice
    if lattice.n >= _DEEP_REDUCTION_FROM and statistic.kind != aperture.BOOTSTRAP:
        deep = lattice.deeply_reduced(budget)
        if not expired(budget):
            yield deep


def judge(
    statistic: Statistic,
    score: float,
    original: Lattice,
    policy: Policy,
    budget: Budget,
) -> Ruling:
    """Accept `score` or not. The threshold is worked out only if needed, or asked for."""
    ceiling = statistic.ceiling(original)
    if policy.threshold is not None:
        fixed = statistic.score_of(policy.threshold)
        saturated = statistic.kind == aperture.ODDS and score > ceiling
        return Ruling("threshold_not_met", fixed) if saturated else compare(score, fixed)
    rate, ruling_only = policy.failure_rate, not policy.with_rates
    for lattice in _bases(statistic, original, budget):
        if lattice.bootstrapped_failure <= rate:
            # The search fails no more often than bootstrapping does (Teunissen 1999).
            return Ruling("strong_model", None if ruling_only else ceiling)
        if ruling_only and _failure_bound(statistic, lattice, score) <= rate:
            return Ruling("passed")
    form = closed_form(statistic.name, lattice, budget)
    if form is not None and (exact := form.aperture(rate)) is not None:
        return compare(score, exact)

    test = statistic.kernel_test(lattice.n)
    calibration = Calibration(lattice, test, 2 * policy.work, policy.seed, budget)
    for stage in calibration.stages(rate, _PRECISION, ceiling):
        if expired(budget):  # A step before may have been cut, and a rerun might then differ.
            break
        if stage.final:
            threshold = max(stage.safe, _proven_threshold(statistic, lattice, rate))
            if not stage.resolved and threshold < score < stage.unsafe:
                return Ruling("rate_unresolved", threshold)
            return compare(score, threshold)
        if ruling_only and not stage.safe < score < stage.unsafe:
            return Ruling("passed" if score <= stage.safe else "threshold_not_met")
    return Ruling(
        "rate_unresolved", None if ruling_only else _proven_threshold(statistic, lattice, rate)
    )
