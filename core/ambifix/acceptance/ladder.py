"""The `auto` strategy with a named test: everything if possible, or the best subset that passes.

The failure rate is shared out beforehand among the subsets that the covariance suggests. Subsets
that the floats suggest are tried only after a misfit which, under the model, is rarer than the
share that is left for them. So the whole procedure keeps the rate.
"""

import numpy as np

from ambifix.acceptance.after_misfit import without_suspects
from ambifix.acceptance.decision import Attempt
from ambifix.acceptance.named import try_with_test, try_without_test
from ambifix.acceptance.policy import Policy
from ambifix.estimators.decorrelation import Lattice
from ambifix.estimators.subsets import LeadingSubsets, deepened, leading_within
from ambifix.runtime.budget import Budget, expired
from ambifix.types import FloatArray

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


def fix_by_ladder(lattice: Lattice, count: int, policy: Policy, budget: Budget) -> Attempt:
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
            return without_suspects(lattice.problem, attempt, count, policy, budget) or first
        work /= 2
    assert first is not None
    return first


def _by_bootstrapping(unproven: Attempt, bootstrapped: Attempt) -> Attempt:
    check = bootstrapped.decision.model_check
    return bootstrapped if check is not None and check.consistent else unproven
