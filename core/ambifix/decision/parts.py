"""Fixing a part, once the whole has not passed."""

from collections.abc import Iterator
from typing import NamedTuple

from ambifix.acceptance.decision import Decision
from ambifix.decision.belief import belief_of
from ambifix.decision.case import Case, Setting
from ambifix.decision.grounds import Grounds, decision_on
from ambifix.decision.posterior.hypotheses import Posterior
from ambifix.decision.priors import aim_for, risk_limit
from ambifix.decision.selection import Goal, Selection, select, weight_against
from ambifix.estimators.decorrelation import Found, Lattice
from ambifix.estimators.least_squares import search
from ambifix.estimators.subsets import Subset, leading_within, subset_of
from ambifix.kernels.success import log_density_of_truth
from ambifix.runtime.budget import allowance, expired


class Part(NamedTuple):
    subset: Subset
    found: Found
    decision: Decision
    selection: Selection
    risk: float


def search_within(setting: Setting, lattice: Lattice, work: float) -> Found:
    """The candidates. If they are not proven within this `work`, only the best found is kept.

    In a network, proving the second best can take far longer than the posterior's own walk, which
    is what validates the fix.
    """
    found = lattice.first_search
    if found is None or not found.complete:
        with allowance(setting.budget, work):
            found = search(lattice, setting.candidates, setting.budget)
    if found.complete:
        return found
    return Found(found.integers[:1], found.norms[:1], not expired(setting.budget))


def fix_part(case: Case, whole: Grounds, found: Found, risk: float) -> Part | None:
    """The first part that passes. `risk` is that of all the observed ambiguities."""
    # An unfinished search may have missed the best integers, so its residuals show no scale.
    scale = whole.posterior.fit if len(found.norms) > 1 else 1.0
    for posterior, goal in _posteriors(case, whole, risk, scale):
        if part := _choose(case, whole, posterior, goal):
            return part
    return None


def trim_faults(case: Case, whole: Grounds) -> Part | None:
    """Leave out of an accepted fix what a fault may have spoilt, if the position can spare it.

    Between some receivers a fault is far commoner than its prior, and this costs next to nothing.
    """
    if len(whole.model.place.axes) == 0:
        return None
    return _choose(case, whole, whole.posterior, _widest_goal(case, whole))


def _choose(case: Case, whole: Grounds, posterior: Posterior, goal: Goal) -> Part | None:
    if posterior.hypotheses["weight"][-1] > goal.limit:  # No subset is rid of the unlisted share.
        return None
    setting = case.setting
    model = whole.model
    choosing = setting.priors.choosing
    fix = select(model.basis, model.likelihood, posterior, model.place, goal, choosing)
    if len(fix.values) in (0, case.lattice.n):
        return None
    risk = max(fix.risk, case.said.answer)
    if posterior is not whole.posterior:
        risk = max(risk, weight_against(model.basis, whole.posterior, fix))
    if risk > goal.limit:
        return None

    subset = subset_of(case.problem, fix.combinations, setting.budget, setting.candidates)
    found = search_within(setting, subset.lattice, setting.policy.work / 16)
    # The values must also be the subset's best candidate, which is what the answer shows.
    if found.integers[0].tolist() != fix.values.tolist():
        return None
    limit = goal.limit if risk > goal.aim else goal.aim
    grounds = Grounds(risk, model, posterior, whole.posterior)
    decision = decision_on(setting, subset.lattice, found, grounds, limit)
    return Part(subset, found, decision, fix, risk) if decision.accepted else None


def _widest_goal(case: Case, whole: Grounds) -> Goal:
    """Without a position to serve, a part is never worth more risk than its aim."""
    rate = case.setting.policy.failure_rate
    has_position = len(whole.model.place.axes) > 0
    aim = aim_for(rate)
    return Goal(aim, risk_limit(rate) if has_position else aim, has_position)


def _posteriors(
    case: Case, whole: Grounds, risk: float, scale: float
) -> Iterator[tuple[Posterior, Goal]]:
    """That of all the observed ambiguities, and then those of ever fewer and more precise ones."""
    limit = risk_limit(case.setting.policy.failure_rate)
    if risk <= limit:  # Only what is barely observed stood in the way.
        yield whole.posterior, Goal(limit, limit, False)
    goal = _widest_goal(case, whole)
    yield whole.posterior, goal

    choosing = case.setting.priors.choosing
    variances = case.reduced.variances
    size = whole.model.basis.observed
    for weakness in choosing.weaknesses:
        size = min(leading_within(variances, weakness, scale), size - 1)
        if size == 0 or expired(case.setting.budget):
            return
        if log_density_of_truth(variances[:size], scale) < choosing.hopeless:
            return
        # This posterior has not seen the other ambiguities, so it gets no higher limit.
        yield belief_of(case, whole.model, size).posterior, goal._replace(limit=goal.aim)
