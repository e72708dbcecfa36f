"""Fixing a part, once the whole has not passed."""

from collections.abc import Iterator

from ambifix.decision import priors
from ambifix.decision.belief import posterior_of
from ambifix.decision.case import Case
from ambifix.decision.hypotheses import Posterior
from ambifix.decision.subsets import Goal, Selection, select, weight_against
from ambifix.decision.verdict import Verdict, verdict_on
from ambifix.estimators.decorrelation import Decorrelated, Found
from ambifix.estimators.least_squares import search
from ambifix.estimators.subsets import Subsets, leading_within
from ambifix.kernels.pipeline import VARIANCES
from ambifix.kernels.success import log_density_of_truth
from ambifix.runtime.budget import allowance, expired

Fix = tuple[Verdict, Selection]


def search_within(case: Case, space: Decorrelated, work: float) -> Found:
    """The candidates. If they are not proven within this `work`, only the best found is kept.

    In a network, proving the second best can take far longer than the posterior's own walk, which
    is what validates the fix.
    """
    found = space.first_search
    if found is None or not found.complete:
        with allowance(case.budget, work):
            found = search(space, case.candidates, case.budget)
    if found.complete:
        return found
    return Found(found.integers[:1], found.norms[:1], not expired(case.budget))


def fix_part(case: Case, subsets: Subsets, whole: Verdict, found: Found, risk: float) -> Fix | None:
    """The first part that passes. `risk` is that of all the observed ambiguities."""
    # An unfinished search may have missed the best integers, so its residuals show no scale.
    scale = whole.posterior.fit if len(found.norms) > 1 else 1.0
    for posterior, goal in _posteriors(case, whole, risk, scale):
        if fix := _choose(case, subsets, whole, posterior, goal):
            return fix
    return None


def trim_faults(case: Case, subsets: Subsets, whole: Verdict) -> Fix | None:
    """Leave out of an accepted fix what a fault may have spoilt, if the position can spare it.

    Between some receivers a fault is far commoner than its prior, and this costs next to nothing.
    """
    if len(whole.model.place.axes) == 0:
        return None
    return _choose(case, subsets, whole, whole.posterior, _widest_goal(case, whole))


def _choose(
    case: Case, subsets: Subsets, whole: Verdict, posterior: Posterior, goal: Goal
) -> Fix | None:
    if posterior.hypotheses["weight"][-1] > goal.limit:  # No subset is rid of the unlisted share.
        return None
    model = whole.model
    fix = select(model.lattice, model.likelihood, posterior, model.place, goal, priors.CHOICE)
    if len(fix.values) in (0, case.space.n):
        return None
    risk = fix.risk
    if posterior is not whole.posterior:
        risk = max(risk, weight_against(model.lattice, whole.posterior, fix))
    if risk > goal.limit:
        return None
    subset = subsets.of(fix.combinations, case.candidates)
    found = search_within(case, subset.space, case.policy.work / 16)
    # The values must also be the subset's best candidate, which is what the answer shows.
    if found.integers[0].tolist() != fix.values.tolist():
        return None
    limit = goal.limit if risk > goal.aim else goal.aim
    verdict = verdict_on(case, (subset.space, found), (model, posterior), risk, limit)
    verdict.whole, verdict.part = whole, (subset, found)
    return (verdict, fix) if verdict.accepted else None


def _widest_goal(case: Case, whole: Verdict) -> Goal:
    """Without a position to serve, a part is never worth more risk than its aim."""
    rate, has_position = case.policy.failure_rate, len(whole.model.place.axes) > 0
    aim = priors.aim_for(rate)
    return Goal(aim, priors.risk_limit(rate) if has_position else aim, has_position)


def _posteriors(
    case: Case, whole: Verdict, risk: float, scale: float
) -> Iterator[tuple[Posterior, Goal]]:
    """That of all the observed ambiguities, and then those of ever fewer and more precise ones."""
    model, limit = whole.model, priors.risk_limit(case.policy.failure_rate)
    if risk <= limit:  # Only what is barely observed stood in the way.
        yield whole.posterior, Goal(limit, limit, False)
    goal, size = _widest_goal(case, whole), model.lattice.observed
    yield whole.posterior, goal
    variances = model.lattice.table[VARIANCES]
    for weakness in priors.CHOICE.weaknesses:
        size = min(leading_within(variances, weakness, scale), size - 1)
        if size == 0 or expired(case.budget):
            return
        if log_density_of_truth(variances[:size], scale) < priors.CHOICE.hopeless:
            return
        # This posterior has not seen the other ambiguities, so it gets no higher limit.
        yield posterior_of(case, model, size)[0], goal._replace(limit=goal.aim)
