"""The answer of `par`, from the subset that a strategy settled on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ambifix.acceptance.automatic import with_rates
from ambifix.acceptance.decision import Decision
from ambifix.acceptance.explanation import explain_fix, explain_rejection
from ambifix.acceptance.policy import Policy
from ambifix.acceptance.protection import protection_level_of
from ambifix.acceptance.recollection import Recollection
from ambifix.acceptance.suspects import blamed_by, observed_combinations, suspects_of
from ambifix.errors import ProblemError
from ambifix.estimators.decorrelation import Found
from ambifix.kernels.subsets import add_offsets, project_rows
from ambifix.operations.answer import (
    CUT_SHORT,
    NO_RATES,
    candidates_of,
    left_out_of,
    naming,
    ratio_of,
    with_known_length,
)
from ambifix.operations.findings import NO_FINDINGS, Findings
from ambifix.operations.included import extras
from ambifix.partial.conditioning import condition, simplest_basis
from ambifix.partial.subset import Attempt, Subset, Subsets
from ambifix.results.answers import Candidate, LeftOut, Parameters, PartialFix, Suspect
from ambifix.results.record import frozen, maker_of, set_writeable
from ambifix.runtime.budget import expired
from ambifix.types import FloatArray, IntArray

_NOTHING_FOUND = Found(np.empty((0, 0), np.int64), [], True)
_NO_VALUES = frozen(np.empty(0, np.int64))
_NO_SUSPECTS: tuple[Suspect, ...] = ()
_new_partial_fix = maker_of(PartialFix)


class _Estimate(NamedTuple):
    """The parts of the answer that follow from what was fixed. Its arrays are read-only."""

    ambiguities: FloatArray | IntArray
    candidates: tuple[Candidate, ...]
    combinations: IntArray
    values: IntArray
    left_out: tuple[LeftOut, ...]
    parameters: Parameters | None


def partial_answer(
    subsets: Subsets,
    first: Attempt | None,
    attempt: Attempt | None,
    policy: Policy,
    plain: bool,
    count: int,
    include: Sequence[str],
    past: Recollection | None,
    id: str | None,
) -> PartialFix:
    """`first` is the attempt on the most ambiguities, and `attempt` the one to report.

    With `plain`, combinations that span just some of the ambiguities are replaced by those.
    """
    problem, space, budget = subsets.problem, subsets.space, subsets.budget
    subset, found, decision = attempt or Attempt(
        Subset(subsets.everything.combinations, subsets.fractions, space),
        _NOTHING_FOUND,
        Decision("weak_model", _NO_VALUES),
    )
    if policy.with_rates and decision.posterior is not None:
        decision = with_rates(decision, subsets.models_of(subset, found), policy, budget)
    if not space.complete or expired(budget):
        decision = decision._replace(reason="time_limit")
    findings, accepted, complete = NO_FINDINGS, decision.accepted, decision.complete
    if first is not None and decision.posterior is not None:
        findings = _findings(subsets, first, subset, found, decision, policy)

    baseline, level = None, findings.protection_level
    if accepted:
        estimate = _fixed(subsets, subset, found, decision.integers, plain, count)
        parameters, baseline, level = with_known_length(estimate.parameters, problem, level)
    else:
        estimate = _floating(subsets, subset, found, count)
        parameters = estimate.parameters
    warnings = (() if complete else (CUT_SHORT,)) + decision.warnings() + space.notices
    if past is not None:
        warnings += past.notices
    if accepted and estimate.left_out:
        warnings += (naming(estimate.left_out),)
    if policy.with_rates and decision.test is None:
        warnings += (NO_RATES,)
    transformation, diagnostics = extras(include, problem, space, budget)
    return _new_partial_fix(
        ambiguities=estimate.ambiguities,
        candidates=estimate.candidates,
        ratio=ratio_of(found.norms),
        success_rate=subset.space.success_rate,
        adop=subset.space.adop,
        parameters=parameters,
        baseline=baseline,
        accepted=accepted,
        reason="subset" if accepted and len(estimate.values) < space.n else decision.reason,
        test=decision.test,
        statistic=decision.statistic,
        statistic_of=decision.statistic_of,
        threshold=decision.threshold,
        model_check=decision.model_check,
        rates=decision.rates,
        probability=findings.probability,
        protection_level=level,
        explanation=findings.explanation,
        suspects=findings.suspects,
        memory=None if past is None else past.memory(decision),
        n_fixed=len(estimate.values),
        combinations=estimate.combinations,
        values=estimate.values,
        left_out=estimate.left_out,
        transformation=transformation,
        diagnostics=diagnostics,
        complete=complete,
        warnings=warnings,
        id=id,
    )


def _left_out(subsets: Subsets, determined: IntArray) -> tuple[LeftOut, ...]:
    problem = subsets.problem  # A recast problem's are named later, in the caller's terms.
    return left_out_of(determined, problem.labels if problem.indices is None else None)


def _restore_whole_cycles(subsets: Subsets, combinations: IntArray, integers: IntArray) -> None:
    if not add_offsets(combinations, subsets.offsets, integers):
        detail = "Combinations of these ambiguities overflow 64 bits. Subtract whole cycles."
        raise ProblemError("not_finite", "ambiguities", detail)


def _floating(subsets: Subsets, subset: Subset, found: Found, count: int) -> _Estimate:
    n, integers = subsets.space.n, found.integers.copy()
    if found.norms:
        _restore_whole_cycles(subsets, subset.combinations, integers)
    return _Estimate(
        ambiguities=frozen(subsets.problem.ambiguities),
        candidates=candidates_of(integers, found.norms[:count]),
        combinations=_NO_VALUES.reshape(0, n),
        values=_NO_VALUES,
        left_out=_left_out(subsets, np.zeros(n, np.int64)),
        parameters=subsets.space.float_parameters(),
    )


def _fixed(
    subsets: Subsets, subset: Subset, found: Found, values: IntArray, plain: bool, count: int
) -> _Estimate:
    shown, integers = subset.combinations, np.concatenate((found.integers, values[None]))
    ambiguities: FloatArray | IntArray
    left_out: tuple[LeftOut, ...]
    if subset is subsets.everything:
        _restore_whole_cycles(subsets, shown, integers)
        left_out, parameters = (), subsets.space.fixed_parameters(integers[-1:])
        ambiguities = integers[-1]
    else:
        ambiguities, determined, parameters = condition(subsets, subset, values)
        left_out = _left_out(subsets, determined)
        only_ambiguities = len(left_out) + len(shown) == len(determined)
        if plain and only_ambiguities and len(subset.plain_indices()) == 0:
            square, shown = shown[:, determined == 1], simplest_basis(shown)
            integers = np.rint(np.linalg.solve(square, integers.T).T).astype(np.int64, order="C")
        _restore_whole_cycles(subsets, shown, integers)
        ambiguities = ambiguities if left_out else ambiguities.astype(np.int64)
    set_writeable(ambiguities, False)
    candidates = candidates_of(integers, found.norms[:count])
    return _Estimate(ambiguities, candidates, frozen(shown), integers[-1], left_out, parameters)


def _findings(
    subsets: Subsets,
    first: Attempt,
    subset: Subset,
    found: Found,
    decision: Decision,
    policy: Policy,
) -> Findings:
    problem, space, posterior, risk = (
        subsets.problem,
        subsets.space,
        decision.posterior,
        decision.risk,
    )
    assert posterior is not None
    assert risk is not None
    observed, suspects = None, _NO_SUSPECTS
    if not (decision.accepted and subset is subsets.everything):
        observed = observed_combinations(space)
        blamed = blamed_by(first.decision, first.subset.space, first.subset.plain_indices())
        suspects = suspects_of(blamed, observed, problem)
    if not decision.accepted:
        why = explain_rejection(decision, problem, space, suspects, observed, False, subsets.budget)
        return Findings(1 - risk, None, why, suspects)
    level = None
    if problem.parameters is not None:
        cross = problem.parameters.cross_covariance
        level = protection_level_of(
            space,
            cross if subset is subsets.everything else project_rows(subset.combinations, cross),
            subsets.models_of(subset, found).covariances,
            subset.floats - decision.integers,
            posterior.scales(),
            risk,
            policy.integrity_risk,
        )
    return Findings(1 - risk, level, explain_fix(decision, space.n, suspects, observed), suspects)
