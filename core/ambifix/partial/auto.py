"""The default strategy: everything if possible, and otherwise the best subset that passes.

The failure rate is shared out beforehand among the subsets that the covariance suggests. Subsets
that the floats suggest are tried only after a misfit which, under the model, is rarer than the
share that is left for them. So the whole procedure keeps the rate.
"""

import numpy as np

from ambifix.acceptance.model_check import analyse_misfit
from ambifix.acceptance.policy import Policy
from ambifix.budget import Budget, expired
from ambifix.kernels.clock import WORK
from ambifix.kernels.types import FloatArray, IntArray
from ambifix.partial.subset import Attempt, Subsets, largest_head
from ambifix.partial.trial import tested, untested

_MISFIT_SHARE = 0.1
# Decorrelation levels the conditional sigmas. One this far above their median belongs to an
# ambiguity that was barely observed, such as a satellite's that has just risen.
_STRAGGLER = 1.5
# A subset whose bootstrapped failure rate is this many times its share nearly always passes.
_NEARLY_STRONG = 30


def _ladder(variances: FloatArray, rate: float) -> dict[int, float]:
    """Subset sizes, largest first, with their failure rates. The last needs no test."""
    n = len(variances)
    if largest_head(variances, rate) == n:
        return {n: rate}
    safe = largest_head(variances, rate / 6)
    settled = np.flatnonzero(variances <= _STRAGGLER**2 * np.median(variances))[-1] + 1
    weights = {largest_head(variances, min(_NEARLY_STRONG * rate / 6, 0.5)): 1, n: 4}
    if settled > min(weights):
        weights |= {n: 1, int(settled): 4}
    weights = {size: weight for size, weight in weights.items() if size > safe}
    unit = (rate - rate / 6 * (safe > 0)) / sum(weights.values())
    ladder = {size: weights[size] * unit for size in sorted(weights, reverse=True)}
    return ladder | ({safe: rate / 6} if safe else {})


def fix_auto(subsets: Subsets, count: int, policy: Policy, budget: Budget) -> Attempt:
    """The attempt that was accepted, or else the one on all the ambiguities."""
    variances, rate = subsets.space.variances, policy.failure_rate
    ladder = _ladder(variances, (1 - _MISFIT_SHARE) * rate)
    work = policy.work / 2
    first = None
    for size, share in ladder.items():
        subset = subsets.head(size)
        step = policy._replace(failure_rate=share, work=policy.work / 4)
        attempt = tested(subset, count, step, work, budget)
        if not attempt.found.complete and subset.space.bootstrapped_failure <= share:
            attempt = _by_bootstrapping(attempt, untested(subset, count, 0, budget))
        first = first or attempt
        if attempt.decision.accepted or expired(budget):
            return attempt
        check = attempt.decision.model_check
        # An unfinished search may just have missed the best integers, which is no misfit.
        sure = attempt.found.complete or subset.space.bootstrapped_failure <= share
        if sure and check is not None and check.p_value <= _MISFIT_SHARE * rate:
            return _without_suspects(subsets, attempt, count, policy, budget) or first
        work /= 2
    assert first is not None
    return first


def _by_bootstrapping(unproven: Attempt, bootstrapped: Attempt) -> Attempt:
    check = bootstrapped.decision.model_check
    return bootstrapped if check is not None and check.consistent else unproven


def _without_suspects(
    subsets: Subsets, attempt: Attempt, count: int, policy: Policy, budget: Budget
) -> Attempt | None:
    """Leave out one suspect after another. Retry k gets 1 / k(k + 1) of the rate: 1 in all."""
    size = len(attempt.subset.combinations)
    work_limit = budget[WORK] + policy.work
    for retry in range(1, size):
        combinations = _drop_suspect(attempt)
        # With most of the ambiguities under suspicion, the fault is not one satellite's.
        if combinations is None or 2 * len(combinations) < size or budget[WORK] > work_limit:
            return None
        budget[WORK] += size**3 / 32  # Decorrelating and analysing again.
        step = policy._replace(
            failure_rate=policy.failure_rate / (retry * (retry + 1)), work=policy.work / 8
        )
        attempt = tested(subsets.of(combinations), count, step, step.work / 4, budget)
        if attempt.decision.accepted or expired(budget):
            return attempt
    return None


def _drop_suspect(attempt: Attempt) -> IntArray | None:
    """The combinations that a bias in the most suspect direction does not reach."""
    (combinations, space), found, decision = attempt
    misfit = decision.misfit or analyse_misfit(space, found)
    direction = found.integers[1] - found.integers[0]
    if misfit.has_outlier and misfit.each.max() >= misfit.toward_rival:
        direction = np.eye(1, space.n, int(misfit.each.argmax()), dtype=np.int64)[0]
    pivots = np.flatnonzero(np.abs(direction) == 1)
    if len(pivots) == 0:
        return None
    # For a bias in the reference satellite, this is a change of reference.
    pivot = pivots[0]
    rest = combinations - np.outer(direction * direction[pivot], combinations[pivot])
    return np.delete(rest, pivot, axis=0)
