"""The default strategy: fix the combinations that the default test's posterior supports.

It weighs all the observed ambiguities, and fixes them if they pass. If not, it gives up the
directions in which the weighty hypotheses differ. If too many hypotheses matter for them to be
listed, it weighs only the more precise decorrelated ambiguities, and chooses among those.
"""

from typing import NamedTuple

import numpy as np

from ambifix.acceptance.automatic import decide_automatically, decide_on_risk
from ambifix.acceptance.policy import Policy
from ambifix.acceptance.posterior import Posterior, add_satellite_searches, risk_limit
from ambifix.acceptance.recollection import Recollection
from ambifix.estimators.decorrelation import Decorrelated, Found
from ambifix.estimators.least_squares import search
from ambifix.kernels.posterior.hypotheses import weight_against
from ambifix.kernels.posterior.luck import may_be_luck
from ambifix.kernels.posterior.scales import stated_scale
from ambifix.kernels.posterior.selection import room_to_grow, select
from ambifix.kernels.success import log_density_of_truth
from ambifix.partial.conditioning import simplest_basis, whitened_parameters
from ambifix.partial.subset import Attempt, Subset, Subsets, leading_within, product
from ambifix.partial.trial import judged, weighed
from ambifix.runtime.budget import allowance, expired
from ambifix.types import FloatArray, IntArray

# A subset serves as well as a whole fix while the position's variance is at most this many times
# as large. Only then is it worth the risk that a whole fix may take.
_AS_GOOD_AS_WHOLE = 2.5
# The bootstrapped failure rates of the precise parts to try. At the first, a list of candidates
# holds nearly all the probability. The others leave room for a scale that was underestimated.
_WEAKNESSES = (0.3, 0.02, 1e-4)
# A subset passes only if its best integers have a density of several hundred. One whose true
# integers are expected below this log density is not worth weighing.
_HOPELESS = 5.0


class _Wider(NamedTuple):
    """The posterior of a larger subset, and the combinations of it that a smaller one holds."""

    posterior: Posterior
    held: IntArray


def fix_supported(
    subsets: Subsets, count: int, policy: Policy, past: Recollection | None
) -> tuple[Attempt, Attempt | None]:
    """The attempt on all the observed ambiguities, and the one that was accepted, if any."""
    rate, budget = policy.failure_rate, subsets.budget
    subsets.deepen_if_weak_network(rate, policy.work / 8)
    subset = subsets.everything
    observed = subset.space.observed
    if 0 < observed < subset.space.n:
        combinations = simplest_basis(subset.space.size_reduced().matrix()[:observed])
        subset = subsets.of(combinations, max(count, 2))
    found, proven = _search(subsets, subset, count, policy.work / 4)
    posterior = weighed(subsets, subset, found, policy, past is not None and past.steady)
    add_satellite_searches(posterior, subset.space, subset.floats, found, budget)
    if past is not None and len(indices := subsets.indices_of(subset)):
        past.apply_to(posterior, indices, subsets.offsets)
    decision = decide_automatically(subset.space, found, posterior, policy, budget)
    first = Attempt(subset, found, decision)
    if decision.accepted:
        return first, first
    if not proven:  # If nothing is fixed, these candidates are the answer.
        decision.reason = "time_limit"
    if observed == 0 or expired(budget):
        return first, None
    if chosen := _choose(subsets, first, count, policy, risk_limit(rate)):
        return first, chosen

    # An unfinished search may have missed the best integers, so its residuals show no scale.
    scale = stated_scale(posterior.scales) if proven else 1.0
    return first, _choose_among_precise(subsets, first, scale, proven, count, policy)


