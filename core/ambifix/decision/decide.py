"""The decision of the default test: on all the ambiguities, or on the best part of them."""

import math

from ambifix.acceptance.decision import Attempt, Decision
from ambifix.decision.belief import Belief, Model, belief_of, model_of
from ambifix.decision.case import Case
from ambifix.decision.grounds import Grounds, decision_on
from ambifix.decision.memory.epoch import Epoch
from ambifix.decision.memory.past import memory_after
from ambifix.decision.parts import fix_part, search_within, trim_faults
from ambifix.decision.posterior.hypotheses import Risks, risks_of
from ambifix.decision.posterior.pool import points_of
from ambifix.decision.priors import aim_for, risk_limit
from ambifix.decision.selection import NOTHING, Selection
from ambifix.estimators.decorrelation import Found, Lattice
from ambifix.estimators.subsets import Subset
from ambifix.types import IntArray


def decide(case: Case, found: Found, proposed: IntArray | None = None) -> Decision:
    """Judge all the best integers `found`, or those `proposed` in their place."""
    model, belief, risks = _weigh(case, found)
    unobserved = _risk_of_unobserved(case.lattice)
    grounds = Grounds(max(risks.first, unobserved), model, belief.posterior, belief.posterior)
    decision = _on_whole(case, found, grounds)
    fix = NOTHING
    if proposed is not None and (proposed != found.integers[0]).any():
        risk = max(_risk_of(proposed, grounds), unobserved)
        decision = decision._replace(
            reason="candidate_not_best" if decision.complete else decision.reason,
            integers=proposed,
            statistic=1 - risk,
            grounds=grounds._replace(risk=risk),
        )
    elif decision.accepted:
        fix = _everything(belief, risks)
    else:
        likeliest = grounds._replace(risk=max(risks.likeliest, unobserved))
        decision = decision._replace(grounds=likeliest)
    return _with_memory(decision, case, model, belief, fix)


def decide_in_part(case: Case) -> Attempt:
    """Fix all the ambiguities if they pass, and otherwise the best part that does."""
    policy = case.setting.policy
    searched = case.reduced if case.lattice.reduced else case.lattice
    found = search_within(case.setting, searched, policy.work / 4)
    model, belief, risks = _weigh(case, found)
    risk = max(risks.first, _risk_of_unobserved(case.lattice))
    grounds = Grounds(risk, model, belief.posterior, belief.posterior)
    decision = _on_whole(case, found, grounds)

    fix = NOTHING
    part = None
    if decision.accepted:
        fix = _everything(belief, risks)
        if risks.of_faults > aim_for(policy.failure_rate):
            part = trim_faults(case, grounds)
    elif case.lattice.observed > 0 and decision.complete:
        part = fix_part(case, grounds, found, risks.first)
        decision = decision._replace(grounds=grounds._replace(risk=risks.likeliest))
    if not decision.accepted and len(found.norms) == 1:  # The best candidate is not proven.
        decision = decision._replace(reason="time_limit")

    subset = Subset(searched)
    if part is not None:
        subset, found, decision, fix = part
    return Attempt(subset, found, _with_memory(decision, case, model, belief, fix))


def _weigh(case: Case, found: Found) -> tuple[Model, Belief, Risks]:
    model = model_of(case, found)
    belief = belief_of(case, model, model.basis.observed)
    return model, belief, Risks(*risks_of(belief.posterior.hypotheses))


def _on_whole(case: Case, found: Found, grounds: Grounds) -> Decision:
    limit = risk_limit(case.setting.policy.failure_rate)
    return decision_on(case.setting, case.lattice, found, grounds, limit)


def _everything(belief: Belief, risks: Risks) -> Selection:
    best = belief.posterior.vectors[0]
    return NOTHING._replace(best=best, risk=risks.first, risk_alone=risks.alone)


def _with_memory(
    decision: Decision, case: Case, model: Model, belief: Belief, fix: Selection
) -> Decision:
    if case.past is None:
        return decision
    epoch = Epoch(
        model.basis,
        case.signals,
        model.likelihood,
        model.anticipation,
        belief.by_fit,
        belief.comparison,
        fix if case.setting.is_independent else NOTHING,
    )
    return decision._replace(memory=memory_after(case.past, epoch, case.setting.priors))


def _risk_of_unobserved(lattice: Lattice) -> float:
    """However well the rest fits, what is barely observed is no surer than its variance says."""
    if lattice.observed == lattice.n:
        return 0.0
    return math.erfc(1 / math.sqrt(8 * lattice.variances[lattice.observed :].max()))


def _risk_of(proposed: IntArray, grounds: Grounds) -> float:
    basis = grounds.model.basis
    hypotheses = grounds.posterior.hypotheses[:-1]
    vectors = grounds.posterior.vectors
    point = points_of(basis.table, basis.steps, proposed[None].copy())[0, : vectors.shape[1]]
    agree = hypotheses["stands"] & (vectors == point).all(axis=1)[hypotheses["vector"]]
    return 1 - float(hypotheses["weight"][agree].sum())
