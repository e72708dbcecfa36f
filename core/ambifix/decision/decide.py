"""The default test. `validate` and `par` both call `decide`."""

import math

from ambifix.acceptance.decision import Attempt
from ambifix.decision import priors
from ambifix.decision.belief import model_of, posterior_of
from ambifix.decision.case import Case
from ambifix.decision.hypotheses import risks_of
from ambifix.decision.parts import fix_part, search_within, trim_faults
from ambifix.decision.pool import points_of
from ambifix.decision.subsets import NOTHING, Selection
from ambifix.decision.verdict import Verdict, verdict_on
from ambifix.estimators.decorrelation import Decorrelated, Found
from ambifix.estimators.subsets import Subsets
from ambifix.types import IntArray


def decide(
    case: Case, found: Found, subsets: Subsets | None = None, proposed: IntArray | None = None
) -> Verdict:
    """Judge the best integers `found`, or those `proposed` in their place.

    With `subsets`, fix a part if the whole does not pass.
    """
    space, limit = case.space, priors.risk_limit(case.policy.failure_rate)
    model = model_of(case, found, subsets)
    posterior, holding = posterior_of(case, model, model.lattice.observed)
    risks, unobserved = risks_of(posterior.hypotheses), _risk_of_unobserved(space)
    verdict = verdict_on(
        case, (space, found), (model, posterior), max(risks.first, unobserved), limit
    )

    fix = NOTHING
    if proposed is not None and (proposed != found.integers[0]).any():
        _reject_proposed(verdict, proposed, unobserved)
    elif verdict.accepted:
        fix = Selection(*NOTHING[:3], posterior.vectors[0], risks.first, risks.alone)
        if subsets is not None and risks.of_faults > priors.aim_for(case.policy.failure_rate):
            verdict, fix = trim_faults(case, subsets, verdict) or (verdict, fix)
    elif subsets is None:
        verdict.risk = max(risks.likeliest, unobserved)
    elif space.observed > 0 and verdict.complete:
        verdict.risk = risks.likeliest
        verdict, fix = fix_part(case, subsets, verdict, found, risks.first) or (verdict, fix)
    if case.past is not None:
        proven = fix if case.is_independent else NOTHING
        verdict.memory = case.past.memory(model.lattice, model.likelihood, holding, proven)
    return verdict


def decide_in_part(case: Case, subsets: Subsets) -> Attempt:
    """The default strategy of `par`."""
    subsets.deepen_if_weak_network(case.policy.failure_rate, case.policy.work / 8)
    found = search_within(case, subsets.everything.space, case.policy.work / 4)
    verdict = decide(case, found, subsets)
    if not verdict.accepted and len(found.norms) == 1:  # The answer then shows these candidates.
        verdict.reason = "time_limit"
    return Attempt(*verdict.part or (subsets.everything, found), verdict)


def _risk_of_unobserved(space: Decorrelated) -> float:
    """However well the rest fits, what is barely observed is no surer than its variance says."""
    if space.observed == space.n:
        return 0.0
    return math.erfc(1 / math.sqrt(8 * space.variances[space.observed :].max()))


def _reject_proposed(verdict: Verdict, proposed: IntArray, unobserved: float) -> None:
    hypotheses, vectors = verdict.posterior.hypotheses[:-1], verdict.posterior.vectors
    point = points_of(verdict.model.lattice, proposed[None].copy())[0, : vectors.shape[1]]
    agree = hypotheses["stands"] & (vectors == point).all(axis=1)[hypotheses["vector"]]
    verdict.risk = max(1 - float(hypotheses["weight"][agree].sum()), unobserved)
    verdict.integers, verdict.statistic = proposed, 1 - verdict.risk
    if verdict.complete:
        verdict.reason = "candidate_not_best"