def _choose_among_precise(
    subsets: Subsets, first: Attempt, scale: float, proven: bool, count: int, policy: Policy
) -> Attempt | None:
    """Weigh ever fewer of the decorrelated ambiguities, at the `scale` that all of them show."""
    subset, posterior, budget = first.subset, first.decision.posterior, subsets.budget
    assert posterior is not None
    space, parameters, aim = subset.space, subsets.problem.parameters, _aim(policy)
    constrained = parameters is not None and parameters.known_length is not None
    matrix, size, variances = None, space.n, space.variances
    for weakness in _WEAKNESSES[: 2 if proven else None]:
        size = min(leading_within(variances, weakness, scale), size - 1)
        if (
            size == 0
            or expired(budget)
            or log_density_of_truth(variances[:size], scale) < _HOPELESS
        ):
            break
        if not constrained and may_be_luck(space.table, size, scale, aim, budget):
            continue
        matrix = space.size_reduced().matrix() if matrix is None else matrix
        precise = subsets.of(_of_ambiguities(subsets, matrix[:size], subset), max(count, 2))
        found, _ = _search(subsets, precise, count, policy.work / 16)
        attempt, wider = judged(subsets, precise, found, policy), _Wider(posterior, matrix[:size])
        # This posterior has not seen the other ambiguities, so it gets no higher limit.
        if chosen := _choose(subsets, attempt, count, policy, aim, wider):
            return chosen
    return None


def _search(subsets: Subsets, subset: Subset, count: int, work: float) -> tuple[Found, bool]:
    """The candidates, and whether they were proven. If not, only the best found is kept.

    In a network, proving the second best can take far longer than the posterior's own walk, which
    is what validates the fix.
    """
    found = subset.space.first_search
    if found is not None and found.complete:
        return found, True
    with allowance(subsets.budget, work):
        found = search(subset.space, max(count, 2), subsets.budget)
    if found.complete:
        return found, True
    return Found(found.integers[:1], found.norms[:1], not expired(subsets.budget)), False


def _of_ambiguities(subsets: Subsets, combinations: IntArray, subset: Subset) -> IntArray:
    """Combinations of a subset, as combinations of the ambiguities."""
    return (
        combinations if subset is subsets.everything else product(combinations, subset.combinations)
    )


def _aim(policy: Policy) -> float:
    """The risk that a subset is cut down to.

    Every subset is cut to just this risk, so it is also their failure rate. Subsets and whole fixes
    each get half of the rate that was asked for.
    """
    return policy.failure_rate / 2


def _position_gain(subsets: Subsets, subset: Subset) -> tuple[FloatArray, float]:
    """The position's covariance with the whitened subset, and how far its variance may grow."""
    parameters = subsets.space.parameters
    if parameters is None:
        return np.empty((0, subset.space.n)), 0.0
    axes, (gain, covariance) = parameters.position, whitened_parameters(subsets, subset)
    all_fixed = subsets.space.fixed_covariance
    room = room_to_grow(axes, parameters.covariance, all_fixed, covariance, _AS_GOOD_AS_WHOLE)
    return gain.take(axes, 0), room


def _choose(
    subsets: Subsets,
    attempt: Attempt,
    count: int,
    policy: Policy,
    limit: float,
    wider: _Wider | None = None,
) -> Attempt | None:
    """The part of a weighed subset that may be fixed."""
    subset, posterior, aim = attempt.subset, attempt.decision.posterior, _aim(policy)
    if posterior is None or posterior.unlisted > limit:
        return None
    space: Decorrelated = subset.space
    gain, allowed_growth = _position_gain(subsets, subset)
    limit = limit if len(gain) else aim
    kept, values, risk = select(
        space.table,
        space.steps,
        posterior.rows,
        posterior.unlisted,
        posterior.models.faults,
        posterior.models.sources,
        gain,
        allowed_growth,
        aim,
        limit,
    )
    if len(kept) == 0:
        return None
    if wider is not None:
        risk = max(risk, weight_against(wider.posterior.rows, product(kept, wider.held), values))
    chosen = subsets.of(_of_ambiguities(subsets, kept, subset), max(count, 2))
    found, _ = _search(subsets, chosen, count, policy.work / 16)
    # The values must also be the subset's best candidate, which is what the answer shows.
    if found.integers[0].tolist() != values.tolist():
        return None
    limit = limit if risk > aim else aim
    decision = decide_on_risk(
        chosen.space, found, values, risk, limit, posterior, policy, subsets.budget
    )
    return Attempt(chosen, found, decision) if decision.accepted else None
