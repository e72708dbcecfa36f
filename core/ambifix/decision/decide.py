"""The decision of the default test: on all the ambiguities, or on the best part of them."""

from ambifix.acceptance.decision import Attempt, Decision
from ambifix.acceptance.model_check import check_model
from ambifix.decision.belief import Belief, Model, belief_of, model_of
from ambifix.decision.case import Case
from ambifix.decision.grounds import Grounds, decision_on
from ambifix.decision.memory.epoch import Epoch
from ambifix.decision.memory.past import Said, memory_after, memory_unchanged
from ambifix.decision.parts import fix_part, search_within, trim_faults
from ambifix.decision.posterior.hypotheses import Risks, risks_of
from ambifix.decision.posterior.pool import points_of
from ambifix.decision.priors import aim_for, risk_limit
from ambifix.decision.selection import NOTHING, Selection
from ambifix.estimators.decorrelation import Found, Lattice
from ambifix.estimators.subsets import Subset
from ambifix.kernels.success import risk_of_weak
from ambifix.runtime.budget import has_time_for
from ambifix.types import IntArray

# About how many hypotheses add to the parameters' covariance.
_PARTS_OF_A_POSITION = 200


def decide(case: Case, found: Found, proposed: IntArray | None = None) -> Decision:
    """Judge all the best integers `found`, or those `proposed` in their place."""
    if not _has_time(case):
        return _out_of_time(case, found)
    belief, risks, grounds = _weigh(case, found)
    decision = _on_whole(case, found, grounds)
    fix = NOTHING
    if proposed is not None and (proposed != found.integers[0]).any():
        risk = _with_unobserved(_risk_of(proposed, grounds), case.lattice, found)
        decision = decision._replace(
            reason="candidate_not_best" if decision.complete else decision.reason,
            integers=proposed,
            statistic=1 - risk,
            grounds=grounds._replace(risk=risk),
        )
    elif decision.accepted:
        fix = _everything(belief, risks)
    else:
        risk = max(_with_unobserved(risks.likeliest, case.lattice, found), case.said.whole)
        grounds = grounds._replace(risk=risk)
        decision = decision._replace(grounds=grounds)
    return _with_memory(decision, case, grounds.model, belief, fix, Said(grounds.risk, 0.0))


def decide_in_part(case: Case) -> Attempt:
    """Fix all the ambiguities if they pass, and otherwise the best part that does."""
    policy = case.setting.policy
    subset = Subset(case.reduced if case.lattice.reduced else case.lattice)
    found = search_within(case.setting, subset.lattice, policy.work / 4)
    if not _has_time(case):
        return Attempt(subset, found, _out_of_time(case, found))
    belief, risks, grounds = _weigh(case, found)
    decision = _on_whole(case, found, grounds)

    fix = NOTHING
    part = None
    risk = grounds.risk
    if decision.accepted:
        fix = _everything(belief, risks)
        if risks.of_faults > aim_for(policy.failure_rate):
            part = trim_faults(case, grounds)
    elif case.lattice.observed > 0 and decision.complete:
        part = fix_part(case, grounds, found, risks.first)
        risk = max(risks.likeliest, case.said.answer)
        decision = decision._replace(grounds=grounds._replace(risk=risk))
    if not decision.accepted and len(found.norms) == 1:  # The best candidate is not proven.
        decision = decision._replace(reason="time_limit")

    if part is not None:
        subset, found, decision, fix, risk = part
    said = Said(grounds.risk, risk)
    return Attempt(subset, found, _with_memory(decision, case, grounds.model, belief, fix, said))


def _has_time(case: Case) -> bool:
    """Whether to start on the error models, whose linear algebra cannot be stopped."""
    n, m = case.signals.design.shape
    p = len(case.lattice.gain)
    return has_time_for(case.setting.budget, n * n * m + _PARTS_OF_A_POSITION * p * p)


def _out_of_time(case: Case, found: Found) -> Decision:
    """Nothing was weighed, so nothing speaks for the integers, and the memory learns nothing."""
    return Decision(
        "time_limit",
        found.integers[0],
        test="auto",
        statistic_of="probability",
        statistic=0.0,
        threshold=1 - risk_limit(case.setting.policy.failure_rate),
        model_check=check_model(case.lattice, found),
        memory=None if case.past is None else memory_unchanged(case.past),
    )


def _weigh(case: Case, found: Found) -> tuple[Belief, Risks, Grounds]:
    model = model_of(case, found)
    belief = belief_of(case, model, model.basis.observed)
    risks = Risks(*risks_of(belief.posterior.hypotheses))
    risk = max(_with_unobserved(risks.first, case.lattice, found), case.said.whole)
    return belief, risks, Grounds(risk, model, belief.posterior, belief.posterior)


def _on_whole(case: Case, found: Found, grounds: Grounds) -> Decision:
    limit = risk_limit(case.setting.policy.failure_rate)
    return decision_on(case.setting, case.lattice, found, grounds, limit)


def _everything(belief: Belief, risks: Risks) -> Selection:
    best = belief.posterior.vectors[0]
    return NOTHING._replace(best=best, risk=risks.first, risk_alone=risks.alone)


def _with_memory(
    decision: Decision, case: Case, model: Model, belief: Belief, fix: Selection, said: Said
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
    return decision._replace(memory=memory_after(case.past, epoch, said, case.setting.priors))


def _with_unobserved(risk: float, lattice: Lattice, found: Found) -> float:
    """The posterior's `risk` leaves out what is barely observed. This adds theirs."""
    if lattice.observed == lattice.n:
        return risk
    residuals = lattice.whitened_residuals(found.integers[:1])[0]
    weak = risk_of_weak(lattice.variances[lattice.observed :], residuals[lattice.observed :])
    return risk + weak - risk * weak


def _risk_of(proposed: IntArray, grounds: Grounds) -> float:
    basis = grounds.model.basis
    hypotheses = grounds.posterior.hypotheses[:-1]
    vectors = grounds.posterior.vectors
    point = points_of(basis.table, basis.steps, proposed[None].copy())[0, : vectors.shape[1]]
    agree = hypotheses["stands"] & (vectors == point).all(axis=1)[hypotheses["vector"]]
    return 1 - float(hypotheses["weight"][agree].sum())
